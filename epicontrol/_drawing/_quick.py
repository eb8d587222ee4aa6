"""Lay out and draw a figure's axes for a file, in a fraction of Matplotlib's time.

Matplotlib makes five artists for each tick, and measures them all to find the margins. Here an axes' ticks, grid and
lettering are a few paths, and the outlines of a text serve every format.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import Normal
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import Affine2D

from epicontrol._numerics import Array

# In points, as Matplotlib has them.
_TICK, _GAP, _PAD, _TITLE_GAP, _TICK_SIZE = 3.5, 3.5, 3.0, 6.0, 8.0
_CAPITAL, _DESCENT = 0.73, 0.22  # of the font's size
_LEGEND_ROOM = 6.0


class Lettering(NamedTuple):
    outline: Path  # from the left end of its baseline
    width: float
    size: float

    @property
    def height(self) -> float:
        return (1 + _DESCENT) * self.size * bool(self.width)

    def at(self, x: float, y: float, share: float = 0.5, upright: bool = False) -> Path:
        """With that share of its width before the point."""
        points = np.asarray(self.outline.vertices) - (share * self.width, 0)
        return Path((points[:, ::-1] * (-1, 1) if upright else points) + (x, y), self.outline.codes)


@lru_cache(maxsize=1024)
def lettering(text: str, size: float, parse_math: bool = True) -> Lettering:
    is_math = parse_math and text.count("$") > 1
    vertices, codes = text_to_path.get_text_path(FontProperties(size=size), text, is_math) if text.strip() else ([], [])
    points = np.array(vertices).reshape(-1, 2) * size / text_to_path.FONT_SCALE
    return Lettering(Path(points, np.array(codes, dtype=np.uint8)), float(points[:, 0].max(initial=0)), size)


def _of(text: Text) -> Lettering:
    return lettering(text.get_text(), text.get_fontproperties().get_size_in_points(), text.get_parse_math())


class _Scale(NamedTuple):
    shares: Array  # of the axis, at which the ticks are
    labels: list[Lettering]
    power: Lettering
    title: Lettering

    @classmethod
    def of(cls, axis: Axis) -> "_Scale":
        places, formatter, (low, high) = (
            np.asarray(axis.get_majorticklocs()),
            axis.get_major_formatter(),
            axis.get_view_interval(),
        )
        texts, shares = formatter.format_ticks(places.tolist()), (places - low) / (high - low)
        shown = np.abs(shares - 0.5) < 0.5 + 1e-9
        labels = [lettering(text, _TICK_SIZE) for text, inside in zip(texts, shown, strict=True) if inside]
        return cls(shares[shown], labels, lettering(formatter.get_offset(), _TICK_SIZE), _of(axis.label))

    @property
    def widest(self) -> float:
        return max((label.width for label in self.labels), default=0.0)


def is_plain(figure: Figure) -> bool:
    """Curves on linear axes, without colour bars or ticks that were set by hand."""
    return bool(figure.axes) and all(
        panel.get_subplotspec() and not panel.images and panel.get_xscale() == panel.get_yscale() == "linear"
        and isinstance(panel.yaxis.get_major_formatter(), ScalarFormatter) and panel.get_label() != "<colorbar>"
        for panel in figure.axes
    )  # fmt: skip


def flatten(figure: Figure) -> None:
    """After this the figure is fit only to be saved."""
    figure.set_layout_engine("none")
    for text in (*(it for box in figure.legends for it in box.texts), *(it for own in figure.axes for it in own.texts)):
        text.set_path_effects([Normal()])  # as outlines too, since to embed a font takes as long as all the rest
    below = sum(legend.get_window_extent().height * 72 / figure.dpi + _LEGEND_ROOM for legend in figure.legends)
    size = figure.get_size_inches() * 72
    for _ in range(2):  # The number of ticks depends on the room, and the room on the ticks' labels.
        scales = [(_Scale.of(panel.xaxis), _Scale.of(panel.yaxis)) for panel in figure.axes]
        boxes = _boxes(figure.axes, scales, size, below)
        for panel, box in zip(figure.axes, boxes, strict=True):
            panel.set_position(tuple((box / size).ravel()))
    for panel, box, (x, y) in zip(figure.axes, boxes, scales, strict=True):
        _draw(panel, box, x, y)


def _boxes(axes: list[Axes], scales: list[tuple[_Scale, _Scale]], size: Array, below: float) -> list[Array]:
    """Each panel's corner and size. All are equally large; a row or column has the margins that its panels need."""
    cells = [spec.get_geometry()[:3] for panel in axes if (spec := panel.get_subplotspec())]
    rows, columns = cells[0][:2]
    left, right, top, bottom = np.zeros(columns), np.zeros(columns), np.zeros(rows), np.zeros(rows)
    for panel, (*_, index), (x, y) in zip(axes, cells, scales, strict=True):
        row, column = divmod(index, columns)
        left[column] = max(left[column], _TICK + 2 * _GAP + y.widest + y.title.height + _PAD)
        right[column] = max(right[column], x.widest / 2 + _PAD)
        top[row] = max(
            top[row],
            _title_rise(panel, y) + _of(panel.title).size + _PAD if panel.get_title() else y.power.height + 2 * _PAD,
        )
        bottom[row] = max(bottom[row], _TICK + 2 * _GAP + _TICK_SIZE + x.title.height + _PAD)
    width, height = (size[0] - (left + right).sum()) / columns, (size[1] - below - (top + bottom).sum()) / rows
    lefts = np.cumsum(left + width + right) - width - right
    bottoms = size[1] - np.cumsum(top + height + bottom) + bottom
    return [np.array([[lefts[index % columns], bottoms[index // columns]], [width, height]]) for *_, index in cells]


def _title_rise(panel: Axes, y: _Scale) -> float:
    """Over the power of ten, if it would reach that."""
    free = (panel.get_position().width * panel.figure.bbox.width * 72 / panel.figure.dpi - _of(panel.title).width) / 2
    return _TITLE_GAP + y.power.height * (free < y.power.width + _GAP)


def _draw(panel: Axes, box: Array, x: _Scale, y: _Scale) -> None:
    (left, bottom), (width, height) = box
    across, up, right, top = left + x.shares * width, bottom + y.shares * height, left + width, bottom + height
    under, beside = bottom - _TICK - _GAP - _CAPITAL * _TICK_SIZE, left - _TICK - _GAP
    lowest = under - _DESCENT * _TICK_SIZE - _GAP - _CAPITAL * x.title.size - 1
    texts = [
        *(label.at(place, under) for label, place in zip(x.labels, across, strict=True)),
        *(label.at(beside, place - _CAPITAL * _TICK_SIZE / 2, 1) for label, place in zip(y.labels, up, strict=True)),
        x.title.at(left + width / 2, lowest),
        x.power.at(right, lowest, 1),
        y.title.at(beside - y.widest - _GAP - _DESCENT * y.title.size - 1, bottom + height / 2, upright=True),
        y.power.at(left, top + _PAD, 0),
        _of(panel.title).at(left + width / 2, top + _title_rise(panel, y)),
    ]
    grid = [((at, bottom), (at, top)) for at in across] + [((left, at), (right, at)) for at in up]
    frame = [((at, bottom), (at, bottom - _TICK)) for at in across] + [((left, at), (left - _TICK, at)) for at in up]
    frame += [((left, bottom), (right, bottom)), ((left, bottom), (left, top))]
    points = Affine2D().scale(1 / 72) + panel.figure.dpi_scale_trans
    for patch in (
        PathPatch(_segments(grid), color="0.92", linewidth=0.6, fill=False, zorder=0.5),
        PathPatch(_segments(frame), color="black", linewidth=0.8, fill=False, zorder=2.5, capstyle="projecting"),
        PathPatch(Path.make_compound_path(*texts), color="black", linewidth=0, zorder=3, snap=False),
    ):
        patch.set_transform(points)
        panel.add_artist(patch).set_clip_on(False)
    panel.set_axis_off()
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_visible(False)
    panel.set_title("", y=1)  # A given height keeps Matplotlib from measuring the ticks for one.


def _segments(pairs: list[tuple[tuple[float, float], tuple[float, float]]]) -> Path:
    return Path(np.reshape(pairs, (-1, 2)), [Path.MOVETO, Path.LINETO] * len(pairs))
