"""Read the values and the duals of a solved model as polynomials, in the user's units.

The duals of the NLP approximate the costates and the multipliers (Garg et al. 2011). At a collocation point,

    costate = dual of the equation there / (the point's quadrature weight * the row's scale),

and likewise for a path constraint's multiplier per unit of time.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi
import numpy as np
import pyomo.core as pyo
from casadi import SX

from epicontrol._numerics import (
    SAMPLES,
    Array,
    Equations,
    Plan,
    System,
    compile_function,
    interpolation_weights,
    locate,
)
from epicontrol._simulation import CONVERGED, Solution, by_name
from epicontrol._solving import with_structure
from transcription._model._collocation import Key
from transcription._model._corners import corner_sizes
from transcription._model._layout import Model, variables
from transcription._model._mesh import RADAU, STATE_NODES, TO_START, WEIGHTS, Mesh
from transcription._model._node_values import NodeValues, objective_and_size

_SMALLEST_SCALE = 1e-2  # A variable near 0 is scaled as if it had this share of its size.


@dataclass(frozen=True, eq=False)
class Iterate:
    """The costates and the multipliers belong to the minimised objective, sign*J."""

    system: System
    mesh: Mesh
    values: NodeValues
    costates: Array  # (elements, 3, states)
    multipliers: Array  # (elements, 3, constraints). For a path constraint they are per unit of time.
    impulses: Array  # (elements, constraints). This part of a multiplier sits on the element's start, and not after it.
    final_costate: Array
    objective: float
    size: float

    @cached_property
    def plan(self) -> Plan:
        """Radau has no point at an element's start, so the control there is extrapolated."""
        controls, constant = self.values.controls, self.mesh.control_layout(self.system.spec).constant
        values = np.where(constant[:, None], controls[:, 1:2], interpolation_weights(RADAU, SAMPLES) @ controls)
        return self.system.plan(self.mesh.edges, values)

    def on(self, mesh: Mesh) -> NodeValues:
        """Return the polynomials' values at the nodes of a finer mesh."""
        element, fraction = locate(self.mesh.edges, mesh.nodes)
        at_nodes = self.mesh.states_by_element(self.system, self.values.states)[element]
        states = np.einsum("kj,kjn->kn", interpolation_weights(STATE_NODES, fraction), at_nodes)
        states[0] = self.values.states[0]
        return NodeValues(states, self.plan.sampled(mesh.edges, RADAU), self.values.end)

    def solution(self) -> Solution:
        """The caller has yet to judge the solution, and to give it its message."""
        spec, time = self.system.spec, self.mesh.nodes
        solution = Solution(
            method="direct",
            status=CONVERGED,
            message="",
            objective=self.objective,
            time=time,
            states=by_name(spec.states, self.values.states),
            controls=by_name(spec.controls, self.plan.at(time)),
            costates=by_name(spec.states, spec.sign * self._costates_at_nodes()),
            _plan=self.plan,
        )
        return with_structure(solution, self.system, WEIGHTS @ self.multipliers, self.size)

    def _costates_at_nodes(self) -> Array:
        """At an edge, the next element's extrapolation is of order 5. The dual at that point is only of order 3."""
        by_element = np.concatenate([(TO_START @ self.costates)[:, None], self.costates[:, :2]], axis=1)
        return np.vstack([by_element.reshape(-1, by_element.shape[2]), self.final_costate])


@lru_cache(maxsize=16)
def _transversality(equations: Equations) -> casadi.Function:
    """Compile (exogenous, x, multipliers, p) -> the final costate."""
    multipliers = SX.sym("multipliers", equations.left.numel())
    cost = equations.spec.sign * equations.terminal + casadi.dot(multipliers, equations.excess("terminal"))
    inputs = [equations.exogenous, equations.x, multipliers, equations.p]
    return compile_function(inputs, [casadi.gradient(cost, equations.x)])


def read_values(model: Model) -> NodeValues:
    spec = model._layout.spec
    states, controls = (
        np.array([[variable.value for variable in row] for row in variables(model, component)], dtype=float).T
        for component in (model.state, model.control)
    )
    end = float(model.end_time.value) if spec.free_end else spec.end
    return NodeValues(states, controls[1:].reshape(-1, 3, len(spec.controls)), end)


def read_iterate(system: System, model: Model, duals: Mapping[int, float]) -> Iterate:
    """`duals` has those of the rows that were solved, by each row's id."""
    layout, spec, values = model._layout, system.spec, read_values(model)
    mesh, elements = layout.mesh.ending_at(spec, values.end), len(layout.mesh.widths)
    points = layout.labels[1:]

    at_starts = _dual_table(duals, model._rows["path_at_start"], spec.constraints, points[::3])
    # The dual of a row at an element's start is spread over that element.
    of_paths = _dual_table(duals, model._rows["path"], spec.constraints, points) + np.kron(at_starts, WEIGHTS[:, None])
    of_totals = [duals.get(id(model._rows["total"].get((name,))), 0.0) for name in spec.constraints]
    multipliers = (of_paths / np.outer(mesh.widths, WEIGHTS).reshape(-1, 1) + of_totals) / layout.constraint_sizes
    # Where a finer mesh would let a control follow the limit, such a dual is the mesh's fault and no true impulse.
    could_follow = (system.controls_in_paths & ~system.held).any(axis=1)
    impulses = np.where(could_follow, 0.0, at_starts) / layout.constraint_sizes / mesh.widths[:, None]

    last_states = system.across_events(mesh.edges, values.states[3::3])[0][-1:]
    at_end = (mesh.exogenous(system)[-1:], last_states, multipliers[-1:])
    return Iterate(
        system,
        mesh,
        values,
        _costates(model, duals).reshape(elements, 3, len(spec.states)),
        multipliers.reshape(elements, 3, len(spec.constraints)),
        impulses,
        system.at_rows(_transversality(system.equations), *at_end)[0][0],
        *objective_and_size(system, mesh, values),
    )


def _dual_table(
    duals: Mapping[int, float], rows: Mapping[Key, pyo.Constraint], names: Iterable[str], labels: list[float]
) -> Array:
    """Return the duals of these rows with the shape (labels, names). A row that is absent has 0."""
    by_key = {key: duals.get(id(row), 0.0) for key, row in rows.items()}
    return np.array([[by_key.get((name, label), 0.0) for name in names] for label in labels])


def _costates(model: Model, duals: Mapping[int, float]) -> Array:
    layout = model._layout
    points, span = layout.labels[1:], layout.labels[-1] - layout.labels[0]
    weights = np.outer(layout.mesh.widths, WEIGHTS).reshape(-1, 1) / np.ptp(layout.mesh.edges)
    equations = model._derivative_equations()
    if equations is not None and id(next(iter(equations.values()))) in duals:
        return _dual_table(duals, equations, layout.spec.states, points) / (weights * span)
    # The derivatives were replaced by their formulas, so the dynamics carry their duals.
    return -_dual_table(duals, model.dynamics, layout.spec.states, points) / (weights * layout.state_sizes)


def variable_sizes(system: System, model: Model, chosen: Sequence[pyo.Var]) -> Array:
    """Return the size of each chosen variable at the model's present values.

    A variable that the user has added has the size of its component's largest member, or 1 if that is larger.
    """
    known = _sizes_of_own_variables(system, model)
    for variable in chosen:
        if id(variable) not in known:
            members = list(variable.parent_component().values())
            known.update(dict.fromkeys(map(id, members), max(1.0, *(abs(each.value or 0.0) for each in members))))
    return np.array([known[id(variable)] for variable in chosen], dtype=float)


def _sizes_of_own_variables(system: System, model: Model) -> dict[int, float]:
    spec, values, labels = system.spec, read_values(model), model._layout.labels
    states = np.maximum(np.abs(values.states), _SMALLEST_SCALE * values.local_sizes())
    width = system.upper - system.lower
    spans = np.where(np.isfinite(width) & (width > 0), width, np.maximum(system.control_spans(values.controls), 1.0))
    tables = [(model.state, states), (model.control, np.broadcast_to(spans, (len(labels), len(spans))))]
    if model.component("rate_definition") is not None:  # Otherwise no rate is ever a variable of the program.
        change = states * len(model._layout.mesh.widths)  # A state may change by about its size in one element.
        tables.append((model._derivative(), change / (labels[-1] - labels[0])))
        tables.append((model.rate, change / (values.end - spec.start)))
    known = {id(model.end_time): values.end} if spec.free_end else {}
    for component, sizes in tables:
        known.update(zip(map(id, component.values()), sizes.T.ravel().tolist(), strict=True))
    for corner, size in zip(model._corners, corner_sizes(model._corners), strict=True):
        known[id(corner.above)] = known[id(corner.below)] = size
    for row in model._sums.variables.values() if model._sums else ():
        sizes = np.abs([variable.value for variable in row])
        known.update(zip(map(id, row), np.maximum(sizes, _SMALLEST_SCALE * (sizes.max() or 1.0)).tolist(), strict=True))
    return known
