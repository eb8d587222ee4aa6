"""Present a model's flow diagram as blocks for a document."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from epicontrol._display import Block, EquationBlock, Math, Notation, Paragraph, Picture, width
from epicontrol._problem import Problem, as_written
from epicontrol._spec import Spec, flows_of
from epicontrol.analysis._model import Arrow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STATES = 24  # More states than this, as they are written, would not be legible on a page.
_WIDEST = 24  # A rate on an arrow may be this many letters wide.


def arrows_of(spec: Spec) -> tuple[list[Arrow], list[tuple[Math, str, Math]]]:
    """Return the arrows, and a key to the symbols that replace long rates on them."""
    notation = Notation(spec)
    letter = notation.unused("f", "g", r"\Phi")
    controls = {_without_index(name) for name in spec.controls}
    arrows = []
    key: list[tuple[Math, str, Math]] = []
    for source, target, expr, _ in flows_of(spec, spec.infected):
        rate = notation(expr)
        if width(rate.latex) > _WIDEST:
            symbol = Math.of(f"f{len(key) + 1}", f"{letter}_{{{len(key) + 1}}}")
            key.append((symbol, "=", rate))
            rate = symbol
        controlled = any(_without_index(name) in controls for name in spec.reads(expr))
        arrows.append(Arrow(source, target, rate, controlled))
    return arrows, key


def _without_index(name: str) -> str:
    return name.partition("[")[0]


def diagram(problem: Problem, name: str) -> Iterator[Block]:
    spec = as_written(problem)
    if len(spec.dynamics) > _MOST_STATES:
        return
    arrows, key = arrows_of(spec)
    caption = "The flows between the states, each with its rate."
    if spec.infected:
        caption += " Infected states are shaded."
    if any(arrow.controlled for arrow in arrows):
        caption += " A control acts on the heavy, coloured arrows."
    yield Picture(name, caption, partial(_draw, spec, arrows))
    if key:
        yield Paragraph("In the diagram,")
        yield EquationBlock(key)


def _draw(spec: Spec, arrows: list[Arrow]) -> "Figure":
    from epicontrol.analysis._figures import flow_diagram

    notation = Notation(spec)
    infected = {_without_index(name) for name in spec.infected}
    shaded = [
        name
        for name in spec.dynamics
        if name in spec.infected or (name not in spec.states and _without_index(name) in infected)
    ]
    return flow_diagram({name: notation.name(name) for name in spec.dynamics}, shaded, arrows)
