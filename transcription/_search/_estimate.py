"""Where, and by how much, a collocation solution misses the optimum.

The objective's error has three parts, each integrated between the collocation points: the defect of the equations
weighted by the costates (Becker and Rannacher's dual-weighted residual); what the Hamiltonian could still gain from
a better control; and the multipliers' work on path constraints that are not met exactly.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi
import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from epicontrol._numerics import (
    Array,
    Equations,
    Mask,
    at_rows,
    compile_function,
    constraint_sizes,
    interpolation_weights,
    points_in,
)
from transcription._model import RADAU, STATE_NODES, WEIGHTS, Iterate, by_element, cubic_slopes, periods

_SAFETY = 2.0
_GAUSS = np.polynomial.legendre.leggauss(9)
# Gauss's points to integrate, then the start and Radau's points, which have no weight in that rule.
_POINTS = np.concatenate([(_GAUSS[0] + 1) / 2, STATE_NODES])
_RULE = np.concatenate([_GAUSS[1] / 2, np.zeros(4)])
# A control can be far off in the sliver between an end and the first Gauss point, so the ends count for that much.
_WITH_ENDS = _RULE + _POINTS[0] * np.isin(np.arange(len(_POINTS)), (9, 12))
_RADAU_RULE = np.concatenate([np.zeros(10), WEIGHTS])
_STATE_VALUES = interpolation_weights(STATE_NODES, _POINTS)
_STATE_SLOPES = cubic_slopes(_POINTS)
_DUAL_VALUES = interpolation_weights(RADAU, _POINTS)


@dataclass(frozen=True)
class Estimate:
    """Relative errors, one for each element."""

    defect: Array
    suboptimality: Array
    control: Array  # its share of the mean square error of the controls
    state: Array  # the drift of the states across it
    violation: Array  # of the path constraints between its nodes
    active: Mask  # [element, constraint]
    at_end: float  # how far a control is off at the last instant, as a share of its span

    @property
    def objective(self) -> Array:
        return self.defect + self.suboptimality


@lru_cache(maxsize=16)
def _lagrangian(equations: Equations) -> Any:
    multipliers = casadi.SX.sym("multipliers", equations.left.numel())
    cost = equations.structure.sign * equations.running + casadi.dot(multipliers, equations.excess("integral"))
    excess = equations.excess("path")
    hamiltonian = cost + casadi.dot(equations.costate, equations.rates) + casadi.dot(multipliers, excess)
    bends, slopes = casadi.hessian(hamiltonian, equations.u)
    inputs = [equations.t, equations.x, equations.u, equations.costate, multipliers, equations.p]
    return compile_function(inputs, [equations.rates, cost, excess, slopes, casadi.diag(bends)])


def estimate(iterate: Iterate) -> Estimate:
    system, mesh, values = iterate.system, iterate.mesh, iterate.values
    widths, nodes = mesh.widths, by_element(values.states)
    time, states = points_in(mesh.edges, _POINTS), _STATE_VALUES @ nodes
    states = np.where(system.non_negative & (nodes.min(axis=1, keepdims=True) >= 0), np.abs(states), states)
    controls = iterate.policy.within(*np.broadcast_arrays(np.arange(len(widths))[:, None], _POINTS))
    costates, multipliers = _DUAL_VALUES @ iterate.costates, _DUAL_VALUES @ iterate.multipliers
    if not (
        iterate.multipliers[-1, -1] * system.constraints_of("path") * _sizes(iterate) * widths[-1] > 1e-7 * iterate.size
    ).any():
        costates[-1, -1] = iterate.final_costate  # exact, where the last dual can hide a control's drop at the end
    rows = [
        array.reshape(time.size, array.size // time.size) for array in (time, states, controls, costates, multipliers)
    ]
    outputs = at_rows(_lagrangian(system.equations), *rows, system.parameters)
    rates, cost, excess, slopes, bends = (array.reshape(*time.shape, array.shape[1]) for array in outputs)

    defects = widths[:, None, None] * rates - _STATE_SLOPES @ nodes
    weighted = (costates * defects).sum(axis=2) @ _RULE + widths * (cost[..., 0] @ (_RULE - _RADAU_RULE))
    masses = widths[:, None] * (WEIGHTS @ np.abs(iterate.multipliers))
    equalities = np.array([constraint.equality for constraint in system.spec.constraints.values()], dtype=bool)
    broken = np.where(equalities, np.abs(excess), excess).max(axis=1)
    work = widths * np.abs((multipliers * excess).sum(axis=2) @ _RULE) + (masses * broken.clip(0)).sum(axis=1)
    steps, gains = _improvements(iterate, controls, slopes, bends)
    if system.equations.cornered.any():  # At a corner the slope promises a gain that no step brings.
        rows[2] = (controls + steps).reshape(rows[2].shape)
        stepped = [
            array.reshape(*time.shape, array.shape[1])
            for array in at_rows(_lagrangian(system.equations), *rows, system.parameters)
        ]
        fall = (
            (costates * (rates - stepped[0])).sum(axis=2)
            + (cost - stepped[1])[..., 0]
            + (multipliers * (excess - stepped[2])).sum(axis=2)
        )
        steps, gains = steps * (fall > 0)[..., None], np.minimum(gains, fall.clip(0)[..., None])
    sizes = _sizes(iterate)
    errors = np.where(system.linear, 0.0, steps / system.control_spans(values.controls))
    return Estimate(
        defect=_finite(_SAFETY * (np.abs(weighted) + work) / iterate.size),
        suboptimality=_finite(_SAFETY * widths * (gains.sum(axis=2) @ _WITH_ENDS) / iterate.size),
        control=_finite((_WITH_ENDS @ errors**2).max(axis=1) * widths / widths.sum()),
        state=_finite((_RULE @ np.abs(defects) / values.state_sizes()).max(axis=1)),
        violation=_finite((broken / sizes).max(axis=1, initial=0.0)),
        at_end=float(np.abs(errors[-1, -1]).max()),
        active=system.constraints_of("path")
        & (masses * sizes / iterate.size > 1e-3 * np.maximum(-broken / sizes, 1e-7)),
    )


def _sizes(iterate: Iterate) -> Array:
    values = iterate.values
    controls = values.controls.reshape(-1, values.controls.shape[2])
    return constraint_sizes(iterate.system, iterate.mesh.nodes[1:], values.states[1:], controls)


def _finite(errors: Array) -> Array:
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)


def _improvements(iterate: Iterate, controls: Array, slopes: Array, bends: Array) -> tuple[Array, Array]:
    """Each control's best step on the Hamiltonian's second-order model, and what that step gains."""
    slopes, bends = _averaged_over_periods(iterate, slopes), _averaged_over_periods(iterate, bends)
    bends = np.where(np.isfinite(bends), bends, 0.0)
    convex = bends > 0
    lower, upper = _reach(iterate, np.asarray(convex.all(axis=1)))
    down, up = np.minimum(lower[:, None] - controls, 0), np.maximum(upper[:, None] - controls, 0)
    vertex = np.clip(-slopes / np.where(convex, bends, 1.0), down, up)
    steps = np.where(convex, vertex, np.where(slopes + bends * (down + up) / 2 > 0, down, up))
    steps = np.where((slopes == 0) & (bends >= 0), 0.0, steps)
    return steps, np.where(steps == 0, 0.0, -(slopes + bends * steps / 2) * steps)


def _reach(iterate: Iterate, convex: Mask) -> tuple[Array, Array]:
    """How far each control may step. On a singular or boundary arc the optimum lies among its neighbours' values."""
    system, controls = iterate.system, iterate.values.controls
    low, high = controls.min(axis=1), controls.max(axis=1)
    margin = 1e-3 * system.control_spans(controls)
    on_arc = (high > system.lower + margin) & (low < system.upper - margin)
    local = ~convex & (on_arc | ~np.isfinite(system.upper - system.lower))
    nearby = minimum_filter1d(low, 3, axis=0), maximum_filter1d(high, 3, axis=0)
    return np.where(local, nearby[0], system.lower), np.where(local, nearby[1], system.upper)


def _averaged_over_periods(iterate: Iterate, values: Array) -> Array:
    """A held control can only move over a whole period."""
    values, mesh, spec = values.copy(), iterate.mesh, iterate.system.spec
    for index in np.flatnonzero(iterate.system.held):
        period = periods(spec, list(spec.controls)[index], mesh.edges)
        means = np.bincount(period, mesh.widths * (values[..., index] @ _RADAU_RULE)) / np.bincount(period, mesh.widths)
        values[..., index] = means[period, None]
    return values
