"""Iterate the control law on a fixed grid. An optimum is a fixed point u = u + r(u), where r is the law's change.

The textbook's update is u <- u + share*r(u). The accelerated one is Anderson's (Walker and Ni 2011). From the last few
pairs (u_i, r_i) it finds the weights a_i, which add up to 1, that make |sum a_i*r_i| least. Then it takes

    u <- sum a_i*(u_i + r_i).

If that does not lower the cost, ever shorter steps along r are tried.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from epicontrol._numerics import Array
from indirect._passes import Pass

_MEMORY = 8  # Anderson's method mixes this many passes. Older ones only spoil its conditioning.
_REGULARISATION = 1e-8  # This keeps its least squares regular once the passes are all but equal.
_ANDERSON_PASSES = 60  # It needs about 10 where it works at all.
_RELAXED_PASSES = 1000  # The textbook's update converges linearly, if it does.
_MOST_UNSTABLE = 12  # After this many trials that RK4 cannot follow, the grid is at fault and not the trial.
# The cost may rise by about a coarse grid's error, if the gap falls to this share of what it was.
_SLIGHT_RISE, _CLEAR_FALL = 1e-4, 0.7
_STEP_FRACTIONS = 0.35 ** np.arange(8)  # These fractions of the law's change are tried in turn.
_PORTIONS = 0.3 ** np.arange(6)  # Then these portions of the unknowns are moved all the way.
# An iteration is bound for a known optimum when its relative cost is within this range, and its control this near.
_NEAR_COST, _NEAR_CONTROL = (-1e-4, 5e-2), 0.1


class Goal(NamedTuple):
    """An iteration ends when the pass's `gap` and `residual` are this small, or when it nears a `known` optimum."""

    gap: float
    residual: float
    known: tuple[Pass, ...] = ()

    def met(self, current: Pass) -> bool:
        return (current.gap <= self.gap and current.residual <= self.residual) or self.nears_known(current)

    def nears_known(self, current: Pass) -> bool:
        grid = current.grid
        for other in self.known:
            if other.grid is grid and _NEAR_COST[0] <= (current.cost - other.cost) / other.size <= _NEAR_COST[1]:
                distance = np.abs(current.values - other.values) / other.spans[grid.control]
                if distance @ grid.durations <= _NEAR_CONTROL * np.ptp(grid.edges):
                    return True
        return False


class LawIteration:
    def __init__(self, start: Pass, goal: Goal) -> None:
        self.best, self._goal = start, goal
        self.unstable: Pass | None = None  # This is the last trial for which the steps were too long.
        self._unstable_count = 0
        start.context.record(start)

    @property
    def done(self) -> bool:
        return self._goal.met(self.best)

    @property
    def _must_end(self) -> bool:
        return self.done or self._unstable_count >= _MOST_UNSTABLE or not np.isfinite(self.best.gap)

    def run_relaxed(self, share: float) -> None:
        """Take the textbook's update, whatever comes of it."""
        for _ in range(_RELAXED_PASSES):
            trial = None if self.done else self._try(self.best.values + share * self.best.change)
            if trial is None:
                return
            self._accept(trial)

    def run_accelerated(self) -> None:
        grid = self.best.grid
        scale = np.sqrt(grid.durations) / self.best.spans[grid.control]  # So the norm is a root mean square in time.
        memory: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        for _ in range(_ANDERSON_PASSES):
            if self._must_end:
                return
            memory.append((self.best.values, self.best.change))
            mixed = [_anderson(memory, scale)] if len(memory) > 1 else []
            better = self._first_better(chain(mixed, _towards_law(self.best)))
            if better is None:
                return
            self._accept(better)

    def _try(self, values: Array) -> Pass | None:
        trial = self.best.with_values(values)
        if trial.unstable:
            self.unstable = trial
            self._unstable_count += 1
        return trial if trial.usable else None

    def _accept(self, trial: Pass) -> None:
        self.best = trial
        trial.context.record(trial)

    def _first_better(self, candidates: Iterable[Array]) -> Pass | None:
        for values in candidates:
            trial = self._try(values)
            if trial and _is_better(trial, self.best):
                return trial
            if self._must_end:
                break
        return None


def _is_better(trial: Pass, best: Pass) -> bool:
    """The costates are not the exact gradient of RK4's cost, so the last iterations may raise that cost a little."""
    rise = (trial.cost - best.cost) / best.size
    return rise < 0 or (rise < _SLIGHT_RISE and trial.gap < _CLEAR_FALL * best.gap)


def _towards_law(current: Pass) -> Iterator[Array]:
    """Yield ever shorter steps. Then move fewer and fewer unknowns all the way, those with the largest fall of H.

    The latter is for a concave H, where part of a step is worse than none.
    """
    for fraction in _STEP_FRACTIONS:
        yield current.values + fraction * current.change
    falls = current.law.falls
    ranked = np.sort(falls[falls > 0])
    if len(ranked):
        for count in np.unique(np.ceil(len(ranked) * _PORTIONS).astype(int))[::-1]:
            yield np.where(falls >= ranked[-count], current.law.values, current.values)


def _anderson(memory: deque[tuple[Array, Array]], scale: Array) -> Array:
    """The last weight is 1 less the others, which leaves plain least squares. Its normal equations are solved."""
    values, changes = (np.array(table) for table in zip(*memory, strict=True))
    differences = (changes[:-1] - changes[-1]) * scale
    gram = differences @ differences.T
    gram[np.diag_indices_from(gram)] += _REGULARISATION * gram.diagonal() + np.finfo(float).tiny
    weights = np.linalg.solve(gram, -differences @ (changes[-1] * scale))
    targets = values + changes
    return np.asarray(targets[-1] + weights @ (targets[:-1] - targets[-1]))
