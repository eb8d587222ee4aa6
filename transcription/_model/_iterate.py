"""The values and duals of a solved model, as polynomials in the user's units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi
import numpy as np
import pyomo.core as pyo

from epicontrol._numerics import (
    SAMPLES,
    Array,
    Equations,
    Policy,
    Solution,
    System,
    at_rows,
    by_name,
    compile_function,
    interpolation_weights,
    locate,
    with_structure,
)
from transcription._model._collocation import Key
from transcription._model._formulas import corner_sizes
from transcription._model._guess import Guess, objective_size
from transcription._model._layout import Model, variables
from transcription._model._mesh import RADAU, STATE_NODES, TO_START, WEIGHTS, Mesh

_SMALLEST_SCALE = 1e-2  # of a state's size: a variable near 0 is scaled as if it were that large


@dataclass(frozen=True, eq=False)
class Iterate:
    """Costates and multipliers belong to the minimised objective, sign*J."""

    system: System
    mesh: Mesh
    values: Guess
    costates: Array  # [element, collocation point, state]
    multipliers: Array  # [element, collocation point, constraint]; for a path constraint, per unit of time
    impulses: Array  # [element, constraint]: the part of those that sits on its start, and does no work after it
    final_costate: Array
    objective: float
    size: float

    @cached_property
    def policy(self) -> Policy:
        """Radau has no point at an element's start, so the control there is extrapolated."""
        controls, system = self.values.controls, self.system
        flat = (self.mesh.flat | system.held | system.fixed)[:, None]
        values = np.where(flat, controls[:, 1:2], interpolation_weights(RADAU, SAMPLES) @ controls)
        return Policy(self.mesh.edges, values, system.lower, system.upper, system.held)

    def on(self, mesh: Mesh) -> Guess:
        """The polynomials at the nodes of a finer mesh."""
        element, fraction = locate(self.mesh.edges, mesh.nodes)
        weights = interpolation_weights(STATE_NODES, fraction)
        states = np.einsum("kj,kjn->kn", weights, self.mesh.states_by_element(self.system, self.values.states)[element])
        states[0] = self.values.states[0]
        return Guess(states, self.policy.sampled(mesh.edges, RADAU), self.values.end)

    def solution(self, status: str, message: str) -> Solution:
        spec, time = self.system.spec, self.mesh.nodes
        solution = Solution(
            method="direct",
            status=status,
            message=message,
            objective=self.objective,
            time=time,
            states=by_name(spec.states, self.values.states),
            controls=by_name(spec.controls, self.policy.at(time)),
            costates=by_name(spec.states, spec.sign * self._costates_at_nodes()),
            _policy=self.policy,
        )
        return with_structure(solution, self.system, WEIGHTS @ self.multipliers, self.size)

    def _costates_at_nodes(self) -> Array:
        """At an edge, the next element's extrapolation is of order 5; the dual at that point is only of order 3."""
        at_edges = np.concatenate([(TO_START @ self.costates)[:, None], self.costates[:, :2]], axis=1)
        return np.vstack([at_edges.reshape(-1, at_edges.shape[2]), self.final_costate])


@lru_cache(maxsize=16)
def _transversality(equations: Equations) -> casadi.Function:
    multipliers = casadi.SX.sym("multipliers", equations.left.numel())
    cost = equations.structure.sign * equations.terminal + casadi.dot(multipliers, equations.excess("terminal"))
    return compile_function(
        [equations.clock, equations.x, multipliers, equations.p], [casadi.gradient(cost, equations.x)]
    )


def read_values(model: Model) -> Guess:
    layout = model._layout
    spec = layout.spec
    states, controls = (
        np.array([[variable.value for variable in row] for row in variables(model, component)], dtype=float).T
        for component in (model.state, model.control)
    )
    end = float(model.end_time.value) if spec.free_end else spec.end
    return Guess(states, controls[1:].reshape(-1, 3, len(spec.controls)), end)


def read_iterate(system: System, model: Model, duals: Mapping[int, float]) -> Iterate:
    """A dual, divided by its point's quadrature weight and its row's scale, is the costate or multiplier there.

    `duals` has those of the rows that were solved, by the row's id.
    """
    layout, spec, values = model._layout, system.spec, read_values(model)
    mesh = layout.mesh.ending_at(spec, values.end)

    def table(rows: Mapping[Key, pyo.Constraint], names: Iterable[str], labels: list[float]) -> Array:
        members = {key: duals.get(id(member), 0.0) for key, member in rows.items()}
        return np.array([[members.get((name, label), 0.0) for name in names] for label in labels])

    points, span = layout.labels[1:], layout.labels[-1] - layout.labels[0]
    shares = np.outer(layout.mesh.widths, WEIGHTS).reshape(-1, 1) / np.ptp(layout.mesh.edges)
    if (collocation := model._slope("_disc_eq")) is not None and id(next(iter(collocation.values()))) in duals:
        costates = table(collocation, spec.states, points) / (shares * span)
    else:  # The slopes were replaced by their formulas, so the dynamics carry their duals.
        costates = -table(model.dynamics, spec.states, points) / (shares * layout.state_sizes)
    at_starts = table(model._rows["path_at_start"], spec.constraints, points[::3])
    stepping = (system.limited & ~system.held).any(axis=1)  # A finer mesh would let these controls follow the limit.
    masses = table(model._rows["path"], spec.constraints, points) + np.kron(at_starts, WEIGHTS[:, None])
    totals = [duals.get(id(model._rows["total"].get((name,))), 0.0) for name in spec.constraints]
    multipliers = (masses / np.outer(mesh.widths, WEIGHTS).reshape(-1, 1) + totals) / layout.constraint_sizes
    last = system.across_events(mesh.edges, values.states[3::3])[0][-1:]
    at_end = (mesh.clocks(system)[-1:], last, multipliers[-1:], system.parameters)
    return Iterate(
        system,
        mesh,
        values,
        costates.reshape(len(mesh.widths), 3, len(spec.states)),
        multipliers.reshape(len(mesh.widths), 3, len(spec.constraints)),
        at_starts * ~stepping / layout.constraint_sizes / mesh.widths[:, None],
        at_rows(_transversality(system.equations), *at_end)[0][0],
        *objective_size(system, mesh, values),
    )


def variable_sizes(system: System, model: Model, chosen: Sequence[pyo.Var]) -> Array:
    """The size of each chosen variable at the model's present values. A user's own has that of its largest member."""
    spec, values, labels = system.spec, read_values(model), model._layout.labels
    states = np.maximum(np.abs(values.states), _SMALLEST_SCALE * values.local_sizes())
    width = system.upper - system.lower
    spans = np.where(np.isfinite(width) & (width > 0), width, np.maximum(system.control_spans(values.controls), 1.0))
    tables = [(model.state, states), (model.control, np.broadcast_to(spans, (len(labels), len(spans))))]
    known = {id(model.end_time): values.end} if spec.free_end else {}
    if model.component("rate_definition") is not None:  # Otherwise no rate is ever a variable of the program.
        pace = states * len(model._layout.mesh.widths)  # A state may change by about its size in one element.
        tables += [(model._slope(), pace / (labels[-1] - labels[0])), (model.rate, pace / (values.end - spec.start))]
    for component, sizes in tables:
        known.update(zip(map(id, component.values()), sizes.T.ravel().tolist(), strict=True))
    for (_, *parts), size in zip(model._corners, corner_sizes(model._corners), strict=True):
        known.update(dict.fromkeys(map(id, parts), size))
    for row in model._sums.variables.values() if model._sums else ():
        sizes = np.abs([variable.value for variable in row])
        known.update(zip(map(id, row), np.maximum(sizes, _SMALLEST_SCALE * (sizes.max() or 1.0)).tolist(), strict=True))
    for variable in chosen:
        if id(variable) not in known:
            members = list(variable.parent_component().values())
            known.update(dict.fromkeys(map(id, members), max(1.0, *(abs(each.value or 0.0) for each in members))))
    return np.array([known[id(variable)] for variable in chosen], dtype=float)
