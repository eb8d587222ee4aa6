"""`Analysis`: what `analyze` found, and how it is shown."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epicontrol._base import ProblemError
from epicontrol._display import (
    Block,
    Cell,
    Equations,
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
from epicontrol._language import Expr, Name, Number, Sum, show
from epicontrol._problem import Problem, Spec, label_of, scenario_of, spec_of
from epicontrol.analysis._bifurcation import Bifurcation
from epicontrol.analysis._formulas import Formulas, at_rest_name
from epicontrol.analysis._local import Equilibrium
from epicontrol.analysis._reproduction import Reproduction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_MEMBERS = 40, 10  # of states in a table; and of members whose sensitivities are shown
_LARGEST_MATRIX = 12  # to be printed; JSON has them all
_R0 = Math.of("R0", r"\mathcal{R}_0")


@dataclass(frozen=True, eq=False)
class Threshold:
    found: Reproduction
    terms: Mapping[str, Expr]
    formulas: Formulas
    indices: Mapping[str, list[float | None]]  # by parameter, then strain


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Presentable):
    problem: Problem
    controls: Mapping[str, float]
    _drains: Mapping[str, str]
    _balances: list[tuple[list[str], Expr | None]]
    _conserved: int
    equilibria: tuple[Equilibrium, ...] = ()
    bifurcation: Bifurcation | None = None
    notes: tuple[str, ...] = ()  # what does not apply, and why
    _threshold: Threshold | None = None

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

    def plot(self) -> "Figure":
        """The bifurcation diagram, as a Matplotlib figure."""
        if self.bifurcation is None:
            raise ProblemError('there is no diagram; name a parameter, as in analyze(problem, bifurcation="beta")')
        from epicontrol.analysis._diagram import draw

        return draw(self.problem, self.bifurcation)

    def _data(self) -> Json:
        traced = self.bifurcation
        return {
            "problem": self.problem.name,
            "scenario": scenario_of(self.problem),
            "controls": self.controls,
            "non_negative": {name: name not in self._drains for name in self.problem.states},
            "populations": [{"states": states, "balance": rate and show(rate)} for states, rate in self._balances],
            "r0": self.r0,
            **(_threshold_data(self._threshold) if self._threshold else {}),
            "sensitivity": self.sensitivity,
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
        blocks += self._populations(notation)
        blocks += _reproduction(spec, self._threshold, notation) if self._threshold else []
        blocks += self._equilibria(notation) if self.equilibria else []
        blocks += [Paragraph(f"Note: {note}.") for note in self.notes]
        if self.bifurcation:
            blocks += [*_bifurcation(self.bifurcation), Picture("analysis-bifurcation", "The equilibria.", self.plot)]
        return blocks

    def _populations(self, notation: Notation) -> Iterator[Block]:
        yield Heading("Populations")
        firsts = (members[0] for members in spec_of(self.problem).bundles(self._drains).values())
        yield from (Paragraph(f"{name} can turn negative: {self._drains[name]}.") for name in firsts)
        if len(self._drains) < len(self.problem.states):
            which = "The other states stay" if self._drains else "All states stay"
            yield Paragraph(
                f"{which} non-negative: at sampled points, none falls while it is 0, under any admissible control."
            )
        rows = []
        for states, rate in self._balances if not spec_of(self.problem).families else ():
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
        yield from [Equations(rows)] if rows else []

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
        yield Table(["", *titles], rows, "lr")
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
            yield from _matrix(f"Jacobian at {title}", names, e.jacobian, notation)


def _matrix(title: str, names: list[str], values: Any, notation: Notation) -> Iterator[Block]:
    if len(names) <= _LARGEST_MATRIX:
        heads = [notation.name(name) for name in names]
        yield Table(
            [title, *(f"{name} (state)" if name == title else head for name, head in zip(names, heads, strict=True))],
            [[head, *(number(value, 4) for value in row)] for head, row in zip(heads, values, strict=True)],
            "lr",
        )


def _threshold_data(threshold: Threshold) -> Json:
    found, radii = threshold.found, threshold.formulas.radii
    strains = [
        {
            "states": strain,
            "r0": found.radius(strain),
            "formula": show(radii[strain]) if strain in radii else None,
            "sensitivity": {name: indices[index] for name, indices in threshold.indices.items()},
        }
        for index, strain in enumerate(found.strains())
    ]
    return {
        "r0_formula": strains[0]["formula"] if len(strains) == 1 else None,
        "strains": strains,
        "new_infections": {name: show(expr) for name, expr in threshold.terms.items()},
        "next_generation": {"states": found.names, "F": found.gains, "V": found.losses},
        "disease_free_note": found.free.note,
    }


def _reproduction(spec: Spec, threshold: Threshold, notation: Notation) -> Iterator[Block]:
    found, formulas, strains = threshold.found, threshold.formulas, threshold.found.strains()
    yield Heading("Basic reproduction number")
    firsts = {members[0] for members in spec.bundles(threshold.terms).values()}
    yield Paragraph("New infections, by the state that they enter:")
    yield Equations(
        [
            (notation.name(name).inside("new({})", r"\mathcal{F}_{", "}"), "=", notation(expr))
            for name, expr in threshold.terms.items()
            if name in firsts
        ]
    )
    yield from [Paragraph("The other members are alike.")] * (len(firsts) < len(threshold.terms))
    yield Paragraph(
        "R0 is the spectral radius of F times the inverse of V, at the disease-free point E0, "
        f"whose states carry a star. {found.free.note}".strip()
    )
    rows = [(notation.name(at_rest_name(name)), "=", notation(expr)) for name, expr in formulas.at_rest.items()]
    for letter, entries in (("F", formulas.gains), ("V", formulas.losses)):
        for (row, column), expr in entries.items():
            one, other = notation.name(found.names[row]), notation.name(found.names[column])
            rows.append(
                (
                    Math.of(f"{letter}[{one.text}, {other.text}]", rf"{letter}_{{{one.latex},\,{other.latex}}}"),
                    "=",
                    notation(expr),
                )
            )
    yield from [Equations(rows)] if rows else []
    yield from _matrix("F", found.names, found.gains, notation)
    yield from _matrix("V", found.names, found.losses, notation)
    titles = (
        [_R0]
        if len(strains) == 1
        else [Math.of(f"R0[{index}]", rf"\mathcal{{R}}_{{0,{index}}}") for index in range(1, len(strains) + 1)]
    )
    rows = []
    for title, strain in zip(titles, strains, strict=True):
        rows += [(title, "=", notation(formulas.radii[strain]))] if strain in formulas.radii else []
        rows += [(title, "=", notation(Number(float(number(found.radius(strain), 8)))))] if len(strains) > 1 else []
    if len(strains) > 1:
        yield Paragraph(
            "The matrix splits into strains: "
            + "; ".join(f"{index}: {', '.join(strain)}" for index, strain in enumerate(strains, 1))
            + ". R0 is the largest."
        )
    yield Equations([*rows, (_R0, "=", notation(Number(float(number(found.radius(), 8)))))])
    yield from _sensitivities(spec, threshold, titles, notation)


def _sensitivities(spec: Spec, threshold: Threshold, titles: list[Math], notation: Notation) -> Iterator[Block]:
    """The sum over a family is the index for scaling all its members at once."""

    def ranked(indices: Mapping[str, Sequence[float | None]]) -> list[list[Cell]]:
        order = sorted(indices.items(), key=lambda item: -max((abs(index or 0) for index in item[1]), default=0))
        return [[notation.name(name), *(number(i, 4) for i in own)] for name, own in order if any(i != 0 for i in own)]

    columns = {
        name: zip(*map(threshold.indices.__getitem__, own), strict=True)
        for name, own in spec.bundles(threshold.indices).items()
    }
    table = ranked({name: [None if None in it else round(sum(it), 6) for it in own] for name, own in columns.items()})
    table += ranked({name: own for name, own in threshold.indices.items() if name not in columns})[:_MOST_MEMBERS]
    if table:
        others = (
            "A family's is the sum over its members, of which the largest follow"
            if spec.families
            else "Those of the other parameters are 0"
        )
        yield Paragraph(f"Normalised sensitivity indices, (p/R0) dR0/dp. {others}.")
        yield Table(["parameter", *titles], table, "lr")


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
