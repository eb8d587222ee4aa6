"""Make the panels, line styles, labels and files of all figures."""

import io
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from epicontrol._base import report_progress
from epicontrol._display import Notation, Picture, Whole
from epicontrol._drawing._time_axis import show_dates
from epicontrol._problem import Problem, spec_of

# Colour-blind readers can tell these colours of Okabe and Ito apart. The dashes carry the same meaning in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = (
    "-",
    (0, (5, 2)),
    (0, (1, 1.2)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (2.5, 2.5)),
    (0, (8, 1.5, 1, 1.5, 1, 1.5)),
    (0, (10, 3)),
    (0, (1, 3)),
)
BASELINE: dict[str, Any] = {"color": "0.55", "linestyle": (0, (3, 1.5)), "linewidth": 1.3}
_PAGE = 7.0  # A page is this many inches wide.
_DPI = 200
_NO_DATE: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


class Sheet(Figure):
    """Pyplot does not manage this figure, so it needs no screen and no closing."""

    def _repr_png_(self) -> bytes:
        return image(self, "png", dpi=110)


class _Ticks(ScalarFormatter):
    """Typeset only the power of ten. Parsing each tick as mathematics would take a third of a figure's time."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_powerlimits((-3, 5))

    def get_offset(self) -> str:
        power = super().get_offset().partition("e")[2].replace("−", "-")
        return rf"$\times 10^{{{power}}}$" if power else ""


def style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.6}


def _default_columns(count: int) -> int:
    if count == 1:
        return 1
    if count in (2, 4):
        return 2
    return 3 if count < 16 else 4


def panels(count: int, height: float = 2.2, columns: int | None = None) -> tuple[Sheet, list[Axes]]:
    columns = columns or _default_columns(count)
    rows = math.ceil(count / columns)
    size = (_PAGE * 0.75, 3.4) if count == 1 else (_PAGE * max(columns / 3, 1), rows * height + 0.4)
    figure = Sheet(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.tick_params(labelsize=8)
        panel.xaxis.set_major_formatter(_Ticks())
        panel.yaxis.set_major_formatter(_Ticks())
        panel.yaxis.get_offset_text().set_fontsize(8)
        panel.spines[["top", "right"]].set(visible=False)
        panel.grid(color="0.92", linewidth=0.6)
        panel.set(axisbelow=True)
    return figure, axes


def legend(figure: Figure, entries: Iterable[tuple[Artist, str]]) -> None:
    handles, labels = zip(*entries, strict=True)
    fitting = int(figure.get_figwidth() * 12 // (max(map(len, labels)) + 7))  # An inch holds about 12 letters.
    columns = max(1, min(len(labels), fitting))
    figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(labels) / columns) - 1))
    box = figure.legend(
        handles,
        ["-"] * len(labels),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
        handlelength=3,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


class Labels:
    """Names are typeset. Labels and units are the user's text, and stay text."""

    def __init__(self, problem: Problem) -> None:
        spec = spec_of(problem)
        self._notation = Notation(spec)
        self._dates = spec.annotations.dates
        if self._dates:
            self._time = f"date, from {self._dates.day_of(spec.start)}"
        else:
            self._time = f"time ({problem.time_unit})" if problem.time_unit else "time"
        self._declared: dict[str, Any] = {**spec.parameters, **spec.inputs, **spec.states, **spec.controls}
        self._declared |= {name: self._declared[members[0]] for name, members in spec.bundles(self._declared).items()}

    def of(self, name: str, with_unit: bool = True) -> dict[str, Any]:
        """Return the arguments of a Matplotlib text that shows this name."""
        unit = self._declared[name].unit if with_unit and name in self._declared else ""
        latex = self._notation.name(name).latex
        typeset = r"\text" not in latex and "[" not in name and not set(unit) & set("$\\")
        text = f"${latex}$" if typeset else name
        if unit:
            text += f" ({unit})"
        return {"text": text, "parse_math": typeset, "fontsize": 10}

    def over_time(self, panel: Axes, name: str, shown: str | None = None) -> None:
        """Label a panel of `name` against time. `shown` names what is plotted, if that is not `name` itself."""
        panel.yaxis.label.set(**self.of(shown or name))
        self.titled(panel, self._declared[name].label)

    def of_whole(self, panel: Axes, whole: Whole, shown: str | None = None) -> None:
        self.over_time(panel, whole.name, shown)
        if whole.is_family:
            label = self._declared[whole.name].label[:28]
            aggregate = "total" if whole.summed else "mean"
            self.titled(panel, f"{label}, {aggregate}" if label else aggregate)

    def titled(self, panel: Axes, label: str) -> None:
        panel.set_xlabel(self._time, fontsize=9, parse_math=False)
        if self._dates:
            show_dates(panel, self._dates)
        panel.set_title(label if len(label) <= 36 else label[:33] + "...", fontsize=9, parse_math=False)
        panel.margins(x=0)


def show_bounds(panel: Axes, bounds: Sequence[float]) -> None:
    """Give a control's axis its whole range, unless the control would then be a flat line."""
    low, high = panel.get_ylim()
    width = bounds[1] - bounds[0]
    if 0 < width < 20 * (high - low):
        panel.set_ylim(min(bounds[0] - 0.04 * width, panel.dataLim.y0), max(bounds[1] + 0.04 * width, panel.dataLim.y1))


def image(figure: Figure, kind: str, dpi: float = _DPI) -> bytes:
    """Return the figure as a file of this kind. The same figure always gives the same bytes."""
    output = io.BytesIO()
    metadata = _NO_DATE.get(kind)
    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "epicontrol"}):
        warnings.simplefilter("ignore", UserWarning)  # A glyph that the font lacks is drawn as a box.
        figure.savefig(output, format=kind, dpi=min(dpi, 12_000 / figure.get_figheight()), metadata=metadata)
    return output.getvalue()


def picture_files(pictures: Iterable[Picture], kinds: Sequence[str] = ("png", "pdf")) -> dict[str, bytes]:
    files = {}
    for picture in pictures:
        report_progress(f"drawing {picture.name}")
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            figure = picture.draw()
        for kind in kinds:
            files[f"{picture.name}.{kind}"] = image(figure, kind)
            figure.set_layout_engine("none")  # The layout is the slow part, and holds for the next format.
    return files
