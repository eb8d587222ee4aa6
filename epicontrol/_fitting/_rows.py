"""Which rows of the data are fitted, and the period that each covers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from epicontrol._base import ProblemError
from epicontrol._language import NORMAL, SINCE_LAST_ROW
from epicontrol._numerics import Array, Indices, Mask
from epicontrol._problem import SAME_TIME, Observed, Window

_EVEN = 1e-3  # Times that were rounded, such as weeks in years, are evenly spaced to this share.


@dataclass(frozen=True, eq=False)
class Rows:
    """Of all columns, one after another."""

    column: Indices
    since: Array  # where a rate's period begins; for a level, its time
    time: Array
    seen: Array
    notes: tuple[str, ...]


def rows_of(observed: Mapping[str, Observed], horizon: Window) -> Rows:
    tables, notes = [], []
    for index, (name, each) in enumerate(observed.items()):
        since, time, seen = _periods(name, each, horizon)
        kept = ~np.isnan(seen)
        for cause, left_out in _exclusions(each, since, time, seen, horizon):
            if count := int((kept & left_out).sum()):
                notes.append(f"{name}: left out {count} {'row' if count == 1 else 'rows'} {cause}")
            kept &= ~left_out
        notes += [f"{name}: {doubt}" for doubt in _doubts(each, seen[kept])]
        tables.append(np.array([np.full(len(time), index), since, time, seen])[:, kept])
    column, since, time, seen = np.hstack(tables)
    if not len(seen):
        times = [time for each in observed.values() for time in each.times]
        raise ProblemError(
            f"fit: no row is left to fit. The data run from t = {min(times):g} to {max(times):g}, and the horizon "
            f"from {horizon[0]:g} to {horizon[1]:g}" + "".join(f"; {note}" for note in notes)
        )
    return Rows(column.astype(np.intp), since, time, seen, tuple(notes))


def _periods(name: str, observed: Observed, horizon: Window) -> tuple[Array, Array, Array]:
    time, seen = np.array(observed.times), np.array(observed.values)
    if not observed.is_rate:
        return time, time, seen
    if observed.cumulative:
        time, seen = time[~np.isnan(seen)], seen[~np.isnan(seen)]
        return time[:-1], time[1:], np.diff(seen)
    if observed.period == math.inf:
        return np.append(horizon[0] if time[0] > horizon[0] else -np.inf, time[:-1]), time, seen
    return time - (observed.period or _spacing(name, time, horizon)), time, seen


def _spacing(name: str, time: Array, horizon: Window) -> float:
    inside = time[~_outside(time, horizon)]
    gaps = np.diff(inside if len(inside) > 1 else time)
    if len(gaps) and (not len(inside) or np.ptp(gaps) <= _EVEN * gaps.min()):
        return float(gaps.mean())
    apart = f"its rows are from {gaps.min():g} to {gaps.max():g} apart" if len(gaps) else "it has one row"
    raise ProblemError(
        f"fit.observe.{name}: {apart}, so say what a row counts: period = {gaps.min() if len(gaps) else 1:g} if "
        f'the rows that are missing were not observed, or period = "{SINCE_LAST_ROW}" if the next row holds their cases'
    )


def _outside(time: Array, horizon: Window) -> Mask:
    near = SAME_TIME * (horizon[1] - horizon[0])
    return (time < horizon[0] - near) | (time > horizon[1] + near)


def _exclusions(
    observed: Observed, since: Array, time: Array, seen: Array, horizon: Window
) -> Iterator[tuple[str, Mask]]:
    yield "outside the horizon", _outside(time, horizon)
    yield "whose period begins before the horizon", _outside(since + _EVEN * (time - since).clip(max=1), horizon)
    if observed.noise != NORMAL:
        yield "in which the running total falls" if observed.cumulative else "with a negative count", seen < 0


def _doubts(observed: Observed, seen: Array) -> Iterator[str]:
    if observed.is_rate and (negative := int((seen < 0).sum())):
        what = "falls of the running total" if observed.cumulative else "negative counts"
        yield f"the {what} ({negative}) are fitted as they are, which normal noise allows"
    if observed.noise != NORMAL and (broken := int((np.abs(seen - seen.round()) > 1e-6).sum())):
        yield f'{broken} of the values are not whole numbers; unless they count people, use noise = "{NORMAL}"'
    if observed.is_rate and not observed.cumulative and len(seen) > 9 and (np.diff(seen) >= 0).all() and np.ptp(seen):
        yield "the values never fall; if they are a running total, add cumulative = true"
