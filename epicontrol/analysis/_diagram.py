"""A model's flow diagram, as blocks for a document."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from epicontrol._display import Block, EquationBlock, Math, Notation, Paragraph, Picture, width
from epicontrol._problem import Problem, as_written
from epicontrol._spec import Spec, flows_of
from epicontrol.analysis._model import Arrow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STATES = 24  # as they are written. More would not be legible on a page.
_WIDEST = 24  # letters, on an arrow


def arrows_of(spec: Spec) -> tuple[list[Arrow], list[tuple[Math, str, Math]]]:
    """And what the symbols stand for that replace long rates."""
    notation, arrows, key = Notation(spec), [], list[tuple[Math, str, Math]]()
    letter, controls = notation.unused("f", "g", r"\Phi"), {name.partition("[")[0] for name in spec.controls}
    for source, target, expr, _ in flows_of(spec, spec.infected):
        rate = notation(expr)
        if width(rate.latex) > _WIDEST:
            key.append((Math.of(f"f{len(key) + 1}", f"{letter}_{{{len(key) + 1}}}"), "=", rate))
            rate = key[-1][0]
        arrows.append(Arrow(source, target, rate, any(name.partition("[")[0] in controls for name in spec.reads(expr))))
    return arrows, key


def diagram(problem: Problem, name: str) -> Iterator[Block]:
    spec = as_written(problem)
    if len(spec.dynamics) > _MOST_STATES:
        return
    arrows, key = arrows_of(spec)
    caption = "The flows between the states, each with its rate."
    caption += " Infected states are shaded." * bool(spec.infected)
    caption += " A control acts on the heavy, coloured arrows." * any(arrow.controlled for arrow in arrows)
    yield Picture(name, caption, partial(_draw, spec, arrows))
    if key:
        yield from (Paragraph("In the diagram,"), EquationBlock(key))


def _draw(spec: Spec, arrows: list[Arrow]) -> "Figure":
    from epicontrol.analysis._figures import flow_diagram

    notation, infected = Notation(spec), {name.partition("[")[0] for name in spec.infected}
    shaded = [
        it
        for it in spec.dynamics
        if it in spec.infected or (it not in spec.states and it.partition("[")[0] in infected)
    ]
    return flow_diagram({name: notation.name(name) for name in spec.dynamics}, shaded, arrows)
