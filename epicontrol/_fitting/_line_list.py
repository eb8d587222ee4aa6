"""Count the cases of a line list in periods. A period without a case counts 0."""

import math

import numpy as np

from epicontrol._base import Dates, ProblemError, limits
from epicontrol._fitting._periods import EVEN, moved_by_months
from epicontrol._language import BY_START, MONTH, WEEK
from epicontrol._numerics import Array
from epicontrol._spec import SAME_TIME, Observed, Window

_DAYS = {WEEK: 7, MONTH: 28}  # No week or month is shorter.


def edges_for(name: str, observed: Observed, window: Window, dates: Dates | None) -> Array:
    """Divide the window into periods. The last one ends with the window, and so may be shorter than the others."""
    dates = dates if observed.by_date else None
    day = 1 / dates.days if dates else 1.0
    length = _DAYS[observed.covers] * day if observed.covers else observed.period or day
    if (window[1] - window[0]) / length > limits.INPUT_VALUES:
        raise ProblemError(f"fit.observe.{name}.period: gives more than the limit of {limits.INPUT_VALUES:,} periods")
    if observed.covers and dates:
        return _weeks_or_months(observed, window, length, dates)
    if not dates or length < day * (1 - EVEN):
        return _divided(window[0], window[1], length)
    # Cases are known by their dates, so each period is of whole days.
    first, last = ((edge - dates.origin) / day for edge in window)
    days = _divided(math.ceil(first - EVEN), math.floor(last + EVEN), length / day)
    return dates.origin + day * np.unique(days.round())


def _divided(first: float, last: float, length: float) -> Array:
    whole = math.ceil((last - first) / length - EVEN)
    return np.append(first + length * np.arange(whole), last)


def _weeks_or_months(observed: Observed, window: Window, shortest: float, dates: Dates) -> Array:
    """Return the ends of all weeks, or of all months, that lie in the window."""
    known = np.array(observed.times[:1])
    reach = [math.floor(min(window[0] - known[0], 0) / shortest), math.ceil(max(window[1] - known[0], 0) / shortest)]
    steps = np.arange(reach[0], reach[1] + 1)
    ends = known + steps * shortest if observed.covers == WEEK else moved_by_months(known, steps.tolist(), dates)
    near = EVEN * shortest
    return ends[(window[0] - near <= ends) & (ends <= window[1] + near)]


def cases_between(observed: Observed, edges: Array, dated: str) -> tuple[float, Array, float]:
    """Return the cases before the first edge, those in each period (edge, next edge], and those after the last.

    Where a number stands for the start of a period, as `dated` can say, the periods are [edge, next edge).
    """
    near = SAME_TIME * max(np.abs(observed.times).max(), 1)
    nudge = near if dated == BY_START and not observed.by_date else -near
    places = np.searchsorted(edges, np.array(observed.times) + nudge)
    cases = np.bincount(places, np.nan_to_num(observed.values), minlength=len(edges) + 1)
    return float(cases[0]), cases[1:-1].astype(float), float(cases[-1])
