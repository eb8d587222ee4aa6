"""R0 with all that was found about it, as JSON and as blocks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epicontrol._display import Block, Cell, EquationBlock, Heading, Json, Math, Notation, Paragraph, Table, number
from epicontrol._language import Expr, Number, show
from epicontrol._spec import Spec
from epicontrol.analysis._r0 import Formulas, Reproduction, at_rest_name

_MOST_MEMBERS = 10  # whose sensitivities are shown
_LARGEST_MATRIX = 12  # to be printed; JSON has them all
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
    indices: Mapping[str, list[float | None]]  # by parameter, then strain
    critical: Mapping[str, float | None]
    with_controls: Mapping[tuple[str, ...], Expr]  # by strain
    levers: list[str]  # the controls that move R0, the strongest first


def matrix(title: str, names: list[str], values: Any, notation: Notation) -> Iterator[Block]:
    if len(names) <= _LARGEST_MATRIX:
        heads = [notation.name(name) for name in names]
        yield Table(
            [title, *(f"{name} (state)" if name == title else head for name, head in zip(names, heads, strict=True))],
            [[head, *(number(value, 4) for value in row)] for head, row in zip(heads, values, strict=True)],
            "lr",
            f"The matrix {title}." if len(title) == 1 else f"The {title}.",
        )


def threshold_data(threshold: Threshold) -> Json:
    found, radii = threshold.found, threshold.formulas.radii
    strains = [
        {
            "states": strain,
            "r0": found.radius(strain),
            "formula": show(radii[strain]) if strain in radii else None,
            "formula_with_controls": show(threshold.with_controls[strain])
            if strain in threshold.with_controls
            else None,
            "sensitivity": {name: indices[index] for name, indices in threshold.indices.items()},
        }
        for index, strain in enumerate(found.strains())
    ]
    return {
        "r0_formula": strains[0]["formula"] if len(strains) == 1 else None,
        "strains": strains,
        "new_infections": {name: show(expr) for name, expr in threshold.found.terms.items()},
        "next_generation": {"states": found.names, "F": found.gains, "V": found.losses},
        "period": found.season and found.season.widths.sum(),
        "disease_free_note": found.free.note,
    }


def threshold_blocks(spec: Spec, threshold: Threshold, notation: Notation, bars: Sequence[Block]) -> Iterator[Block]:
    found, formulas, strains = threshold.found, threshold.formulas, threshold.found.strains()
    yield Heading("Basic reproduction number")
    firsts = {members[0] for members in spec.bundles(threshold.found.terms).values()}
    yield Paragraph("New infections, by the state that they enter:")
    yield EquationBlock(
        [
            (notation.name(name).inside("new({})", r"\mathcal{F}_{", "}"), "=", notation(expr))
            for name, expr in threshold.found.terms.items()
            if name in firsts
        ]
    )
    yield from [Paragraph("The other members are alike.")] * (len(firsts) < len(threshold.found.terms))
    yield Paragraph(f"{_FLOQUET if found.season else _NEXT_GENERATION} {found.free.note}".strip())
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
    yield from [EquationBlock(rows)] if rows else []
    yield from matrix("F", found.names, found.gains, notation)
    yield from matrix("V", found.names, found.losses, notation)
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
    yield EquationBlock([*rows, (_R0, "=", notation(Number(float(number(found.radius(), 8)))))])
    yield from _sensitivities(spec, threshold, titles, notation)
    yield from bars
    yield from _under_control(spec, threshold, titles, notation)


def _level(threshold: Threshold, name: str, spec: Spec) -> str:
    if (level := threshold.critical[name]) is None:
        return "no admissible level suffices" + " (it leaves R0 at that point alone)" * (name not in threshold.levers)
    off = spec.controls[spec.bundles(spec.controls)[name][0]].off
    return (
        f"any level beyond {number(level)}, in the long run"
        if level == off and threshold.found.radius() > 1
        else number(level)
    )


def _under_control(spec: Spec, threshold: Threshold, titles: list[Math], notation: Notation) -> Iterator[Block]:
    if not threshold.critical:
        return
    yield Heading("Constant controls")
    formulas = zip(titles, map(threshold.with_controls.get, threshold.found.strains()), strict=True)
    if rows := [
        (title, "=", notation(expr)) for title, expr in formulas if expr and spec.reads(expr) & spec.controls.keys()
    ]:
        yield from (Paragraph("With each control held constant,"), EquationBlock(rows))
    levels: list[list[Cell]] = [[notation.name(name), _level(threshold, name, spec)] for name in threshold.critical]
    yield Paragraph(
        "A control's critical level is the least effort that keeps R0 to 1, while the others stay as they are."
        + " It is worked out at the same point, which is no equilibrium." * (not threshold.found.free.exact)
    )
    yield Table(["control", "critical level"], levels, "lr", "The critical level of each control.")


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
            if spec.annotations.families
            else "Those of the other parameters are 0"
        )
        yield Paragraph(f"Normalised sensitivity indices, (p/R0) dR0/dp. {others}.")
        yield Table(["parameter", *titles], table, "lr", "The sensitivity indices.")
