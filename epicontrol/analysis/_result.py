"""An `Analysis` holds what `analyze` found, and shows it."""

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

_MOST_ROWS = 40  # With more states than this, the table of equilibria leaves out the members of families.
_MOST_BARS = 16  # The figure of sensitivities shows at most this many parameters.
_AROUND = (0.1, 2.0)  # In the contour, a parameter without a `range` runs between these multiples of its value.


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Presentable):
    problem: Problem
    controls: Mapping[str, float]
    _doubts: Mapping[str, Doubt]
    _balances: list[tuple[list[str], Expr | None]]
    _conserved: int
    equilibria: tuple[Equilibrium, ...] = ()
    bifurcation: Bifurcation | None = None
    notes: tuple[str, ...] = ()  # These tell what does not apply, and why.
    _threshold: Threshold | None = None
    _contour: Sequence[str] | None = None

    @property
    def r0(self) -> float | None:
        return self._threshold.found.radius() if self._threshold else None

    @property
    def strains(self) -> Mapping[tuple[str, ...], float]:
        """Return the R0 of each group of infected states that spreads by itself."""
        if self._threshold is None:
            return {}
        found = self._threshold.found
        return {strain: found.radius(strain) for strain in found.strains()}

    @property
    def sensitivity(self) -> Mapping[str, float | None]:
        """Return (p/R0) dR0/dp for each parameter p, for the strain with the largest R0."""
        if not (self._threshold and self.strains):
            return {}
        leading = list(self.strains.values()).index(max(self.strains.values()))
        return {name: indices[leading] for name, indices in self._threshold.indices.items()}

    @property
    def critical_controls(self) -> Mapping[str, float | None]:
        """Return the level at which each control alone keeps R0 to 1.

        It is None if no admissible level does so, or if there is no R0.
        """
        if self._threshold is None:
            return dict.fromkeys(spec_of(self.problem).bundles(self.controls))
        return self._threshold.critical

    def plot(self, what: str = "bifurcation") -> "Figure":
        """Return a Matplotlib figure of the "bifurcation", the "flows", the "sensitivity" of R0, or its "contour"."""
        pictures = {block.name.partition("-")[2]: block for block in self._blocks() if isinstance(block, Picture)}
        if what == "bifurcation" and what not in pictures:
            raise ProblemError('there is no diagram; name a parameter, as in analyze(problem, bifurcation="beta")')
        if what not in pictures:
            raise ProblemError(f"there is no plot {quoted(what)}{nearest(str(what), pictures)}")
        return pictures[what].draw()

    def _traced(self) -> "Figure":
        from epicontrol.analysis._figures import bifurcation_diagram

        return bifurcation_diagram(self.problem, self.bifurcation)

    def _charts(self) -> tuple[list[Picture], list[Picture]]:
        """Return the picture of the sensitivities and that of the contours, each in a list that may be empty.

        By default the contour is over the two controls that do most for R0, or else over two such parameters.
        """
        if self._threshold is None:
            return [], []
        known = {name: index for name, index in self.sensitivity.items() if index}
        bundles = spec_of(self.problem).bundles(known)
        sums = {name: sum(known[member] for member in members) for name, members in bundles.items()}
        ranked = dict(sorted(sums.items(), key=lambda item: -abs(item[1]))[:_MOST_BARS])
        bars = []
        if any(ranked.values()):
            draw = partial(self._bars, ranked)
            bars.append(Picture("analysis-sensitivity", "The largest sensitivity indices.", draw))
        axes = self._contour or [*self._threshold.levers, *(name for name in ranked if name in known)][:2]
        contours = []
        if len(axes) == 2:
            draw = partial(self._contours, self._threshold, axes)
            contours.append(Picture("analysis-contour", "The contours of the basic reproduction number.", draw))
        return bars, contours

    def _bars(self, indices: Mapping[str, float]) -> "Figure":
        from epicontrol.analysis._figures import sensitivity_bars

        return sensitivity_bars(self.problem, indices)

    def _contours(self, threshold: Threshold, axes: Sequence[str]) -> "Figure":
        from epicontrol.analysis._figures import contour

        spec = spec_of(self.problem)
        values = {**self.problem.parameters, **self.controls}
        members = [selected(spec, name, values)[1] for name in axes]
        first, second = members
        with solving() as budget, np.errstate(all="ignore"):
            response = Response(self.problem, np.array([*self.controls.values()]), threshold.found, budget)
            return contour(
                self.problem,
                {name: _span(spec, own[0]) for name, own in zip(axes, members, strict=True)},
                [values[own[0]] for own in members],
                lambda x, y: response.r0(dict.fromkeys(first, x) | dict.fromkeys(second, y)),
            )

    def _data(self) -> Json:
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
            "equilibria": [_equilibrium_data(point) for point in self.equilibria],
            "bifurcation": _bifurcation_data(self.bifurcation) if self.bifurcation else None,
            "notes": self.notes,
        }

    def _blocks(self) -> list[Block]:
        spec = spec_of(self.problem)
        plain = Notation(spec)
        notation = Notation(spec, {at_rest_name(name): f"{{{plain.name(name).latex}}}^{{*}}" for name in spec.states})
        constants = assignments(spec, self.controls)
        blocks: list[Block] = [Heading(f"Analysis of {label_of(self.problem)}", 1)]
        if constants:
            blocks.append(Paragraph(f"The controls are held at {constants}."))
        bars, contours = self._charts()
        blocks += [*self._populations(notation), *diagram(self.problem, "analysis-flows")]
        if self._threshold:
            blocks += threshold_blocks(spec, self._threshold, notation, bars)
        blocks += contours
        if self.equilibria:
            blocks += self._equilibria(notation)
        blocks += [Paragraph(f"Note: {note}.") for note in self.notes]
        if self.bifurcation:
            blocks += [
                *_bifurcation(self.bifurcation),
                Picture("analysis-bifurcation", "The equilibria.", self._traced),
            ]
        return blocks

    def _populations(self, notation: Notation) -> Iterator[Block]:
        spec = spec_of(self.problem)
        yield Heading("Populations")
        shown = {name: doubt.cause for name, doubt in self._doubts.items() if doubt.shown}
        for first, *_ in spec.bundles(shown).values():
            yield Paragraph(f"{first} can turn negative: {shown[first]}.")
        unsure = spec.bundles(name for name in self._doubts if name not in shown)
        if unsure:
            yield Paragraph(
                f"For {', '.join(unsure)}, non-negativity was not proved; no course that was tried breaks it."
            )
        if len(self._doubts) < len(self.problem.states):
            which = "The other states stay" if self._doubts else "All states stay"
            yield Paragraph(
                f"{which} non-negative at the points sampled: none falls while it is 0, under admissible controls."
            )
        if spec.annotations.families:
            return
        rows = []
        for states, rate in self._balances:
            total = notation(Sum(tuple(map(Name, states)), (False,) * len(states)))
            if rate is None:
                yield Paragraph(f"The balance of {total.text} is too long to work out.")
            else:
                rows.append((_derivative_of_total(states, total, notation), "=", notation(rate)))
        if rows:
            yield EquationBlock(rows)

    def _equilibrium_rows(self, notation: Notation) -> list[list[Cell]]:
        """Return the rows of a table with one column for each equilibrium."""
        names = list(self.problem.states)
        found = self.equilibria
        kinds = [point.kind if point.exact else f"{point.kind} (not exact)" for point in found]
        rows: list[list[Cell]] = [["kind", *kinds]]
        for whole in wholes(spec_of(self.problem), names):
            if whole.is_family:
                row: list[Cell] = [whole.title]
                for point in found:
                    grows = any(point.state[name] is None for name in whole.members)
                    row.append("grows" if grows else number(whole.of(point.state), 8))
                rows.append(row)
        for name in names:
            if len(names) <= _MOST_ROWS or "[" not in name:
                head = f"{name} (state)" if name in ("kind", "stability") else notation.name(name)
                values = ["grows" if point.state[name] is None else number(point.state[name], 8) for point in found]
                rows.append([head, *values])
        rows.append(["stability", *(point.stability for point in found)])
        ranks = [f"{number(point.controllability_rank)} of {len(names)}" for point in found]
        rows.append(["controllability rank", *ranks])
        return rows

    def _equilibria(self, notation: Notation) -> Iterator[Block]:
        found = self.equilibria
        first = 1 if found[0].kind == "endemic" else 0  # The name E0 is kept for the disease-free point.
        titles = [f"E{first + index}" for index in range(len(found))]
        rows = self._equilibrium_rows(notation)
        yield Heading("Equilibria")
        yield Table(["", *titles], rows, "lr", "The equilibria that were found, and their local stability.")
        if all(point.kind != "endemic" for point in found):
            yield Paragraph("The search found no endemic equilibrium.")
        if self._conserved:
            yield Paragraph(
                f"Conserved totals: {self._conserved}. Each keeps its initial value, and its eigenvalue 0 is left out."
            )
        for title, point in zip(titles, found, strict=True):
            values = [_eigenvalue_text(value) for value in point.eigenvalues if value.imag >= 0]
            yield Paragraph(f"Eigenvalues at {title}: {', '.join(values) or 'none, as the Jacobian is undefined'}.")
            yield from matrix(f"Jacobian at {title}", list(self.problem.states), point.jacobian, notation)


def _derivative_of_total(states: list[str], total: Math, notation: Notation) -> Math:
    """Return the left side of a population's balance. In LaTeX, a long sum shows only its first and last state."""
    if len(states) == 1:
        return notation.rate(states[0])
    full = total.inside("d({})/dt", r"\frac{d}{dt} (", ")")
    if len(states) <= 6:
        return full
    first, last = notation.name(states[0]), notation.name(states[-1])
    return Math.of(full.text, rf"\frac{{d}}{{dt}} ({first.latex} + \dots + {last.latex})")


def _eigenvalue_text(value: complex) -> str:
    """Write a real eigenvalue, or a complex one together with its conjugate."""
    real = number(value.real, 5)
    return f"{real} +/- {number(value.imag, 5)}i" if value.imag else real


def _equilibrium_data(point: Equilibrium) -> Json:
    return vars(point) | {"eigenvalues": [(value.real, value.imag) for value in point.eigenvalues]}


def _bifurcation_data(traced: Bifurcation) -> Json:
    return vars(traced) | {"branches": [[point._asdict() for point in branch] for branch in traced.branches]}


def _span(spec: Spec, name: str) -> tuple[float, float]:
    """Return the range of a control or a parameter in the contour."""
    if name in spec.controls:
        control = spec.controls[name]
        low, high = control.at_fraction(0), control.at_fraction(1)
    else:
        parameter = spec.parameters[name]
        low, high = sorted(parameter.range or [parameter.value * factor for factor in _AROUND])
    return (low, high) if high > low else (low, low + 1)


def _stays(doubt: Doubt | None) -> bool | None:
    """Tell whether a state stays non-negative. Return None if that is not known."""
    if doubt is None:
        return True
    return False if doubt.shown else None


def _bifurcation(traced: Bifurcation) -> list[Block]:
    name = traced.parameter
    free = traced.branches[0]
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
