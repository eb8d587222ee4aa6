"""Step functions of time; and where a switch steps, by bisecting interval bounds, which cannot miss one."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epicontrol._base import ProblemError, check_time, limits, quoted
from epicontrol._language import Expr, evaluate
from epicontrol._numerics._timescale import INTERVALS, Interval, constant
from epicontrol._problem import Spec

Array = NDArray[np.float64]
Rule = Callable[[Array], ArrayLike]  # from a quantity to the whole number that a switch takes; it rises or falls
_SHARP = 1e-14  # of the largest time: about as far as rounding lets a break be found
_DIGITS = 13  # that are kept of a break's time, so that t < 50 ends at 50
_AT_ONCE = 256  # pieces take hardly longer to bound than two
_OPEN_PIECES = 8  # for each break that is allowed. Bounds are wider than the truth, so a break keeps a few open.


class Level(NamedTuple):
    breaks: Array
    values: Array  # before the first break, and from each on

    def at(self, time: Array) -> Array:
        return self.values[np.searchsorted(self.breaks, time, side="right")]


def too_many_breaks(what: str) -> ProblemError:
    return ProblemError(f"{what} switches more often than the limit of {limits.BREAKS:,} times within the horizon")


def switched(spec: Spec, levels: Mapping[str, Level], quantity: Expr, rule: Rule, text: str) -> Level:
    """The level that `rule` makes of a quantity, which depends on time, parameters and earlier levels only."""
    read = {name: levels[name] for name in spec.reads(quantity) if name in levels}
    edges = np.concatenate([[spec.start, spec.end], *(level.breaks for level in read.values())])
    edges = np.unique(edges.clip(spec.start, spec.end))

    def outcomes(left: Array, right: Array) -> list[Array]:
        given = {name: constant(value) for name, value in spec.values().items()} | {"t": Interval(left, right)}
        given |= {name: constant(level.at((left + right) / 2)) for name, level in read.items()}
        with np.errstate(all="ignore"):
            bounds = evaluate(quantity, spec.scope(given, INTERVALS), INTERVALS)
            return [np.nan_to_num(np.array(rule(side + 0 * left), dtype=float)) for side in (bounds.low, bounds.high)]

    edges = np.union1d(edges, _steps(outcomes, edges, text).clip(spec.start, spec.end))
    values = outcomes(*[(edges[:-1] + edges[1:]) / 2] * 2)[0]
    changes = np.diff(values) != 0
    return Level(edges[1:-1][changes], values[np.append(True, changes)])


def _steps(outcomes: Callable[[Array, Array], list[Array]], edges: Array, text: str) -> Array:
    left, right, scale = edges[:-1], edges[1:], np.abs(edges).max()
    found = []
    while len(left):
        check_time()
        undecided = np.not_equal(*outcomes(left, right))
        if undecided.sum() > _OPEN_PIECES * limits.BREAKS:
            raise too_many_breaks(f"{quoted(text)} stays on its threshold, or")
        middle, sharp = (left + right) / 2, right - left <= _SHARP * scale
        found.append(middle[undecided & sharp])
        wide = undecided & ~sharp
        cuts = np.linspace(left[wide], right[wide], 1 + max(_AT_ONCE // max(wide.sum(), 1), 2))
        left, right = cuts[:-1].ravel(), cuts[1:].ravel()
    return np.concatenate(found).round(_DIGITS - int(np.ceil(np.log10(scale))))
