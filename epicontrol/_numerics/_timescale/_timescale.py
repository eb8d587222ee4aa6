"""Find the narrow features of a model, such as a pulse of one day in ten years, over which a step could pass unseen.

Interval arithmetic (Moore 1966) bounds each suspect part of the model over pieces of time. A piece is halved until
the bounds are a small share of the part's whole range, so that they hide nothing. The time that a part would take to
cross its range, at its speed there, is then the widest step that may be taken there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicontrol._base import Budget, SolveError, limits
from epicontrol._language import GUARD, ZERO, Call, Expr, Name, Number, Product, Sum, evaluate, walk
from epicontrol._numerics._timescale._intervals import INTERVALS, Interval, constant
from epicontrol._spec import PhasedSpec

_Values = NDArray[np.float64]
_FIRST_PIECES = 32
_RESOLVED = 0.25  # Bounds that are no wider than this share of a part's range hide no feature.
_ROUNDING = 1e-9  # A range below this share of a part's size is noise.
_NARROWEST = 1e-13  # Rounding cannot divide time much further than this share of the largest time.
_MOST_VALUES = 4_000_000  # This limits parts times pieces. Bounds on x - x never close, so that is only sampled.
_GRADING = 2.0  # A piece may be wider by this many times its distance from a feature. So it still sees the tail.
_CALL_WORK, _VALUE_WORK = 15, 0.05  # This is the work of one operation on intervals, and of each interval in it.
# These functions of a state make no narrow feature unless they divide. Nor do powers.
_GENTLE = ("sqrt", "log", "log10", "antilog")


def just_before(time: _Values) -> _Values:
    """Return the last float before each time. There the earlier phase still holds, and an event has not yet come."""
    return np.nextafter(time, -np.inf)


class StatePath(NamedTuple):
    """The states are taken as linear between these times."""

    time: _Values
    states: _Values  # (times, states)


@dataclass(frozen=True, eq=False)
class Timescale:
    """At each time, a piece may be `widest` wide without stepping over anything."""

    time: _Values
    widest: _Values

    def resolve(self, edges: _Values, narrowest: float = _NARROWEST) -> _Values:
        """Halve the pieces until none is too wide, but to no less than the share `narrowest` of the whole."""
        least = max(narrowest * np.ptp(edges), _NARROWEST * np.abs(edges).max())
        inside = (edges[0] < self.time) & (self.time < edges[-1])
        while True:
            at_edges = np.interp(edges, self.time, self.widest)
            allowed = np.minimum(at_edges[:-1], at_edges[1:])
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


class NarrowFeatures:
    """This holds the parts of a model that could be narrow in time, by themselves or through a state."""

    def __init__(self, spec: PhasedSpec) -> None:
        self._spec = spec
        self._variables = {*spec.states, *spec.controls}
        expressions = spec.with_definitions_read(*spec.expressions)
        self._parts = list(dict.fromkeys(part for expr in expressions for part in self._suspect_parts(expr)))
        self.depend_on_states = not spec.reads(*self._parts).isdisjoint(spec.states)

    def _suspect_parts(self, expr: Expr) -> Iterator[Expr]:
        """Yield sharp functions of states, and what depends on time alone, taken together within a sum or product."""
        if isinstance(expr, Name | Number):
            return
        reads = [self._spec.reads(part) for part in expr.parts]
        if self._is_sharp(expr) and any(not read.isdisjoint(["t", *self._spec.states]) for read in reads):
            yield expr
            return
        of_time_alone = ["t" in read and read.isdisjoint(self._variables) for read in reads]
        if any(of_time_alone):
            yield _with_only(expr, of_time_alone)
        for part, is_covered in zip(expr.parts, of_time_alone, strict=True):
            if not is_covered:
                yield from self._suspect_parts(part)

    def _is_sharp(self, expr: Sum | Product | Call) -> bool:
        """Say whether this operation can turn a slow change of its argument into a quick one."""
        if isinstance(expr, Sum):
            return False
        if isinstance(expr, Call) and expr.function == "^":
            return not self._spec.reads(expr.parts[1]).isdisjoint(self._variables)
        if isinstance(expr, Call):
            return expr.function not in (*_GENTLE, "if", GUARD)
        divisors = [part for part in compress(expr.parts, expr.divides) if self._spec.reads(part) & self._variables]
        nodes = (node for part in self._spec.with_definitions_read(*divisors) for node in walk(part))
        return any(isinstance(node, Call) and node.function not in ("antilog", "if") for node in nodes)

    def timescale(self, numbers: PhasedSpec, path: StatePath, budget: Budget) -> Timescale:
        """`numbers` is a problem with these expressions, which supplies the parameters and the phases."""
        start, end = path.time[[0, -1]]
        unlimited = 2 * (end - start)
        if not self._parts:
            return Timescale(np.array([start, end]), np.full(2, unlimited))
        breaks = np.array([time for time in numbers.break_times if start < time < end])
        edges = np.unique([*path.time, *np.linspace(start, end, _FIRST_PIECES + 1), *breaks, *just_before(breaks)])
        with np.errstate(all="ignore"):
            time, values = _sampled(partial(self._bounds, numbers, path, budget), edges)
            largest_change = np.nan_to_num(np.abs(np.diff(values)) / _ranges(values), posinf=0).max(axis=0)
            crossing_time = np.diff(time) / largest_change
        crossing_time[np.isin(time[1:], breaks)] = np.inf  # A jump at a break is no feature to resolve.
        crossing_time = np.minimum(crossing_time, unlimited)
        widest = np.minimum(np.append(crossing_time, np.inf), np.append(np.inf, crossing_time))
        return Timescale(time, _graded(time, widest))

    def _bounds(
        self, numbers: PhasedSpec, path: StatePath, budget: Budget, left: _Values, right: _Values
    ) -> tuple[_Values, _Values]:
        """Return the least and the greatest value of each operation in the parts, as (operations, pieces)."""
        budget.check()
        trace: list[Interval] = []
        trace.append(Interval(left, right, trace))
        given = {"t": trace[0]} | {name: constant(value) for name, value in numbers.values().items()}
        given |= {name: constant(control.at_fraction(0.5)) for name, control in numbers.controls.items()}
        phases = np.searchsorted(numbers.break_times, left, side="right")
        given |= {name: constant(np.array(values)[phases]) for name, values in numbers.phase_parameters.items()}
        if self.depend_on_states:
            for name, values in zip(numbers.states, path.states.T, strict=True):
                first, last = np.interp(left, path.time, values), np.interp(right, path.time, values)
                given[name] = Interval(np.minimum(first, last), np.maximum(first, last), trace)
        scope = self._spec.scope(given, INTERVALS)
        for part in self._parts:
            evaluate(part, scope, INTERVALS)
        budget.spend(len(trace) * (_CALL_WORK + len(left) * _VALUE_WORK))
        return np.array([each.low for each in trace]), np.array([each.high for each in trace])


def _sampled(bounds: Callable[[_Values, _Values], tuple[_Values, _Values]], time: _Values) -> tuple[_Values, _Values]:
    """Return times between which no operation does anything unseen, and the values there as (operations, times)."""
    values = bounds(time, time)[0]
    left, right = time[:-1], time[1:]
    least = _NARROWEST * np.abs(time).max()
    while len(left):
        low, high = bounds(left, right)
        defined = np.isfinite(low) | np.isfinite(high) | (low < high)
        hiding = defined & (high - low > _RESOLVED * _ranges(values)) & (right - left > least)
        affordable = hiding.sum(axis=1) * len(values) < _MOST_VALUES / 4
        wide = hiding[affordable].any(axis=0)
        if (len(time) + wide.sum()) * len(values) > 4 * _MOST_VALUES:
            break
        middle = (left + right)[wide] / 2
        left, right = np.append(left[wide], middle), np.append(middle, right[wide])
        time = np.append(time, middle)
        values = np.hstack([values, bounds(middle, middle)[0]])
    time, order = np.unique(time, return_index=True)
    return time, values[:, order]


def _with_only(expr: Sum | Product | Call, kept: list[bool]) -> Expr:
    """Leave out the other terms of a sum, factors of a product, or branches of an `if`."""
    if isinstance(expr, Sum):
        return Sum(tuple(compress(expr.parts, kept)), tuple(compress(expr.subtracted, kept)))
    if isinstance(expr, Product):
        return Product((Number(1.0), *compress(expr.parts, kept)), (False, *compress(expr.divides, kept)))
    if expr.function != "if":
        return expr
    branches = (part if is_kept else ZERO for part, is_kept in zip(expr.parts[1:], kept[1:], strict=True))
    return Call("if", (expr.parts[0], *branches))


def _ranges(values: _Values) -> _Values:
    finite = np.isfinite(values)
    high = values.max(axis=1, where=finite, initial=-np.inf, keepdims=True)
    low = values.min(axis=1, where=finite, initial=np.inf, keepdims=True)
    return np.asarray(np.maximum(high - low, _ROUNDING * np.abs(high)))


def _graded(time: _Values, widest: _Values) -> _Values:
    """Return the largest function below `widest` whose slope is within the grading."""
    reach = _GRADING * (time - time[0])
    from_earlier = np.minimum.accumulate(widest - reach) + reach
    from_later = np.minimum.accumulate((widest + reach)[::-1])[::-1] - reach
    return np.asarray(np.minimum(widest, np.minimum(from_earlier, from_later)))
