"""Bang-bang controls: sharpen their switches, and tell a singular arc from a switch."""

import numpy as np
from scipy.ndimage import binary_dilation, uniform_filter1d

from epicontrol._numerics import Array, Indices, Mask
from indirect._sweep._grid import Grid
from indirect._sweep._pass import Pass

_SHARP = 2e-4  # of the horizon: the widest step that a switch is left in


def _switching(current: Pass) -> Indices:
    return np.flatnonzero(current.context.system.switching)


def _shares(current: Pass, index: int) -> Array:
    """The control on each step, as a share of its range."""
    system = current.context.system
    return np.asarray(
        (current.controls[:, 1, index] - system.lower[index]) / (system.upper[index] - system.lower[index])
    )


def _inside(shares: Array) -> Mask:
    return (shares > 1e-3) & (shares < 1 - 1e-3)


def parts_at_switches(current: Pass) -> Indices:
    """How to split the steps in or beside which a control switches, until its time is sharp."""
    widths = current.grid.widths
    switches = np.zeros(len(widths), dtype=bool)
    for index in _switching(current):
        shares = _shares(current, index)
        switches |= _inside(shares)
        jumps = np.abs(np.diff(shares)) > 1 - 2e-3
        switches |= np.append(jumps, False) | np.append(False, jumps)
    return np.where(switches & (widths > _SHARP * widths.sum()), 8, 1)


def sharpened(current: Pass, grid: Grid, parts: Indices) -> Array:
    """The controls on a split grid. A step that was a fraction on is now on for that fraction of its parts."""
    values = grid.fit(current.grid.policy(current.values))
    step = np.repeat(np.arange(len(parts)), parts)
    position = np.arange(len(step)) - np.repeat(np.cumsum(parts) - parts, parts)
    for index in _switching(current):
        slopes, own = current.hamiltonian.derivatives[0][..., index], grid.part(index)
        rank = np.where((slopes[:, 2] > slopes[:, 0])[step], position, parts[step] - 1 - position)
        shares = np.clip((_shares(current, index) * parts)[step] - rank, 0, 1)
        values[own] = grid.lower[own] + shares * (grid.upper[own] - grid.lower[own])
    return grid.clip(values)


def resolve_arcs(current: Pass, tol: float) -> tuple[Pass, str]:
    """Put each long stretch inside the bounds to the bang-bang law. If that costs more, the arc is singular."""
    grid = current.grid
    for index in _switching(current):
        inside = _inside(_shares(current, index))
        arc = inside & binary_dilation(uniform_filter1d(inside.astype(float), 7, mode="constant") > 0.6, iterations=3)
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
