"""Add terms to the cost for the bounds and the constraints (Nocedal and Wright 2006, chapters 17 and 19).

A bound of an unknown v gets the logarithmic barrier  -w*log(distance of v from the bound).

A constraint g <= 0 may start out broken. So it gets a slack s > 0 with that barrier, inside an augmented Lagrangian:

    the least over s of    shift*(g + s) + penalty*(g + s)^2/2 - w*log(s).

That is smooth for every g. Its derivative by g is the multiplier m = w/s, which is the positive root of

    m^2 - (shift + penalty*g)*m - penalty*w = 0.

An equality has no slack, and its multiplier is shift + penalty*g. Once Newton's method converges, the shifts are set
to the multipliers, w falls and the penalties rise. That is one round.

Second derivatives use separate estimates, as primal-dual methods do. Otherwise each fall of w would cost many steps.
A bound at the distance d has an estimate y of w/d, and a constraint has an estimate q of m. Linearising y*d = w and
q*s = w gives their curvatures, and their changes under a full Newton step:

    for a bound         curvature = y/d,                      y <- w/d - curvature*(the change of d),
    for a constraint    curvature = 1/(1/penalty + s/q),      q <- m + curvature*(the change of g).

The size of the objective or of a constraint is the scale against which its errors are judged. A control's span is that
scale for a control. The code calls g the excess, also where it is negative.

The constraints are stacked in rows: first the endpoint constraints, and then the path constraints at each sample.
Arrays for the bounds have the shape (2, unknowns), with the lower bounds first.
"""

from typing import NamedTuple

import numpy as np

from epicontrol._numerics import Array
from indirect._passes import Multipliers, Pass
from indirect._sweep._riccati import AddedTerms, NewtonStep

_TIGHTER = 10  # The barrier falls by this factor at a time, and the penalties rise by it.
# The first penalty is this number over the barrier's weight, with the objective and the constraint both at size 1.
# It must be that strong for a constraint on a state. Fast changes of a control hardly move the state, so a weaker
# penalty would not make the merit convex in those changes.
_PENALTY = 10.0
_STIFFEST = 1e13  # Under a larger penalty, rounding would swamp the cost.
_LAST_ROUNDS = 6  # After this many rounds at the last barrier, the constraints are taken to be out of reach.
_KEPT = 0.01  # One step keeps at least this share of the distance to a bound, and of an inequality's multiplier.
_PUSH = 0.1  # A start is pushed off a bound by at most this, times its span and the root of the barrier's weight.
_ALLOWED = 10  # In the end each g + s, and what they are worth in the objective, may be this many times the weight.
_INWARD = np.array([[1.0], [-1.0]])  # The distance from each bound grows in this direction.


class _ConstraintTerms(NamedTuple):
    multipliers: Array
    slacks: Array
    residuals: Array  # These are g + s.
    total: float  # This is the sum of all that the constraints add to the cost.


def _objective_size(current: Pass) -> float:
    """Return the size of the objective. While constraints are broken, it is at least a share of that at the start.

    A control that breaks them may cost next to nothing, which says nothing about the optimum.
    """
    violation = min(current.violations.max(initial=0.0), 1.0)
    return max(current.size, current.context.first_size * violation**2)


class Barrier:
    """Each unknown and each row has w = weight*size*(its share of the horizon), where `size` is the objective's."""

    def __init__(self, start: Pass, weight: float) -> None:
        grid = start.grid
        self.weight, self.size = weight, _objective_size(start)
        self._time_shares = grid.durations / np.ptp(grid.edges)
        self._bounds = np.array([grid.lower, grid.upper])
        self._has_barrier = np.isfinite(self._bounds) & (grid.lower < grid.upper)
        self._lay_out_rows(start)
        self._penalty = min(_PENALTY / weight, _STIFFEST)
        self._rounds_left = _LAST_ROUNDS
        shifts = np.append(*start.multipliers) * self._row_durations
        self._shifts = np.where(self._inequality, shifts.clip(0), shifts)
        self.start = self._moved_inside(start)
        self._bound_estimates = self._bound_weights / self._distances(self.start)
        self._row_estimates = np.where(self._shifts != 0, self._shifts, self._constraint_terms(self.start).multipliers)

    def _lay_out_rows(self, start: Pass) -> None:
        grid, system, pontryagin = start.grid, start.system, start.context.pontryagin
        endpoints, paths = pontryagin.endpoints, pontryagin.paths
        constraint = np.array(endpoints + paths * grid.weights.size, dtype=np.intp)  # This is each row's constraint.
        # A pass has its path multipliers per unit of time. A row has them times the duration of its sample.
        self._row_durations = np.append(np.ones(len(endpoints)), np.repeat(grid.weights, len(paths)))
        self._row_shares = self._row_durations / np.bincount(constraint, self._row_durations)[constraint]
        self._row_sizes = start.constraint_sizes[constraint]
        self._inequality = ~system.equalities[constraint]
        # A row outside its constraint's window is ignored. No control moves it, so it takes no part in Newton's step.
        ignored = ~system.phase_table.constraints_on(grid.edges)[:, paths].repeat(3, axis=0)
        ignored[0] |= ~system.controls_in_paths[paths].any(axis=1)  # Nothing can move the initial states.
        self._ignored = np.append(np.zeros(len(endpoints), dtype=bool), ignored)
        # A constraint that starts far from being met gets a weaker penalty.
        scale = self._row_sizes * np.maximum(start.violations, 1)[constraint]
        self._penalty_units = self._row_shares / scale**2

    def _moved_inside(self, current: Pass) -> Pass:
        """Move each unknown away from its bounds, to where the barrier would balance dH/du."""
        grid = current.grid
        balance = self.weight * self.size / np.ptp(grid.edges) / np.abs(current.law.gradient)
        push = np.fmin(balance, _PUSH * self.weight**0.5 * current.spans[grid.control])
        push = np.where(grid.lower < grid.upper, push, 0.0)
        push = np.where(push > 0, np.maximum(push, 1e-13 * np.abs(current.values)), 0.0)  # Rounding must not undo it.
        return current.with_values(np.clip(current.values, grid.lower + push, grid.upper - push))

    @property
    def _bound_weights(self) -> Array:
        return np.where(self._has_barrier, self.weight * self.size * self._time_shares, 0.0)

    @property
    def _penalties(self) -> Array:
        return np.asarray(self._penalty * self.size * self._penalty_units)

    def _distances(self, current: Pass) -> Array:
        return np.where(self._has_barrier, np.abs(current.values - self._bounds), 1.0)

    def _row_values(self, current: Pass) -> Array:
        """Return g for each row. One that is ignored is given a value that meets its constraint."""
        harmless = np.where(self._inequality, -self._row_sizes, 0.0)
        return np.where(self._ignored, harmless, np.append(current.endpoint_excess, current.path_excess))

    def _constraint_terms(self, current: Pass) -> _ConstraintTerms:
        w = np.where(self._inequality, self.weight * self.size * self._row_shares, 0.0)
        penalties = self._penalties
        linear = self._shifts + penalties * self._row_values(current)
        root = np.sqrt(linear**2 + 4 * penalties * w)
        # The two formulas are equal, but each would cancel where the other is used.
        positive_root = np.where(linear > 0, (linear + root) / 2, 2 * penalties * w / (root - linear))
        multipliers = np.where(self._inequality, positive_root, linear)
        slacks = np.where(self._inequality, w / multipliers, 0.0)
        residuals = (multipliers - self._shifts) / penalties
        # Since m = shift + penalty*(g + s), the first term equals shift*(g + s) + penalty*(g + s)^2/2.
        total = residuals @ (self._shifts + multipliers) / 2 - w @ np.log(np.where(self._inequality, slacks, 1.0))
        return _ConstraintTerms(multipliers, slacks, residuals, float(total))

    def merit(self, current: Pass) -> float:
        """Return the cost with all added terms. Each of Newton's steps must lower this."""
        if not current.usable:
            return np.inf
        of_bounds = -float((self._bound_weights * np.log(self._distances(current))).sum())
        return current.cost + self._constraint_terms(current).total + of_bounds

    def added_terms(self, current: Pass, regularisation: float) -> tuple[AddedTerms, AddedTerms, AddedTerms]:
        """Return the derivatives for the unknowns, the endpoint constraints and the path constraints.

        With a `regularisation` of 1, to move a control through its span at all times costs half the objective.
        """
        distances = self._distances(current)
        unit_curvature = self.size * self._time_shares / current.spans[current.grid.control] ** 2
        gradient = -(_INWARD * self._bound_weights / distances).sum(axis=0)
        curvature = (self._bound_estimates / distances).sum(axis=0) + regularisation * unit_curvature
        endpoints, paths = np.split(np.array(self._row_derivatives(current)), [len(current.endpoint_excess)], axis=1)
        return AddedTerms(gradient, curvature), AddedTerms(*endpoints), AddedTerms(*paths)

    def _row_derivatives(self, current: Pass) -> AddedTerms:
        terms = self._constraint_terms(current)
        of_slack = np.where(self._inequality, terms.slacks / self._row_estimates, 0)
        return AddedTerms(terms.multipliers, 1 / (1 / self._penalties + of_slack))

    def _with_row_multipliers(self, current: Pass, multipliers: Array) -> Pass:
        endpoint, path = np.split(multipliers / self._row_durations, [len(current.endpoint_excess)])
        return current.with_multipliers(Multipliers(endpoint, path.reshape(current.multipliers.path.shape)))

    def with_estimated_multipliers(self, current: Pass) -> Pass:
        return self._with_row_multipliers(current, self._row_estimates) if len(self._row_estimates) else current

    def with_predicted_multipliers(self, current: Pass, step: NewtonStep) -> Pass:
        """Give the pass the multipliers that Newton's step predicts. The answer has these, as the estimates lag."""
        multipliers, curvature = self._row_derivatives(current)
        return self._with_row_multipliers(current, multipliers + curvature * step.excess_change)

    def limits_of_step(self, current: Pass) -> Array:
        """Return how near to each bound the next values may come."""
        return np.asarray(self._bounds + np.where(self._has_barrier, _INWARD * _KEPT * self._distances(current), 0.0))

    def update_estimates(self, old: Pass, new: Pass, step: NewtonStep, fraction: float) -> None:
        """Move the estimates of the multipliers by that fraction of Newton's step, and keep them positive."""
        before, after, estimates = self._distances(old), self._distances(new), self._bound_estimates
        moved = (
            estimates + fraction * (self._bound_weights / before - estimates) - estimates / before * (after - before)
        )
        self._bound_estimates = np.maximum(moved, _KEPT * np.maximum(estimates, self._bound_weights / after))
        multipliers, curvature = self._row_derivatives(old)
        estimates = self._row_estimates
        moved = estimates + fraction * (multipliers - estimates + curvature * step.excess_change)
        self._row_estimates = np.where(self._inequality, np.maximum(moved, _KEPT * estimates), moved)

    def is_final(self, current: Pass, last_weight: float) -> bool:
        """Say whether the barrier is at its last weight, and the constraints are met or are out of reach."""
        if self.weight > last_weight:
            return False
        multipliers, _, residuals, _ = self._constraint_terms(current)
        of_objective = np.abs(residuals * multipliers).sum() / self.size
        error = np.max(np.abs(residuals) / self._row_sizes, initial=of_objective)
        return bool(error <= _ALLOWED * last_weight or self._rounds_left <= 0)

    def tighten(self, current: Pass, last_weight: float) -> None:
        if self.weight <= last_weight:
            self._rounds_left -= 1
        self._shifts = self._constraint_terms(current).multipliers
        self.weight, self.size = max(self.weight / _TIGHTER, last_weight), _objective_size(current)
        self._penalty = min(self._penalty * _TIGHTER, _STIFFEST)
