"""Remove from an optimum what only the barrier or the grid accounts for. Each change is kept only if it is harmless."""

import numpy as np
from scipy.optimize import isotonic_regression

from indirect._passes import Multipliers, Pass
from indirect._sweep._estimate import possible_falls

_HARM = 5  # A change may cost this many times the barrier's weight, in the objective and in each constraint.
_NEAR = (1e-3, 1e-4, 1e-5, 1e-6)  # An unknown within these shares of its span from a bound is put on it, in turn.
_SWING_STEPS = 6  # A swing dies away within this many steps.


def without_barrier_effects(current: Pass, weight: float) -> Pass:
    """The barrier leaves a small multiplier on each slack constraint, and keeps controls off their bounds."""
    for index in range(len(current.system.equalities)):
        trial = _without_multiplier(current, index)
        if trial.gap <= current.gap + _HARM * weight and _is_slack(current, index, weight):
            current = trial
    return _snapped_to_bounds(current, weight)


def _is_slack(current: Pass, index: int, weight: float) -> bool:
    """A barrier keeps multiplier*slack at its weight. So below the root of that, the slack is the larger of the two."""
    return bool(abs(current.total_multipliers[index]) * current.constraint_sizes[index] < weight**0.5 * current.size)


def _without_multiplier(current: Pass, index: int) -> Pass:
    pontryagin = current.context.pontryagin
    endpoint = np.where(np.equal(pontryagin.endpoints, index), 0.0, current.multipliers.endpoint)
    path = np.where(np.equal(pontryagin.paths, index), 0.0, current.multipliers.path)
    return current.with_multipliers(Multipliers(endpoint, path))


def _snapped_to_bounds(current: Pass, weight: float) -> Pass:
    grid, law = current.grid, current.law.values
    distance = np.where((law == grid.lower) | (law == grid.upper), np.abs(current.change), np.inf)
    # A singular arc can run close to a bound. To leave it costs nothing to first order, but H could then fall further.
    allowed_fall = possible_falls(current).sum() + _HARM * weight * current.size
    for near in _NEAR:
        trial = current.with_values(np.where(distance < near * current.spans[grid.control], law, current.values))
        if _is_harmless(trial, current, weight) and possible_falls(trial).sum() <= allowed_fall:
            return trial
    return current


def without_chattering(current: Pass, weight: float) -> Pass:
    """Beside a jump onto an arc, a linear control swings up and down.

    Isotonic regression makes it monotone there, and keeps its integral.
    """
    grid, system, values = current.grid, current.system, current.values.copy()
    for index in np.flatnonzero(system.linear & system.bang_bang).tolist():
        own, durations = values[grid.part(index)], grid.durations[grid.part(index)]  # `own` is a view into `values`.
        rises = np.diff(own)
        before, after = np.pad(rises, 1)[:-2], np.pad(rises, 1)[2:]
        swings_back = (before * rises < 0) & (after * rises < 0) & (abs(rises) < np.maximum(abs(before), abs(after)))
        for step in np.flatnonzero(swings_back & (abs(rises) > _NEAR[0] * current.spans[index])):
            near = slice(step - 1, step + _SWING_STEPS)
            own[near] = isotonic_regression(own[near], weights=durations[near], increasing=rises[step] < 0).x
    if np.array_equal(values, current.values):
        return current
    trial = current.with_values(values)
    return trial if _is_harmless(trial, current, weight) else current


def _is_harmless(trial: Pass, current: Pass, weight: float) -> bool:
    harm = np.append(trial.violations - current.violations, (trial.cost - current.cost) / current.size)
    return trial.usable and bool(harm.max() <= _HARM * weight)
