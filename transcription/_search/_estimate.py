"""Where, and by how much, a collocation solution misses the optimum.

The objective's error has three parts, each integrated between the collocation points: the defect of the equations
weighted by the costates (Becker and Rannacher's dual-weighted residual); what the Hamiltonian could still gain from
a better control; and the multipliers' work on path constraints that are not met exactly.
"""

from dataclasses import dataclass
from functools import lru_cache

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
)
from transcription._model import RADAU, STATE_NODES, WEIGHTS, Iterate, cubic_slopes, periods

_SAFETY = 2.0  # The costates that weigh the defects have an error of their own.
_ON_ARC = 1e-3  # of a control's span: further than that from both bounds, it is on an arc
_NO_MASS = 1e-7  # relative: a multiplier or a slack below it is what IPOPT's barrier leaves
_ACTIVE = 1e-3  # A constraint is active where its multiplier is at least this many times its slack.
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
    overspending: Array  # of the budgets: what the polynomial, clipped to its bounds, takes beyond the nodes' sum
    active: Mask  # [element, constraint]
    at_end: float  # how far a control is off at the last instant, as a share of its span

    @property
    def objective(self) -> Array:
        return self.defect + self.suboptimality


@lru_cache(maxsize=16)
def _lagrangian(equations: Equations) -> casadi.Function:
    multipliers = casadi.SX.sym("multipliers", equations.left.numel())
    cost = equations.structure.sign * equations.running + casadi.dot(multipliers, equations.excess("integral"))
    excess = equations.excess("path")
    hamiltonian = cost + casadi.dot(equations.costate, equations.rates) + casadi.dot(multipliers, excess)
    bends, slopes = casadi.hessian(hamiltonian, equations.u)
    inputs = [equations.clock, equations.x, equations.u, equations.costate, multipliers, equations.p]
    outputs = [equations.rates, cost, excess, hamiltonian, slopes, casadi.diag(bends), equations.excess("integral")]
    return compile_function(inputs, outputs)


class _Samples:
    """An iterate's polynomials at `_POINTS`, and the Hamiltonian along them. Tables are [element, point, ...]."""

    def __init__(self, iterate: Iterate, limits: Array) -> None:
        system, mesh = iterate.system, iterate.mesh
        self._system, self._clocks = system, mesh.clocks(system, _POINTS)
        self.at_nodes = mesh.states_by_element(system, iterate.values.states)
        self._states = _STATE_VALUES @ self.at_nodes
        self.controls = iterate.policy.within(*np.broadcast_arrays(np.arange(len(mesh.widths))[:, None], _POINTS))
        self.costates, self.multipliers = _DUAL_VALUES @ iterate.costates, _DUAL_VALUES @ iterate.multipliers
        last_masses = iterate.multipliers[-1, -1] * system.constraints_of("path") * limits * mesh.widths[-1]
        if not (last_masses > _NO_MASS * iterate.size).any() and not system.timetable.ends_with_event:
            self.costates[-1, -1] = iterate.final_costate  # exact, where the last dual can hide a control's drop
        tables = self.at(self.controls)
        self.rates, self.cost, self.excess, self.hamiltonian, self.slopes, self.bends, self.spending = tables

    def at(self, controls: Array) -> list[Array]:
        count, system = len(self._clocks), self._system
        tables = (self._clocks, self._states, controls, self.costates, self.multipliers)
        rows = (table.reshape(count, table.size // count) for table in tables)
        outputs = at_rows(_lagrangian(system.equations), *rows, system.parameters)
        return [output.reshape(*controls.shape[:2], output.shape[1]) for output in outputs]


def estimate(iterate: Iterate) -> Estimate:
    system, values, widths = iterate.system, iterate.values, iterate.mesh.widths
    limits = constraint_sizes(system, iterate.mesh.nodes[1:], values.states[1:], np.vstack(list(values.controls)))
    samples = _Samples(iterate, limits)
    defects = widths[:, None, None] * samples.rates - _STATE_SLOPES @ samples.at_nodes
    weighted = (samples.costates * defects).sum(axis=2) @ _RULE + widths * (
        samples.cost[..., 0] @ (_RULE - _RADAU_RULE)
    )
    masses = widths[:, None] * (WEIGHTS @ np.abs(iterate.multipliers - iterate.impulses[:, None]))
    equalities = np.array([constraint.equality for constraint in system.spec.constraints.values()], dtype=bool)
    broken = np.where(equalities, np.abs(samples.excess), samples.excess).max(axis=1)
    work = widths * np.abs(((samples.multipliers - iterate.impulses[:, None]) * samples.excess).sum(axis=2) @ _RULE)
    # Where a state only touches its limit, the mass sits on a node, and the excess may lie in the next element.
    work += (maximum_filter1d(masses, 3, axis=0) * broken.clip(0)).sum(axis=1)
    # What clipping takes from a budget it gives to the cost. That nets out above, but the replay sees each.
    overspent = np.abs(widths[:, None] * ((_RULE - _RADAU_RULE) @ samples.spending))
    work += overspent @ np.abs(iterate.multipliers[0, 0])
    steps, gains = _improvements(iterate, samples)
    errors = np.where(system.linear, 0.0, steps / system.control_spans(values.controls))
    pressed = masses * limits / iterate.size > _ACTIVE * np.maximum(-broken / limits, _NO_MASS)
    return Estimate(
        defect=_finite(_SAFETY * (np.abs(weighted) + work) / iterate.size),
        suboptimality=_finite(_SAFETY * widths * (gains.sum(axis=2) @ _WITH_ENDS) / iterate.size),
        control=_finite((_WITH_ENDS @ errors**2).max(axis=1) * widths / widths.sum()),
        state=_finite((_RULE @ np.abs(defects) / values.state_sizes()).max(axis=1)),
        violation=_finite((broken / limits * system.strictness).max(axis=1, initial=0.0)),
        overspending=_finite((overspent / limits).max(axis=1, initial=0)),
        at_end=float(np.abs(errors[-1, -1]).max()),
        active=system.constraints_of("path") & pressed,
    )


def _finite(errors: Array) -> Array:
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)


def _improvements(iterate: Iterate, samples: _Samples) -> tuple[Array, Array]:
    """Each control's best step on the Hamiltonian's second-order model, and what that step gains."""
    controls = samples.controls
    slopes, bends = _averaged_over_periods(iterate, samples.slopes), _averaged_over_periods(iterate, samples.bends)
    bends = np.where(np.isfinite(bends), bends, 0.0)
    convex = bends > 0
    lower, upper = _reach(iterate, np.asarray(convex.all(axis=1)))
    down, up = np.minimum(lower[:, None] - controls, 0), np.maximum(upper[:, None] - controls, 0)
    vertex = np.clip(-slopes / np.where(convex, bends, 1.0), down, up)
    steps = np.where(convex, vertex, np.where(slopes + bends * (down + up) / 2 > 0, down, up))
    steps = np.where((slopes == 0) & (bends >= 0), 0.0, steps)
    gains = np.where(steps == 0, 0.0, -(slopes + bends * steps / 2) * steps)
    if not iterate.system.equations.cornered.any():
        return steps, gains
    fall = samples.hamiltonian - samples.at(controls + steps)[3]  # At a corner the slope promises more than that.
    return steps * (fall > 0), np.minimum(gains, fall.clip(0))


def _reach(iterate: Iterate, convex: Mask) -> tuple[Array, Array]:
    """How far each control may step. On a singular or boundary arc the optimum lies among its neighbours' values."""
    system, controls = iterate.system, iterate.values.controls
    low, high = controls.min(axis=1), controls.max(axis=1)
    margin = _ON_ARC * system.control_spans(controls)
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
