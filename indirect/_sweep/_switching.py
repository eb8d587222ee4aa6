"""Bang-bang controls: find their switches, and tell a singular arc from a switch."""

import numpy as np
from scipy.ndimage import binary_dilation, uniform_filter1d

from epicontrol._numerics import Array, Indices, Mask
from indirect._sweep._pass import Pass

_SHARP = 2e-4  # of the horizon: the widest step that a switch is left in
_AT_BOUND = 1e-3  # of a control's range
_ARC_STEPS, _ARC_SHARE = 7, 0.6  # A switch leaves a step or two inside the bounds; an arc, this share of so many.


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
        switches |= _inside(shares)
        jumps = np.abs(np.diff(shares)) > 1 - 2 * _AT_BOUND
        switches |= np.append(jumps, False) | np.append(False, jumps)
    return np.where(switches & (widths > _SHARP * widths.sum()), 8, 1)


def resolve_arcs(current: Pass, tol: float) -> tuple[Pass, str]:
    """Put each long stretch inside the bounds to the bang-bang law. If that costs more, the arc is singular."""
    grid = current.grid
    for index in _switching(current):
        inside = _inside(_shares(current, index))
        dense = uniform_filter1d(inside.astype(float), _ARC_STEPS, mode="constant") > _ARC_SHARE
        arc = inside & binary_dilation(dense, iterations=_ARC_STEPS // 2)
        if not arc.any():
            continue
        values, own = current.values.copy(), grid.part(index)
        values[own] = np.where(
            arc, np.where(current.minimum.slopes[own] < 0, grid.upper[own], grid.lower[own]), values[own]
        )
        trial = current.with_values(values)
        if not trial.merit <= current.merit + 0.1 * tol * current.size:
            name, times = list(current.context.system.spec.controls)[index], grid.times[arc]
            return current, (
                f"{name} has a singular arc from about t = {times[0, 0]:.3g} to {times[-1, 2]:.3g}: "
                "its switching function stays at 0 there, so minimising H does not determine it"
            )
        current = trial
    return current, ""
