"""The report's chapter on the model."""

from collections.abc import Iterator, Mapping

from epicontrol import Problem
from epicontrol._display import (
    Block,
    Cell,
    EquationBlock,
    Math,
    Notation,
    Paragraph,
    Table,
    Whole,
    number,
    several_times,
    when,
    when_it_holds,
    wholes,
    window_text,
)
from epicontrol._language import ZERO, Number, names_in, show, with_indices
from epicontrol._problem import as_written, spec_of
from epicontrol._spec import Quantity, Spec

_MOST_COLUMNS = 7  # of numbers, across a page


def model(problem: Problem) -> Iterator[Block]:
    spec = as_written(problem)
    notation = Notation(spec)
    end = f"a free end between {when(spec, spec.earliest_end)} and " * spec.free_end + when(spec, spec.end)
    yield from [Paragraph.of(f"Source: {problem.source}.")] * bool(problem.source)
    yield Paragraph.of(
        f"Time{f' ({problem.time_unit})' * bool(problem.time_unit)} runs from {when(spec, spec.start)} to {end}."
    )
    yield from (
        Paragraph.of(f"The members of {name} are {', '.join(labels)}.")
        for name, labels in spec.annotations.groups.items()
    )
    yield Paragraph("The model is")
    yield EquationBlock(
        [(notation.rate(name), "=", notation(rate)) for name, rate in spec.dynamics.items()], "dynamics"
    )
    if spec.definitions:
        yield from (
            Paragraph("with"),
            EquationBlock([(notation.name(name), "=", notation(e)) for name, e in spec.definitions.items()]),
        )
    for name, event in spec.events.items():
        yield Paragraph(f"At t = {several_times(spec, event.times)}, the event {name} changes the states:")
        yield EquationBlock(
            [
                (notation.name(x).inside("{} after", "", r"(\tau^+)"), "=", notation(new))
                for x, new in event.values.items()
            ]
        )
    yield from _problem(problem, spec, notation) if spec.has_objective else ()
    yield from _tables(spec, notation)


def _problem(problem: Problem, spec: Spec, notation: Notation) -> Iterator[Block]:
    yield Paragraph(f"The objective is to {'minimise' if spec.sign > 0 else 'maximise'}")
    yield EquationBlock(
        [(Math.of("J", notation.unused("J", r"\mathcal{J}")), "=", _objective(problem, notation))], "objective"
    )
    if spec.constraints:
        wraps = {
            "path": ("{}", "", ""),
            "terminal": ("{} at the end", r"\bigl[", r"\bigr]_{t = t_f}"),
            "integral": _integral(problem),
        }
        yield Paragraph("subject to")
        yield EquationBlock(
            [
                (notation(c.left).inside(*wraps[c.kind]), c.relation, notation(c.right))
                for c in spec.constraints.values()
            ]
        )
        timed = ((c.text, when_it_holds(spec, name)) for name, c in spec.constraints.items())
        yield from (Paragraph(f"{text} applies{times} only.") for text, times in timed if times)


def _tables(spec: Spec, notation: Notation) -> Iterator[Block]:
    for kind, heading, quantities in (("state", "initial value", spec.states), ("parameter", "value", spec.parameters)):
        rows: list[list[Cell]] = [
            _quantity_row(spec, notation, whole, quantities) for whole in wholes(spec, quantities, kind == "state")
        ]
        yield from _without_blanks(
            ["symbol", "meaning", heading, "from", "unit", "source"], rows, "llrl", f"The {kind}s."
        )
    yield from _by_member(spec, notation)
    rows = [
        [notation.name(name), str(len(each.times)), "linear" if each.linear else "steps", each.unit, each.label]
        for name, each in spec.inputs.items()
    ]
    yield from _without_blanks(["input", "values", "between them", "unit", "meaning"], rows, "lrl", "The inputs.")
    rows = [
        [
            notation.name(name),
            " to ".join(
                show(it) if "[" in show(it) else f"{value:g}"
                for it, value in zip(u.bound_formulas, (u.lower, u.upper), strict=True)
            ),
            *("" if value is None else number(value) for value in (u.hold, u.max_change, u.initial)),
            window_text(spec, u.during) if u.during else "",
            u.unit,
            u.label,
        ]
        for name, u in spec.controls.items()
    ]
    yield from _without_blanks(
        ["control", "bounds", "held for", "fastest change", "initial", "available", "unit", "meaning"],
        rows,
        "lrl",
        "The controls.",
    )


def _quantity_row(spec: Spec, notation: Notation, whole: Whole, quantities: Mapping[str, Quantity]) -> list[Cell]:
    first, values = quantities[whole.members[0]], [quantities[name].value for name in whole.members]
    if not whole.is_family:
        formula = notation(first.formula) if names_in(first.formula) else ""
        return [notation.name(whole.name), first.label, number(first.value, 8), formula, first.unit, first.source]
    span = " to ".join(dict.fromkeys(number(choose(values), 4) for choose in (min, max)))
    value = f"{number(sum(values), 8)} in all" if whole.summed else span
    symbol = notation.name(with_indices(whole.name, spec.annotations.families[whole.name].axes))
    return [symbol, first.label, value, "", first.unit, first.source]


def _by_member(spec: Spec, notation: Notation) -> Iterator[Block]:
    """The vectors of each group side by side, and each matrix that fits the page."""
    values = {name: number(each.value, 5) for name, each in {**spec.states, **spec.parameters}.items()}
    given = {
        name: family for name, family in spec.annotations.families.items() if family.table in ("states", "parameters")
    }
    for group, labels in spec.annotations.groups.items():
        vectors = [name for name, family in given.items() if family.axes == (group,)]
        for first in range(0, len(vectors), _MOST_COLUMNS):
            names = vectors[first : first + _MOST_COLUMNS]
            rows = [[label, *(values.get(with_indices(name, [label]), "") for name in names)] for label in labels]
            yield Table(
                [group, *map(notation.name, names)], rows, "lr", f"The values of {', '.join(names)} by {group}."
            )
    for name, (down, across) in ((name, family.axes) for name, family in given.items() if len(family.axes) == 2):
        if given[name].table == "parameters":
            yield Paragraph(f"In {name}[i, j], the first index i is the row ({down}), and j is the column ({across}).")
        if len(columns := spec.annotations.groups[across]) <= _MOST_COLUMNS:
            rows = [
                [i, *(values.get(with_indices(name, [i, j]), "") for j in columns)]
                for i in spec.annotations.groups[down]
            ]
            yield Table([notation.name(name), *columns], rows, "lr", f"The matrix {name}.")


def _integral(problem: Problem) -> tuple[str, str, str]:
    spec = spec_of(problem)
    start, end = (Notation(spec)(Number(time)).latex for time in problem.horizon)
    return "integral of ({}) dt", rf"\int_{{{start}}}^{{{'t_f' if spec.free_end else end}}} \bigl(", r"\bigr) \, dt"


def _objective(problem: Problem, notation: Notation) -> Math:
    spec = as_written(problem)
    extreme = "max" if spec.sign > 0 else "min"
    wraps = (
        (spec.running, _integral(problem)),
        (spec.terminal, ("({}) at the end", r"\bigl[", r"\bigr]_{t = t_f}")),
        *((peak, (f"{extreme} over t of ({{}})", rf"\{extreme}_t \bigl(", r"\bigr)")) for peak in spec.peaks),
    )
    first, *others = [notation(part).inside(*wrap) for part, wrap in wraps if part != ZERO] or [notation(ZERO)]
    pieces = (piece for other in others for piece in other.inside("{}", "+", "").pieces)
    return Math(" + ".join(each.text for each in (first, *others)), (*first.pieces, *pieces))


def _without_blanks(header: list[str], rows: list[list[Cell]], align: str, caption: str) -> Iterator[Table]:
    used = [index for index in range(len(header)) if any(row[index] for row in rows)]
    if rows:
        sides = "".join(align[min(index, len(align) - 1)] for index in used)
        yield Table([header[index] for index in used], [[row[index] for index in used] for row in rows], sides, caption)
