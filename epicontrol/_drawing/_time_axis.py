"""Show dates on an axis of model time, and mark events and windows."""

from collections.abc import Sequence

from matplotlib import dates as calendar
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, Locator

from epicontrol._base import Dates
from epicontrol._spec import Spec

_MOST_MARKS = 60  # Marks for more events would hide the curves, which show the jumps anyway.


class _DateTicks(Locator):
    def __init__(self, dates: Dates, most: int) -> None:
        self._dates = dates
        self.calendar = calendar.AutoDateLocator(minticks=2, maxticks=most)  # type: ignore[no-untyped-call]

    def __call__(self) -> Sequence[float]:
        limits = sorted(self.axis.get_view_interval()) if self.axis else (0, 1)
        ticks = self.calendar.tick_values(*map(self._dates.date_of, limits))  # type: ignore[no-untyped-call]
        return [self._dates.time_of(calendar.num2date(tick)) for tick in ticks]  # type: ignore[no-untyped-call]


class _DateLabels(Formatter):
    def __init__(self, dates: Dates, ticks: _DateTicks) -> None:
        self._dates = dates
        self._concise = calendar.ConciseDateFormatter(ticks.calendar)  # type: ignore[no-untyped-call]

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._dates.day_of(x)

    def format_ticks(self, values: list[float]) -> list[str]:
        days = [calendar.date2num(self._dates.date_of(value)) for value in values]  # type: ignore[no-untyped-call]
        return list(self._concise.format_ticks(days)) if days else []  # type: ignore[no-untyped-call]


def show_dates(panel: Axes, dates: Dates) -> None:
    alone = len(panel.figure.axes) == 1
    ticks = _DateTicks(dates, most=9 if alone else 5)
    panel.xaxis.set_major_locator(ticks)
    panel.xaxis.set_major_formatter(_DateLabels(dates, ticks))


def mark_calendar(panel: Axes, spec: Spec, variable: str) -> dict[str, Artist]:
    """Draw a line at each event, and shade where this control is not available. Return the marks for a legend."""
    marks: dict[str, Artist] = {}
    start, end = panel.dataLim.intervalx
    times = sorted({time for event in spec.events.values() for time in event.times if start <= time <= end})
    if len(times) <= _MOST_MARKS:
        for time in times:
            marks["event"] = panel.axvline(time, color="0.35", linewidth=0.7, linestyle=(0, (1, 2)), zorder=1)
    window = spec.controls[variable].during if variable in spec.controls else None
    if window:
        for low, high in ((start, min(window[0], end)), (max(window[1], start), end)):
            if low < high:
                marks["not available"] = panel.axvspan(low, high, color="0.5", alpha=0.15, linewidth=0)
    return marks
