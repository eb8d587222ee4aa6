"""Ways from one pass to the next that follow the control law, on a fixed grid."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from epicontrol._numerics import Array
from indirect._passes import Pass

_MEMORY = 8  # passes that Anderson's method mixes; older ones only spoil its conditioning
_RIDGE = 1e-8  # keeps its least squares regular once the passes are all but equal
_ANDERSON_PASSES = 60  # It needs about 10 where it works at all.
_RELAXED_PASSES = 1000  # The textbook's update converges linearly, if it does.
_MOST_BLOCKED = 12  # trials that RK4 cannot follow, after which the grid is at fault and not the step
_SLIGHT_RISE, _CLEAR_FALL = 1e-4, 0.7  # of the cost, about a coarse grid's error; and of the gap, to make up for it
_SHARES = 0.35 ** np.arange(8)  # of the law's step, tried in turn
_PORTIONS = 0.3 ** np.arange(6)  # of the unknowns, moved in turn
# A descent is bound for a known optimum when its cost is within this range of it, and its control this near.
_NEAR_COST, _NEAR_CONTROL = (-1e-4, 5e-2), 0.1


class Goal(NamedTuple):
    gap: float
    residual: float
    known: tuple[Pass, ...] = ()  # optima on this grid; a descent that comes near one need not go on

    def met(self, current: Pass) -> bool:
        return (current.gap <= self.gap and current.residual <= self.residual) or self.arrives(current)

    def arrives(self, current: Pass) -> bool:
        grid = current.grid
        for other in self.known:
            if other.grid is grid and _NEAR_COST[0] <= (current.cost - other.cost) / other.size <= _NEAR_COST[1]:
                distance = np.abs(current.values - other.values) / other.spans[grid.control]
                if distance @ grid.durations <= _NEAR_CONTROL * np.ptp(grid.edges):
                    return True
        return False


class Descent:
    """Keeps the best pass so far, and a trial that failed only because the steps were too long for it."""

    def __init__(self, start: Pass, goal: Goal) -> None:
        self.best, self.goal = start, goal
        self.unstable: Pass | None = None
        self._blocked = 0  # how often the way down has led to controls that need shorter steps
        start.context.record(start)

    @property
    def done(self) -> bool:
        return self.goal.met(self.best)

    @property
    def _over(self) -> bool:
        return self.done or self._blocked >= _MOST_BLOCKED or not np.isfinite(self.best.gap)

    def relaxed(self, share: float) -> None:
        """The textbook's update: move that share of the way to the control law, whatever comes of it."""
        for _ in range(_RELAXED_PASSES):
            if self.done or not (trial := self._try(self.best.values + share * self.best.change)):
                return
            self._accept(trial)

    def _try(self, values: Array) -> Pass | None:
        trial = self.best.with_values(values)
        if trial.unstable:
            self.unstable = trial
            self._blocked += 1
        return trial if trial.sound else None

    def _accept(self, trial: Pass) -> None:
        self.best = trial
        trial.context.record(trial)

    def accelerated(self) -> None:
        """Mix the last passes so that their changes cancel; or where that costs more, follow the control law."""
        grid = self.best.grid
        scale = np.sqrt(grid.durations) / self.best.spans[grid.control]
        memory: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        for _ in range(_ANDERSON_PASSES):
            if self._over:
                return
            memory.append((self.best.values, self.best.change))
            mixed = [_mixed(memory, scale)] if len(memory) > 1 else []
            if not self._take_first_better(chain(mixed, _towards_law(self.best))):
                return

    def _take_first_better(self, candidates: Iterable[Array]) -> bool:
        for values in candidates:
            trial = self._try(values)
            if trial and _is_better(trial, self.best):
                self._accept(trial)
                return True
            if self._over:
                break
        return False


def _is_better(trial: Pass, best: Pass) -> bool:
    """The costates are RK4's, not the exact gradient of its cost, so the last steps may raise the cost a little."""
    rise = (trial.cost - best.cost) / best.size
    return rise < 0 or (rise < _SLIGHT_RISE and trial.gap < _CLEAR_FALL * best.gap)


def _towards_law(current: Pass) -> Iterator[Array]:
    """Ever shorter steps. Then whole ones where they gain most: if H is concave, part of a step is worse than none."""
    yield from (current.values + share * current.change for share in _SHARES)
    gains = current.minimum.gains
    ranked = np.sort(gains[gains > 0])
    for count in np.unique(np.ceil(len(ranked) * _PORTIONS).astype(int))[::-1] if len(ranked) else ():
        yield np.where(gains >= ranked[-count], current.minimum.values, current.values)


def _mixed(memory: deque[tuple[Array, Array]], scale: Array) -> Array:
    """Anderson's extrapolation (Walker and Ni 2011) from pairs of a control and the change that the law asked for."""
    values, changes = (np.array(table) for table in zip(*memory, strict=True))
    differences = (changes[:-1] - changes[-1]) * scale
    gram = differences @ differences.T
    gram.flat[:: len(gram) + 1] += _RIDGE * gram.diagonal() + np.finfo(float).tiny
    weights = np.linalg.solve(gram, -differences @ (changes[-1] * scale))
    targets = values + changes
    return np.asarray(targets[-1] + weights @ (targets[:-1] - targets[-1]))
