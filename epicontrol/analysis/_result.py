"""`Analysis`: what `analyze` found, and how it is shown."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from epicontrol._base import ProblemError, nearest, quoted, solving
from epicontrol._display import (
    Block,
    Cell,
    EquationBlock,
    Heading,
    Json,
    Math,
    Notation,
    Paragraph,
    Picture,
    Presentable,
    Table,
    assignments,
    number,
    wholes,
)
from epicontrol._language import Expr, Name, Sum, show
from epicontrol._problem import Problem, label_of, scenario_of, selected, spec_of
from epicontrol._spec import Spec
from epicontrol.analysis._bifurcation import Bifurcation
from epicontrol.analysis._diagram import diagram
from epicontrol.analysis._local import Equilibrium
from epicontrol.analysis._positivity import Doubt
from epicontrol.analysis._r0 import Response, at_rest_name
from epicontrol.analysis._threshold import Threshold, matrix, threshold_blocks, threshold_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_BARS = 40, 16  # of states in a table, and of parameters in a figure
_AROUND = (0.1, 2.0)  # times a parameter's value: its span in the contour, unless it has a `range`


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Presentable):
    problem: Problem
    controls: Mapping[str, float]
    _doubts: Mapping[str, Doubt]
    _balances: list[tuple[list[str], Expr | None]]
    _conserved: int
    equilibria: tuple[Equilibrium, ...] = ()
    bifurcation: Bifurcation | None = None
    notes: tuple[str, ...] = ()  # what does not apply, and why
    _threshold: Threshold | None = None
    _contour: Sequence[str] | None = None

    @property
    def r0(self) -> float | None:
        return self._threshold.found.radius() if self._threshold else None

    @property
    def strains(self) -> Mapping[tuple[str, ...], float]:
        """The R0 of each group of infected states that spreads by itself."""
        found = self._threshold and self._threshold.found
        return {strain: found.radius(strain) for strain in found.strains()} if found else {}

    @property
    def sensitivity(self) -> Mapping[str, float | None]:
        """(p/R0) dR0/dp for each parameter p, for the strain with the largest R0."""
        if not (self._threshold and self.strains):
            return {}
        leading = list(self.strains.values()).index(max(self.strains.values()))
        return {name: indices[leading] for name, indices in self._threshold.indices.items()}

    @property
    def critical_controls(self) -> Mapping[str, float | None]:
        """For each control alone, the level that keeps R0 to 1; None if no admissible level does, or there is no R0."""
        return (
            self._threshold.critical if self._threshold else dict.fromkeys(spec_of(self.problem).bundles(self.controls))
        )

    def plot(self, what: str = "bifurcation") -> "Figure":
        """A Matplotlib figure of the "bifurcation", the "flows", the "sensitivity" of R0, or its "contour"."""
        pictures = {it.name.partition("-")[2]: it for it in self._blocks() if isinstance(it, Picture)}
        if what == "bifurcation" and what not in pictures:
            raise ProblemError('there is no diagram; name a parameter, as in analyze(problem, bifurcation="beta")')
        if what not in pictures:
            raise ProblemError(f"there is no plot {quoted(what)}{nearest(str(what), pictures)}")
        return pictures[what].draw()

    def _traced(self) -> "Figure":
        from epicontrol.analysis._figures import bifurcation_diagram

        return bifurcation_diagram(self.problem, self.bifurcation)

    def _charts(self) -> tuple[list[Picture], list[Picture]]:
        """By default the contour is over the two controls that do most for R0, or else over two such parameters."""
        spec, known = spec_of(self.problem), {name: index for name, index in self.sensitivity.items() if index}
        sums = {name: sum(known[it] for it in own) for name, own in spec.bundles(known).items()}
        ranked = dict(sorted(sums.items(), key=lambda item: -abs(item[1]))[:_MOST_BARS])
        bars = Picture("analysis-sensitivity", "The largest sensitivity indices.", partial(self._bars, ranked))
        if self._threshold is None:
            return [], []
        axes = self._contour or [*self._threshold.levers, *(name for name in ranked if name in known)][:2]
        draw = partial(self._contours, self._threshold, axes)
        contours = Picture("analysis-contour", "The contours of the basic reproduction number.", draw)
        return [bars] * any(ranked.values()), [contours] * (len(axes) == 2)

    def _bars(self, indices: Mapping[str, float]) -> "Figure":
        from epicontrol.analysis._figures import sensitivity_bars

        return sensitivity_bars(self.problem, indices)

    def _contours(self, threshold: Threshold, axes: Sequence[str]) -> "Figure":
        from epicontrol.analysis._figures import contour

        spec, values = spec_of(self.problem), {**self.problem.parameters, **self.controls}
        first, second = members = [selected(spec, name, values)[1] for name in axes]
        with solving() as budget, np.errstate(all="ignore"):
            response = Response(self.problem, np.array([*self.controls.values()]), threshold.found, budget)
            return contour(
                self.problem,
                {name: _span(spec, own[0]) for name, own in zip(axes, members, strict=True)},
                [values[own[0]] for own in members],
                lambda x, y: response.r0(dict.fromkeys(first, x) | dict.fromkeys(second, y)),
            )

    def _data(self) -> Json:
        traced = self.bifurcation
        return {
            "problem": self.problem.name,
            "scenario": scenario_of(self.problem),
            "controls": self.controls,
            "non_negative": {name: _stays(self._doubts.get(name)) for name in self.problem.states},
            "populations": [{"states": states, "balance": rate and show(rate)} for states, rate in self._balances],
            "r0": self.r0,
            **(threshold_data(self._threshold) if self._threshold else {}),
            "sensitivity": self.sensitivity,
            "critical_controls": self.critical_controls,
            "equilibria": [
                vars(e) | {"eigenvalues": [(z.real, z.imag) for z in e.eigenvalues]} for e in self.equilibria
            ],
            "bifurcation": traced
            and vars(traced) | {"branches": [[point._asdict() for point in branch] for branch in traced.branches]},
            "notes": self.notes,
        }

    def _blocks(self) -> list[Block]:
        spec = spec_of(self.problem)
        plain = Notation(spec)
        notation = Notation(spec, {at_rest_name(name): f"{{{plain.name(name).latex}}}^{{*}}" for name in spec.states})
        constants = assignments(spec, self.controls)
        blocks: list[Block] = [
            Heading(f"Analysis of {label_of(self.problem)}", 1),
            *[Paragraph(f"The controls are held at {constants}.")] * bool(constants),
        ]
        bars, contours = self._charts()
        blocks += [*self._populations(notation), *diagram(self.problem, "analysis-flows")]
        blocks += threshold_blocks(spec, self._threshold, notation, bars) if self._threshold else []
        blocks += contours
        blocks += self._equilibria(notation) if self.equilibria else []
        blocks += [Paragraph(f"Note: {note}.") for note in self.notes]
        if self.bifurcation:
            blocks += [
                *_bifurcation(self.bifurcation),
                Picture("analysis-bifurcation", "The equilibria.", self._traced),
            ]
        return blocks

    def _populations(self, notation: Notation) -> Iterator[Block]:
        yield Heading("Populations")
        shown = {name: doubt.cause for name, doubt in self._doubts.items() if doubt.shown}
        firsts = (members[0] for members in spec_of(self.problem).bundles(shown).values())
        yield from (Paragraph(f"{name} can turn negative: {shown[name]}.") for name in firsts)
        if unsure := spec_of(self.problem).bundles(name for name in self._doubts if name not in shown):
            yield Paragraph(
                f"For {', '.join(unsure)}, non-negativity was not proved; no course that was tried breaks it."
            )
        if len(self._doubts) < len(self.problem.states):
            which = "The other states stay" if self._doubts else "All states stay"
            yield Paragraph(
                f"{which} non-negative at the points sampled: none falls while it is 0, under admissible controls."
            )
        rows = []
        for states, rate in self._balances if not spec_of(self.problem).annotations.families else ():
            total = notation(Sum(tuple(map(Name, states)), (False,) * len(states)))
            left = total.inside("d({})/dt", r"\frac{d}{dt} (", ")") if len(states) > 1 else notation.rate(states[0])
            left = (
                left
                if len(states) <= 6
                else Math.of(
                    left.text,
                    rf"\frac{{d}}{{dt}} ({notation.name(states[0]).latex} + \dots + {notation.name(states[-1]).latex})",
                )
            )
            rows += [(left, "=", notation(rate))] if rate else []
            if rate is None:
                yield Paragraph(f"The balance of {total.text} is too long to work out.")
        yield from [EquationBlock(rows)] if rows else []

    def _equilibria(self, notation: Notation) -> Iterator[Block]:
        names, found = list(self.problem.states), self.equilibria
        titles = [f"E{index}" for index in range(found[0].kind == "endemic", len(found) + (found[0].kind == "endemic"))]
        rows: list[list[Cell]] = [["kind", *(e.kind + " (not exact)" * (not e.exact) for e in found)]]
        families = [whole for whole in wholes(spec_of(self.problem), names) if whole.is_family]
        for whole in families:
            known = (all(e.state[name] is not None for name in whole.members) for e in found)
            rows.append(
                [
                    whole.title,
                    *(number(whole.of(e.state), 8) if ok else "grows" for e, ok in zip(found, known, strict=True)),
                ]
            )
        rows += [
            [
                f"{name} (state)" if name in ("kind", "stability") else notation.name(name),
                *("grows" if e.state[name] is None else number(e.state[name], 8) for e in found),
            ]
            for name in names
            if len(names) <= _MOST_ROWS or "[" not in name
        ]
        rows += [["stability", *(e.stability for e in found)]]
        rows += [["controllability rank", *(f"{number(e.controllability_rank)} of {len(names)}" for e in found)]]
        yield Heading("Equilibria")
        yield Table(["", *titles], rows, "lr", "The equilibria that were found, and their local stability.")
        if all(e.kind != "endemic" for e in found):
            yield Paragraph("The search found no endemic equilibrium.")
        if self._conserved:
            yield Paragraph(
                f"Conserved totals: {self._conserved}. Each keeps its initial value, and its eigenvalue 0 is left out."
            )
        for title, e in zip(titles, found, strict=True):
            values = (
                number(z.real, 5) + (f" +/- {number(z.imag, 5)}i" if z.imag else "")
                for z in e.eigenvalues
                if z.imag >= 0
            )
            yield Paragraph(f"Eigenvalues at {title}: {', '.join(values) or 'none, as the Jacobian is undefined'}.")
            yield from matrix(f"Jacobian at {title}", names, e.jacobian, notation)


def _span(spec: Spec, name: str) -> tuple[float, float]:
    if control := spec.controls.get(name):
        low, high = control.at_fraction(0), control.at_fraction(1)
    else:
        low, high = sorted(spec.parameters[name].range or [spec.parameters[name].value * it for it in _AROUND])
    return low, high if high > low else low + 1


def _stays(doubt: Doubt | None) -> bool | None:
    return True if doubt is None else False if doubt.shown else None


def _bifurcation(traced: Bifurcation) -> list[Block]:
    name, free = traced.parameter, traced.branches[0]
    lines = [f"{name} runs from {free[0].value:.6g} to {free[-1].value:.6g}."]
    if traced.threshold is None:
        lines.append(f"No value of {name} was found at which R0 = 1.")
    else:
        kind = (
            f"The bifurcation there is {traced.direction}."
            if traced.direction
            else "No endemic branch leaves that point."
        )
        lines.append(f"R0 = 1 at {name} = {traced.threshold:.8g}. {kind}")
    lines += [f"Two endemic equilibria meet in a fold at {name} = {fold:.7g}." for fold in traced.folds]
    return [Heading(f"Bifurcation over {name}"), Paragraph(" ".join(lines))]
