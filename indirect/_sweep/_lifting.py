"""Take out what only the barrier or the grid accounts for: idle multipliers, distances to bounds, and ringing."""

import numpy as np
from scipy.optimize import isotonic_regression

from indirect._passes import Pass, Prices
from indirect._sweep._estimate import gains

_HARM = 5  # times the barrier's cost: what that may change
_NEAR = (1e-3, 1e-4, 1e-5, 1e-6)  # of a control's span, tried in turn
_RINGS = 6  # steps in which a swing dies away


def lifted(current: Pass, mu: float) -> Pass:
    for index in range(len(current.context.equalities)):
        trial = _without_multiplier(current, index)
        current = trial if trial.gap <= current.gap + _HARM * mu and _is_cheap(current, index, mu) else current
    grid, law = current.grid, current.minimum.values
    distance = np.where((law == grid.lower) | (law == grid.upper), np.abs(current.change), np.inf)
    # A singular arc can run close to a bound. To leave it costs nothing to first order, but H could then gain.
    allowed_gain = gains(current).sum() + _HARM * mu * current.size
    for near in _NEAR:
        trial = current.with_values(np.where(distance < near * current.spans[grid.control], law, current.values))
        if _is_harmless(trial, current, mu) and gains(trial).sum() <= allowed_gain:
            return trial
    return current


def calmed(current: Pass, mu: float) -> Pass:
    """Beside a jump onto an arc, a linear control swings up and down. Level that, and keep its integral."""
    grid, system, values = current.grid, current.context.system, current.values.copy()
    for index in np.flatnonzero(system.linear & system.switching).tolist():
        own, durations = values[grid.part(index)], grid.durations[grid.part(index)]
        rises = np.diff(own)
        before, after = np.pad(rises, 1)[:-2], np.pad(rises, 1)[2:]
        zigzag = (before * rises < 0) & (after * rises < 0) & (abs(rises) < np.maximum(abs(before), abs(after)))
        for step in np.flatnonzero(zigzag & (abs(rises) > _NEAR[0] * current.spans[index])):
            near = slice(step - 1, step + _RINGS)
            own[near] = isotonic_regression(own[near], weights=durations[near], increasing=rises[step] < 0).x
    if np.array_equal(values, current.values):
        return current
    return trial if _is_harmless(trial := current.with_values(values), current, mu) else current


def _is_harmless(trial: Pass, current: Pass, mu: float) -> bool:
    harm = np.append(trial.violations - current.violations, (trial.cost - current.cost) / current.size)
    return trial.sound and bool(harm.max() <= _HARM * mu)


def _is_cheap(current: Pass, index: int, mu: float) -> bool:
    """A barrier keeps the product of multiplier and slack at `mu`, so below its root the slack is the larger."""
    return bool(abs(current.multipliers[index]) * current.constraint_sizes[index] < mu**0.5 * current.size)


def _without_multiplier(current: Pass, index: int) -> Pass:
    pontryagin, (totals, densities) = current.context.pontryagin, current.prices
    return current.with_prices(
        Prices(totals * np.not_equal(pontryagin.totals, index), densities * np.not_equal(pontryagin.paths, index))
    )
