"""Estimate where, and by how much, a collocation solution misses the optimum. The mesh is refined there.

The equations hold at Radau's points only. Between them x(t) and u(t) leave three errors in the objective:

    defect           the integral of costate.(f(x, u) - dx/dt), plus the error of Radau's rule for the running cost.
                     This is the dual-weighted residual (Becker and Rannacher 2001).
    complementarity  what the constraints' errors are worth. It is counted with the defect, and has three parts:
                     |the integral of mu.g|,   the largest nearby integral of mu times the worst excess of g,
                     and |nu| times the error of Radau's rule for each integral constraint.
    suboptimality    the integral of H - min H, with H to second order in each control.

Here H = L + costate.f + mu.g + nu.(the integrands of the integral constraints), and g <= 0 are the path constraints.
The control u(t) is the polynomial clipped to its bounds, as in the replay, which checks the answer by LSODA.
Each error is relative to the size of its quantity: the objective, a state, a constraint, or a control's span.
Gauss's rule with nine points stands in for the exact integrals. Tables have the shape (elements, points, ...).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from epicontrol._numerics import Array, Equations, Mask, compile_function, interpolation_weights
from epicontrol._simulation import constraint_sizes
from transcription._model import RADAU, STATE_NODES, WEIGHTS, Iterate, cubic_derivatives

_SAFETY = 2.0  # The costates that weigh the defects have an error of their own.
_ON_BOUND = 1e-3  # A control is on a bound if it stays within this share of its span from it throughout an element.
_NEGLIGIBLE = 1e-7  # A relative multiplier or slack below this is what IPOPT's barrier leaves.
_ACTIVE = 1e-3  # A constraint is active where its relative multiplier is at least this many times its slack.

# The points are Gauss's nine, then the element's start, and then Radau's three, of which the last is its end.
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(9)
_POINTS = np.concatenate([(_GAUSS_POINTS + 1) / 2, STATE_NODES])
_GAUSS_RULE = np.concatenate([_GAUSS_WEIGHTS / 2, np.zeros(4)])
_RADAU_RULE = np.concatenate([np.zeros(10), WEIGHTS])
# A control can be far off in the sliver between an end and the nearest Gauss point, so each end counts for that much.
_RULE_WITH_ENDS = _GAUSS_RULE + np.where((_POINTS == 0) | (_POINTS == 1), _POINTS[0], 0.0)
_STATE_VALUES = interpolation_weights(STATE_NODES, _POINTS)
_STATE_DERIVATIVES = cubic_derivatives(_POINTS)
_DUAL_VALUES = interpolation_weights(RADAU, _POINTS)


@dataclass(frozen=True)
class ElementErrors:
    """Each array has a relative error for each element."""

    defect: Array
    suboptimality: Array
    control: Array  # This is the element's share of the mean square error of the worst control that H curves in.
    state: Array  # This is the largest integral of |f - dx/dt| among the states.
    violation: Array  # This is the largest excess of a path constraint, also between the nodes.
    overspending: Array  # Radau's rule misses this much of an integral constraint, in either direction.
    active: Mask  # (elements, constraints)
    at_end: float  # A control is off by this share of its span at the last instant.

    @property
    def objective(self) -> Array:
        return self.defect + self.suboptimality


class _AtPoints(NamedTuple):
    rates: Array
    cost: Array  # This is the running cost, plus the integral constraints' integrands times their multipliers.
    path_excess: Array
    integrands: Array
    hamiltonian: Array
    gradient: Array  # This is dH/du.
    curvature: Array  # This is the diagonal of d2H/du2.


@lru_cache(maxsize=16)
def _point_function(equations: Equations) -> casadi.Function:
    """Compile the fields of `_AtPoints`. The indirect method has its own H, so that the two stay independent."""
    # Each constraint has one multiplier, mu or nu. An excess is 0 for the constraints of another kind.
    multipliers = SX.sym("multipliers", equations.left.numel())
    integrands, path_excess = equations.excess("integral"), equations.excess("path")
    cost = equations.spec.sign * equations.running + casadi.dot(multipliers, integrands)
    hamiltonian = cost + casadi.dot(equations.costate, equations.rates) + casadi.dot(multipliers, path_excess)
    hessian, gradient = casadi.hessian(hamiltonian, equations.u)
    inputs = [equations.exogenous, equations.x, equations.u, equations.costate, multipliers, equations.p]
    outputs = [equations.rates, cost, path_excess, integrands, hamiltonian, gradient, casadi.diag(hessian)]
    return compile_function(inputs, outputs)


class _Polynomials:
    """These are an iterate's polynomials at `_POINTS`."""

    def __init__(self, iterate: Iterate, constraint_sizes: Array) -> None:
        system, mesh = iterate.system, iterate.mesh
        self._system, self._exogenous = system, mesh.exogenous(system, _POINTS)
        self.at_nodes = mesh.states_by_element(system, iterate.values.states)
        self._states = _STATE_VALUES @ self.at_nodes
        self.controls = iterate.plan.within(*np.broadcast_arrays(np.arange(len(mesh.widths))[:, None], _POINTS))
        self.costates, self.multipliers = _DUAL_VALUES @ iterate.costates, _DUAL_VALUES @ iterate.multipliers
        # The last dual agrees with the computed control even where that misses a sharp drop at the end.
        # The transversality condition gives the exact costate, unless a path constraint or an event makes it jump.
        last_multipliers = iterate.multipliers[-1, -1] * constraint_sizes * mesh.widths[-1]
        active_at_end = system.constraints_of("path") & (last_multipliers > _NEGLIGIBLE * iterate.size)
        if not active_at_end.any() and not system.phase_table.ends_with_event:
            self.costates[-1, -1] = iterate.final_costate
        self.model = self.model_under(self.controls)

    def model_under(self, controls: Array) -> _AtPoints:
        count = len(self._exogenous)
        tables = (self._exogenous, self._states, controls, self.costates, self.multipliers)
        rows = (table.reshape(count, table.size // count) for table in tables)
        outputs = self._system.at_rows(_point_function(self._system.equations), *rows)
        return _AtPoints(*(output.reshape(*controls.shape[:2], output.shape[1]) for output in outputs))


def estimate(iterate: Iterate) -> ElementErrors:
    system, values, widths = iterate.system, iterate.values, iterate.mesh.widths
    sizes = constraint_sizes(system, iterate.mesh.nodes[1:], values.states[1:], np.vstack(list(values.controls)))
    polynomials = _Polynomials(iterate, sizes)
    model = polynomials.model

    defects = widths[:, None, None] * model.rates - _STATE_DERIVATIVES @ polynomials.at_nodes
    of_equations = (polynomials.costates * defects).sum(axis=2) @ _GAUSS_RULE
    of_quadrature = widths * (model.cost[..., 0] @ (_GAUSS_RULE - _RADAU_RULE))

    # An impulse is a point mass of mu at an element's start. It weighs no excess inside the element.
    total_multipliers = widths[:, None] * (WEIGHTS @ np.abs(iterate.multipliers - iterate.impulses[:, None]))
    worst_excess = np.where(system.equalities, np.abs(model.path_excess), model.path_excess).max(axis=1)
    products = (polynomials.multipliers - iterate.impulses[:, None]) * model.path_excess
    complementarity = widths * np.abs(products.sum(axis=2) @ _GAUSS_RULE)
    # Where a state only touches its limit, the multiplier sits on one node, and the excess may lie in the next element.
    complementarity += (maximum_filter1d(total_multipliers, 3, axis=0) * worst_excess.clip(0)).sum(axis=1)
    # An error in an integral constraint can cancel one in the cost, within L + nu.integrands above.
    # The replay sees each alone, so it is added here. Since nu is constant, any point gives it.
    overspent = np.abs(widths[:, None] * ((_GAUSS_RULE - _RADAU_RULE) @ model.integrands))
    complementarity += overspent @ np.abs(iterate.multipliers[0, 0])

    steps, falls = _better_controls(iterate, polynomials)
    control_errors = np.where(system.linear, 0.0, steps / system.control_spans(values.controls))
    pressed = total_multipliers * sizes / iterate.size > _ACTIVE * np.maximum(-worst_excess / sizes, _NEGLIGIBLE)
    return ElementErrors(
        defect=_finite(_SAFETY * (np.abs(of_equations + of_quadrature) + complementarity) / iterate.size),
        suboptimality=_finite(_SAFETY * widths * (falls.sum(axis=2) @ _RULE_WITH_ENDS) / iterate.size),
        control=_finite((_RULE_WITH_ENDS @ control_errors**2).max(axis=1) * widths / widths.sum()),
        state=_finite((_GAUSS_RULE @ np.abs(defects) / values.state_sizes()).max(axis=1)),
        violation=_finite((worst_excess / sizes * system.strictness).max(axis=1, initial=0.0)),
        overspending=_finite((overspent / sizes).max(axis=1, initial=0)),
        at_end=float(np.abs(control_errors[-1, -1]).max()),
        active=system.constraints_of("path") & pressed,
    )


def _finite(errors: Array) -> Array:
    """An error that cannot be computed counts as large, so that its element is refined."""
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)


def _better_controls(iterate: Iterate, polynomials: _Polynomials) -> tuple[Array, Array]:
    """Return each control's best step on the second-order model of H, and the fall of H by that step."""
    controls, model = polynomials.controls, polynomials.model
    gradient, curvature = _averaged_over_periods(iterate, model.gradient, model.curvature)
    curvature = np.where(np.isfinite(curvature), curvature, 0.0)
    convex = curvature > 0
    lower, upper = _reach(iterate, np.asarray(convex.all(axis=1)))
    down, up = np.minimum(lower[:, None] - controls, 0), np.maximum(upper[:, None] - controls, 0)
    vertex = np.clip(-gradient / np.where(convex, curvature, 1.0), down, up)
    better_end = np.where(gradient + curvature * (down + up) / 2 > 0, down, up)
    steps = np.where((gradient == 0) & (curvature >= 0), 0.0, np.where(convex, vertex, better_end))
    falls = np.where(steps == 0, 0.0, -(gradient + curvature * steps / 2) * steps)
    if not iterate.system.equations.nonsmooth_controls.any():
        return steps, falls
    true_fall = model.hamiltonian - polynomials.model_under(controls + steps).hamiltonian  # A corner makes this less.
    return np.where(true_fall > 0, steps, 0.0), np.minimum(falls, true_fall.clip(0))


def _reach(iterate: Iterate, convex: Mask) -> tuple[Array, Array]:
    """Return the lowest and the highest value that each control may step to. Those are mostly its bounds.

    If H is not convex in it and it is on no bound, as on a singular arc, its optimum lies among its neighbours' values.
    """
    system, controls = iterate.system, iterate.values.controls
    low, high = controls.min(axis=1), controls.max(axis=1)
    margin = _ON_BOUND * system.control_spans(controls)
    off_bounds = (high > system.lower + margin) & (low < system.upper - margin)
    stays_near = ~convex & (off_bounds | ~np.isfinite(system.upper - system.lower))
    lowest, highest = minimum_filter1d(low, 3, axis=0), maximum_filter1d(high, 3, axis=0)
    return np.where(stays_near, lowest, system.lower), np.where(stays_near, highest, system.upper)


def _averaged_over_periods(iterate: Iterate, *tables: Array) -> list[Array]:
    """A held control can only move over a whole period."""
    averaged, widths = [table.copy() for table in tables], iterate.mesh.widths
    layout = iterate.mesh.control_layout(iterate.system.spec)
    for index in np.flatnonzero(layout.held):
        period = layout.period[:, index]
        for table in averaged:
            means = np.bincount(period, widths * (table[..., index] @ _RADAU_RULE)) / np.bincount(period, widths)
            table[..., index] = means[period, None]
    return averaged
