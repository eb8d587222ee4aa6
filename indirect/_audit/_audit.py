"""Check a derivation that was made by hand, entry by entry."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epicontrol._base import Budget, ProblemError, interrupted, report_progress, solving
from epicontrol._display import (
    Block,
    EquationBlock,
    Heading,
    Json,
    Math,
    Notation,
    Paragraph,
    Presentable,
    Table,
    number,
)
from epicontrol._language import Expr, costate_name, multiplier_name, show
from epicontrol._problem import Problem, label_of, scenario_of, solvable_spec, spec_of
from epicontrol._simulation import CONVERGED, FrozenMap
from epicontrol._solving import Formulation, work_allowance
from epicontrol._spec import ODE_FEATURES, Consumer, Feature, Spec
from indirect._audit._conventions import Convention, conventions, named_constraints
from indirect._audit._differences import Differences, differences, unclipped
from indirect._audit._following import Claims, follow
from indirect._audit._identity import Tester
from indirect._derivation import Conditions, Derivation, for_each_member, notation_for
from indirect._sweep import Sweep, SweepSettings

AUDIT = Consumer(
    "the audit",
    ODE_FEATURES - {Feature.PEAK, Feature.MAX_CHANGE},
    advice="that adds conditions which [claimed] has no place for, and `conditions` prints them all",
)
_TOL = 1e-6
_COST_SHARE = 0.5  # Measuring what wrong claims cost may take this share of a solve's work.


@dataclass(frozen=True)
class Finding:
    correct: bool
    remark: str = ""
    objective: float | None = None  # Following this entry gives this objective, if all others are right.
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
        return {
            "correct": self.correct,
            **{key: expr and show(expr) for key, expr in texts.items()},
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
    claimed_objective: float | None = (
        None  # Following all claims gives this. It is None if their sweep does not settle.
    )
    _obstacle: str = ""
    _convention: Convention | None = None

    @property
    def convention(self) -> str:
        """Say how the costates were read: "standard", "current-value", "opposite-sign", or the last two together."""
        return (self._convention and self._convention.name) or "standard"

    @property
    def correct(self) -> bool:
        return self._wrong_count == 0

    @property
    def _wrong_count(self) -> int:
        return sum(not finding.correct for finding in (*self.costates.values(), *self.controls.values()))

    def _data(self) -> Json:
        return {
            "problem": self.problem.name,
            "scenario": scenario_of(self.problem),
            "correct": self.correct,
            "convention": self.convention,
            "costates": {name: finding._data() for name, finding in self.costates.items()},
            "controls": {name: finding._data() for name, finding in self.controls.items()},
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
        blocks: list[Block] = [
            Heading(f"Audit of {label_of(self.problem)}", 1),
            Table(["claim", "finding"], rows, "l", "The finding on each claim."),
        ]
        if self._convention and self._convention.text:
            blocks.append(Paragraph(f"The claims fit costates {self._convention.text}, so they were read that way."))
        blocks += _on_multipliers(spec, self._convention.turned if self._convention else ())
        for title, left, finding in entries:
            if not finding.correct:
                blocks += [Heading(f"The {title}"), *self._explained(finding, left, notation)]
        wrong = self._wrong_count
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
        if finding.remark:
            yield Paragraph(finding.remark)
        if finding._derived is not None:
            yield Paragraph("The derivation gives")
            yield EquationBlock([(left, "=", notation(finding._derived))])
        sides = {"missing": found.missing, "extra": found.extra} if found else {}
        terms = [(word, expr) for word, expr in sides.items() if expr]
        if terms:
            yield Paragraph("The claim differs from it in these terms:")
            yield EquationBlock([(Math.of(word, rf"\mathrm{{{word}}}"), "=", notation(expr)) for word, expr in terms])
        if not self._obstacle and self._wrong_count > 1:
            yield Paragraph(self._cost("this claim alone", finding.objective))

    def _cost(self, what: str, objective: float | None) -> str:
        if objective is None or self.optimum is None:
            return f"A sweep that follows {what} does not converge within the work that it is given."
        share = abs(objective / (self.optimum or objective or 1) - 1)
        excess = f" ({100 * share:.3g}% worse)" if share > 2e-6 else ""
        return (
            f"Following {what} gives an objective of {number(objective, 7)}, "
            f"against the optimum of {number(self.optimum, 7)}{excess}."
        )


def _on_multipliers(spec: Spec, turned: tuple[str, ...]) -> Iterator[Block]:
    named = named_constraints(spec)
    slack = [name for name, each in spec.constraints.items() if each.kind != "terminal" and name not in named]
    if slack:
        yield Paragraph(
            f"No claim names {' or '.join(map(multiplier_name, slack))}, so the claims were checked with "
            f"{' and '.join(slack)} slack."
        )
    if turned:
        yield Paragraph(f"The claims fit {' and '.join(map(multiplier_name, turned))} with the opposite sign.")


def audit(problem: Problem) -> Audit:
    """Check each entry of the problem's [claimed] tables against the derivation, however it is arranged."""
    with solving() as budget:
        return audit_within(problem, budget)


def audit_within(problem: Problem, budget: Budget) -> Audit:
    """Do as `audit` does, as one part of a larger piece of work."""
    spec = solvable_spec(problem, AUDIT)
    if not spec.annotations.has_claims:
        raise ProblemError(
            f"{label_of(problem)}: there is nothing to audit; "
            "put your derivation under [claimed.costates] and [claimed.controls]"
        )
    with np.errstate(all="ignore"):
        right = for_each_member(problem, budget)
        convention = _best_fit(conventions(spec, budget), right)
        derivation = convention.derivation
        costates = FrozenMap(
            (name, _check_costate(derivation, name, claim)) for name, claim in spec.annotations.claimed_costates.items()
        )
        controls = FrozenMap(
            (name, _check_law(derivation, right, name, claim))
            for name, claim in spec.annotations.claimed_controls.items()
        )
        result = Audit(problem, costates, controls, _convention=convention)
        return result if result.correct else _with_costs(result, spec, convention)


def _best_fit(candidates: Iterator[Convention], right: Conditions) -> Convention:
    """Choose our convention, unless another makes more claims right, and no fewer of the costate equations."""

    def count_right(convention: Convention) -> tuple[int, int]:
        derivation = convention.derivation
        spec = derivation.spec
        tester = Tester(derivation)
        costates = sum(
            tester.same(claim, derivation.written(derivation.costate_rate(name)))
            for name, claim in spec.annotations.claimed_costates.items()
        )
        laws = sum(
            _is_law(tester, derivation, right, name, claim) for name, claim in spec.annotations.claimed_controls.items()
        )
        return costates + laws, costates

    best = next(candidates)
    annotations = best.derivation.spec.annotations
    most, costates_by_ours = count_right(best)
    while most < len(annotations.claimed_costates) + len(annotations.claimed_controls):
        other = next(candidates, None)  # Each candidate costs a derivation, so none is made before it is needed.
        if other is None:
            break
        total, costates = count_right(other)
        if total > most and costates >= costates_by_ours:
            best, most = other, total
    return best


_ONLY_HERE = "It matches at the file's parameter values, but not at others."


def _check_costate(derivation: Derivation, state: str, claimed: Expr) -> Finding:
    report_progress(f"checking the costate equation of {state}")
    derived = derivation.written(derivation.costate_rate(state))
    if Tester(derivation).same(claimed, derived):
        return Finding(correct=True, _claimed=claimed, _derived=derived)
    found = differences(derivation, claimed, derived)
    held, remark = _held_totals(derivation, state, claimed, found)
    if not remark and Tester(derivation, draw_parameters=False).same(claimed, derived):
        remark = _ONLY_HERE
    return Finding(
        correct=False, remark=remark, _claimed=claimed, _derived=derived, _differences=found, _held_constant=held
    )


def _held_totals(
    derivation: Derivation, state: str, claimed: Expr, found: Differences | None
) -> tuple[tuple[str, ...], str]:
    """Return the totals that the claim holds constant, and a remark on them.

    A total counts as held if freezing it makes the claim right, or leaves fewer terms amiss.
    """
    totals = [name for name in derivation.totals.values() if derivation.reads(name, state)]
    trials = [[name] for name in totals]
    if len(totals) > 1:
        trials.append(totals)
    for frozen in trials[:8]:
        slipped = Derivation(derivation.spec, derivation.budget, frozen, derivation.discount_rate)
        rate = slipped.written(slipped.costate_rate(state))
        names = tuple(show(derivation.write(name)) for name in frozen)
        remark = f"The claim holds {' and '.join(names)} constant, although {state} is part of that total."
        if Tester(derivation).same(claimed, rate):
            return names, remark
        rest = differences(derivation, claimed, rate)
        if found and rest and rest.count < found.count:
            others = [f"{word} {show(expr)}" for word, expr in (("lacks", rest.missing), ("adds", rest.extra)) if expr]
            return names, f"{remark} Besides that, it {' and '.join(others)}."
    return (), ""


def _explicit_law(derivation: Derivation, right: Conditions, name: str) -> Expr | None:
    quotient = None if right._laws[name].kind == "bang-bang" else derivation.law(name)
    return quotient and derivation.quotient(*quotient)


def _is_law(tester: Tester, derivation: Derivation, right: Conditions, name: str, claimed: Expr) -> bool:
    """Say whether the claim is the control's law. A held one is checked at each time, as a claim cannot integrate."""
    gradient = {
        other: derivation.written(derivation.hamiltonian_derivative(other))
        for other, control in derivation.spec.controls.items()
        if other == name or not control.fixed
    }
    if right._laws[name].kind == "bang-bang":
        return tester.switches(name, claimed, gradient[name])
    return tester.obeys(name, claimed, gradient, _explicit_law(derivation, right, name))


def _check_law(derivation: Derivation, right: Conditions, name: str, claimed: Expr) -> Finding:
    report_progress(f"checking the law of {name}")
    explicit = _explicit_law(derivation, right, name)
    if _is_law(Tester(derivation), derivation, right, name, claimed):
        return Finding(correct=True, _claimed=claimed, _derived=explicit)
    if explicit is None:
        is_bang_bang = right._laws[name].kind == "bang-bang"
        how = "is at a bound, by the sign of" if is_bang_bang else "inside its bounds must be a root of"
        derivative = derivation.written(derivation.hamiltonian_derivative(name))
        return Finding(correct=False, remark=f"{name} {how} dH/d{name} = {show(derivative)}.", _claimed=claimed)
    if _is_law(Tester(derivation, draw_parameters=False), derivation, right, name, claimed):
        remark = _ONLY_HERE
    elif Tester(derivation).same(unclipped(claimed), explicit):
        remark = "The law is right, but it is clipped to other bounds than the control's."
    else:
        remark = ""
    found = differences(derivation, unclipped(claimed), explicit)
    return Finding(correct=False, remark=remark, _claimed=claimed, _derived=explicit, _differences=found)


def _with_costs(result: Audit, spec: Spec, convention: Convention) -> Audit:
    """Measure what following the wrong claims costs.

    The findings matter more. So this gets a fixed share of work, and Ctrl-C ends only this.
    """
    budget = convention.derivation.budget
    if spec.free_end:
        return replace(result, _obstacle="the end time is free, and the textbook's sweep needs a fixed horizon")
    if Feature.POINT_CONSTRAINT in spec.features:
        return replace(result, _obstacle="the textbook's sweep takes no constraint at one time")
    report_progress("the claims are checked; measuring what the wrong ones cost (Ctrl-C skips that)")
    posed = Formulation.of(spec, budget)
    with budget.at_most(_COST_SHARE * work_allowance(posed, _TOL)), budget.optional():
        sweep = Sweep(posed.in_phases(), SweepSettings(_TOL))
        with budget.share(0.5):
            solution = sweep.run()
        if solution.status != CONVERGED or sweep.optimum is None:
            return replace(result, _obstacle=solution.message)
        if sweep.optimum.total_multipliers.any():
            return replace(result, _obstacle="a constraint is active, and the textbook's sweep has no multipliers")
        return _followed(
            replace(result, optimum=solution.objective), spec, budget, partial(follow, sweep.optimum, convention)
        )


def _followed(result: Audit, spec: Spec, budget: Budget, outcome: Callable[[Claims, Claims], float | None]) -> Audit:
    """Follow all wrong claims together with half the work, and then each alone with equal shares of the rest."""
    costates = _wrong_claims(spec.annotations.claimed_costates, result.costates)
    laws = _wrong_claims(spec.annotations.claimed_controls, result.controls)
    wrong = [*costates, *laws]
    with budget.share(0.5):
        together = outcome(costates, laws)
    objectives: dict[str, float | None] = {}
    for done, name in enumerate(wrong):
        with budget.share(1 / (len(wrong) - done)):
            if len(wrong) == 1:
                objectives[name] = together
            elif name in costates:
                objectives[name] = outcome({name: costates[name]}, {})
            else:
                objectives[name] = outcome({}, {name: laws[name]})

    def with_objectives(findings: Mapping[str, Finding]) -> Mapping[str, Finding]:
        return FrozenMap((name, replace(finding, objective=objectives.get(name))) for name, finding in findings.items())

    result = replace(
        result,
        costates=with_objectives(result.costates),
        controls=with_objectives(result.controls),
        claimed_objective=together,
    )
    return replace(result, _obstacle=budget.exhausted()) if interrupted() else result


def _wrong_claims(claims: Claims, findings: Mapping[str, Finding]) -> Claims:
    return {name: claims[name] for name, finding in findings.items() if not finding.correct}
