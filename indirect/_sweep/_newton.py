"""Newton's method on a fixed grid: a second-order pass backward, a pass with feedback forward, and a falling barrier.

It takes over where the control law alone cannot do: under constraints, at a saddle, and where the law overshoots.
"""

import numpy as np

from indirect._passes import Pass
from indirect._sweep._barrier import Barrier
from indirect._sweep._lifting import lifted
from indirect._sweep._riccati import Expansion, Feedback, steered

_ITERATIONS = 300
_SHARES = 0.5 ** np.arange(12)  # of a step, tried in turn
_ESCAPES = np.outer(0.25 ** np.arange(8), [1, -1]).ravel()  # of a control's span
_SUFFICIENT = 1e-2  # of the fall that was promised
_ROUNDING = 1e-13  # of the objective
_LAST_FALL = 0.1  # of mu: what a step may still promise at the end
_MOST_BLOCKED = 3  # steps that were cut short by the grid, after which it is at fault
_MOST_FAILED = 6  # steps of which no share pays, as at a corner
_RIDGE_STEP, _HIGHEST_RIDGE = 4, 1e12


class Newton:
    def __init__(self, start: Pass, mu: float, last_mu: float) -> None:
        self.barrier, self._last_mu = Barrier(start, max(mu, last_mu)), last_mu
        self.best, self.done = self.barrier.start, False
        self.unstable = self.best if self.best.unstable else None  # a better control, for which the steps are too long
        self._blocked, self._failed, self._ridge = 0, 0, 0.0

    def run(self) -> None:
        for _ in range(_ITERATIONS if self.best.sound else 0):
            self.best = self.barrier.with_estimates(self.best)
            self.best.context.record(self.best)
            if not self._iterate() or self._blocked >= _MOST_BLOCKED or self._failed >= _MOST_FAILED:
                break
        if self.done:
            self.best = lifted(self.best, self.barrier.mu)

    def _iterate(self) -> bool:
        barrier, expansion = self.barrier, Expansion(self.best)
        feedback, downhill = self._direction(expansion)
        enough = barrier.mu * barrier.size * (_LAST_FALL if barrier.mu == self._last_mu else 1)
        if feedback and feedback.fall <= enough and (downhill or self._ridge <= barrier.mu):
            if downhill and self._escape(downhill):
                return True
            if not barrier.tighten(self.best, self._last_mu):
                self.done = True
                self.best = barrier.priced_by_step(self.best, feedback)
                self.best = min(self._trial(feedback, 1.0), self.best, key=barrier.merit)
                return False
            feedback, _ = self._direction(expansion)
        if feedback and not self._step(feedback):
            self._failed, self._ridge = self._failed + 1, max(self._ridge, barrier.mu) * _RIDGE_STEP**4
        return feedback is not None

    def _direction(self, expansion: Expansion) -> tuple[Feedback | None, Feedback | None]:
        """Newton's step, with a ridge if the model has no minimum without; and then a way down from that model."""
        barrier, downhill, least = self.barrier, None, self.barrier.mu / _RIDGE_STEP**2
        factor = _RIDGE_STEP if self._ridge else _RIDGE_STEP**3
        self._ridge = self._ridge / _RIDGE_STEP if self._ridge > least else 0.0
        while expansion.finite and self._ridge < _HIGHEST_RIDGE:
            found = expansion.solve(*barrier.terms(self.best, self._ridge))
            if np.isfinite(found.fall):
                return found, downhill
            self._ridge, downhill = max(self._ridge * factor, least), found
        return None, None

    def _trial(self, feedback: Feedback, share: float) -> Pass:
        return self.best.with_values(steered(self.best, feedback, share, *self.barrier.limits_of_step(self.best)))

    def _escape(self, downhill: Feedback) -> bool:
        barrier = self.barrier
        wanted = barrier.merit(self.best) - _LAST_FALL * barrier.mu * barrier.size
        for share in _ESCAPES:
            if barrier.merit(trial := self._trial(downhill, share)) < wanted:
                self.best = trial
                return True
        return False

    def _step(self, feedback: Feedback) -> bool:
        """Halve it until it pays. A ridge holds it back, so then it is doubled while that pays."""
        barrier, blocked = self.barrier, None
        merit = barrier.merit(self.best) + _ROUNDING * barrier.size
        for share in _SHARES:
            trial = self._trial(feedback, share)
            if paid := barrier.merit(trial) <= merit - _SUFFICIENT * share * feedback.fall:
                break
            blocked = trial if trial.unstable and trial.finite else None
        if blocked:
            self.unstable, self._blocked = blocked, self._blocked + 1
        while share >= 1 and self._ridge > barrier.mu:
            if not barrier.merit(longer := self._trial(feedback, 2 * share)) < barrier.merit(trial):
                break
            trial, share = longer, 2 * share
        if paid:
            barrier.follow(self.best, trial, feedback, min(share, 1.0))
            self.best = trial
        return bool(paid)
