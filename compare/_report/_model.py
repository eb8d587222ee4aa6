"""Write the report's chapter on the model."""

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
from epicontrol._spec import Control, Quantity, Spec

_MOST_COLUMNS = 7  # This many columns of numbers fit across a page.


def model(problem: Problem) -> Iterator[Block]:
    spec = as_written(problem)
    notation = Notation(spec)
    if problem.source:
        yield Paragraph.of(f"Source: {problem.source}.")
    unit = f" ({problem.time_unit})" if problem.time_unit else ""
    end = when(spec, spec.end)
    if spec.free_end:
        end = f"a free end between {when(spec, spec.earliest_end)} and {end}"
    yield Paragraph.of(f"Time{unit} runs from {when(spec, spec.start)} to {end}.")
    for name, labels in spec.annotations.groups.items():
        yield Paragraph.of(f"The members of {name} are {', '.join(labels)}.")
    yield from _dynamics(spec, notation)
    if spec.has_objective:
        yield from _problem(problem, spec, notation)
    yield from _tables(spec, notation)


def _dynamics(spec: Spec, notation: Notation) -> Iterator[Block]:
    yield Paragraph("The model is")
    rates = [(notation.rate(name), "=", notation(rate)) for name, rate in spec.dynamics.items()]
    yield EquationBlock(rates, "dynamics")
    if spec.definitions:
        yield Paragraph("with")
        yield EquationBlock([(notation.name(name), "=", notation(expr)) for name, expr in spec.definitions.items()])
    for name, event in spec.events.items():
        yield Paragraph(f"At t = {several_times(spec, event.times)}, the event {name} changes the states:")
        jumps = [
            (notation.name(state).inside("{} after", "", r"(\tau^+)"), "=", notation(value))
            for state, value in event.values.items()
        ]
        yield EquationBlock(jumps)


def _problem(problem: Problem, spec: Spec, notation: Notation) -> Iterator[Block]:
    yield Paragraph(f"The objective is to {'minimise' if spec.sign > 0 else 'maximise'}")
    symbol = Math.of("J", notation.unused("J", r"\mathcal{J}"))
    yield EquationBlock([(symbol, "=", _objective(problem, notation))], "objective")
    if not spec.constraints:
        return
    wraps = {
        "path": ("{}", "", ""),
        "terminal": ("{} at the end", r"\bigl[", r"\bigr]_{t = t_f}"),
        "integral": _integral(problem),
    }
    yield Paragraph("subject to")
    rows = [
        (notation(constraint.left).inside(*wraps[constraint.kind]), constraint.relation, notation(constraint.right))
        for constraint in spec.constraints.values()
    ]
    yield EquationBlock(rows)
    for name, constraint in spec.constraints.items():
        times = when_it_holds(spec, name)
        if times:
            yield Paragraph(f"{constraint.text} applies{times} only.")


def _tables(spec: Spec, notation: Notation) -> Iterator[Block]:
    for kind, heading, quantities in (("state", "initial value", spec.states), ("parameter", "value", spec.parameters)):
        listed = wholes(spec, quantities, summed=kind == "state")
        rows = [_quantity_row(spec, notation, whole, quantities) for whole in listed]
        header = ["symbol", "meaning", heading, "from", "unit", "source"]
        yield from _without_blanks(header, rows, "llrl", f"The {kind}s.")
    yield from _by_member(spec, notation)
    rows = [
        [notation.name(name), str(len(series.times)), "linear" if series.linear else "steps", series.unit, series.label]
        for name, series in spec.inputs.items()
    ]
    yield from _without_blanks(["input", "values", "between them", "unit", "meaning"], rows, "lrl", "The inputs.")
    rows = [_control_row(spec, notation.name(name), control) for name, control in spec.controls.items()]
    header = ["control", "bounds", "held for", "fastest change", "initial", "available", "unit", "meaning"]
    yield from _without_blanks(header, rows, "lrl", "The controls.")


def _control_row(spec: Spec, symbol: Math, control: Control) -> list[Cell]:
    bounds = []
    for formula, value in zip(control.bound_formulas, (control.lower, control.upper), strict=True):
        text = show(formula)
        bounds.append(text if "[" in text else f"{value:g}")  # An indexed bound differs from member to member.
    limits = ["" if value is None else number(value) for value in (control.hold, control.max_change, control.initial)]
    available = window_text(spec, control.during) if control.during else ""
    return [symbol, " to ".join(bounds), *limits, available, control.unit, control.label]


def _quantity_row(spec: Spec, notation: Notation, whole: Whole, quantities: Mapping[str, Quantity]) -> list[Cell]:
    first = quantities[whole.members[0]]
    if not whole.is_family:
        formula = notation(first.formula) if names_in(first.formula) else ""
        return [notation.name(whole.name), first.label, number(first.value, 8), formula, first.unit, first.source]
    values = [quantities[name].value for name in whole.members]
    if whole.summed:
        value = f"{number(sum(values), 8)} in all"
    else:
        least, greatest = number(min(values), 4), number(max(values), 4)
        value = least if least == greatest else f"{least} to {greatest}"
    symbol = notation.name(with_indices(whole.name, spec.annotations.families[whole.name].axes))
    return [symbol, first.label, value, "", first.unit, first.source]


def _by_member(spec: Spec, notation: Notation) -> Iterator[Block]:
    """Tabulate the vectors of each group side by side, and each matrix that fits the page."""
    values = {name: number(quantity.value, 5) for name, quantity in {**spec.states, **spec.parameters}.items()}
    given = {
        name: family for name, family in spec.annotations.families.items() if family.table in ("states", "parameters")
    }

    def entry(name: str, *labels: str) -> str:
        return values.get(with_indices(name, labels), "")

    for group, labels in spec.annotations.groups.items():
        vectors = [name for name, family in given.items() if family.axes == (group,)]
        for first in range(0, len(vectors), _MOST_COLUMNS):
            names = vectors[first : first + _MOST_COLUMNS]
            rows = [[label, *(entry(name, label) for name in names)] for label in labels]
            caption = f"The values of {', '.join(names)} by {group}."
            yield Table([group, *map(notation.name, names)], rows, "lr", caption)
    for name, family in given.items():
        if len(family.axes) != 2:
            continue
        down, across = family.axes
        if family.table == "parameters":
            yield Paragraph(f"In {name}[i, j], the first index i is the row ({down}), and j is the column ({across}).")
        columns = spec.annotations.groups[across]
        if len(columns) <= _MOST_COLUMNS:
            rows = [[i, *(entry(name, i, j) for j in columns)] for i in spec.annotations.groups[down]]
            yield Table([notation.name(name), *columns], rows, "lr", f"The matrix {name}.")


def _integral(problem: Problem) -> tuple[str, str, str]:
    """Return the arguments of `Math.inside` that integrate over the horizon."""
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
    return Math(" + ".join(term.text for term in (first, *others)), (*first.pieces, *pieces))


def _without_blanks(header: list[str], rows: list[list[Cell]], align: str, caption: str) -> Iterator[Table]:
    """Yield the table without its empty columns, or nothing if it has no rows."""
    used = [index for index in range(len(header)) if any(row[index] for row in rows)]
    if rows:
        sides = "".join(align[min(index, len(align) - 1)] for index in used)
        yield Table([header[index] for index in used], [[row[index] for index in used] for row in rows], sides, caption)
