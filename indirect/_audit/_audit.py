"""`audit`: check a hand derivation, entry by entry."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from epicontrol._base import ProblemError, report_progress, solving
from epicontrol._display import Block, Equations, Heading, Json, Math, Notation, Paragraph, Presentable, Table, number
from epicontrol._language import Expr, costate_name, show
from epicontrol._numerics import CONVERGED, FrozenMap, System
from epicontrol._problem import Problem, Spec, label_of, scenario_of, spec_of
from indirect._audit._differences import Differences, differences, unclipped
from indirect._audit._following import follow
from indirect._audit._identity import Tester
from indirect._derivation import Conditions, Derivation, conditions, notation_for
from indirect._sweep import Sweep, obstacle


@dataclass(frozen=True)
class Finding:
    correct: bool
    remark: str = ""
    objective: float | None = None  # of following this entry, with all others right
    _claimed: Expr | None = None
    _derived: Expr | None = None
    _differences: Differences | None = None
    _held_constant: tuple[str, ...] = ()

    def _data(self) -> Json:
        found = self._differences
        texts = {
            "claimed": self._claimed,
            "derived": self._derived,
            "missing": found and found.missing,
            "extra": found and found.extra,
        }
        return {"correct": self.correct, **{key: expr and show(expr) for key, expr in texts.items()}} | {
            "held_constant": self._held_constant,
            "remark": self.remark,
            "objective": self.objective,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Presentable):
    problem: Problem
    costates: Mapping[str, Finding]
    controls: Mapping[str, Finding]
    optimum: float | None = None
    claimed_objective: float | None = None  # of following all claims; None if their sweep does not settle
    _obstacle: str = ""

    @property
    def correct(self) -> bool:
        return all(finding.correct for finding in (*self.costates.values(), *self.controls.values()))

    def _data(self) -> Json:
        tables = {
            title: {name: finding._data() for name, finding in getattr(self, title).items()}
            for title in ("costates", "controls")
        }
        names = {"problem": self.problem.name, "scenario": scenario_of(self.problem)}
        return names | {
            "correct": self.correct,
            **tables,
            "optimum": self.optimum,
            "claimed_objective": self.claimed_objective,
        }

    def _blocks(self) -> list[Block]:
        spec = spec_of(self.problem)
        notation = notation_for(spec)
        entries = [
            (f"costate equation of {name}", notation.rate(costate_name(name)), finding)
            for name, finding in self.costates.items()
        ]
        entries += [(f"law of {name}", notation.name(name), finding) for name, finding in self.controls.items()]
        rows = [[title, "right" if finding.correct else "wrong"] for title, _, finding in entries]
        blocks: list[Block] = [Heading(f"Audit of {label_of(self.problem)}", 1), Table(["claim", "finding"], rows, "l")]
        if any(constraint.kind != "terminal" for constraint in spec.constraints.values()):
            blocks.append(Paragraph("A claim cannot name a multiplier, so each is checked with the constraints slack."))
        for title, left, finding in entries:
            blocks += [] if finding.correct else [Heading(f"The {title}"), *self._explained(finding, left, notation)]
        wrong = sum(not finding.correct for _, _, finding in entries)
        if not wrong:
            return [*blocks, Paragraph(f"All {len(entries)} claims are right.", "good")]
        cost = (
            f"What following them costs was not measured: {self._obstacle}."
            if self._obstacle
            else self._cost("all claims", self.claimed_objective)
        )
        return [
            *blocks,
            Heading("Outcome"),
            Paragraph(cost),
            Paragraph(f"{wrong} of {len(entries)} claims {'is' if wrong == 1 else 'are'} wrong.", "bad"),
        ]

    def _explained(self, finding: Finding, left: Math, notation: Notation) -> Iterator[Block]:
        found = finding._differences
        yield from [Paragraph(finding.remark)] if finding.remark else []
        if finding._derived is not None:
            yield Paragraph("The derivation gives")
            yield Equations([(left, "=", notation(finding._derived))])
        terms = (
            [(word, expr) for word, expr in (("missing", found.missing), ("extra", found.extra)) if expr]
            if found
            else []
        )
        if terms:
            yield Paragraph("The claim differs from it in these terms:")
            yield Equations([(Math.of(word, rf"\mathrm{{{word}}}"), "=", notation(expr)) for word, expr in terms])
        if not self._obstacle and sum(not f.correct for f in (*self.costates.values(), *self.controls.values())) > 1:
            yield Paragraph(self._cost("this claim alone", finding.objective))

    def _cost(self, what: str, objective: float | None) -> str:
        if objective is None or self.optimum is None:
            return f"A sweep that follows {what} does not converge."
        excess = (
            f" ({100 * share:.3g}% worse)"
            if (share := abs(objective / (self.optimum or objective or 1) - 1)) > 2e-6
            else ""
        )
        return (
            f"Following {what} gives an objective of {number(objective, 7)}, "
            f"against the optimum of {number(self.optimum, 7)}{excess}."
        )


def audit(problem: Problem) -> Audit:
    """Check each entry of the problem's [claimed] tables against the derivation, however it is arranged."""
    spec = spec_of(problem)
    if not (spec.claimed_costates or spec.claimed_controls):
        raise ProblemError(
            f"{label_of(problem)}: there is nothing to audit; "
            "put your derivation under [claimed.costates] and [claimed.controls]"
        )
    with solving(), np.errstate(all="ignore"):
        right = conditions(problem)
        derivation = Derivation(replace(spec, constraints={}))
        costates = FrozenMap(
            (name, _check_costate(derivation, name, claim)) for name, claim in spec.claimed_costates.items()
        )
        controls = FrozenMap(
            (name, _check_law(spec, derivation, right, name, claim)) for name, claim in spec.claimed_controls.items()
        )
        result = Audit(problem, costates, controls)
        return result if result.correct else _with_costs(result, spec)


_ONLY_HERE = "It matches at the file's parameter values, but not at others."


def _check_costate(derivation: Derivation, state: str, claimed: Expr) -> Finding:
    report_progress(f"checking the costate equation of {state}")
    spec, derived = derivation.spec, derivation.written(derivation.costate_rate(state))
    if Tester(spec).same(claimed, derived):
        return Finding(True, _claimed=claimed, _derived=derived)
    found = differences(derivation, claimed, derived)
    held, remark = _held_totals(derivation, state, claimed, found)
    remark = remark or _ONLY_HERE * Tester(spec, draw_parameters=False).same(claimed, derived)
    return Finding(False, remark, None, claimed, derived, found, held)


def _held_totals(
    derivation: Derivation, state: str, claimed: Expr, found: Differences | None
) -> tuple[tuple[str, ...], str]:
    """The totals that the claim holds constant: freezing them makes it right, or leaves fewer terms amiss."""
    totals = [name for name in derivation.totals.values() if derivation.reads(name, state)]
    for frozen in ([[name] for name in totals] + [totals] * (len(totals) > 1))[:8]:
        slipped = Derivation(derivation.spec, frozen)
        rate = slipped.written(slipped.costate_rate(state))
        names = tuple(show(derivation.write(name)) for name in frozen)
        remark = f"The claim holds {' and '.join(names)} constant, although {state} is part of that total."
        if Tester(derivation.spec).same(claimed, rate):
            return names, remark
        rest = differences(derivation, claimed, rate)
        if found and rest and rest.count < found.count:
            others = [f"{word} {show(expr)}" for word, expr in (("lacks", rest.missing), ("adds", rest.extra)) if expr]
            return names, f"{remark} Besides that, it {' and '.join(others)}."
    return (), ""


def _check_law(spec: Spec, derivation: Derivation, right: Conditions, name: str, claimed: Expr) -> Finding:
    """A held control is checked by the law at each time, since a claim cannot integrate."""
    report_progress(f"checking the law of {name}")
    slopes = {
        other: derivation.written(derivation.slope(other))
        for other in spec.controls
        if other == name or not spec.controls[other].fixed
    }
    quotient = None if right._laws[name].kind == "bang-bang" else derivation.law(name)
    explicit = quotient and derivation.quotient(*quotient)

    def passes(tester: Tester) -> bool:
        if right._laws[name].kind == "bang-bang":
            return tester.switches(name, claimed, slopes[name])
        return tester.obeys(name, claimed, slopes, explicit)

    if passes(Tester(spec)):
        return Finding(True, _claimed=claimed, _derived=explicit)
    if explicit is None:
        how = (
            "is at a bound, by the sign of"
            if right._laws[name].kind == "bang-bang"
            else "inside its bounds must be a root of"
        )
        return Finding(False, f"{name} {how} dH/d{name} = {show(slopes[name])}.", None, claimed)
    if passes(Tester(spec, draw_parameters=False)):
        remark = _ONLY_HERE
    else:
        remark = "The law is right, but it is clipped to other bounds than the control's." * Tester(spec).same(
            unclipped(claimed), explicit
        )
    return Finding(False, remark, None, claimed, explicit, differences(derivation, unclipped(claimed), explicit))


def _with_costs(result: Audit, spec: Spec) -> Audit:
    system = System(spec)
    if reason := obstacle(system, "sweep") or "a claim cannot name the multipliers of the constraints" * any(
        c.kind != "path" for c in spec.constraints.values()
    ):
        return replace(result, _obstacle=reason)
    sweep = Sweep(system, 1e-6)
    solution = sweep.run(None)
    if solution.status != CONVERGED or sweep.optimum is None:
        return replace(result, _obstacle=solution.message)
    optimum = sweep.optimum
    costates = {name: spec.claimed_costates[name] for name, finding in result.costates.items() if not finding.correct}
    laws = {name: spec.claimed_controls[name] for name, finding in result.controls.items() if not finding.correct}
    report_progress("following the claimed conditions")
    return replace(
        result,
        costates=FrozenMap(
            (n, replace(f, objective=follow(optimum, {n: costates[n]}, {})) if n in costates else f)
            for n, f in result.costates.items()
        ),
        controls=FrozenMap(
            (n, replace(f, objective=follow(optimum, {}, {n: laws[n]})) if n in laws else f)
            for n, f in result.controls.items()
        ),
        optimum=solution.objective,
        claimed_objective=follow(optimum, costates, laws),
    )
