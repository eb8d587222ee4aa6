"""Find the period over which each row of a rate is counted.

A period is an interval (since, time]. One of whole days ends at the date of its last day, so the week from 1 to
7 January is (31 December, 7 January], whether its row is dated by its first day, by its last, or by its number.
"""

import calendar
import math
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from epicontrol._base import Dates, ProblemError, counted
from epicontrol._language import BY_START, MONTH, SINCE_LAST_ROW, WEEK
from epicontrol._numerics import Array, Mask
from epicontrol._spec import SAME_TIME, Observed, Window

EVEN = 1e-3  # Times that were rounded, such as weeks in years, are evenly spaced to this share.
_ABOUT = 0.11  # A period that differs from a row's own month by less, as 28 from 31 days, means that month.
_IF_BY_START = f'add dated = "{BY_START}" under [fit] if each row counts the time that begins then'


class Periods(NamedTuple):
    """These arrays have one entry for each row. A period whose end is not known ends at infinity."""

    since: Array
    time: Array
    notes: Sequence[str] = ()


def outside(time: Array, window: Window) -> Mask:
    near = SAME_TIME * abs(window[1] - window[0])
    return (time < window[0] - near) | (time > window[1] + near)


def periods_of(name: str, observed: Observed, dated: str, window: Window, dates: Dates | None) -> Periods:
    """Return each row's period.

    `dated` says which end of its period a row's time is. The rows inside `window` show the spacing.
    """
    time = np.array(observed.times)
    dates = dates if observed.by_date else None
    if observed.covers and dates:
        return _of_labels(observed, time, dates)
    if dated == BY_START:
        return _from_start(name, observed, time, window, dates)
    on_first_days = dates and not dated and len(time) > 1 and all(dates.date_of(each).day == 1 for each in time)
    if on_first_days and observed.period is None and not observed.cumulative:
        raise ProblemError(
            f'fit.observe.{name}: each row is dated on the first of a month; {_IF_BY_START}, or dated = "end" if it '
            "counts the time that ends then"
        )
    notes = []
    if on_first_days:
        notes.append(f"each row is dated on the first of a month, and counts up to that day; {_IF_BY_START}")
    if observed.cumulative or observed.period == math.inf:
        return Periods(np.append(window[0] if time[0] > window[0] else -np.inf, time[:-1]), time, notes)
    if observed.period is None and dates:
        months = _months_apart(time, dates)
        if months:
            return Periods(moved_by_months(time, -months, dates), time)
    return Periods(time - (observed.period or _spacing(name, time, window, dates)), time, notes)


def _of_labels(observed: Observed, time: Array, dates: Dates) -> Periods:
    """A row that is labelled with a week or a month counts that week or month."""
    unit = observed.covers
    period = observed.period
    own = time - 7 / dates.days if unit == WEEK else moved_by_months(time, -1, dates)
    if observed.cumulative or period == math.inf:
        return Periods(np.append(own[0], time[:-1]), time)
    if period and np.abs(period / (time - own) - 1).max() > _ABOUT:
        note = f"each row is labelled with a {unit}, but is fitted over period = {period:g}; without `period` it "
        return Periods(time - period, time, [f"{note}counts its whole {unit}"])
    missing = round(float(((own[1:] - time[:-1]) / (time - own).mean()).sum()))
    advice = f'if they had no cases, add rows of 0; if the next row holds their cases, add period = "{SINCE_LAST_ROW}"'
    notes = [f"the table has no row for {counted(missing, unit)}, taken as not observed; {advice}"]
    return Periods(own, time, notes if missing and not period else [])


def _from_start(name: str, observed: Observed, time: Array, window: Window, dates: Dates | None) -> Periods:
    """Return the periods of rows that are dated by their start.

    A date is the period's first day, so the period begins where the day before ends. A number is an instant.
    """
    day = 1 / dates.days if dates else 0.0
    shortest = min([observed.period or math.inf, *np.diff(time)])
    whole_days = shortest > day * (1 - _ABOUT)
    since = time - (day if whole_days else 0.0)
    if observed.period not in (None, math.inf):
        return Periods(since, since + observed.period)
    if dates:
        months = _months_apart(since, dates)
        if months:
            return Periods(since, moved_by_months(since, months, dates))
    if observed.period is None and not observed.cumulative:
        return Periods(since, since + _spacing(name, time, window, dates, BY_START))
    gaps = np.diff(time)
    last_end = since[-1] + gaps.mean() if _are_even(gaps) else math.inf
    return Periods(since, np.append(since[1:], last_end))


def _are_even(gaps: Array) -> bool:
    return bool(len(gaps) and np.ptp(gaps) <= EVEN * gaps.min())


def _spacing(name: str, time: Array, window: Window, dates: Dates | None, dated: str = "") -> float:
    """Return the gap between evenly spaced rows. If they are uneven, raise an error that asks for `period`."""
    inside = time[~outside(time, window)]
    gaps = np.diff(inside if len(inside) > 1 else time)
    if len(gaps) and (not len(inside) or _are_even(gaps)):
        return float(gaps.mean())
    if not len(gaps):
        raise ProblemError(f"fit.observe.{name}: it has one row, so give the length of time that it counts as `period`")
    # The shortest gap is advised only if all are multiples of it. Otherwise it would leave out a part of each period.
    multiples = gaps / gaps.min()
    regular = np.abs(multiples - multiples.round()).max() <= EVEN * multiples.max()
    choices = []
    if dates and all(_is_month_end(dates.date_of(each)) or dates.date_of(each).day == 1 for each in time):
        choices.append(f"label the rows with their {MONTH}s, as in 2020-03, if each counts one month")
    elif regular:
        choices.append(f"period = {gaps.min():g} if the rows that are missing were not observed")
    holds = "each row counts up to the next" if dated else "each row counts all since the row before"
    choices.append(f'period = "{SINCE_LAST_ROW}" if {holds}')
    raise ProblemError(
        f"fit.observe.{name}: its rows are from {gaps.min():g} to {gaps.max():g} apart, so say what a row counts: "
        + ", or ".join(choices)
    )


def _is_month_end(date: datetime) -> bool:
    return date.day == calendar.monthrange(date.year, date.month)[1]


def _months_apart(time: Array, dates: Dates) -> int:
    """Return the months between the times, if all are first days or all last days of months, evenly apart; or 0."""
    days = [dates.date_of(each) for each in time]
    gaps = set(np.diff([12 * day.year + day.month for day in days]).tolist())
    on_edges = all(map(_is_month_end, days)) or all(day.day == 1 for day in days)
    return int(gaps.pop()) if on_edges and len(gaps) == 1 else 0


def moved_by_months(time: Array, months: int | Sequence[int], dates: Dates) -> Array:
    """Move first days of months to first days, and last days to last days."""

    def moved(date: datetime, by: int) -> float:
        year, month = divmod(12 * date.year + date.month - 1 + by, 12)
        day = 1 if date.day == 1 else calendar.monthrange(year, month + 1)[1]
        return dates.time_of(date.replace(year=year, month=month + 1, day=day))

    return np.array([moved(dates.date_of(each), int(by)) for each, by in np.broadcast(time, months)])
