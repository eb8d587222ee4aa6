"""Estimate where, and by how much, the sweep misses the optimum. Then say which steps to split.

The same control is run on halved steps, as in Richardson's extrapolation. The objective's error has three parts:

    truncation      what a step adds to the cost when it is halved, plus costate.(what it adds to the states)
    suboptimality   the integral of H - min H over the halved steps, which the samples of a whole step cannot see
    complementarity |multiplier*constraint|, where a constraint is not met exactly

Each is relative to the objective, and has an entry for each step. The pass on halved steps is called `fine`.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from epicontrol._numerics import Array, Indices, no_narrower_than, parts_for_each, parts_to_reach, split_evenly
from epicontrol._simulation import FEASIBILITY
from indirect._passes import Pass, minimise

_SAFETY = 2.0  # Halving shows only half the error where that is of first order.
_AIM = 0.4  # Refinement aims at this share of each tolerance, so that one round is usually enough.
_ORDER, _CORNER_ORDER = (
    4.0,
    2.5,
)  # A step's error falls at the first order, or the second where a control meets a bound.
_MOST_PARTS = 16  # Beyond this many parts in one round, the order is a guess.
_DRIFT = 0.1  # The states are asked to be right to this multiple of the root of tol.
_MOST_FOR_STATES = 4000  # No more steps are spent on that, since only the objective is promised.
_ON_ARC = 1e-3  # A control that is further than this share of its span from both bounds is on an arc.
_NARROWEST = 1e-9  # No step is narrower than this share of the horizon.


@dataclass(frozen=True, eq=False)
class StepErrors:
    truncation: Array
    suboptimality: Array
    complementarity: Array  # This is the part of the path constraints.
    endpoint_complementarity: float
    drift: Array  # This is the largest relative error that the step adds to a state.
    violation: Array  # This is the largest relative excess of a path constraint, also between the samples.

    @property
    def objective(self) -> Array:
        return self.truncation + self.suboptimality + self.complementarity

    @property
    def total(self) -> float:
        return float(self.objective.sum()) + self.endpoint_complementarity

    def has_accurate_trajectory(self, tol: float) -> bool:
        drifts = self.drift.sum() > _DRIFT * tol**0.5 and self.parts_for_states(tol).max() > 1
        return bool(not drifts and self.violation.max() <= FEASIBILITY * tol)

    def parts_for_states(self, tol: float) -> Indices:
        parts = parts_to_reach(self.drift, _AIM * _DRIFT * tol**0.5, _ORDER)
        return parts if parts.sum() <= _MOST_FOR_STATES else np.ones_like(parts)


def estimate(current: Pass) -> StepErrors:
    grid, nu = current.grid, current.multipliers.endpoint
    fine = current.on(grid.with_edges(split_evenly(grid.edges, 2)))
    error_at_start = fine.states[::2, 0] - current.states[:, 0]
    error_at_end = fine.states[1::2, 2] - current.states[:, 2]
    # The product costate.error is constant where an error is only carried along. So its change is the step's own.
    of_states = np.diff((fine.hamiltonian.costates[1::2, 2] * error_at_end).sum(axis=1), prepend=0.0)
    of_integrals = (fine.integrals[::2] + fine.integrals[1::2] - current.integrals) @ np.append(1.0, nu)
    of_paths, complementarity, violation = _path_errors(current, fine, error_at_start)
    peaks = _peaks_so_far(fine)
    drift = np.abs(error_at_end / peaks - error_at_start / np.vstack([peaks[:1], peaks[:-1]])).max(axis=1)
    return StepErrors(
        truncation=_finite(_SAFETY * np.abs(of_states + of_integrals + of_paths) / current.size),
        suboptimality=_finite(_SAFETY * possible_falls(fine).reshape(-1, 2).sum(axis=1) / current.size),
        complementarity=_finite(_SAFETY * complementarity / current.size),
        endpoint_complementarity=_SAFETY * float(np.abs(nu) @ np.abs(current.endpoint_excess)) / current.size,
        drift=_finite(drift),
        violation=_finite(violation),
    )


def _peaks_so_far(fine: Pass) -> Array:
    """An error grows with an outbreak, so it is related to the peak so far. A state from 0 has its overall peak."""
    initial, reached = np.abs(fine.system.initial), np.abs(fine.states[1::2, 2])
    floor = np.where(initial > 0, initial, reached.max(axis=0))
    return np.asarray(np.maximum(np.maximum.accumulate(reached), floor) + 1e-300)


def _path_errors(current: Pass, fine: Pass, error_at_start: Array) -> tuple[Array, Array, Array]:
    """Return three numbers for each step: mu*(the excess that it inherits), its complementarity, and its violation.

    The error in the states at a step's start is the fault of the earlier steps, so it is taken out of the last two.
    """
    system, paths, steps = current.system, current.context.pontryagin.paths, len(current.grid.widths)
    if not paths:
        return np.zeros(steps), np.zeros(steps), np.zeros(steps)
    # Each step has six samples on the fine grid.
    states = (fine.states.reshape(steps, 6, -1) - error_at_start[:, None]).reshape(6 * steps, -1)
    point = (fine.grid.exogenous, states, fine.controls.reshape(6 * steps, -1))
    own_excess = system.evaluate(current.context.pontryagin.path_excess, *point)[0].reshape(steps, 6, -1)
    weighted_mu = (fine.grid.weights[..., None] * fine.multipliers.path).reshape(own_excess.shape)
    inherited = (weighted_mu * (fine.path_excess.reshape(own_excess.shape) - own_excess)).sum(axis=(1, 2))
    worst = np.where(system.equalities[paths], np.abs(own_excess), own_excess).max(axis=1)
    complementarity = np.abs((weighted_mu * own_excess).sum(axis=1)) + np.abs(weighted_mu.sum(axis=1)) * worst.clip(0)
    violation = worst / current.constraint_sizes[paths] * system.strictness[paths]
    return inherited, complementarity.sum(axis=1), violation.max(axis=1)


def _finite(errors: Array) -> Array:
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)


def possible_falls(current: Pass) -> Array:
    """Return the integral of H - min H over each step.

    A linear control may switch within a step, so its samples are taken one by one. On an arc it has no best value,
    so it is kept still while the others move.
    """
    grid, system = current.grid, current.system
    with_linear_fixed, is_linear = copy(grid), system.linear[grid.control]
    with_linear_fixed.lower = np.where(is_linear, current.values, grid.lower)
    with_linear_fixed.upper = np.where(is_linear, current.values, grid.upper)
    minimum = minimise(current.hamiltonian, with_linear_fixed, current.values, current.spans, damped=False)
    falls = minimum.falls[grid.unknown]
    if system.linear.any():
        gradients = current.hamiltonian.derivatives[0]
        gradients = np.where(system.held, grid.mean(gradients)[grid.unknown], gradients)
        low, high = _reach_of_linear(current)
        falls = np.where(system.linear, gradients * (current.controls - np.where(gradients > 0, low, high)), falls)
    return np.asarray((falls.sum(axis=2) * grid.weights).sum(axis=1))


def _reach_of_linear(current: Pass) -> tuple[Array, Array]:
    """Return how far a linear control may move. On an arc its optimum is among its neighbours' values."""
    system, margin = current.system, _ON_ARC * current.spans
    low, high = current.controls.min(axis=1), current.controls.max(axis=1)
    on_arc = ((high > system.lower + margin) & (low < system.upper - margin)) | np.isinf(system.upper - system.lower)
    neighbours = minimum_filter1d(low, 5, axis=0), maximum_filter1d(high, 5, axis=0)
    bounds = np.array([system.lower, system.upper])[:, None]
    one_span = np.clip([low - current.spans, high + current.spans], system.lower, system.upper)
    reach = np.where(on_arc & ~system.held, neighbours, np.where(np.isfinite(bounds), bounds, one_span))
    return reach[0][:, None], reach[1][:, None]


def parts_for(current: Pass, errors: StepErrors, tol: float) -> Indices:
    system = current.system
    on_bound = (current.controls <= system.lower) | (current.controls >= system.upper)
    meets_bound = np.any(on_bound.any(axis=1) & ~on_bound.all(axis=1), axis=1)
    order = np.where(meets_bound | (errors.objective > 2 * errors.truncation), _CORNER_ORDER, _ORDER)
    for_objective = parts_to_reach(errors.objective, _AIM * tol, order, _MOST_PARTS)
    for_paths = parts_for_each(errors.violation, _AIM * FEASIBILITY * tol, _CORNER_ORDER)
    parts = np.max([for_objective, errors.parts_for_states(tol), for_paths], axis=0)
    return no_narrower_than(parts, current.grid.widths, _NARROWEST)
