"""Find the times at which a switch steps.

A switch is rule(q(t)), where the rule rounds or compares, and so only rises or only falls. Interval arithmetic bounds
q over a piece of time. If the rule gives one result at both bounds, the switch cannot step within that piece.
The other pieces are divided until they are as narrow as rounding allows. So no step is missed, however short.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epicontrol._base import Budget, ProblemError, limits, quoted
from epicontrol._language import Expr, evaluate
from epicontrol._numerics._timescale import INTERVALS, Interval, constant
from epicontrol._spec import BaseSpec

_Values = NDArray[np.float64]
Rule = Callable[[_Values], ArrayLike]
_SHARP = 1e-14  # Rounding lets a break be found to about this share of the largest time.
_DIGITS = 13  # This many digits of a break's time are kept, so that t < 50 ends at 50.
_AT_ONCE = 256  # To bound this many pieces takes hardly longer than to bound two.
_OPEN_PIECES = 8  # Bounds are wider than the truth, so each break keeps up to this many pieces undecided.


class StepFunction(NamedTuple):
    breaks: _Values
    values: _Values  # These hold before the first break, and from each break on.

    def at(self, time: _Values) -> _Values:
        return self.values[np.searchsorted(self.breaks, time, side="right")]


def too_many_breaks(what: str) -> ProblemError:
    return ProblemError(f"{what} switches more often than the limit of {limits.BREAKS:,} times within the horizon")


def switch_as_step_function(
    spec: BaseSpec, known: Mapping[str, StepFunction], quantity: Expr, rule: Rule, text: str, budget: Budget
) -> StepFunction:
    """The quantity may depend on time, parameters and the `known` step functions. `text` names the switch."""
    read = {name: known[name] for name in spec.reads(quantity) if name in known}
    edges = np.concatenate([[spec.start, spec.end], *(each.breaks for each in read.values())])
    edges = np.unique(edges.clip(spec.start, spec.end))

    def results_at_bounds(left: _Values, right: _Values) -> list[_Values]:
        budget.check()
        given = {name: constant(value) for name, value in spec.values().items()} | {"t": Interval(left, right)}
        given |= {name: constant(each.at((left + right) / 2)) for name, each in read.items()}
        with np.errstate(all="ignore"):
            bounds = evaluate(quantity, spec.scope(given, INTERVALS), INTERVALS)
            sides = (np.broadcast_to(side, left.shape) for side in (bounds.low, bounds.high))
            return [np.nan_to_num(np.array(rule(side), dtype=float)) for side in sides]

    edges = np.union1d(edges, _times_of_steps(results_at_bounds, edges, text).clip(spec.start, spec.end))
    middles = (edges[:-1] + edges[1:]) / 2
    values = results_at_bounds(middles, middles)[0]
    changes = np.diff(values) != 0
    return StepFunction(edges[1:-1][changes], values[np.append(True, changes)])


def _times_of_steps(
    results_at_bounds: Callable[[_Values, _Values], list[_Values]], edges: _Values, text: str
) -> _Values:
    left, right = edges[:-1], edges[1:]
    largest_time = np.abs(edges).max()
    found = []
    while len(left):
        undecided = np.not_equal(*results_at_bounds(left, right))
        if undecided.sum() > _OPEN_PIECES * limits.BREAKS:
            raise too_many_breaks(f"{quoted(text)} stays on its threshold, or")
        sharp = right - left <= _SHARP * largest_time
        found.append(((left + right) / 2)[undecided & sharp])
        wide = undecided & ~sharp
        parts = max(_AT_ONCE // max(wide.sum(), 1), 2)
        cuts = np.linspace(left[wide], right[wide], 1 + parts)
        left, right = cuts[:-1].ravel(), cuts[1:].ravel()
    return np.concatenate(found).round(_DIGITS - int(np.ceil(np.log10(largest_time))))
