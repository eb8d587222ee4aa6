"""What is added to the cost for the bounds and the constraints, and how it is tightened.

A bound gets the logarithmic barrier. A constraint g <= 0 may start out broken, so it gets the barrier on a slack s,
within an augmented Lagrangian: the least over s of shift*(g + s) + penalty*(g + s)^2/2 - weight*log(s). That is smooth
for every g. An equality has no slack. Curvatures use separate estimates of the multipliers, as in primal-dual methods
(Nocedal and Wright, chapters 17 and 19), or each fall of the barrier would cost many steps.
"""

from typing import NamedTuple

import numpy as np

from epicontrol._numerics import Array
from indirect._passes import Pass, Prices
from indirect._sweep._riccati import Feedback, Terms

_TIGHTER = 10  # the factor by which the barrier falls, and by which the penalties rise
# The penalty, over mu, with the objective and the constraint both at size 1. A weaker one leaves the cost concave along
# a constraint on a state, which fast changes of a control hardly move.
_PENALTY, _STIFFEST = 10.0, 1e13
_LAST_ROUNDS = 6  # at the last barrier, after which the constraints are taken to be out of reach
_KEPT = 0.01  # of the distance to a bound, and of a multiplier, in one step
_PUSH = 0.1  # times the root of mu: how far inside its bounds a control starts at most, as a share of its span
_SLACK = 10  # times the final mu: what is left to the constraints
_INWARD = np.array([[1.0], [-1.0]])


class _Charge(NamedTuple):
    multipliers: Array
    slacks: Array
    missed: Array  # g + s
    total: float


def _size(current: Pass) -> float:
    """A control that breaks the constraints may cost next to nothing, which says nothing about the optimum."""
    return max(current.size, current.context.first_size * min(current.violations.max(initial=0.0), 1.0) ** 2)


class Barrier:
    """`mu` is what the barrier of one bound or constraint costs over the whole horizon, relative to the objective.

    The constraints are rows: first the totals, then the path constraints at each sample.
    """

    def __init__(self, start: Pass, mu: float) -> None:
        grid, context, self.mu, self.size = start.grid, start.context, mu, _size(start)
        self._shares = grid.durations / np.ptp(grid.edges)
        self._ends = np.array([grid.lower, grid.upper])
        self._bounded = np.isfinite(self._ends) & (grid.lower < grid.upper)
        totals, paths = context.pontryagin.totals, context.pontryagin.paths
        self._owner = np.array(totals + paths * grid.weights.size, dtype=np.intp)
        self._durations = np.append(np.ones(len(totals)), np.repeat(grid.weights, len(paths)))
        self._row_shares = self._durations / np.bincount(self._owner, self._durations)[self._owner]
        self._limits, self._inequality = start.constraint_sizes[self._owner], ~context.equalities[self._owner]
        ignored = ~context.system.timetable.gates_on(grid.edges)[:, paths].repeat(3, axis=0)
        ignored[0] |= ~context.system.limited[paths].any(axis=1)  # Nothing can move the initial states.
        self._ignored = np.append(np.zeros(len(totals), dtype=bool), ignored)
        scale = self._limits * np.maximum(start.violations, 1)[self._owner]
        self._penalty, self._units = min(_PENALTY / mu, _STIFFEST), self._row_shares / scale**2
        self._rounds_left = _LAST_ROUNDS
        shifts = np.append(*start.prices) * self._durations
        self._shifts = np.where(self._inequality, shifts.clip(0), shifts)
        self.start = self._inside(start)
        self._bound_duals = self._weights / self._room(self.start)
        self._duals = np.where(self._shifts != 0, self._shifts, self._charge(self.start).multipliers)

    def _inside(self, current: Pass) -> Pass:
        """Where the barrier would balance the slope of H."""
        grid = current.grid
        balance = self.mu * self.size / np.ptp(grid.edges) / np.abs(current.minimum.slopes)
        push = np.fmin(balance, _PUSH * self.mu**0.5 * current.spans[grid.control]) * (grid.lower < grid.upper)
        push = np.maximum(push, 1e-13 * np.abs(current.values) * (push > 0))
        return current.with_values(np.clip(current.values, grid.lower + push, grid.upper - push))

    @property
    def _weights(self) -> Array:
        return np.asarray(self._bounded * (self.mu * self.size * self._shares))

    @property
    def _penalties(self) -> Array:
        return np.asarray(self._penalty * self.size * self._units)

    def _room(self, current: Pass) -> Array:
        return np.where(self._bounded, np.abs(current.values - self._ends), 1.0)

    def _rows(self, current: Pass) -> Array:
        return np.where(self._ignored, -self._limits * self._inequality, np.append(current.excess, current.path_excess))

    def _charge(self, current: Pass) -> _Charge:
        weights, penalties = self.mu * self.size * self._row_shares * self._inequality, self._penalties
        pull = self._shifts + penalties * self._rows(current)
        root = np.sqrt(pull**2 + 4 * penalties * weights)
        small = 2 * penalties * weights / (root - pull)  # the same as (pull + root)/2, where that would cancel
        multipliers = np.where(self._inequality, np.where(pull > 0, (pull + root) / 2, small), pull)
        slacks = np.where(self._inequality, weights / multipliers, 0.0)
        missed = (multipliers - self._shifts) / penalties
        total = missed @ (self._shifts + multipliers) / 2 - weights @ np.log(np.where(self._inequality, slacks, 1.0))
        return _Charge(multipliers, slacks, missed, float(total))

    def merit(self, current: Pass) -> float:
        if not current.sound:
            return np.inf
        return current.cost + self._charge(current).total - float((self._weights * np.log(self._room(current))).sum())

    def _priced(self, current: Pass, multipliers: Array) -> Pass:
        totals, densities = np.split(multipliers / self._durations, [len(current.excess)])
        return current.with_prices(Prices(totals, densities.reshape(current.prices.densities.shape)))

    def with_estimates(self, current: Pass) -> Pass:
        return self._priced(current, self._duals) if len(self._duals) else current

    def priced_by_step(self, current: Pass, feedback: Feedback) -> Pass:
        """With the multipliers that Newton's step predicts. The estimates lag behind those."""
        slopes, bends = self._for_rows(current)
        return self._priced(current, slopes + bends * feedback.excess)

    def terms(self, current: Pass, ridge: float) -> tuple[Terms, Terms, Terms]:
        """For the unknowns, totals and paths. A `ridge` of 1 charges the objective for moving through a span."""
        room, unit = self._room(current), self.size * self._shares / current.spans[current.grid.control] ** 2
        bends = (self._bound_duals / room).sum(axis=0) + ridge * unit
        totals, paths = np.split(np.array(self._for_rows(current)), [len(current.excess)], axis=1)
        return Terms(-(_INWARD * self._weights / room).sum(axis=0), bends), Terms(*totals), Terms(*paths)

    def _for_rows(self, current: Pass) -> Terms:
        multipliers, slacks, *_ = self._charge(current)
        return Terms(multipliers, 1 / (1 / self._penalties + np.where(self._inequality, slacks / self._duals, 0)))

    def limits_of_step(self, current: Pass) -> Array:
        return np.asarray(self._ends + _INWARD * _KEPT * self._room(current) * self._bounded)

    def follow(self, old: Pass, new: Pass, feedback: Feedback, share: float) -> None:
        """Move the multipliers as Newton's step has them."""
        room, later, duals = self._room(old), self._room(new), self._bound_duals
        moved = duals + share * (self._weights / room - duals) - duals / room * (later - room)
        self._bound_duals = np.maximum(moved, _KEPT * np.maximum(duals, self._weights / later))
        (slopes, bends), duals = self._for_rows(old), self._duals
        moved = duals + share * (slopes - duals + bends * feedback.excess)
        self._duals = np.where(self._inequality, np.maximum(moved, _KEPT * duals), moved)

    def tighten(self, current: Pass, last_mu: float) -> bool:
        """False if there is no need, or no use."""
        multipliers, _, missed, _ = self._charge(current)
        error = np.max(np.abs(missed) / self._limits, initial=np.abs(missed * multipliers).sum() / self.size)
        self._rounds_left -= self.mu <= last_mu
        if self.mu <= last_mu and (error <= _SLACK * last_mu or self._rounds_left < 0):
            return False
        self.mu, self.size = max(self.mu / _TIGHTER, last_mu), _size(current)
        self._shifts, self._penalty = multipliers, min(self._penalty * _TIGHTER, _STIFFEST)
        return True
