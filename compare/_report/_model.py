"""The report's chapter on the model."""

from collections.abc import Iterator

from epicontrol import Problem
from epicontrol._display import (
    Block,
    Cell,
    Equations,
    Math,
    Notation,
    Paragraph,
    Table,
    number,
    several_times,
    when,
    when_it_holds,
    window_text,
)
from epicontrol._language import ZERO, Number, names_in
from epicontrol._problem import Spec, spec_of


def model(problem: Problem) -> Iterator[Block]:
    spec = spec_of(problem)
    notation = Notation(spec)
    end = f"a free end between {when(spec, spec.earliest_end)} and " * spec.free_end + when(spec, spec.end)
    yield from [Paragraph(f"Source: {problem.source}.")] * bool(problem.source)
    yield Paragraph(
        f"Time{f' ({problem.time_unit})' * bool(problem.time_unit)} runs from {when(spec, spec.start)} to {end}."
    )
    yield Equations([(notation.rate(name), "=", notation(rate)) for name, rate in spec.dynamics.items()])
    if spec.definitions:
        yield from (
            Paragraph("with"),
            Equations([(notation.name(name), "=", notation(e)) for name, e in spec.definitions.items()]),
        )
    for name, event in spec.events.items():
        yield Paragraph(f"At t = {several_times(spec, event.times)}, the event {name} changes the states:")
        yield Equations(
            [
                (notation.name(x).inside("{} after", "", r"(\tau^+)"), "=", notation(new))
                for x, new in event.values.items()
            ]
        )
    yield Paragraph(f"The objective is to {'minimise' if spec.sign > 0 else 'maximise'}")
    yield Equations([(Math.of("J", notation.unused("J", r"\mathcal{J}")), "=", _objective(problem, notation))])
    if spec.constraints:
        wraps = {
            "path": ("{}", "", ""),
            "terminal": ("{} at the end", r"\bigl[", r"\bigr]_{t = t_f}"),
            "integral": _integral(problem),
        }
        yield Paragraph("subject to")
        yield Equations(
            [
                (notation(c.left).inside(*wraps[c.kind]), c.relation, notation(c.right))
                for c in spec.constraints.values()
            ]
        )
        timed = ((c.text, when_it_holds(spec, name)) for name, c in spec.constraints.items())
        yield from (Paragraph(f"{text} applies{times} only.") for text, times in timed if times)
    yield from _tables(spec, notation)


def _tables(spec: Spec, notation: Notation) -> Iterator[Block]:
    for kind, heading, quantities in (("state", "initial value", spec.states), ("parameter", "value", spec.parameters)):
        rows: list[list[Cell]] = [
            [
                notation.name(name),
                number(q.value, 8),
                notation(q.formula) if names_in(q.formula) else "",
                q.unit,
                q.label,
            ]
            for name, q in quantities.items()
        ]
        yield from _without_blanks([kind, heading, "from", "unit", "meaning"], rows)
    rows = [
        [notation.name(name), str(len(each.times)), "linear" if each.linear else "steps", each.unit, each.label]
        for name, each in spec.inputs.items()
    ]
    yield from _without_blanks(["input", "values", "between them", "unit", "meaning"], rows)
    rows = [
        [
            notation.name(name),
            f"{u.lower:g} to {u.upper:g}",
            *("" if value is None else number(value) for value in (u.hold, u.max_change, u.initial)),
            window_text(spec, u.during) if u.during else "",
            u.unit,
            u.label,
        ]
        for name, u in spec.controls.items()
    ]
    yield from _without_blanks(
        ["control", "bounds", "held for", "fastest change", "initial", "available", "unit", "meaning"], rows
    )


def _integral(problem: Problem) -> tuple[str, str, str]:
    spec = spec_of(problem)
    start, end = (Notation(spec)(Number(time)).latex for time in problem.horizon)
    return "integral of ({}) dt", rf"\int_{{{start}}}^{{{'t_f' if spec.free_end else end}}} \bigl(", r"\bigr) \, dt"


def _objective(problem: Problem, notation: Notation) -> Math:
    spec = spec_of(problem)
    extreme = "max" if spec.sign > 0 else "min"
    wraps = (
        (spec.running, _integral(problem)),
        (spec.terminal, ("({}) at the end", r"\bigl[", r"\bigr]_{t = t_f}")),
        (spec.peak or ZERO, (f"{extreme} over t of ({{}})", rf"\{extreme}_t \bigl(", r"\bigr)")),
    )
    first, *others = [notation(part).inside(*wrap) for part, wrap in wraps if part != ZERO] or [notation(ZERO)]
    pieces = (piece for other in others for piece in other.inside("{}", "+", "").pieces)
    return Math(" + ".join(each.text for each in (first, *others)), (*first.pieces, *pieces))


def _without_blanks(header: list[str], rows: list[list[Cell]]) -> Iterator[Table]:
    used = [index for index in range(len(header)) if any(row[index] for row in rows)]
    if rows:
        yield Table([header[index] for index in used], [[row[index] for index in used] for row in rows], "lrl")
