"""Ways from one pass to the next, on a fixed grid with fixed prices."""

from collections import deque
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from epicontrol._numerics import Array
from indirect._sweep._pass import Pass

_MEMORY = 8
_ANDERSON_PASSES = 60
_PATIENCE = 10  # passes in which the gap must fall to a quarter
_RELAXED_PASSES = 1000
_MOST_BLOCKED = 12


class Goal(NamedTuple):
    gap: float
    residual: float
    known: tuple[Pass, ...] = ()  # optima on this grid; a descent that comes near one need not go on

    def met(self, current: Pass) -> bool:
        # A control that no longer bears on the objective can keep a residual for ever.
        close = current.residual <= self.residual or current.gap <= 1e-4 * self.gap
        return (current.gap <= self.gap and close) or self.arrives(current)

    def arrives(self, current: Pass) -> bool:
        grid = current.grid
        for other in self.known:
            if other.grid is grid and -1e-4 <= (current.cost - other.cost) / other.size <= 5e-2:
                distance = np.abs(current.values - other.values) / other.spans[grid.control]
                if distance @ grid.durations <= 0.1 * np.ptp(grid.edges):
                    return True
        return False


class Descent:
    """Keeps the best pass so far, and a trial that failed only because the steps were too long for it."""

    def __init__(self, start: Pass, goal: Goal) -> None:
        self.best, self.goal = start, goal
        self.unstable: Pass | None = None
        self._blocked = 0  # how often the way down has led to controls that need shorter steps
        self._share = 1.0  # of the law's step that last lowered the cost
        start.context.record(start)

    @property
    def done(self) -> bool:
        return self.goal.met(self.best)

    @property
    def _over(self) -> bool:
        return self.done or self._blocked >= _MOST_BLOCKED

    def accelerated(self) -> None:
        """Anderson's method while it makes headway, then a quasi-Newton method on the same gradients."""
        self._anderson()
        for _ in range(4):
            before = self.best
            if not self._over:
                self._quasi_newton()
                self._anderson()
            if self.best.merit >= before.merit - self.goal.gap * before.size:
                break

    def relaxed(self, share: float) -> None:
        """The textbook's update: move that share of the way to the control law, whatever comes of it."""
        for _ in range(_RELAXED_PASSES):
            current = self.best
            if self.done or not (
                trial := self._try(current.values + share * (current.minimum.values - current.values))
            ):
                return
            self._accept(trial)

    def _try(self, values: Array) -> Pass | None:
        trial = self.best.with_values(values)
        if trial.unstable:
            self.unstable = trial
            self._blocked += _MOST_BLOCKED if trial.merit < self.best.merit and trial.finite else 1
        return trial if trial.sound else None

    def _accept(self, trial: Pass) -> None:
        self.best = trial
        trial.context.record(trial)

    def _anderson(self) -> None:
        """Mix the last passes so that their changes cancel. A step must lower the cost, or else the residual."""
        grid = self.best.grid
        scale = np.sqrt(grid.durations) / self.best.spans[grid.control]
        memory: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        gaps: list[float] = []
        for _ in range(_ANDERSON_PASSES):
            current = self.best
            gaps.append(min([current.gap, *gaps[-1:]]))
            if (
                self._over
                or not np.isfinite(current.gap)
                or (len(gaps) > _PATIENCE and gaps[-1] > gaps[-_PATIENCE] / 4)
            ):
                return
            memory.append((current.values, current.minimum.values - current.values))
            trial = self._try(_mixed(memory, scale, self._share)) if len(memory) > 1 else None
            if not (trial and self._better(trial)):
                trial = self._shortened()
            if trial is None:
                return
            self._accept(trial)

    def _better(self, trial: Pass) -> bool:
        """The costates are RK4's, not the exact gradient of its cost, so the last steps may raise the cost a little."""
        rise = (trial.merit - self.best.merit) / self.best.size
        return rise < 0 or (rise < 1e-4 and trial.gap < 0.7 * self.best.gap)

    def _shortened(self) -> Pass | None:
        """The longest step towards the control law that is an improvement."""
        current, share = self.best, min(2 * self._share, 1.0)
        for _ in range(8):
            trial = self._try(current.values + share * (current.minimum.values - current.values))
            if trial and self._better(trial):
                self._share = share
                return trial
            if self._blocked >= _MOST_BLOCKED:
                return None
            share *= 0.35
        return self._in_part()

    def _in_part(self) -> Pass | None:
        """The whole step, but only where it gains most: where H is concave, part of a step is worse than none."""
        current = self.best
        gains = current.minimum.gains
        ranked = np.sort(gains[gains > 1e-9 * gains.max()])
        for count in np.unique(np.ceil(len(ranked) * 0.3 ** np.arange(6)).astype(int))[::-1] if len(ranked) else ():
            trial = self._try(np.where(gains >= ranked[-count], current.minimum.values, current.values))
            if trial and trial.merit < current.merit:
                return trial
        return None

    def _quasi_newton(self) -> None:
        """L-BFGS-B, scaled by the Hamiltonian's curvature. It copes where the control law overshoots by far."""
        from scipy.optimize import Bounds, minimize

        start, grid = self.best, self.best.grid
        spans = start.spans[grid.control]
        steepness = np.nan_to_num(start.minimum.curvatures + 0.1 * np.abs(start.minimum.slopes) / spans, posinf=0)
        floor = 1e-4 * start.size / np.ptp(grid.edges) / spans**2
        scale = np.sqrt(np.maximum(steepness, floor) * grid.durations / start.size)

        def cost_and_gradient(scaled: Array) -> tuple[float, Array]:
            values = np.where(
                scaled <= low, grid.lower, np.where(scaled >= high, grid.upper, start.values + scaled / scale)
            )
            trial = self._try(values) if scaled.any() else start
            if trial is None or not np.isfinite(trial.gap):
                return 1.0, np.zeros(len(scaled))
            if trial.merit < self.best.merit:
                self._accept(trial)
            if self._over:
                raise StopIteration
            gradient = np.nan_to_num(
                trial.minimum.slopes * grid.durations / scale / start.size, posinf=1e6, neginf=-1e6
            )
            return (trial.merit - start.merit) / start.size, gradient

        low, high = (grid.lower - start.values) * scale, (grid.upper - start.values) * scale
        options = {"maxfun": 150, "ftol": 0.0, "gtol": 0.0, "maxcor": 20}
        with suppress(StopIteration):
            minimize(
                cost_and_gradient,
                np.zeros(len(scale)),
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(low, high),
                options=options,
            )  # type: ignore[call-overload]


def _mixed(memory: deque[tuple[Array, Array]], scale: Array, share: float) -> Array:
    """Anderson's extrapolation (Walker and Ni 2011) from pairs of a control and the change that the law asked for."""
    values, changes = (np.array(table) for table in zip(*memory, strict=True))
    differences = (changes[:-1] - changes[-1]) * scale
    gram = differences @ differences.T
    gram.flat[:: len(gram) + 1] += 1e-8 * gram.diagonal() + 1e-300
    weights = np.linalg.solve(gram, -differences @ (changes[-1] * scale))
    targets = values + share * changes
    return np.asarray(targets[-1] + weights @ (targets[:-1] - targets[-1]))
