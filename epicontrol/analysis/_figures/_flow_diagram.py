"""The flow diagram: a box for each state, an arrow with its rate for each flow, and a ground for each population."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D
from scipy.sparse.csgraph import connected_components

from epicontrol._display import Math
from epicontrol._drawing import Sheet, style
from epicontrol._numerics import Array
from epicontrol.analysis._figures._layers import Place, lay_out
from epicontrol.analysis._model import Arrow

# In points.
_STATE_SIZE, _RATE_SIZE = 12.0, 9.5
_BOX, _STUB, _CLEAR, _MARGIN = 26.0, 20.0, 3.0, 10.0
_PAGE = np.array([480.0, 600.0])
_LEGIBLE = 0.8  # A diagram runs from left to right if it need not shrink below this for the page.


class Label(NamedTuple):
    text: str
    is_math: bool
    font_size: float
    size: Array  # These are the width and the height of its ink.
    middle: Array  # This is the middle of its ink, from the left end of its baseline, with y downwards.

    @classmethod
    def of(cls, math: Math, font_size: float) -> "Label":
        if r"\text" not in math.latex:
            latex = re.sub(r"\\big[lr]", "", math.latex).replace(r"\frac", r"\dfrac")
            with suppress(ValueError):  # Matplotlib knows only a part of TeX.
                return cls._measured(f"${latex}$", font_size, is_math=True)
        return cls._measured(math.text, font_size, is_math=False)

    @classmethod
    def _measured(cls, text: str, font_size: float, *, is_math: bool) -> "Label":
        font = FontProperties(size=font_size)
        width, height, descent = text_to_path.get_text_width_height_descent(text, font, is_math)
        return cls(text, is_math, font_size, np.array([width, height]), np.array([width / 2, descent - height / 2]))


@dataclass
class Drawing:
    """Of one population, with y downwards."""

    size: Array = field(default_factory=lambda: np.zeros(2))
    boxes: list[tuple[Array, Array, bool]] = field(default_factory=list)  # centre, size, and whether infected
    labels: list[tuple[Array, Label, bool]] = field(default_factory=list)  # centre, and whether controlled
    lines: list[tuple[Array, bool]] = field(default_factory=list)


class _Population:
    """Flows between states run along the layers; those from nowhere and to nowhere run across them."""

    def __init__(
        self, states: Mapping[str, Math], infected: Sequence[str], arrows: list[Arrow], downwards: bool
    ) -> None:
        self._turn, self.drawing = -1 if downwards else 1, Drawing()
        labels = {arrow: Label.of(arrow.rate, _RATE_SIZE) for arrow in arrows}
        names = {name: Label.of(math, _STATE_SIZE) for name, math in states.items()}
        sizes = {name: self._turned(np.maximum(label.size + 12, _BOX)) for name, label in names.items()}
        boxes = {name: Place(size[0], size[1] / 2, size[1] / 2) for name, size in sizes.items()}
        for arrow in (it for it in arrows if not (it.source and it.target)):
            box, (length, breadth) = boxes[arrow.source or arrow.target or ""], self._turned(labels[arrow].size)
            room = _STUB + _CLEAR + breadth
            box.length, box.before, box.after = (
                max(box.length, length),
                box.before + room * (not arrow.source),
                box.after + room * (not arrow.target),
            )
        inner = {
            it: (boxes[it.source], self._beside(labels[it]), boxes[it.target])
            for it in arrows
            if it.source and it.target
        }
        routes = lay_out(list(boxes.values()), list(inner.values()))
        for name, box in boxes.items():
            self.drawing.boxes.append(
                (self._turned([box.along, box.across]), self._turned(sizes[name]), name in infected)
            )
            self.drawing.labels.append((self._turned([box.along, box.across]), names[name], False))
        for arrow, route in zip(inner, routes, strict=True):
            self._add_route(arrow, labels[arrow], route, {boxes[name]: size for name, size in sizes.items()})
        for arrow in (it for it in arrows if it not in inner):
            name = arrow.source or arrow.target or ""
            self._add_stub(arrow, labels[arrow], boxes[name], sizes[name][1] / 2)
        places = [*boxes.values(), *(place for route in routes for place in route)]
        self.drawing.size = self._turned(np.max([(it.band[1], it.across + it.after) for it in places], axis=0))

    def _turned(self, points: object) -> Array:
        """Between (x, y) and (along, across)."""
        return np.array(points, dtype=float)[..., :: self._turn]

    def _beside(self, label: Label) -> Place:
        """Above a line that runs to the right, and to the right of one that runs down."""
        length, breadth = self._turned(label.size)
        return Place(length, before=breadth + _CLEAR) if self._turn > 0 else Place(length, after=breadth + _CLEAR)

    def _add_route(self, arrow: Arrow, label: Label, route: list[Place], sizes: Mapping[Place, Array]) -> None:
        way = 1 if route[-1].layer > route[0].layer else -1
        first, last = (self._port(box, near, sizes[box]) for box, near in (route[:2], route[:-3:-1]))
        middle = [(along, place.across) for place in route[1:-1] for along in place.band[::way]]
        ends = (route[0].band[way > 0], first[1]), (route[-1].band[way < 0], last[1])
        self.drawing.lines.append((self._turned([first, ends[0], *middle, ends[1], last]), arrow.controlled))
        offset = -self._turn * (_CLEAR + self._turned(label.size)[1] / 2)
        self.drawing.labels.append((self._turned([route[1].along, route[1].across + offset]), label, arrow.controlled))

    @staticmethod
    def _port(box: Place, near: Place, size: Array) -> tuple[float, float]:
        """The arrows on one side of a box share it, in the order in which they come."""
        side = sorted((it for it in box.links if it.layer == near.layer), key=lambda it: it.across)
        share = (side.index(near) + 0.5) / len(side) - 0.5
        return box.along + (near.layer - box.layer) * size[0] / 2, box.across + share * (size[1] - 4)

    def _add_stub(self, arrow: Arrow, label: Label, box: Place, half: float) -> None:
        side = 1 if arrow.source else -1
        near, far = ((box.along, box.across + side * distance) for distance in (half, half + _STUB))
        self.drawing.lines.append((self._turned([near, far][::side]), arrow.controlled))
        centre = far[1] + side * (_CLEAR + self._turned(label.size)[1] / 2)
        self.drawing.labels.append((self._turned([box.along, centre]), label, arrow.controlled))


def drawings(
    states: Mapping[str, Math], infected: Sequence[str], arrows: Sequence[Arrow]
) -> list[tuple[Array, Drawing]]:
    """Each population with its corner, in the direction that suits the page."""
    names, pairs = list(states), {(arrow.source, arrow.target) for arrow in arrows}
    groups = connected_components(
        np.array([[(one, other) in pairs for other in names] for one in names]), directed=False
    )[1]
    members = [
        {name: states[name] for name, it in zip(names, groups, strict=True) if it == group}
        for group in range(max(groups) + 1)
    ]

    def placed(downwards: bool) -> list[tuple[Array, Drawing]]:
        own = (
            _Population(each, infected, [it for it in arrows if (it.source or it.target) in each], downwards)
            for each in members
        )
        return list(_in_rows([population.drawing for population in own]))

    def scale(layout: list[tuple[Array, Drawing]]) -> float:
        return float((_PAGE / _extent(layout)).min())

    sideways = placed(False)
    return sideways if scale(sideways) >= _LEGIBLE else max(sideways, placed(True), key=scale)


def _in_rows(drawn: list[Drawing]) -> Iterator[tuple[Array, Drawing]]:
    corner, lowest, width = np.full(2, 1.5 * _MARGIN), 0.0, max(_PAGE[0], *(each.size[0] for each in drawn))
    for each in drawn:
        if corner[0] > 2 * _MARGIN and corner[0] + each.size[0] > width:
            corner = np.array([1.5 * _MARGIN, lowest + 3 * _MARGIN])
        yield corner, each
        corner, lowest = corner + np.array([each.size[0] + 3 * _MARGIN, 0]), max(lowest, corner[1] + each.size[1])


def _extent(layout: list[tuple[Array, Drawing]]) -> Array:
    return np.asarray(np.max([corner + each.size for corner, each in layout], axis=0) + 1.5 * _MARGIN)


def flow_diagram(states: Mapping[str, Math], infected: Sequence[str], arrows: Sequence[Arrow]) -> Sheet:
    layout = drawings(states, infected, arrows)
    figure = Sheet(figsize=tuple((extent := _extent(layout)) / 72))
    for corner, each in layout:
        points = Affine2D().translate(*corner).translate(0, -extent[1]).scale(1 / 72, -1 / 72) + figure.dpi_scale_trans
        for artist in _artists(each, ground=len(layout) > 1):
            artist.set_transform(points)
            figure.add_artist(artist)
    return figure


def _artists(drawing: Drawing, ground: bool) -> Iterator[Artist]:
    colours = ("0.15", style(1)["color"])
    if ground:
        yield FancyBboxPatch(
            (0, 0), drawing.size[0], drawing.size[1], boxstyle=f"round,pad={_MARGIN}", color="0.955", linewidth=0
        )
    for centre, size, infected in drawing.boxes:
        shape, colour = "round,pad=0,rounding_size=4", "#CFE3F1" if infected else "white"
        yield FancyBboxPatch(
            tuple(centre - size / 2),
            size[0],
            size[1],
            boxstyle=shape,
            facecolor=colour,
            edgecolor="0.15",
            linewidth=0.9,
        )
    for points, controlled in drawing.lines:
        yield PathPatch(_rounded(points), edgecolor=colours[controlled], linewidth=0.8 + 0.6 * controlled, fill=False)
        yield Polygon(_head(points), color=colours[controlled], linewidth=0)
    for centre, label, controlled in drawing.labels:
        x, y = centre - label.middle
        yield Text(x, y, label.text, color=colours[controlled], fontsize=label.font_size, parse_math=label.is_math)


def _rounded(points: Array) -> Path:
    """Every second piece crosses a gap between layers, and bends there."""
    along = points[3] != points[2] if len(points) > 2 else 0
    vertices, codes = [points[0]], [Path.MOVETO]
    for index, (start, end) in enumerate(pairwise(points)):
        if index % 2:
            half = along * (end - start) / 2
            vertices, codes = [*vertices, start + half, end - half, end], [*codes, *[Path.CURVE4] * 3]
        elif np.abs(end - start).max() > 1e-6:
            vertices, codes = [*vertices, end], [*codes, Path.LINETO]
    return Path(np.array(vertices), codes)


def _head(points: Array) -> Array:
    back = np.sign(points[2] - points[3] if len(points) > 2 else points[0] - points[1])
    return np.asarray(points[-1] + [-0.5 * back, 6 * back + 2.4 * back[::-1], 6 * back - 2.4 * back[::-1]])
