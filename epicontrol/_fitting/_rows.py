"""Choose the rows of the data that are fitted. A note counts each kind of row that is left out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import time as time_of_day
from itertools import pairwise

import numpy as np

from epicontrol._base import Dates, ProblemError, counted
from epicontrol._fitting._line_list import cases_between, edges_for
from epicontrol._fitting._periods import EVEN, outside, periods_of
from epicontrol._fitting._totals import begins_again, in_order
from epicontrol._language import BY_START, NORMAL
from epicontrol._numerics import Array, Indices, Mask
from epicontrol._spec import SAME_TIME, Fitting, Observed, Window

# A run of `_LONG_SILENCE` periods without a case gets a note if it lies at the start of a line list, or has at most
# `_STRAYS` cases after it. It must also be `_SILENT_SHARE` of the whole list, so that a sparse list gets no note.
_LONG_SILENCE = 5
_SILENT_SHARE = 0.2
_STRAYS = 3


@dataclass(frozen=True, eq=False)
class Rows:
    """Each array has the shape (rows,), and holds the rows of all columns, one column after another."""

    column: Indices
    since: Array  # This is where a rate's period begins. For a level it is the row's time.
    time: Array
    seen: Array
    notes: tuple[str, ...]


def rows_of(fit: Fitting, horizon: Window, dates: Dates | None) -> Rows:
    tables = []
    notes = []
    for index, name in enumerate(fit.observed):
        column = _Column(name, fit, horizon, dates)
        since, time, seen = column.rows()
        tables.append(np.array([np.full(len(time), index), since, time, seen]))
        notes += [f"{name}: {note}" for note in column.notes]
    columns, since, time, seen = np.hstack(tables)
    if not len(seen):
        times = [time for each in fit.observed.values() for time in each.times]
        raise ProblemError(
            f"fit: no row is left to fit. The data run from t = {min(times):g} to {max(times):g}, and the horizon "
            f"from {horizon[0]:g} to {horizon[1]:g}" + "".join(f"; {note}" for note in notes)
        )
    return Rows(columns.astype(np.intp), since, time, seen, tuple(notes))


class _Column:
    """This turns one observed series into rows, and collects notes on what it leaves out."""

    def __init__(self, name: str, fit: Fitting, horizon: Window, dates: Dates | None) -> None:
        self._name = name
        self._observed = fit.observed[name]
        self._dated = fit.dated
        self._since = fit.since
        self._until = fit.until
        self._horizon = horizon
        self._dates = dates
        self._near = SAME_TIME * (horizon[1] - horizon[0])
        self.notes: list[str] = []

    def rows(self) -> Array:
        """Return since, time and seen, as an array of shape (3, rows)."""
        since, time, seen = self._from_line_list() if self._observed.line_list else self._from_table()
        seen = self._without(seen, np.isinf(time), "whose period has no known end")
        seen = self._without(seen, outside(time, self._horizon), "outside the horizon")
        early = outside(since + EVEN * (time - since).clip(max=1), self._horizon) & ~np.isnan(seen)
        seen = self._without(seen, early, "whose period begins before the horizon" + self._to_include(since[early]))
        if self._observed.noise != NORMAL:
            seen = self._without(seen, seen < 0, "with a negative count")
        kept = ~np.isnan(seen)
        self.notes += _doubts(self._observed, seen[kept])
        return np.array([since, time, seen])[:, kept]

    def _without(self, seen: Array, left_out: Mask, cause: str) -> Array:
        """Blank these rows, and note how many they are."""
        count = int((left_out & ~np.isnan(seen)).sum())
        if count:
            self.notes.append(f"left out {counted(count, 'row')} {cause}")
        return np.where(left_out, np.nan, seen)

    def _to_include(self, since: Array) -> str:
        """Advise where to begin the horizon, if just one row begins too early."""
        known = since[np.isfinite(since)]
        return f"; to fit it, begin the horizon at {self._when(known.min())}" if len(known) == 1 else ""

    def _when(self, time: float) -> str:
        return self._dates.day_of(time) if self._dates and self._observed.by_date else f"t = {time:g}"

    def _last_time(self) -> float:
        """Return the latest time that `until` lets through. A date lets its whole day through."""
        if self._until is None:
            return math.inf
        if self._dates and self._observed.by_date and self._dates.date_of(self._until).time() == time_of_day():
            return self._until + 1 / self._dates.days - self._near
        return self._until + self._near

    def _from_table(self) -> tuple[Array, Array, Array]:
        observed = self._observed
        last = self._last_time()
        typed = np.array(observed.times)
        seen = np.array(observed.values)
        empty = int((np.isnan(seen) & (typed <= last) & ~outside(typed, self._horizon)).sum())
        if empty:
            self.notes.append(f"left out {counted(empty, 'row')} without a value")
        seen = self._without(seen, typed > last, "after `until`")
        if self._since is not None:
            seen = self._without(seen, typed < self._since - self._near, "before `since`")
        if not observed.is_rate:
            return typed, typed, seen
        window = (self._horizon[0], min(self._horizon[1], last))
        since, time, notes = periods_of(self._name, observed, self._dated, window, self._dates)
        self.notes += notes
        seen = self._without(seen, np.isfinite(time) & (time > last), "whose period ends after `until`")
        if not observed.cumulative:
            return since, time, seen
        filled = ~np.isnan(seen)
        return self._differences(time[filled], seen[filled], typed[filled])

    def _differences(self, time: Array, totals: Array, typed: Array) -> tuple[Array, Array, Array]:
        """Turn a running total into the counts between its rows."""
        kept = in_order(totals)
        lost = np.delete(typed, kept)
        if len(lost):
            cause = "in which the running total is out of order, since it falls"
            self.notes.append(
                f"left out {counted(len(lost), 'row')} {cause}; the first is at {self._when(lost[0])}. If the total "
                "was revised down for good, lower the earlier totals too, or the rise across the gap is too small"
            )
        reset = begins_again(totals, kept)
        rises = self._without(np.diff(totals[kept]), reset, "before which the running total seems to begin again")
        return time[kept][:-1], time[kept][1:], rises

    def _from_line_list(self) -> tuple[Array, Array, Array]:
        """Count from `since` or the horizon's start, up to `until` or the last case."""
        observed = self._observed
        start = self._first_edge()
        end = self._horizon[1]
        last = observed.times[-1] if self._until is None else self._until
        if self._dated == BY_START and not observed.by_date:
            last += 1  # The last number then names a unit of time that is still to come.
        edges = edges_for(self._name, observed, (start, max(start, min(last, end))), self._dates)
        before, cases, after = cases_between(observed, edges, self._dated)
        if before:
            first = self._when(observed.times[0])
            advice = "begin the horizon before that" if start == self._horizon[0] else "that is before `since`"
            self.notes.append(f"left out {counted(before, 'case')} from {first} on; {advice}")
        if after:
            self.notes.append(f"left out {counted(after, 'case')} after {'`until`' if last < end else 'the horizon'}")
        if observed.covers and observed.period:
            self.notes.append(f"its cases are counted by their {observed.covers}s, whatever `period` says")
        self.notes += self._silences(edges, cases)
        return edges[:-1], edges[1:], cases

    def _first_edge(self) -> float:
        """Return where a line list's first period begins. A date under `since` is that period's first day."""
        if self._since is None:
            return self._horizon[0]
        day = 1 / self._dates.days if self._dates and self._observed.by_date else 0.0
        return max(self._since - day, self._horizon[0])

    def _silences(self, edges: Array, cases: Array) -> Iterator[str]:
        """Name long runs of zeros that may be no observations: before a register opened, or before a mistyped date."""
        filled = np.flatnonzero(cases)
        long = max(_LONG_SILENCE, _SILENT_SHARE * len(cases))
        if self._since is None and len(filled) and filled[0] >= long:
            yield (
                f"the {filled[0]} periods before the first case, at {self._when(edges[filled[0] + 1])}, are fitted as "
                "0; if cases were not yet being listed, give the first day of the list as `since` under [fit]"
            )
        for earlier, later in pairwise(filled):
            if later - earlier > long and cases[later:].sum() <= _STRAYS:
                yield (
                    f"the {later - earlier - 1} periods after {self._when(edges[earlier + 1])} have no case and are "
                    f"fitted as 0; if the date {self._when(edges[later + 1])} is a slip, correct it or give `until`"
                )


def _doubts(observed: Observed, seen: Array) -> Iterator[str]:
    negative = int((seen < 0).sum())
    if observed.is_rate and negative:
        yield f"the negative counts ({negative}) are fitted as they are, which normal noise allows"
    broken = seen[np.abs(seen - seen.round()) > 1e-6]
    if observed.noise != NORMAL and len(broken):
        advice = f'unless they count people, use noise = "{NORMAL}"'
        if _may_be_thousands(seen, broken):
            advice = f'if {broken[0]:.3f} means {1000 * broken[0]:.0f}, add decimal = ","; or else, {advice}'
        yield f"{len(broken)} of the values are not whole numbers; {advice}"
    is_count = observed.is_rate and not (observed.cumulative or observed.line_list)
    if is_count and len(seen) > 9 and (np.diff(seen) >= 0).all() and np.ptp(seen):
        yield "the values never fall; if they are a running total, add cumulative = true"


def _may_be_thousands(seen: Array, broken: Array) -> bool:
    """Counts such as 987, 1.234 and 2.345 are likely to have a point between their thousands."""
    thousands = 1000 * broken
    return bool(np.abs(thousands - thousands.round()).max() < 1e-6 and broken.min() > 1 and seen.max() < 1000)
