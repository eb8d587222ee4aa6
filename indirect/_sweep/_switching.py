"""A bang-bang control needs short steps at its switches, and parabolas where it follows a constraint."""

import numpy as np
from scipy.ndimage import binary_erosion, binary_opening

from epicontrol._numerics import Indices
from indirect._passes import Grid, Pass

_SHARP = 2e-4  # A switch is left in a step of at most this share of the horizon.
_AT_BOUND = 1e-3  # A control within this share of its range from a bound is on it.
_SWITCH_STEPS = 3  # A switch leaves no more steps than this between the bounds. An arc leaves more.
_SWITCH_PARTS = 8
_ACTIVE = 1e-3  # A path constraint is active where its multiplier is above this share of its mean.


def parts_at_switches(current: Pass) -> Indices:
    """Say how to split the steps in or beside which a control switches, until the time of that is sharp."""
    system, widths = current.system, current.grid.widths
    at_switch = np.zeros(len(widths), dtype=bool)
    for index in np.flatnonzero(system.bang_bang):
        fractions = (current.controls[:, 1, index] - system.lower[index]) / (system.upper[index] - system.lower[index])
        between_bounds = (fractions > _AT_BOUND) & (fractions < 1 - _AT_BOUND)
        on_arc = binary_opening(between_bounds, np.ones(_SWITCH_STEPS + 1, bool))  # This keeps the long runs only.
        jumps = np.abs(np.diff(fractions)) > 1 - 2 * _AT_BOUND
        at_switch |= (between_bounds & ~on_arc) | np.append(jumps, False) | np.append(False, jumps)
    return np.where(at_switch & (widths > _SHARP * widths.sum()), _SWITCH_PARTS, 1)


def flat_where_needed(current: Pass) -> Grid:
    """Let a linear control be a parabola only well inside an arc along a constraint. At a jump that would overshoot."""
    grid, system = current.grid, current.system
    in_constraint = system.controls_in_paths[current.context.pontryagin.paths] & system.linear & system.bang_bang
    if not in_constraint.any():
        return grid
    mu = np.abs(current.multipliers.path)
    active = (mu > _ACTIVE * np.tensordot(grid.weights, mu) / np.ptp(grid.edges)).any(axis=1)  # (steps, constraints)
    well_inside = binary_erosion(active @ in_constraint, np.ones((3, 1), bool), border_value=1)
    return Grid(system, grid.edges, system.bang_bang & ~well_inside, implicit=grid.implicit)
