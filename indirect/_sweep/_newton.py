"""Run Newton's method on a fixed grid. It takes over under constraints, at a saddle, and where the law overshoots.

Each iteration has three parts:

1. A Riccati recursion finds the step that minimises a quadratic model of the merit, which is the cost with a barrier.
   If the model has no minimum, a multiple of the identity is added to its Hessian until it has one.
2. A line search takes the largest fraction of that step which lowers the merit enough (Armijo's rule).
3. Once a step promises less than the barrier's own weight, the barrier is tightened.
"""

import numpy as np

from indirect._passes import Pass
from indirect._sweep._barrier import Barrier
from indirect._sweep._polishing import without_barrier_effects
from indirect._sweep._riccati import NewtonStep, QuadraticModel, values_after

_ITERATIONS = 300
_FRACTIONS = 0.5 ** np.arange(12)  # The line search tries these fractions of a step.
_ESCAPES = np.outer(0.25 ** np.arange(8), [1, -1]).ravel()  # A saddle is left by one of these shares of a span.
_SUFFICIENT = 1e-2  # A step must bring this share of the fall that it promised.
_ROUNDING = 1e-13  # The merit is known to this share of the objective.
_LAST_FALL = 0.1  # At the end a step may still promise this share of the barrier's weight.
_MOST_UNSTABLE = 3  # After this many steps that the grid cut short, it is at fault.
_MOST_FAILED = 6  # After this many steps of which no fraction pays, as at a corner, the iteration ends.
_GROWTH, _MOST_REGULARISATION = 4, 1e12  # The regularisation rises and falls by powers of the first.


class Newton:
    def __init__(self, start: Pass, first_weight: float, last_weight: float) -> None:
        self.barrier, self._last_weight = Barrier(start, max(first_weight, last_weight)), last_weight
        self.best, self.done = self.barrier.start, False
        self.unstable = self.best if self.best.unstable else None  # The grid's steps are too long for this control.
        self._unstable_count = self._failed_count = 0
        self._regularisation = 0.0

    def run(self) -> None:
        if not self.best.usable:
            return
        for _ in range(_ITERATIONS):
            self.best = self.barrier.with_estimated_multipliers(self.best)
            self.best.context.record(self.best)
            stuck = self._iterate() is None
            if stuck or self.done or self._unstable_count >= _MOST_UNSTABLE or self._failed_count >= _MOST_FAILED:
                break
        if self.done:
            self.best = without_barrier_effects(self.best, self.barrier.weight)

    def _iterate(self) -> NewtonStep | None:
        """Make one iteration. Return its step, or None if none was found."""
        barrier, model = self.barrier, QuadraticModel(self.best)
        step, downhill = self._regularised_step(model)
        negligible = barrier.weight * barrier.size * (_LAST_FALL if barrier.weight == self._last_weight else 1)
        # A small step shows convergence only if it is not the regularisation that made it small.
        if step and step.fall <= negligible and (downhill or self._regularisation <= barrier.weight):
            escaped = downhill and self._escape(downhill)
            if escaped:
                self.best = escaped
                return downhill
            if barrier.is_final(self.best, self._last_weight):
                self._finish(step)
                return step
            barrier.tighten(self.best, self._last_weight)
            step, _ = self._regularised_step(model)
        if step:
            self._take(step)
        return step

    def _finish(self, step: NewtonStep) -> None:
        self.done = True
        self.best = self.barrier.with_predicted_multipliers(self.best, step)
        self.best = min(self._trial(step, 1.0), self.best, key=self.barrier.merit)

    def _regularised_step(self, model: QuadraticModel) -> tuple[NewtonStep | None, NewtonStep | None]:
        """Return Newton's step. If the regularisation was raised, also return a direction of negative curvature."""
        least, downhill = self.barrier.weight / _GROWTH**2, None
        growth = _GROWTH if self._regularisation else _GROWTH**3  # From 0 it may have far to go.
        self._regularisation = self._regularisation / _GROWTH if self._regularisation > least else 0.0
        while model.finite and self._regularisation < _MOST_REGULARISATION:
            step = model.minimum(*self.barrier.added_terms(self.best, self._regularisation))
            if np.isfinite(step.fall):
                return step, downhill
            downhill = step
            self._regularisation = max(self._regularisation * growth, least)
        return None, None

    def _trial(self, step: NewtonStep, fraction: float) -> Pass:
        return self.best.with_values(values_after(self.best, step, fraction, *self.barrier.limits_of_step(self.best)))

    def _escape(self, downhill: NewtonStep) -> Pass | None:
        """Return a clearly better pass along the direction of negative curvature, if there is one."""
        barrier = self.barrier
        wanted = barrier.merit(self.best) - _LAST_FALL * barrier.weight * barrier.size
        trials = (self._trial(downhill, fraction) for fraction in _ESCAPES)
        return next((trial for trial in trials if barrier.merit(trial) < wanted), None)

    def _take(self, step: NewtonStep) -> None:
        found = self._line_search(step)
        if found is None:
            self._failed_count += 1
            self._regularisation = max(self._regularisation, self.barrier.weight) * _GROWTH**4
            return
        trial, fraction = found
        # The regularisation holds the step back. So a full step is then doubled for as long as that pays.
        while fraction >= 1 and self._regularisation > self.barrier.weight:
            longer = self._trial(step, 2 * fraction)
            if not self.barrier.merit(longer) < self.barrier.merit(trial):
                break
            trial, fraction = longer, 2 * fraction
        self.barrier.update_estimates(self.best, trial, step, min(fraction, 1.0))
        self.best = trial

    def _line_search(self, step: NewtonStep) -> tuple[Pass, float] | None:
        """Halve the step until it pays. Count it if the last fraction to be rejected was merely unstable."""
        merit = self.barrier.merit(self.best) + _ROUNDING * self.barrier.size
        found = rejected = None
        for fraction in _FRACTIONS:
            trial = self._trial(step, fraction)
            if self.barrier.merit(trial) <= merit - _SUFFICIENT * fraction * step.fall:
                found = trial, fraction
                break
            rejected = trial
        if rejected and rejected.unstable and rejected.finite:
            self.unstable = rejected
            self._unstable_count += 1
        return found
