"""Write a problem on a mesh as a Pyomo model. Its variables are the states and the controls at the nodes:

    minimise    sum over the points of  weight*running(x, u)  +  terminal(the last x)
    subject to  dx/dt of the element's cubic = f(x, u)     at each collocation point   (model.dynamics)
                u = the u before it                        where a control is tied     (model.tie)
                the problem's constraints                                              (model.path, model.total)

With a free end, the elements after the last break are stretched by a factor that depends on model.end_time.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray
from pyomo.core.expr import EqualityExpression, ProductExpression, SumExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation

from epicontrol._base import Budget
from epicontrol._numerics import Array, Mask, System
from epicontrol._simulation import constraint_sizes
from epicontrol._spec import PhasedSpec, Window
from transcription._model._collocation import (
    Key,
    Term,
    constraints_from,
    derivative_weights,
    derivatives_along,
    discretise,
)
from transcription._model._constraints import add_constraints
from transcription._model._corners import Corners, start_corners
from transcription._model._layout import Layout, Model, ModelForm, variables
from transcription._model._mesh import TO_START, Mesh
from transcription._model._node_expressions import NodeExpressions
from transcription._model._node_values import NodeValues
from transcription._model._repeated import FormulaAtPoint


def lay_out(
    model: Model, system: System, mesh: Mesh, guess: NodeValues, floored: Mask, span: Window | None = None
) -> Model:
    """Give an empty model its times and its variables. With a `span`, model.t is a ContinuousSet that runs over it."""
    spec = system.spec
    if span is None:
        model.t = pyo.Set(initialize=mesh.nodes.tolist())
    else:
        edges = mesh.edges if span == tuple(mesh.edges[[0, -1]]) else np.interp(mesh.edges, mesh.edges[[0, -1]], span)
        model.t = ContinuousSet(initialize=edges.tolist())
        Collocation_Discretization_Transformation().apply_to(model, nfe=len(edges) - 1, ncp=3, scheme="LAGRANGE-RADAU")
    model.states = pyo.Set(initialize=list(spec.states))
    model.controls = pyo.Set(initialize=list(spec.controls))
    model.state = pyo.Var(model.states, model.t)
    model.control = pyo.Var(model.controls, model.t)
    if spec.free_end:
        model.end_time = pyo.Var(bounds=(spec.earliest_end, spec.end))
    sizes = constraint_sizes(system, mesh.nodes[1:], guess.states[1:], guess.controls.reshape(-1, len(spec.controls)))
    model._layout = Layout(spec, mesh, list(model.t), guess.state_sizes(), sizes, system.phase_table)
    model._corners, model._sums = [], None
    model._rows, model._after_events, model._params = {}, {}, {}
    start_from(model, guess, floored)
    return model


def transcribe(model: Model, form: ModelForm, budget: Budget) -> Model:
    """Add the equations, the constraints and the objective to a model that has been laid out."""
    layout, corners = model._layout, Corners(model, form.rounding)
    nodes = NodeExpressions(model, corners.algebra, form, budget)
    model._after_events = {
        (name, layout.labels[node]): term for node, after in nodes.after_events.items() for name, term in after.items()
    }
    if not form.compact:
        model.add_component(model._derivative_name(), DerivativeVar(model.state, wrt=model.t))
        discretise(model._derivative(), model.t, model._after_events)
    _add_dynamics(model, nodes, form)
    _add_ties(model)
    if form.elastic:
        model.miss = pyo.Var(list(layout.spec.constraints), ["over", "under"], bounds=(0, None), initialize=1.0)
    add_constraints(model, nodes, form)
    model.cost = pyo.Expression(expr=nodes.integral(nodes.spec.running) + nodes.at_end(nodes.spec.terminal))
    model._corners = corners.add_constraints()
    if form.elastic:
        model.objective = pyo.Objective(expr=pyo.quicksum(model.miss.values()))
    else:
        model.objective = pyo.Objective(expr=model.cost, sense=pyo.minimize if layout.spec.sign > 0 else pyo.maximize)
    return model


def start_from(model: Model, guess: NodeValues, floored: Mask) -> None:
    """Give the variables their values and their bounds. The `floored` states get a bound just below 0."""
    spec = model._layout.spec
    floors = np.where(floored, guess.floors(), None).T.tolist()  # type: ignore[call-overload]
    for row, values, own_floors in zip(variables(model, model.state), guess.states.T.tolist(), floors, strict=True):
        for variable, value, floor in zip(row, values, own_floors, strict=True):
            variable.lower = floor
            variable.set_value(value, skip_validation=True)
        row[0].fix()
    series = _at_all_nodes(guess.controls.reshape(-1, len(spec.controls)))
    idle = _at_all_nodes(model._layout.controls.idle.repeat(3, axis=0))
    rows = zip(variables(model, model.control), spec.controls.values(), series, idle, strict=True)
    for row, control, values, own_idle in rows:
        for variable, value, is_idle in zip(row, values, own_idle, strict=True):
            variable.lower, variable.upper, variable.fixed = control.lower, control.upper, control.fixed or is_idle
            variable.set_value(control.idle_value if is_idle else value, skip_validation=True)
    if spec.free_end:
        model.end_time.set_value(guess.end, skip_validation=True)
    start_corners(model._corners)
    if model._sums:
        model._sums.set_values(spec.values())


def _at_all_nodes(at_points: NDArray[Any]) -> list[list[Any]]:
    """Turn (points, controls) into a list for each control. The start has the value of the first point."""
    return list(np.vstack([at_points[:1], at_points]).T.tolist())


def differs_in_params_only(model: Model, spec: PhasedSpec, mesh: Mesh) -> bool:
    """Say whether the model would be that of this problem on this mesh, if its Params had other values."""
    layout = model._layout
    return (
        replace(spec, parameters=layout.spec.parameters) == layout.spec
        and _changed_parameters(model, spec) <= model._params.keys()
        and np.array_equal(mesh.edges, layout.mesh.edges)
        and np.array_equal(mesh.flat, layout.mesh.flat)
    )


def set_params(model: Model, spec: PhasedSpec) -> None:
    for name in _changed_parameters(model, spec):
        model._params[name].set_value(spec.parameters[name].value)
    model._layout = replace(model._layout, spec=spec)


def _changed_parameters(model: Model, spec: PhasedSpec) -> set[str]:
    return {name for name, _ in spec.values().items() - model._layout.spec.values().items()}


def _add_dynamics(model: Model, nodes: NodeExpressions, form: ModelForm) -> None:
    """Each equation is in units of its state's size over the horizon, so that it is well scaled for any solver."""
    layout = model._layout
    labels, weights = layout.labels, derivative_weights(layout.labels[::3])
    span, duration = labels[-1] - labels[0], float(np.ptp(layout.mesh.edges))
    rows = variables(model, model.state if form.compact else model._derivative())
    equations: dict[Key, Term] = {}
    for (name, rate), size, row in zip(nodes.spec.dynamics.items(), layout.state_sizes.tolist(), rows, strict=True):
        if form.compact:
            jumps = {node: after[name] for node, after in nodes.after_events.items() if name in after}
            derivatives = derivatives_along(row, span / size * weights, jumps)
        else:
            derivatives = (span / size * variable for variable in row[1:])
        points = zip(labels[1:], derivatives, nodes.stretches[1:], nodes.along(rate), strict=True)
        for label, derivative, stretch, term in points:
            factor = -duration / size * stretch
            # The expressions are built directly, since Pyomo's operators take several times as long.
            modelled = ProductExpression((factor, term)) if type(term) is FormulaAtPoint else factor * term
            equations[name, label] = EqualityExpression((SumExpression([derivative, modelled]), 0.0))
    model.dynamics = constraints_from(model.states * model.t, equations)


def _add_ties(model: Model) -> None:
    """Equate each value that is tied to the one before it. A fixed or an idle value needs no equation."""
    layout, controls = model._layout, model._layout.controls
    tied = np.stack([controls.continued, controls.constant, controls.constant], axis=1)  # (elements, 3, controls)
    tied &= ~(controls.idle | controls.fixed)[:, None]
    ties: dict[Key, Term] = {}
    for index, name in enumerate(layout.spec.controls):
        for (before, label), is_tied in zip(pairwise(layout.labels), tied[..., index].ravel(), strict=True):
            if is_tied:
                ties[name, label] = model.control[name, label] == model.control[name, before]
    model._add_rows("tie", ties)


def add_missing_values(model: Model, budget: Budget) -> None:
    """Define what the solution has no need of, but a user's addition may read.

    Radau has no point at the start. The controls there are extrapolated, and the rates are the equations' own.
    With a free end, model.rate is also defined at all other nodes.
    """
    layout = model._layout
    nodes = NodeExpressions(model, Corners(model, rounding=0).algebra, ModelForm(rounding=0), budget)
    model.control_at_start = pyo.Constraint(model.controls)
    for name, row in zip(model.controls, variables(model, model.control), strict=True):
        model.control_at_start[name] = row[0] == pyo.sum_product(TO_START.tolist(), row[1:4], index=range(3))
    if layout.spec.free_end:
        model.rate = pyo.Var(model.states, model.t)
    model.rate_definition = pyo.Constraint(model.states, model.t)
    for name, rate in nodes.spec.dynamics.items():
        formulas = {layout.labels[0]: nodes.at(0, rate)}
        if layout.spec.free_end:
            for label, stretch in zip(layout.labels[1:], nodes.stretches[1:], strict=True):
                formulas[label] = model.state_slope[name, label] / (float(np.ptp(layout.mesh.edges)) * stretch)
        for label, formula in formulas.items():
            model.rate_definition[name, label] = EqualityExpression((model.rate[name, label], formula))


def penalise_variation(model: Model, weights: Array) -> None:
    """Add each control's total variation to the objective, with these weights. A monotone arc does not feel that."""
    layout = model._layout
    steps: dict[Key, Term] = {}
    step_weights: dict[Key, float] = {}
    for name, weight in zip(layout.spec.controls, weights.tolist(), strict=True):
        for before, label in pairwise(layout.labels[1:]) if weight > 0 else ():
            earlier, later = model.control[name, before], model.control[name, label]
            if (name, label) not in model._rows["tie"] and not (earlier.fixed or later.fixed):
                steps[name, label], step_weights[name, label] = later - earlier, weight
    model.variation = pyo.Var(list(steps), initialize={key: abs(pyo.value(step)) for key, step in steps.items()})
    model.rise = pyo.Constraint(list(steps), rule={key: step <= model.variation[key] for key, step in steps.items()})
    model.fall = pyo.Constraint(list(steps), rule={key: -step <= model.variation[key] for key, step in steps.items()})
    penalty = pyo.quicksum(weight * model.variation[key] for key, weight in step_weights.items())
    model.objective.expr = model.cost + layout.spec.sign * penalty
