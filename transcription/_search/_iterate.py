"""The values and duals of a solved model, as polynomials in the user's units."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi
import numpy as np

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
    shadow_prices,
    switch_times,
)
from transcription._model import (
    RADAU,
    STATE_NODES,
    TO_START,
    WEIGHTS,
    Guess,
    Mesh,
    by_element,
    corner_sizes,
    objective_size,
    variables,
)
from transcription._solver import Program


@dataclass(frozen=True, eq=False)
class Iterate:
    """Costates and multipliers belong to the minimised objective, sign*J."""

    system: System
    mesh: Mesh
    values: Guess
    costates: Array  # [element, collocation point, state]
    multipliers: Array  # [element, collocation point, constraint]; for a path constraint, per unit of time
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
        states = np.einsum("kj,kjn->kn", weights, by_element(self.values.states)[element])
        states[0] = self.values.states[0]
        return Guess(states, self.policy.sampled(mesh.edges, RADAU), self.values.end)

    def solution(self, **fields: Any) -> Solution:
        spec, time = self.system.spec, self.mesh.nodes
        fields.setdefault("objective", self.objective)
        return Solution(
            method="direct",
            time=time,
            states=by_name(spec.states, self.values.states),
            controls=by_name(spec.controls, self.policy.at(time)),
            costates=by_name(spec.states, spec.sign * self._costates_at_nodes()),
            multipliers=shadow_prices(spec, self.multipliers[0, 0]),
            switch_times=switch_times(self.system, self.policy),
            _policy=self.policy,
            **fields,
        )

    def _costates_at_nodes(self) -> Array:
        """At an edge, the next element's extrapolation is of order 5; the dual at that point is only of order 3."""
        at_edges = np.concatenate([(TO_START @ self.costates)[:, None], self.costates[:, :2]], axis=1)
        return np.vstack([at_edges.reshape(-1, at_edges.shape[2]), self.final_costate])

    @property
    def final_costate(self) -> Array:
        """By the transversality condition."""
        arguments = (self.mesh.edges[-1:], self.values.states[-1:], self.multipliers[-1:, -1], self.system.parameters)
        return np.asarray(at_rows(_final_costate(self.system.equations), *arguments)[0][0])


@lru_cache(maxsize=16)
def _final_costate(equations: Equations) -> Any:
    multipliers = casadi.SX.sym("multipliers", equations.left.numel())
    cost = equations.structure.sign * equations.terminal + casadi.dot(multipliers, equations.excess("terminal"))
    return compile_function([equations.t, equations.x, multipliers, equations.p], [casadi.gradient(cost, equations.x)])


def read_values(model: Any) -> Guess:
    layout = model._layout
    spec = layout.spec
    states, controls = (
        np.array([[variable.value for variable in row] for row in variables(model, component)], dtype=float).T
        for component in (model.state, model.control)
    )
    end = float(model.end_time.value) if spec.free_end else spec.end
    return Guess(states, controls[1:].reshape(-1, 3, len(spec.controls)), end)


def read_iterate(system: System, model: Any, program: Program, duals: Array) -> Iterate:
    """A dual, divided by its point's quadrature weight and its row's scale, is the costate or multiplier there."""
    layout, spec = model._layout, system.spec
    values = read_values(model)
    mesh = layout.mesh.ending_at(spec, values.end)
    dual = dict(zip(map(id, program.constraints), duals.tolist(), strict=True))

    def table(component: Any, names: Any, labels: list[float]) -> Array:
        members = {key: dual.get(id(member), 0.0) for key, member in component.items()}
        return np.array([[members.get((name, label), 0.0) for name in names] for label in labels])

    shares = np.outer(layout.mesh.widths, WEIGHTS).reshape(-1, 1) / np.ptp(layout.mesh.edges)
    costates = -table(model.dynamics, spec.states, layout.labels[1:]) / (shares * layout.state_sizes)
    masses = table(model.path, spec.constraints, layout.labels[1:])
    masses[::3] += table(model.path_at_start, spec.constraints, layout.labels[:-1:3])
    totals = [dual.get(id(model.total[name]), 0.0) if name in model.total else 0.0 for name in spec.constraints]
    multipliers = (masses / np.outer(mesh.widths, WEIGHTS).reshape(-1, 1) + totals) / layout.constraint_sizes
    shape = (len(mesh.widths), 3)
    return Iterate(
        system,
        mesh,
        values,
        costates.reshape(*shape, len(spec.states)),
        multipliers.reshape(*shape, len(spec.constraints)),
        *objective_size(system, mesh, values),
    )


def variable_sizes(system: System, model: Any, program: Program) -> Array:
    """The size of each of the program's variables at the model's present values."""
    spec, values = system.spec, read_values(model)
    states = np.maximum(np.abs(values.states), 1e-2 * values.local_sizes())
    width = system.upper - system.lower
    spans = np.where(np.isfinite(width) & (width > 0), width, np.maximum(system.control_spans(values.controls), 1.0))
    known: dict[int, float] = {}
    for row, sizes in zip(variables(model, model.state), states.T.tolist(), strict=True):
        known.update(zip(map(id, row), sizes, strict=True))
    for row, span in zip(variables(model, model.control), spans.tolist(), strict=True):
        known.update(dict.fromkeys(map(id, row), span))
    for (_, *parts), size in zip(model._corners, corner_sizes(model), strict=True):
        known.update(dict.fromkeys(map(id, parts), size))
    if spec.free_end:
        known[id(model.end_time)] = values.end
    return np.array([known.get(id(v)) or max(abs(v.value or 0.0), 1.0) for v in program.variables], dtype=float)
