"""Bound each part of the model over pieces of time, and halve the pieces until the bounds hide nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicontrol._base import SolveError, check_time, limits, spend
from epicontrol._language import GUARD, Call, Expr, Name, Number, Product, Sum, evaluate, walk
from epicontrol._numerics._timescale._intervals import INTERVALS, Interval, constant
from epicontrol._problem import Spec

Array = NDArray[np.float64]
_FIRST_PIECES = 32
_RESOLVED = 0.25  # of a part's range over the horizon: bounds no wider than that hide no feature
_ROUNDING = 1e-9  # of a part's size: a range below that is noise
_NARROWEST = 1e-13  # of the largest time, which rounding cannot divide much further
_MOST_VALUES = 4_000_000  # parts times pieces. Bounds on a part such as x - x never close, and it is then only sampled.
_GRADING = 2.0  # A piece may be wider by this many times its distance from a feature, so that it sees the tail.
_CALL_WORK, _VALUE_WORK = 15, 0.05  # of one operation on intervals, and of each interval in it
_GENTLE = (
    "sqrt",
    "log",
    "log10",
    "antilog",
)  # Of a state, these and powers make no narrow feature unless they divide.


def just_before(time: Array) -> Array:
    """Where the earlier phase still holds, and an event has not yet come."""
    return np.nextafter(time, -np.inf)


class Course(NamedTuple):
    time: Array
    states: Array  # [time, state]


@dataclass(frozen=True, eq=False)
class Timescale:
    """At each time, how wide a piece may be without stepping over anything."""

    time: Array
    widest: Array

    def resolve(self, edges: Array, narrowest: float = _NARROWEST) -> Array:
        """These edges, with pieces halved until none is too wide; but to no less than that share of the whole."""
        least = max(narrowest * np.ptp(edges), _NARROWEST * np.abs(edges).max())
        while True:
            at_edges = np.interp(edges, self.time, self.widest)
            allowed = np.minimum(at_edges[:-1], at_edges[1:])
            inside = (edges[0] < self.time) & (self.time < edges[-1])
            np.minimum.at(allowed, np.searchsorted(edges, self.time[inside]) - 1, self.widest[inside])
            wide = np.diff(edges) > np.maximum(allowed, 2 * least)
            if not wide.any():
                return edges
            if wide.sum() > limits.STEPS:
                raise SolveError(
                    f"the model changes so quickly in time, from t = {edges[wide.argmax()]:.6g} on, "
                    f"that following it needs more than the limit of {limits.STEPS:,} steps"
                )
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[wide] / 2)


class Watch:
    """The parts of a model that could be narrow in time, by themselves or through a state."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._moving = {*spec.states, *spec.controls}
        expressions = [*spec.model_expressions(), *spec.effectiveness.values()]
        read = spec.reads(*expressions)
        expressions += [expr for name, expr in spec.definitions.items() if name in read]
        self._parts = list(dict.fromkeys(part for expr in expressions for part in self._parts_of(expr)))
        self.follows_states = not spec.reads(*self._parts).isdisjoint(spec.states)

    def _parts_of(self, expr: Expr) -> Iterator[Expr]:
        """What depends on time alone, taken together within a sum or product; and sharp functions of states."""
        if isinstance(expr, Name | Number):
            return
        reads = [self._spec.reads(part) for part in expr.parts]
        timed = ["t" in read and read.isdisjoint(self._moving) for read in reads]
        if self._is_sharp(expr) and any(not read.isdisjoint(["t", *self._spec.states]) for read in reads):
            yield expr
            return
        if any(timed):
            yield _only(expr, timed)
        for part, alone in zip(expr.parts, timed, strict=True):
            yield from () if alone else self._parts_of(part)

    def _is_sharp(self, expr: Sum | Product | Call) -> bool:
        if isinstance(expr, Call) and expr.function == "^":
            return not self._spec.reads(expr.parts[1]).isdisjoint(self._moving)
        if not isinstance(expr, Product):
            return isinstance(expr, Call) and expr.function not in (*_GENTLE, "if", GUARD)
        below = [part for part in compress(expr.parts, expr.divides) if self._spec.reads(part) & self._moving]
        below += [self._spec.definitions.get(name, Name(name)) for name in self._spec.reads(*below)]
        return any(
            isinstance(node, Call) and node.function not in ("antilog", "if") for part in below for node in walk(part)
        )

    def timescale(self, numbers: Spec, course: Course) -> Timescale:
        """Along a course, which is linear between its times. `numbers` is a problem of the same structure."""
        start, end = course.time[[0, -1]]
        if not self._parts:
            return Timescale(np.array([start, end]), np.full(2, 2 * (end - start)))
        breaks = np.array([time for time in numbers.break_times if start < time < end])
        edges = np.unique([*course.time, *np.linspace(start, end, _FIRST_PIECES + 1), *breaks, *just_before(breaks)])
        with np.errstate(all="ignore"):
            time, values = self._sampled(numbers, course, edges)
            crossing = np.diff(time) / np.nan_to_num(np.abs(np.diff(values)) / _ranges(values), posinf=0).max(axis=0)
        crossing[np.isin(time[1:], breaks)] = np.inf
        crossing = np.minimum(crossing, 2 * (end - start))  # the time that a part would take through its whole range
        return Timescale(time, _graded(time, np.minimum(np.append(crossing, np.inf), np.append(np.inf, crossing))))

    def _sampled(self, numbers: Spec, course: Course, time: Array) -> tuple[Array, Array]:
        """Times between which no part does anything unseen, and the parts there as [part, time]."""
        values = self._bounds(numbers, course, time, time)[0]
        left, right, least = time[:-1], time[1:], _NARROWEST * np.abs(time).max()
        while len(left):
            check_time()
            low, high = self._bounds(numbers, course, left, right)
            finite = np.isfinite(low) | np.isfinite(high) | (low < high)
            hiding = finite & (high - low > _RESOLVED * _ranges(values)) & (right - left > least)
            wide = hiding[hiding.sum(axis=1) * len(values) < _MOST_VALUES / 4].any(axis=0)
            if (len(time) + wide.sum()) * len(values) > 4 * _MOST_VALUES:
                break
            middle = (left + right)[wide] / 2
            left, right = np.append(left[wide], middle), np.append(middle, right[wide])
            time = np.append(time, middle)
            values = np.hstack([values, self._bounds(numbers, course, middle, middle)[0]])
        time, order = np.unique(time, return_index=True)
        return time, values[:, order]

    def _bounds(self, numbers: Spec, course: Course, left: Array, right: Array) -> tuple[Array, Array]:
        """The least and greatest value of each operation within the parts, as [operation, piece]."""
        trace: list[Interval] = []
        trace.append(Interval(left, right, trace))
        given = {"t": trace[0]} | {name: constant(value) for name, value in numbers.values().items()}
        given |= {name: constant(control.at_effort(0.5)) for name, control in numbers.controls.items()}
        phases = np.searchsorted(numbers.break_times, left, side="right")
        given |= {name: constant(np.array(values)[phases]) for name, values in numbers.levels.items()}
        for name, column in zip(numbers.states, course.states.T, strict=True) if self.follows_states else ():
            first, last = np.interp(left, course.time, column), np.interp(right, course.time, column)
            given[name] = Interval(np.minimum(first, last), np.maximum(first, last), trace)
        scope = self._spec.scope(given, INTERVALS)
        for part in self._parts:
            evaluate(part, scope, INTERVALS)
        spend(len(trace) * (_CALL_WORK + len(left) * _VALUE_WORK))
        return np.array([each.low for each in trace]), np.array([each.high for each in trace])


def _only(expr: Sum | Product | Call, kept: list[bool]) -> Expr:
    if isinstance(expr, Call):
        others = (part if keep else Number(0.0) for part, keep in zip(expr.parts[1:], kept[1:], strict=True))
        return Call("if", (expr.parts[0], *others)) if expr.function == "if" else expr
    parts = (Number(1.0), *compress(expr.parts, kept))
    if isinstance(expr, Sum):
        return Sum(parts[1:], tuple(compress(expr.subtracted, kept)))
    return replace(expr, parts=parts, divides=(False, *compress(expr.divides, kept)))


def _ranges(values: Array) -> Array:
    finite = np.isfinite(values)
    high = values.max(axis=1, where=finite, initial=-np.inf, keepdims=True)
    low = values.min(axis=1, where=finite, initial=np.inf, keepdims=True)
    return np.asarray(np.maximum(high - low, _ROUNDING * np.abs(high)))


def _graded(time: Array, widest: Array) -> Array:
    """The largest function below `widest` whose slope is within the grading."""
    reach = _GRADING * (time - time[0])
    after = np.minimum.accumulate(widest - reach) + reach
    before = np.minimum.accumulate((widest + reach)[::-1])[::-1] - reach
    return np.asarray(np.minimum(widest, np.minimum(after, before)))
