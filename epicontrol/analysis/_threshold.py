"""Present R0 and all that was found about it, as JSON and as blocks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epicontrol._display import Block, Cell, EquationBlock, Heading, Json, Math, Notation, Paragraph, Table, number
from epicontrol._language import Expr, Number, show
from epicontrol._spec import Spec
from epicontrol.analysis._r0 import Formulas, Reproduction, at_rest_name

_MOST_MEMBERS = 10  # The sensitivities of this many members of families are shown.
_LARGEST_MATRIX = 12  # A matrix with more rows is not printed, but the JSON has it.
_NEXT_GENERATION = (
    "R0 is the spectral radius of F times the inverse of V, at the disease-free point E0, whose states carry a star. "
    "F holds the slopes of these terms, and V those of all others, such as shedding and progression. That choice "
    "is a convention: each infected host or vector counts as one generation."
)
_FLOQUET = (
    "R0 is the number by which these terms must be divided for a few cases neither to grow nor to fall over one "
    "period. F and V are shown as their means."
)
_R0 = Math.of("R0", r"\mathcal{R}_0")


@dataclass(frozen=True, eq=False)
class Threshold:
    found: Reproduction
    formulas: Formulas
    indices: Mapping[str, list[float | None]]  # Each parameter has a sensitivity index for each strain.
    critical: Mapping[str, float | None]
    with_controls: Mapping[tuple[str, ...], Expr]  # Each strain's formula here names all the controls.
    levers: list[str]  # These controls move R0. The strongest comes first.


def matrix(title: str, names: list[str], values: Any, notation: Notation) -> Iterator[Block]:
    """Yield a matrix over these states as a table, unless it is too large to print."""
    if len(names) > _LARGEST_MATRIX:
        return
    heads = [notation.name(name) for name in names]
    columns: list[str | Math] = [title]
    columns += [f"{name} (state)" if name == title else head for name, head in zip(names, heads, strict=True)]
    rows: list[list[Cell]] = []
    for head, row in zip(heads, values, strict=True):
        rows.append([head, *(number(value, 4) for value in row)])
    yield Table(columns, rows, "lr", f"The matrix {title}." if len(title) == 1 else f"The {title}.")


def threshold_data(threshold: Threshold) -> Json:
    found = threshold.found
    radii = threshold.formulas.radii
    controlled = threshold.with_controls
    strains = [
        {
            "states": strain,
            "r0": found.radius(strain),
            "formula": show(radii[strain]) if strain in radii else None,
            "formula_with_controls": show(controlled[strain]) if strain in controlled else None,
            "sensitivity": {name: indices[index] for name, indices in threshold.indices.items()},
        }
        for index, strain in enumerate(found.strains())
    ]
    return {
        "r0_formula": strains[0]["formula"] if len(strains) == 1 else None,
        "strains": strains,
        "new_infections": {name: show(expr) for name, expr in threshold.found.terms.items()},
        "next_generation": {"states": found.names, "F": found.gains, "V": found.losses},
        "period": found.season.widths.sum() if found.season else None,
        "disease_free_note": found.free.note,
    }


def threshold_blocks(spec: Spec, threshold: Threshold, notation: Notation, bars: Sequence[Block]) -> Iterator[Block]:
    found = threshold.found
    titles = _titles(len(found.strains()))
    yield Heading("Basic reproduction number")
    yield from _new_infections(spec, found, notation)
    yield Paragraph(f"{_FLOQUET if found.season else _NEXT_GENERATION} {found.free.note}".strip())
    yield from _closed_forms(threshold, notation)
    yield from matrix("F", found.names, found.gains, notation)
    yield from matrix("V", found.names, found.losses, notation)
    yield from _radii(threshold, titles, notation)
    yield from _sensitivities(spec, threshold, titles, notation)
    yield from bars
    yield from _under_control(spec, threshold, titles, notation)


def _titles(strains: int) -> list[Math]:
    """Return the symbol of each strain's R0."""
    if strains == 1:
        return [_R0]
    return [Math.of(f"R0[{index}]", rf"\mathcal{{R}}_{{0,{index}}}") for index in range(1, strains + 1)]


def _new_infections(spec: Spec, found: Reproduction, notation: Notation) -> Iterator[Block]:
    """Show the new infections. The first member of a family stands for all."""
    firsts = {members[0] for members in spec.bundles(found.terms).values()}
    rows = [
        (notation.name(name).inside("new({})", r"\mathcal{F}_{", "}"), "=", notation(expr))
        for name, expr in found.terms.items()
        if name in firsts
    ]
    yield Paragraph("New infections, by the state that they enter:")
    yield EquationBlock(rows)
    if len(firsts) < len(found.terms):
        yield Paragraph("The other members are alike.")


def _closed_forms(threshold: Threshold, notation: Notation) -> Iterator[Block]:
    """Show the formulas of the disease-free point, and of the entries of F and V."""
    formulas = threshold.formulas
    names = threshold.found.names
    rows = [(notation.name(at_rest_name(name)), "=", notation(expr)) for name, expr in formulas.at_rest.items()]
    for letter, entries in (("F", formulas.gains), ("V", formulas.losses)):
        for (row, column), expr in entries.items():
            one, other = notation.name(names[row]), notation.name(names[column])
            entry = Math.of(f"{letter}[{one.text}, {other.text}]", rf"{letter}_{{{one.latex},\,{other.latex}}}")
            rows.append((entry, "=", notation(expr)))
    if rows:
        yield EquationBlock(rows)


def _radii(threshold: Threshold, titles: list[Math], notation: Notation) -> Iterator[Block]:
    """Show the formula and the value of each strain's R0, and then the largest value."""
    found = threshold.found
    strains = found.strains()

    def rounded(radius: float) -> Math:
        return notation(Number(float(number(radius, 8))))

    rows = []
    for title, strain in zip(titles, strains, strict=True):
        if strain in threshold.formulas.radii:
            rows.append((title, "=", notation(threshold.formulas.radii[strain])))
        if len(strains) > 1:
            rows.append((title, "=", rounded(found.radius(strain))))
    if len(strains) > 1:
        listed = "; ".join(f"{index}: {', '.join(strain)}" for index, strain in enumerate(strains, 1))
        yield Paragraph(f"The matrix splits into strains: {listed}. R0 is the largest.")
    yield EquationBlock([*rows, (_R0, "=", rounded(found.radius()))])


def _level(threshold: Threshold, name: str, spec: Spec) -> str:
    level = threshold.critical[name]
    if level is None:
        reason = "" if name in threshold.levers else " (it leaves R0 at that point alone)"
        return f"no admissible level suffices{reason}"
    off = spec.controls[spec.bundles(spec.controls)[name][0]].off
    if level == off and threshold.found.radius() > 1:
        return f"any level beyond {number(level)}, in the long run"
    return number(level)


def _under_control(spec: Spec, threshold: Threshold, titles: list[Math], notation: Notation) -> Iterator[Block]:
    if not threshold.critical:
        return
    yield Heading("Constant controls")
    rows = []
    for title, strain in zip(titles, threshold.found.strains(), strict=True):
        expr = threshold.with_controls.get(strain)
        if expr and spec.reads(expr) & spec.controls.keys():
            rows.append((title, "=", notation(expr)))
    if rows:
        yield Paragraph("With each control held constant,")
        yield EquationBlock(rows)
    levels: list[list[Cell]] = [[notation.name(name), _level(threshold, name, spec)] for name in threshold.critical]
    meaning = "A control's critical level is the least effort that keeps R0 to 1, while the others stay as they are."
    if not threshold.found.free.exact:
        meaning += " It is worked out at the same point, which is no equilibrium."
    yield Paragraph(meaning)
    yield Table(["control", "critical level"], levels, "lr", "The critical level of each control.")


def _sensitivities(spec: Spec, threshold: Threshold, titles: list[Math], notation: Notation) -> Iterator[Block]:
    """Show the sensitivity indices. The sum over a family is the index for scaling all its members at once."""

    def ranked(indices: Mapping[str, Sequence[float | None]]) -> list[list[Cell]]:
        def largest(name: str) -> float:
            return max((abs(index or 0) for index in indices[name]), default=0)

        rows: list[list[Cell]] = []
        for name in sorted(indices, key=lambda name: -largest(name)):
            if any(index != 0 for index in indices[name]):
                rows.append([notation.name(name), *(number(index, 4) for index in indices[name])])
        return rows

    sums = {}
    for name, members in spec.bundles(threshold.indices).items():
        by_strain = zip(*(threshold.indices[member] for member in members), strict=True)
        sums[name] = [None if None in indices else round(sum(indices), 6) for indices in by_strain]
    of_members = {name: indices for name, indices in threshold.indices.items() if name not in sums}
    table = ranked(sums) + ranked(of_members)[:_MOST_MEMBERS]
    if table:
        others = (
            "A family's is the sum over its members, of which the largest follow"
            if spec.annotations.families
            else "Those of the other parameters are 0"
        )
        yield Paragraph(f"Normalised sensitivity indices, (p/R0) dR0/dp. {others}.")
        yield Table(["parameter", *titles], table, "lr", "The sensitivity indices.")
