"""Take out what only the barrier or the grid accounts for: idle multipliers, distances to bounds, and ringing."""

import numpy as np

from epicontrol._numerics import Array
from indirect._passes import Pass, Prices
from indirect._sweep._estimate import gains

_HARM = 5  # times the barrier's cost: what that may change
_GAIN = 15  # the same for what H could gain, which is of first order. It leaves most of `tol` to the estimate.
_NEAR = (1e-3, 1e-4, 1e-5, 1e-6)  # of a control's span, tried in turn
_CALMING_ROUNDS = 8  # Each halves a zigzag.


def lifted(current: Pass, mu: float) -> Pass:
    for index in range(len(current.context.equalities)):
        trial = _without_multiplier(current, index)
        current = trial if trial.gap <= current.gap + _HARM * mu and _is_cheap(current, index, mu) else current
    current = _first_harmless(current, [_calmed(current)], mu)
    grid, law = current.grid, current.minimum.values
    distance = np.where((law == grid.lower) | (law == grid.upper), np.abs(current.change), np.inf)
    spans = current.spans[grid.control]
    return _first_harmless(current, [np.where(distance < near * spans, law, current.values) for near in _NEAR], mu)


def _first_harmless(current: Pass, candidates: list[Array], mu: float) -> Pass:
    """To leave a singular arc costs nothing to first order, but H could then gain."""
    allowed_gain = _GAIN * mu * current.size
    for values in candidates:
        if np.array_equal(values, current.values):
            break
        trial = current.with_values(values)
        harm = [*(trial.violations - current.violations), (trial.cost - current.cost) / current.size]
        if trial.sound and max(harm) <= _HARM * mu and (gains(trial) - gains(current)).sum() <= allowed_gain:
            return trial
    return current


def _calmed(current: Pass) -> Array:
    """Beside a jump onto an arc, a linear control swings up and down. Level that, and keep its integral."""
    grid, system, values = current.grid, current.context.system, current.values.copy()
    for index in np.flatnonzero(system.linear & system.switching):
        own, durations = values[grid.part(index)], grid.durations[grid.part(index)]
        for _ in range(_CALMING_ROUNDS):
            rises = np.diff(own)
            before, after = np.pad(rises, 1)[:-2], np.pad(rises, 1)[2:]
            zigzag = (before * rises < 0) & (after * rises < 0) & (abs(rises) < np.maximum(abs(before), abs(after)))
            flows = zigzag * rises / (1 / durations[:-1] + 1 / durations[1:]) / 2
            own += np.diff(np.pad(flows, 1)) / durations
    return values


def _is_cheap(current: Pass, index: int, mu: float) -> bool:
    """A barrier keeps the product of multiplier and slack at `mu`, so below its root the slack is the larger."""
    return bool(abs(current.multipliers[index]) * current.constraint_sizes[index] < mu**0.5 * current.size)


def _without_multiplier(current: Pass, index: int) -> Pass:
    pontryagin, (totals, densities) = current.context.pontryagin, current.prices
    return current.with_prices(
        Prices(totals * np.not_equal(pontryagin.totals, index), densities * np.not_equal(pontryagin.paths, index))
    )
