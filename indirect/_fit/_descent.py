"""From one start to a local optimum, as a least-squares problem in the deviance residuals."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, leastsq

from epicontrol._fitting import Noise, Task
from epicontrol._numerics import Array
from indirect._fit._course import Course, Undefined

EXACT, ROUGH = 1e-10, 1e-6  # errors in a step of the course
_MOST_CALLS = 150  # and as many more for each tenth unknown
_FIRST_STEP = 0.2  # of the range, at most
_CALL_WORK = 400  # that of SciPy and of the likelihood


class Spring(NamedTuple):
    """Pulls direction @ position to a target. Wherever it comes to rest is exactly on that direction's profile."""

    direction: Array
    target: float
    stiffness: float


class Found(NamedTuple):
    cost: float
    position: Array
    means: Array
    noise: Noise
    residuals: Array  # Those of the rows come first, and then those of the priors.
    slopes: Array  # of the residuals
    settled: bool = True


class _Outside(Exception):
    pass


def course_for(task: Task, means: Array) -> Course:
    """As coarse as leaves -log L right to about 1e-3, near these means."""
    return Course(task, min(max(1e-3 / (task.likelihood.sensitivity(means) or 1.0), EXACT), ROUGH))


class Descent:
    def __init__(self, task: Task, course: Course) -> None:
        self.task, self.course, self.likelihood = task, course, task.likelihood

    def at(self, position: Array, held: Noise | None = None) -> Found:
        """The noise is the best for these means, so the slopes at fixed noise give the exact gradient."""
        self.task.budget.spend(_CALL_WORK)
        values = self.task.scale.values(position)
        means, slopes = self.course.means(values)
        noise = self.likelihood.best_noise(means, held)
        residuals, weights = self.likelihood.residuals(means, noise)
        slopes = weights[:, None] * slopes
        if len((priors := self.task.priors).unknowns):
            residuals = np.append(residuals, priors.residuals(values))
            slopes = np.vstack([slopes, priors.slopes(values)])
        cost = self.likelihood.floor(noise) + float(residuals @ residuals) / 2
        slopes = slopes * self.task.scale.slopes(values)
        if not math.isfinite(cost + float(np.square(slopes).sum())):
            raise Undefined("the model's values are too large")
        return Found(cost, position.copy(), means, noise, residuals, slopes)

    def run(self, start: Array, accuracy: float, spring: Spring | None = None, held: Noise | None = None) -> Found:
        """Until a step gains less than `accuracy`. MINPACK's steps cost far less, but it knows no bounds."""
        squares, scale = _Squares(self, start, spring or Spring(0 * start, 0.0, 0.0), held), self.task.scale
        gain, calls = max(accuracy / squares.size, 1e-15), _MOST_CALLS * (1 + len(start) // 10)
        with suppress(_Outside, Undefined):
            reached = leastsq(
                squares.inside, start, Dfun=squares.slopes, ftol=gain, xtol=1e-12, maxfev=calls, diag=1 / scale.widths,
                factor=_FIRST_STEP / (float(np.linalg.norm(start / scale.widths)) or 1.0), full_output=True,
            )  # fmt: skip
            if reached[-1] in (1, 3, 4):
                return squares.best
        result = least_squares(
            squares.anywhere, squares.best.position, squares.slopes, scale.box,
            x_scale=scale.widths, ftol=gain, xtol=1e-12, gtol=1e-13, max_nfev=calls,
        )  # fmt: skip
        return squares.best._replace(settled=result.status > 0)


class _Squares:
    """The deviance residuals, one more for the rest of the cost, and one for the spring."""

    def __init__(self, descent: Descent, start: Array, spring: Spring, held: Noise | None) -> None:
        self._descent, self._spring, self._held = descent, spring, held
        self._lowest = descent.likelihood.lowest - 1  # so that the rest is positive
        self._latest = self.best = descent.at(start, held)
        self._least, self.size = math.inf, self.best.cost - self._lowest
        self._padding = np.zeros(
            (max(len(start) - len(self.best.residuals), 1), len(start))
        )  # MINPACK wants enough rows.

    def _at(self, position: Array) -> Found:
        if (position != self._latest.position).any():
            self._latest = self._descent.at(position, self._held)
        return self._latest

    def _residuals(self, position: Array) -> Array:
        found, (direction, target, stiffness) = self._at(position), self._spring
        rest = math.sqrt(max(2 * (found.cost - self._lowest) - float(found.residuals @ found.residuals), 0))
        pull = stiffness * float(direction @ position - target)
        if (total := found.cost + pull**2 / 2) < self._least:
            self._least, self.best = total, found
        return np.concatenate([found.residuals, (pull, rest), self._padding[1:, 0]])

    def inside(self, position: Array) -> Array:
        low, high = self._descent.task.scale.box
        if not ((low <= position) & (position <= high)).all():
            raise _Outside
        return self._residuals(position)

    def anywhere(self, position: Array) -> Array:
        try:
            return self._residuals(position)
        except Undefined:
            return np.full(len(self.best.residuals) + 1 + len(self._padding), np.inf)

    def slopes(self, position: Array) -> Array:
        return np.vstack([self._at(position).slopes, self._spring.stiffness * self._spring.direction, self._padding])
