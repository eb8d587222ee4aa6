"""Bang-bang controls: the steps that they need at their switches and along constraints."""

import numpy as np
from scipy.ndimage import binary_erosion, binary_opening

from epicontrol._numerics import Array, Indices, Mask
from indirect._passes import Grid, Pass

_SHARP = 2e-4  # of the horizon: the widest step that a switch is left in
_AT_BOUND = 1e-3  # of a control's range
_SWITCH_STEPS = 3  # A switch leaves no more steps than these inside the bounds; an arc does.
_ACTIVE = 1e-3  # of its mean density: where a path constraint's is above that, it is active


def _switching(current: Pass) -> Indices:
    return np.flatnonzero(current.context.system.switching)


def _shares(current: Pass, index: int) -> Array:
    """The control on each step, as a share of its range."""
    system = current.context.system
    return np.asarray(
        (current.controls[:, 1, index] - system.lower[index]) / (system.upper[index] - system.lower[index])
    )


def _inside(shares: Array) -> Mask:
    return (shares > _AT_BOUND) & (shares < 1 - _AT_BOUND)


def parts_at_switches(current: Pass) -> Indices:
    """How to split the steps in or beside which a control switches, until its time is sharp."""
    widths = current.grid.widths
    switches = np.zeros(len(widths), dtype=bool)
    for index in _switching(current):
        shares = _shares(current, index)
        switches |= (inside := _inside(shares)) & ~binary_opening(inside, np.ones(_SWITCH_STEPS + 1, bool))
        jumps = np.abs(np.diff(shares)) > 1 - 2 * _AT_BOUND
        switches |= np.append(jumps, False) | np.append(False, jumps)
    return np.where(switches & (widths > _SHARP * widths.sum()), 8, 1)


def flat_where_needed(current: Pass) -> Grid:
    """A linear control is a parabola only well inside an arc along a constraint. At a jump that would overshoot."""
    grid, system = current.grid, current.context.system
    limited = system.limited[current.context.pontryagin.paths] & system.linear & system.switching
    if not limited.any():
        return grid
    densities = np.abs(current.prices.densities)
    active = (densities > _ACTIVE * np.tensordot(grid.weights, densities) / np.ptp(grid.edges)).any(axis=1)
    along = binary_erosion(active @ limited, np.ones((3, 1), bool), border_value=1)
    return Grid(system, grid.edges, system.switching & ~along)
