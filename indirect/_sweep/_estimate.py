"""Where, and by how much, the sweep misses the optimum; and the grid that mends it.

The same control is run on halved steps. What each step then adds to the cost, and to the states as the costates
weigh them, is its error (Richardson). To that comes what the Hamiltonian could gain between the samples.
"""

from dataclasses import dataclass

import numpy as np

from epicontrol._numerics import Array, Indices, not_below, parts_to_reach, split
from indirect._sweep._grid import Grid
from indirect._sweep._law import minimise
from indirect._sweep._multipliers import slackness
from indirect._sweep._pass import Pass

_SAFETY = 2.0  # Halving shows only half the error where that is of first order.
_AIM = 0.4  # of each tolerance, so that one round is usually enough
_ORDER, _CORNER_ORDER = 4.0, 2.5  # at which a step's error falls when it is split; lower where a control meets a bound
_MOST_PARTS = 16  # in one round: beyond that the order is a guess
_DRIFT = 0.1  # times the root of tol: what is asked of the states, beyond the objective
_NARROWEST = 1e-9  # of the horizon


@dataclass(frozen=True, eq=False)
class Estimate:
    """Relative errors, one for each step."""

    truncation: Array
    suboptimality: Array
    drift: Array  # of the states
    slackness: float
    halved: Pass

    @property
    def total(self) -> float:
        return float(self.truncation.sum() + self.suboptimality.sum()) + self.slackness


def estimate(current: Pass) -> Estimate:
    grid, system = current.grid, current.context.system
    fine_grid = Grid(system, split(grid.edges, np.full(len(grid.widths), 2)))
    fine = Pass(current.context, fine_grid, fine_grid.fit(grid.policy(current.values)), current.prices)
    fine.multipliers = current.multipliers
    shifts = fine.states[1::2, 2] - current.states[:, 2]
    weighted = np.diff((fine.hamiltonian.costates[1::2, 2] * shifts).sum(axis=1), prepend=0.0)
    costs = (fine.integrals[::2] + fine.integrals[1::2] - current.integrals) @ np.append(1.0, current.multipliers)
    sizes = np.abs(fine.states[:, 2]).max(axis=0) + np.abs(system.initial) + 1e-300
    return Estimate(
        truncation=_finite(_SAFETY * np.abs(weighted + costs) / current.size),
        suboptimality=_finite(_SAFETY * _gains(fine).reshape(-1, 2).sum(axis=1) / current.size),
        drift=_finite((np.abs(np.diff(shifts, axis=0, prepend=0.0)) / sizes).max(axis=1)),
        slackness=_SAFETY * slackness(current),
        halved=fine,
    )


def _finite(errors: Array) -> Array:
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)


def _gains(fine: Pass) -> Array:
    """What each step's Hamiltonian would gain from the best control. A linear one may switch within a step."""
    grid, system = fine.grid, fine.context.system
    plain = minimise(fine.hamiltonian, grid, fine.values, fine.spans, damped=False).gains[grid.unknown]
    if (switching := system.linear & system.switching).any():
        slopes = fine.hamiltonian.derivatives[0]
        plain = np.where(switching, slopes * (fine.controls - np.where(slopes > 0, system.lower, system.upper)), plain)
    return np.asarray((plain.sum(axis=2) * grid.weights).sum(axis=1))


def drift_tolerance(tol: float) -> float:
    return float(_DRIFT * tol**0.5)


def parts_for(current: Pass, errors: Estimate, tol: float) -> Indices:
    system = current.context.system
    bound = (current.controls <= system.lower) | (current.controls >= system.upper)
    corner = np.any(bound.any(axis=1) & ~bound.all(axis=1), axis=1) | (errors.suboptimality > errors.truncation)
    order = np.where(corner, _CORNER_ORDER, _ORDER)
    for_objective = parts_to_reach(errors.truncation + errors.suboptimality, _AIM * tol, order, _MOST_PARTS)
    for_states = parts_to_reach(errors.drift, _AIM * drift_tolerance(tol), _ORDER)
    return not_below(np.maximum(for_objective, for_states), current.grid.widths, _NARROWEST)
