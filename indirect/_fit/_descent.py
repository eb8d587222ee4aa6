"""Descend from one start to a local optimum, by least squares in the deviance residuals.

With the residuals r of the rows and the priors, the cost is

    -log L = floor(noise) + r'r/2,

where the noise is the best one for the present means. The search moves a position, which holds the unknowns on their
scale. The Jacobian of r by the position has the shape (rows + priors, unknowns).
MINPACK's Levenberg-Marquardt method (Moré 1978) is tried first, and then SciPy's trust-region method with bounds.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, leastsq

from epicontrol._fitting import Noise, Task
from epicontrol._numerics import Array
from indirect._fit._sensitivities import ShootingModel, Undefined

EXACT, ROUGH = 1e-10, 1e-6  # These are tolerances for the relative error in a step of the integrator.
_MOST_CALLS = 150  # A descent gets so many evaluations, and as many more for every ten unknowns.
_FIRST_STEP = 0.2  # The first step is at most this share of the range.
_CALL_WORK = 400  # This is the work of SciPy and of the likelihood in each evaluation.


class Spring(NamedTuple):
    """This pulls direction @ position to a target. It comes to rest exactly on that direction's profile."""

    direction: Array
    target: float
    stiffness: float


class Found(NamedTuple):
    cost: float
    position: Array
    means: Array
    noise: Noise
    residuals: Array  # Those of the rows come first, and then those of the priors.
    jacobian: Array  # This is the derivative of the residuals by the position.
    settled: bool = True


class _Outside(Exception):
    """MINPACK has tried a position outside the bounds."""


def model_for(task: Task, means: Array) -> ShootingModel:
    """Return a model with the coarsest tolerance that leaves -log L right to about 1e-3, near these means."""
    rtol = 1e-3 / (task.likelihood.sensitivity(means) or 1.0)
    return ShootingModel(task, min(max(rtol, EXACT), ROUGH))


class Descent:
    def __init__(self, task: Task, model: ShootingModel) -> None:
        self.task = task
        self.model = model
        self.likelihood = task.likelihood

    def at(self, position: Array, held: Noise | None = None) -> Found:
        """Evaluate the fit. The noise is optimal, so the Jacobian at fixed noise gives the exact gradient."""
        self.task.budget.spend(_CALL_WORK)
        values = self.task.scale.values(position)
        means, jacobian = self.model.means(values)
        noise = self.likelihood.best_noise(means, held)
        residuals, weights = self.likelihood.residuals(means, noise)
        jacobian = weights[:, None] * jacobian
        priors = self.task.priors
        if len(priors.unknowns):
            residuals = np.append(residuals, priors.residuals(values))
            jacobian = np.vstack([jacobian, priors.derivatives(values)])
        cost = self.likelihood.floor(noise) + float(residuals @ residuals) / 2
        jacobian = jacobian * self.task.scale.derivatives(values)
        if not math.isfinite(cost + float(np.square(jacobian).sum())):
            raise Undefined("the model's values are too large")
        return Found(cost, position.copy(), means, noise, residuals, jacobian)

    def run(self, start: Array, accuracy: float, spring: Spring | None = None, held: Noise | None = None) -> Found:
        """Descend until a step gains less than `accuracy`. MINPACK's steps cost far less, but it knows no bounds."""
        scale = self.task.scale
        squares = _Squares(self, start, spring or Spring(0 * start, target=0.0, stiffness=0.0), held)
        gain = max(accuracy / squares.size, 1e-15)
        calls = _MOST_CALLS * (1 + len(start) // 10)
        first_step = _FIRST_STEP / (float(np.linalg.norm(start / scale.widths)) or 1.0)
        with suppress(_Outside, Undefined):
            reached = leastsq(
                squares.inside, start, Dfun=squares.jacobian, ftol=gain, xtol=1e-12, maxfev=calls,
                diag=1 / scale.widths, factor=first_step, full_output=True,
            )  # fmt: skip
            if reached[-1] in (1, 3, 4):  # With these codes, MINPACK has converged in the cost or in the gradient.
                return squares.best
        result = least_squares(
            squares.anywhere, squares.best.position, squares.jacobian, scale.box,
            x_scale=scale.widths, ftol=gain, xtol=1e-12, gtol=1e-13, max_nfev=calls,
        )  # fmt: skip
        return squares.best._replace(settled=result.status > 0)


class _Squares:
    """This gives SciPy the deviance residuals, one more for the spring, and one for the rest of the cost.

    Each evaluation also updates `best`, the best fit so far.
    """

    def __init__(self, descent: Descent, start: Array, spring: Spring, held: Noise | None) -> None:
        self._descent = descent
        self._spring = spring
        self._held = held
        self._lowest = descent.likelihood.lowest - 1  # This keeps the rest of the cost positive.
        self._latest = self.best = descent.at(start, held)
        self._least = math.inf
        self.size = self.best.cost - self._lowest
        # MINPACK wants as many rows as unknowns. The first of these rows of zeros belongs to the rest of the cost.
        extra_rows = max(len(start) - len(self.best.residuals), 1)
        self._padding = np.zeros((extra_rows, len(start)))

    def _at(self, position: Array) -> Found:
        if (position != self._latest.position).any():
            self._latest = self._descent.at(position, self._held)
        return self._latest

    def _residuals(self, position: Array) -> Array:
        found = self._at(position)
        direction, target, stiffness = self._spring
        rest = math.sqrt(max(2 * (found.cost - self._lowest) - float(found.residuals @ found.residuals), 0))
        pull = stiffness * float(direction @ position - target)
        total = found.cost + pull**2 / 2
        if total < self._least:
            self._least, self.best = total, found
        return np.concatenate([found.residuals, (pull, rest), self._padding[1:, 0]])

    def inside(self, position: Array) -> Array:
        """Return the residuals for MINPACK, and stop it if it leaves the bounds."""
        low, high = self._descent.task.scale.box
        if not ((low <= position) & (position <= high)).all():
            raise _Outside
        return self._residuals(position)

    def anywhere(self, position: Array) -> Array:
        """Return the residuals, which are infinite where the model is undefined."""
        try:
            return self._residuals(position)
        except Undefined:
            return np.full(len(self.best.residuals) + 1 + len(self._padding), np.inf)

    def jacobian(self, position: Array) -> Array:
        return np.vstack([self._at(position).jacobian, self._spring.stiffness * self._spring.direction, self._padding])
