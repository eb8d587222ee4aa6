"""Interval arithmetic bounds an expression over many pieces of time at once (Moore 1966).

Each operation returns an interval that holds all its possible results, for example

    [a, b] + [c, d] = [a + c, b + d],        [a, b]*[c, d] = [min(ac, ad, bc, bd), max(ac, ad, bc, bd)].

`low` and `high` have one entry for each piece, or are scalars. Rounding is not directed, as it does not matter here.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epicontrol._language import Algebra

Values = NDArray[np.float64] | np.float64


@dataclass(eq=False)
class Interval:
    """Each result that varies adds itself to `trace`, which it shares with its operands. A constant has none."""

    low: Values
    high: Values
    trace: list["Interval"] | None = None

    def result(self, low: Values, high: Values, other: "Interval | None" = None) -> "Interval":
        trace = other.trace if self.trace is None and other else self.trace
        made = Interval(low, high, trace)
        if trace is not None:
            trace.append(made)
        return made

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low, self.trace)

    def __add__(self, other: "Interval") -> "Interval":
        return self.result(self.low + other.low, self.high + other.high, other)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        return self.result(*_at_corners(operator.mul, self, other), other)

    def __truediv__(self, other: "Interval") -> "Interval":
        return self.result(*_unbounded_at(_holds_zero(other), *_at_corners(operator.truediv, self, other)), other)


def constant(value: float | Values) -> Interval:
    """Return an interval of no width. There may be one value for all pieces, or one for each."""
    return Interval(np.float64(value), np.float64(value))


def _at_corners(operation: Callable[[Values, Values], Values], x: Interval, y: Interval) -> tuple[Values, Values]:
    a, b, c, d = (operation(one, other) for one in (x.low, x.high) for other in (y.low, y.high))
    return np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))


def _holds_zero(x: Interval) -> NDArray[np.bool_]:
    return np.asarray((x.low < 0) & (x.high > 0))


def _unbounded_at(pole: NDArray[np.bool_], low: Values, high: Values) -> tuple[Values, Values]:
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)


def _rising(
    function: Callable[[Values], Values], least: float = -np.inf, most: float = np.inf
) -> Callable[[Interval], Interval]:
    return lambda x: x.result(function(np.clip(x.low, least, most)), function(np.clip(x.high, least, most)))


def _pairwise(choose: Callable[[Values, Values], Values]) -> Callable[[Interval, Interval], Interval]:
    return lambda x, y: x.result(choose(x.low, y.low), choose(x.high, y.high), y)


def _abs(x: Interval) -> Interval:
    return x.result(np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(x.high, -x.low))


def _cosh(x: Interval) -> Interval:
    return _rising(np.cosh)(_abs(x))


def _acos(x: Interval) -> Interval:
    return x.result(np.arccos(np.clip(x.high, -1, 1)), np.arccos(np.clip(x.low, -1, 1)))


def _power(x: Interval, y: Interval) -> Interval:
    low, high = _at_corners(np.power, x, y)
    at_zero = np.where(_holds_zero(x), np.power(0.0, y.low), np.nan)
    return x.result(np.fmin(low, at_zero), np.fmax(high, at_zero), y)


def _choice(condition: Interval, x: Interval, y: Interval) -> Interval:
    """The condition is a phase parameter, so it has one value on each piece."""
    return x.result(np.where(condition.low, x.low, y.low), np.where(condition.low, x.high, y.high), y)


def _if_positive(size: Interval, x: Interval, y: Interval) -> Interval:
    """On a piece where the size may be positive or not, the bounds hold both x and y."""
    has_x, has_y = size.high > 0, size.low <= 0
    low = np.minimum(np.where(has_x, x.low, np.inf), np.where(has_y, y.low, np.inf))
    high = np.maximum(np.where(has_x, x.high, -np.inf), np.where(has_y, y.high, -np.inf))
    return size.result(low, high)


def _passes(x: Interval, phase: float, period: float) -> NDArray[np.bool_]:
    """Say whether the interval holds phase + k*period for some whole k."""
    return np.asarray(np.floor((x.low - phase) / period) < np.floor((x.high - phase) / period))


def _wave(function: Callable[[Values], Values], top: float) -> Callable[[Interval], Interval]:
    def bounds(x: Interval) -> Interval:
        first, last = function(x.low), function(x.high)
        return x.result(
            np.where(_passes(x, top + np.pi, 2 * np.pi), -1.0, np.minimum(first, last)),
            np.where(_passes(x, top, 2 * np.pi), 1.0, np.maximum(first, last)),
        )

    return bounds


INTERVALS = Algebra(
    {
        "^": _power,
        "exp": _rising(np.exp),
        "antilog": _rising(np.exp),
        "log": _rising(np.log, least=0),
        "log10": _rising(np.log10, least=0),
        "sqrt": _rising(np.sqrt, least=0),
        "tanh": _rising(np.tanh),
        "sinh": _rising(np.sinh),
        "cosh": _cosh,
        "asin": _rising(np.arcsin, least=-1, most=1),
        "acos": _acos,
        "atan": _rising(np.arctan),
        "sin": _wave(np.sin, np.pi / 2),
        "cos": _wave(np.cos, 0),
        "tan": lambda x: x.result(*_unbounded_at(_passes(x, np.pi / 2, np.pi), np.tan(x.low), np.tan(x.high))),
        "abs": _abs,
        "if": _choice,
        "if_positive": _if_positive,
        "min": _pairwise(np.minimum),
        "max": _pairwise(np.maximum),
        "peak": _pairwise(np.maximum),
    },
    number=constant,
)
