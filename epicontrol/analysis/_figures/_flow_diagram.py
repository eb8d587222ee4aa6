"""Draw the flow diagram, with a box for each state, an arrow for each flow, and a ground for each population."""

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

# All sizes are in points.
_STATE_SIZE, _RATE_SIZE = 12.0, 9.5  # These are the font sizes.
_BOX = 26.0  # A box is at least this wide and high.
_STUB = 20.0  # An arrow from nowhere or to nowhere is this long.
_CLEAR = 3.0  # A label keeps this far from its arrow.
_MARGIN = 10.0  # A population's ground reaches this far beyond its drawing.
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
    """This is the drawing of one population, with y downwards."""

    size: Array = field(default_factory=lambda: np.zeros(2))
    # A box has its centre, its size, and whether its state is infected.
    boxes: list[tuple[Array, Array, bool]] = field(default_factory=list)
    # A label has its centre, its text, and whether a control acts on its flow.
    labels: list[tuple[Array, Label, bool]] = field(default_factory=list)
    # A line has its points, and whether a control acts on its flow.
    lines: list[tuple[Array, bool]] = field(default_factory=list)


class _Population:
    """Flows between states run along the layers; those from nowhere and to nowhere run across them."""

    def __init__(
        self, states: Mapping[str, Math], infected: Sequence[str], arrows: list[Arrow], downwards: bool
    ) -> None:
        self._turn = -1 if downwards else 1
        self.drawing = Drawing()
        labels = {arrow: Label.of(arrow.rate, _RATE_SIZE) for arrow in arrows}
        names = {name: Label.of(math, _STATE_SIZE) for name, math in states.items()}
        sizes = {name: self._turned(np.maximum(label.size + 12, _BOX)) for name, label in names.items()}
        boxes = {name: Place(size[0], size[1] / 2, size[1] / 2) for name, size in sizes.items()}
        stubs = [arrow for arrow in arrows if not (arrow.source and arrow.target)]
        for arrow in stubs:
            self._make_room_for_stub(arrow, labels[arrow], boxes[arrow.source or arrow.target or ""])
        inner = {
            arrow: (boxes[arrow.source], self._beside(labels[arrow]), boxes[arrow.target])
            for arrow in arrows
            if arrow.source and arrow.target
        }
        routes = lay_out(list(boxes.values()), list(inner.values()))
        for name, box in boxes.items():
            centre = self._turned([box.along, box.across])
            self.drawing.boxes.append((centre, self._turned(sizes[name]), name in infected))
            self.drawing.labels.append((centre, names[name], False))
        box_sizes = {boxes[name]: size for name, size in sizes.items()}
        for arrow, route in zip(inner, routes, strict=True):
            self._add_route(arrow, labels[arrow], route, box_sizes)
        for arrow in stubs:
            name = arrow.source or arrow.target or ""
            self._add_stub(arrow, labels[arrow], boxes[name], sizes[name][1] / 2)
        places = [*boxes.values(), *(place for route in routes for place in route)]
        far_corners = [(place.band[1], place.across + place.after) for place in places]
        self.drawing.size = self._turned(np.max(far_corners, axis=0))

    def _make_room_for_stub(self, arrow: Arrow, label: Label, box: Place) -> None:
        length, breadth = self._turned(label.size)
        room = _STUB + _CLEAR + breadth
        box.length = max(box.length, length)
        if not arrow.source:
            box.before += room
        if not arrow.target:
            box.after += room

    def _turned(self, points: object) -> Array:
        """Convert (x, y) to (along, across), or back."""
        return np.array(points, dtype=float)[..., :: self._turn]

    def _beside(self, label: Label) -> Place:
        """Return a place for a label: above a line that runs to the right, or to the right of one that runs down."""
        length, breadth = self._turned(label.size)
        return Place(length, before=breadth + _CLEAR) if self._turn > 0 else Place(length, after=breadth + _CLEAR)

    def _add_route(self, arrow: Arrow, label: Label, route: list[Place], sizes: Mapping[Place, Array]) -> None:
        way = 1 if route[-1].layer > route[0].layer else -1
        first = self._port(route[0], route[1], sizes[route[0]])
        last = self._port(route[-1], route[-2], sizes[route[-1]])
        leaving = (route[0].band[::way][1], first[1])  # Here the line leaves the layer of its source.
        middle = [(along, place.across) for place in route[1:-1] for along in place.band[::way]]
        entering = (route[-1].band[::way][0], last[1])  # Here it enters the layer of its target.
        self.drawing.lines.append((self._turned([first, leaving, *middle, entering, last]), arrow.controlled))
        offset = -self._turn * (_CLEAR + self._turned(label.size)[1] / 2)
        self.drawing.labels.append((self._turned([route[1].along, route[1].across + offset]), label, arrow.controlled))

    @staticmethod
    def _port(box: Place, near: Place, size: Array) -> tuple[float, float]:
        """Return where an arrow meets a box. The arrows on one side share it, in the order in which they come."""
        side = sorted((link for link in box.links if link.layer == near.layer), key=lambda link: link.across)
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
    """Return each population's corner and drawing, in the direction that suits the page."""
    names = list(states)
    pairs = {(arrow.source, arrow.target) for arrow in arrows}
    adjacency = np.array([[(one, other) in pairs for other in names] for one in names])
    count, groups = connected_components(adjacency, directed=False)
    populations: list[dict[str, Math]] = [{} for _ in range(count)]
    for name, group in zip(names, groups, strict=True):
        populations[group][name] = states[name]

    def placed(*, downwards: bool) -> list[tuple[Array, Drawing]]:
        drawn = []
        for members in populations:
            own = [arrow for arrow in arrows if (arrow.source or arrow.target) in members]
            drawn.append(_Population(members, infected, own, downwards).drawing)
        return list(_in_rows(drawn))

    def scale(layout: list[tuple[Array, Drawing]]) -> float:
        return float((_PAGE / _extent(layout)).min())

    sideways = placed(downwards=False)
    return sideways if scale(sideways) >= _LEGIBLE else max(sideways, placed(downwards=True), key=scale)


def _in_rows(drawn: list[Drawing]) -> Iterator[tuple[Array, Drawing]]:
    """Yield each drawing with its corner, filling the rows of the page from left to right."""
    corner = np.full(2, 1.5 * _MARGIN)
    lowest = 0.0
    width = max(_PAGE[0], *(drawing.size[0] for drawing in drawn))
    for drawing in drawn:
        if corner[0] > 2 * _MARGIN and corner[0] + drawing.size[0] > width:
            corner = np.array([1.5 * _MARGIN, lowest + 3 * _MARGIN])
        yield corner, drawing
        lowest = max(lowest, corner[1] + drawing.size[1])
        corner = corner + np.array([drawing.size[0] + 3 * _MARGIN, 0])


def _extent(layout: list[tuple[Array, Drawing]]) -> Array:
    return np.asarray(np.max([corner + drawing.size for corner, drawing in layout], axis=0) + 1.5 * _MARGIN)


def flow_diagram(states: Mapping[str, Math], infected: Sequence[str], arrows: Sequence[Arrow]) -> Sheet:
    layout = drawings(states, infected, arrows)
    extent = _extent(layout)
    figure = Sheet(figsize=tuple(extent / 72))
    for corner, drawing in layout:
        points = Affine2D().translate(*corner).translate(0, -extent[1]).scale(1 / 72, -1 / 72) + figure.dpi_scale_trans
        for artist in _artists(drawing, ground=len(layout) > 1):
            artist.set_transform(points)
            figure.add_artist(artist)
    return figure


def _artists(drawing: Drawing, ground: bool) -> Iterator[Artist]:
    colours = {False: "0.15", True: style(1)["color"]}  # The key is whether a control acts on the flow.
    if ground:
        yield FancyBboxPatch(
            (0, 0), drawing.size[0], drawing.size[1], boxstyle=f"round,pad={_MARGIN}", color="0.955", linewidth=0
        )
    for centre, size, infected in drawing.boxes:
        yield FancyBboxPatch(
            tuple(centre - size / 2),
            size[0],
            size[1],
            boxstyle="round,pad=0,rounding_size=4",
            facecolor="#CFE3F1" if infected else "white",
            edgecolor="0.15",
            linewidth=0.9,
        )
    for points, controlled in drawing.lines:
        linewidth = 1.4 if controlled else 0.8
        yield PathPatch(_rounded(points), edgecolor=colours[controlled], linewidth=linewidth, fill=False)
        yield Polygon(_head(points), color=colours[controlled], linewidth=0)
    for centre, label, controlled in drawing.labels:
        x, y = centre - label.middle
        yield Text(x, y, label.text, color=colours[controlled], fontsize=label.font_size, parse_math=label.is_math)


def _rounded(points: Array) -> Path:
    """Return a path through the points. Every second piece crosses a gap between layers, and curves there."""
    along = points[3] != points[2] if len(points) > 2 else 0
    vertices = [points[0]]
    codes = [Path.MOVETO]
    for index, (start, end) in enumerate(pairwise(points)):
        if index % 2:
            half = along * (end - start) / 2
            vertices += [start + half, end - half, end]
            codes += [Path.CURVE4] * 3
        elif np.abs(end - start).max() > 1e-6:
            vertices.append(end)
            codes.append(Path.LINETO)
    return Path(np.array(vertices), codes)


def _head(points: Array) -> Array:
    """Return the corners of the arrowhead at the end of this line."""
    back = np.sign(points[2] - points[3] if len(points) > 2 else points[0] - points[1])
    return np.asarray(points[-1] + [-0.5 * back, 6 * back + 2.4 * back[::-1], 6 * back - 2.4 * back[::-1]])
