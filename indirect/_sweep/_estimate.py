"""Where, and by how much, the sweep misses the optimum; and the grid that mends it.

The same control is run on halved steps. What each step then adds to the cost, and to the states as the costates
weigh them, is its error (Richardson). To that comes what the Hamiltonian could gain between the samples.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from epicontrol._numerics import FEASIBILITY, Array, Indices, not_below, parts_for_each, parts_to_reach, split
from indirect._passes import Pass, minimise

_SAFETY = 2.0  # Halving shows only half the error where that is of first order.
_AIM = 0.4  # of each tolerance, so that one round is usually enough
_ORDER, _CORNER_ORDER = 4.0, 2.5  # at which a step's error falls when it is split; lower where a control meets a bound
_MOST_PARTS = 16  # in one round: beyond that the order is a guess
_DRIFT = 0.1  # times the root of tol: what is asked of the states, beyond the objective
_MOST_FOR_STATES = 4000  # steps. Only the objective is promised.
_ON_ARC = 1e-3  # of a control's span: further than that from both bounds, it is on an arc
_NARROWEST = 1e-9  # of the horizon


@dataclass(frozen=True, eq=False)
class Estimate:
    """Relative errors, one for each step."""

    truncation: Array
    suboptimality: Array
    drift: Array  # of the states
    work: Array  # of the path multipliers, on constraints that are not met exactly between the samples
    violation: Array  # of the path constraints there
    slackness: float  # the same work, of the totals

    @property
    def objective(self) -> Array:
        return self.truncation + self.suboptimality + self.work

    @property
    def total(self) -> float:
        return float(self.objective.sum()) + self.slackness

    def has_sharp_course(self, tol: float) -> bool:
        drifts = self.drift.sum() > _DRIFT * tol**0.5 and self.parts_for_states(tol).max() > 1
        return bool(not drifts and self.violation.max() <= FEASIBILITY * tol)

    def parts_for_states(self, tol: float) -> Indices:
        parts = parts_to_reach(self.drift, _AIM * _DRIFT * tol**0.5, _ORDER)
        return parts if parts.sum() <= _MOST_FOR_STATES else np.ones_like(parts)


def estimate(current: Pass) -> Estimate:
    grid, totals = current.grid, current.prices.totals
    fine = current.on(grid.with_edges(split(grid.edges, np.full(len(grid.widths), 2))))
    shifts = fine.states[1::2, 2] - current.states[:, 2]
    weighted = np.diff((fine.hamiltonian.costates[1::2, 2] * shifts).sum(axis=1), prepend=0.0)
    costs = (fine.integrals[::2] + fine.integrals[1::2] - current.integrals) @ np.append(1.0, totals)
    peaks, inherited = _peaks(fine), fine.states[::2, 0] - current.states[:, 0]
    pressed, work, violation = _on_paths(current, fine)
    return Estimate(
        truncation=_finite(_SAFETY * np.abs(weighted + costs + pressed) / current.size),
        suboptimality=_finite(_SAFETY * gains(fine).reshape(-1, 2).sum(axis=1) / current.size),
        drift=_finite(np.abs(shifts / peaks - inherited / np.vstack([peaks[:1], peaks[:-1]])).max(axis=1)),
        work=_finite(_SAFETY * work / current.size),
        violation=_finite(violation),
        slackness=_SAFETY * float(np.abs(totals) @ np.abs(current.excess)) / current.size,
    )


def _peaks(fine: Pass) -> Array:
    """Each state's peak so far, since an error grows with an outbreak. One that starts at 0 has its last peak."""
    initial, reached = np.abs(fine.context.system.initial), np.abs(fine.states[1::2, 2])
    floor = np.where(initial > 0, initial, reached.max(axis=0))
    return np.asarray(np.maximum(np.maximum.accumulate(reached), floor) + 1e-300)


def _on_paths(current: Pass, fine: Pass) -> Array:
    """For each step: the multipliers' work on what the states' drift adds to the excess; on the rest; and the excess.

    The drift is the fault of the earlier steps in which it arose, so it is taken out here.
    """
    system, pontryagin, grid = current.context.system, current.context.pontryagin, current.grid
    if not pontryagin.paths:
        return np.zeros((3, len(grid.widths)))
    count, sizes = len(grid.widths), current.constraint_sizes[pontryagin.paths]
    drift = fine.states[::2, 0] - current.states[:, 0]
    undrifted = fine.states.reshape(count, 6, -1) - drift[:, None]
    samples = (fine.grid.clocks, undrifted.reshape(6 * count, -1), fine.controls.reshape(6 * count, -1))
    own = system.evaluate(pontryagin.path_excess, *samples)[0].reshape(count, 6, -1)
    masses = (fine.grid.weights[..., None] * fine.prices.densities).reshape(own.shape)
    broken = np.where(current.context.equalities[pontryagin.paths], np.abs(own), own).max(axis=1)
    work = np.abs((masses * own).sum(axis=1)) + np.abs(masses.sum(axis=1)) * broken.clip(0)
    pressed = masses * (fine.path_excess.reshape(own.shape) - own)
    return np.array(
        [pressed.sum(axis=(1, 2)), work.sum(axis=1), (broken / sizes * system.strictness[pontryagin.paths]).max(axis=1)]
    )


def _finite(errors: Array) -> Array:
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)


def gains(fine: Pass) -> Array:
    """What each step's Hamiltonian would gain from the best control. A linear one may switch within a step.

    On an arc it has no best value, so it is kept still while the others move.
    """
    grid, system = fine.grid, fine.context.system
    still, linear = copy(grid), system.linear[grid.control]
    still.lower, still.upper = (np.where(linear, fine.values, bound) for bound in (grid.lower, grid.upper))
    plain = minimise(fine.hamiltonian, still, fine.values, fine.spans, damped=False).gains[grid.unknown]
    if system.linear.any():
        slopes, (low, high) = fine.hamiltonian.derivatives[0], _reach(fine)
        slopes = np.where(system.held, grid.mean(slopes)[grid.unknown], slopes)
        plain = np.where(system.linear, slopes * (fine.controls - np.where(slopes > 0, low, high)), plain)
    return np.asarray((plain.sum(axis=2) * grid.weights).sum(axis=1))


def _reach(fine: Pass) -> tuple[Array, Array]:
    """How far a linear control may move. On a singular or boundary arc its optimum is among its neighbours' values."""
    system, controls, margin = fine.context.system, fine.controls, _ON_ARC * fine.spans
    low, high = controls.min(axis=1), controls.max(axis=1)
    local = ((high > system.lower + margin) & (low < system.upper - margin)) | np.isinf(system.upper - system.lower)
    bounds = np.array([system.lower, system.upper])[:, None]
    nearby = minimum_filter1d(low, 5, axis=0), maximum_filter1d(high, 5, axis=0)
    widest = np.clip([low - fine.spans, high + fine.spans], system.lower, system.upper)
    reach = np.where(local & ~system.held, nearby, np.where(np.isfinite(bounds), bounds, widest))
    return reach[0][:, None], reach[1][:, None]


def parts_for(current: Pass, errors: Estimate, tol: float) -> Indices:
    system = current.context.system
    bound = (current.controls <= system.lower) | (current.controls >= system.upper)
    corner = np.any(bound.any(axis=1) & ~bound.all(axis=1), axis=1) | (errors.objective > 2 * errors.truncation)
    order = np.where(corner, _CORNER_ORDER, _ORDER)
    for_objective = parts_to_reach(errors.objective, _AIM * tol, order, _MOST_PARTS)
    for_states = errors.parts_for_states(tol)
    for_paths = parts_for_each(errors.violation, _AIM * FEASIBILITY * tol, _CORNER_ORDER)
    return not_below(np.max([for_objective, for_states, for_paths], axis=0), current.grid.widths, _NARROWEST)
