"""The pyomo.dae model of a problem on a mesh."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, LinearExpression, MonomialTermExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation

from epicontrol._base import check_time
from epicontrol._language import Expr, evaluate
from epicontrol._numerics import Array, Mask, System, constraint_sizes, interpolation_weights
from epicontrol._problem import Constraint, Spec
from transcription._model._formulas import Corners, restart_corners, with_constants_folded
from transcription._model._guess import Guess
from transcription._model._mesh import RADAU, STATE_NODES, WEIGHTS, Mesh, anchor, periods

TO_START = interpolation_weights(RADAU, np.zeros(1))[0]
_SLOPES = ((np.vander(RADAU, 3) * [3, 2, 1]) @ np.linalg.inv(np.vander(STATE_NODES))[:3]).tolist()


@dataclass(frozen=True, eq=False)
class Layout:
    """What is needed to read a solution back. It refers to no Pyomo component, so a cloned model can share it."""

    spec: Spec
    mesh: Mesh
    labels: list[float]  # the members of model.t
    state_sizes: Array
    constraint_sizes: Array

    def __deepcopy__(self, _: object) -> "Layout":
        return self


def build(system: System, mesh: Mesh, guess: Guess, bounded: Mask, span: tuple[float, float], rounding: float) -> Any:
    """Transcribe the problem. model.t runs over `span`, in proportion to time. See `Corners` for `rounding`."""
    spec = system.spec
    model = pyo.ConcreteModel()
    label_edges = mesh.edges if span == tuple(mesh.edges[[0, -1]]) else np.interp(mesh.edges, mesh.edges[[0, -1]], span)
    model.t = ContinuousSet(initialize=label_edges.tolist())
    Collocation_Discretization_Transformation().apply_to(model, nfe=len(mesh.widths), ncp=3, scheme="LAGRANGE-RADAU")
    model.states, model.controls = pyo.Set(initialize=list(spec.states)), pyo.Set(initialize=list(spec.controls))
    model.state = pyo.Var(model.states, model.t)
    model.control = pyo.Var(model.controls, model.t)
    if spec.free_end:
        model.end_time = pyo.Var(bounds=(spec.earliest_end, spec.end))
    controls = guess.controls.reshape(-1, len(spec.controls))
    sizes = constraint_sizes(system, mesh.nodes[1:], guess.states[1:], controls)
    model._layout = Layout(spec, mesh, list(model.t), guess.state_sizes(), sizes)
    model._corners = []
    start_from(model, guess, bounded)
    corners = Corners(model, rounding)
    points = _Points(model, corners)
    _add_rates(model)
    _add_dynamics(model, points)
    _add_ties(model)
    _add_constraints(model, points)
    model.cost = pyo.Expression(expr=points.integral(points.spec.running) + points.at(-1, points.spec.terminal))
    corners.close()
    model.objective = pyo.Objective(expr=model.cost, sense=pyo.minimize if spec.sign > 0 else pyo.maximize)
    return model


def variables(model: Any, component: Any) -> list[list[Any]]:
    """The members of model.state or model.control as [name][node]."""
    members, count = list(component.values()), len(model._layout.labels)
    return [members[start : start + count] for start in range(0, len(members), count)]


def start_from(model: Any, guess: Guess, bounded: Mask) -> None:
    """Give the variables their values and bounds."""
    spec = model._layout.spec
    floors = np.where(bounded, guess.floors(), None).T.tolist()  # type: ignore[call-overload]
    for row, values, lowest in zip(variables(model, model.state), guess.states.T.tolist(), floors, strict=True):
        for variable, value, floor in zip(row, values, lowest, strict=True):
            variable.lower = floor
            variable.set_value(value, skip_validation=True)
        row[0].fix()
    series = guess.controls.reshape(-1, len(spec.controls)).T.tolist()
    for row, values, control in zip(variables(model, model.control), series, spec.controls.values(), strict=True):
        for variable, value in zip(row, values[:1] + values, strict=True):
            variable.lower, variable.upper, variable.fixed = control.lower, control.upper, control.fixed
            variable.set_value(value, skip_validation=True)
    if spec.free_end:
        model.end_time.set_value(guess.end, skip_validation=True)
    restart_corners(model)


class _Points:
    """The problem's expressions at the nodes of the model."""

    def __init__(self, model: Any, corners: Corners) -> None:
        layout, self._algebra = model._layout, corners.algebra
        self.spec = spec = with_constants_folded(layout.spec)
        nodes, fixed = layout.mesh.nodes.tolist(), anchor(spec)
        stretch = (model.end_time - fixed) / (nodes[-1] - fixed) if spec.free_end else 1.0
        self.stretches = [stretch if time > fixed * (1 + 1e-14) or fixed == spec.start else 1.0 for time in nodes]
        times = [
            fixed + (t - fixed) * s if s is stretch and spec.free_end else t
            for t, s in zip(nodes, self.stretches, strict=True)
        ]
        self.controls = variables(model, model.control)
        names = ["t", *spec.states, *spec.controls]
        columns = zip(times, *variables(model, model.state), *self.controls, strict=True)
        self._given = [dict(zip(names, column, strict=True)) for column in columns]
        self._scopes = [spec.scope(given, self._algebra) for given in self._given]
        self._weights = np.outer(layout.mesh.widths, WEIGHTS).ravel().tolist()

    def at(self, node: int, expr: Expr) -> Any:
        return evaluate(expr, self._scopes[node], self._algebra)

    def integral(self, expr: Expr) -> Any:
        """By the Radau weights: pyomo.dae's own Integral is the trapezoid rule, of order 2."""
        terms = enumerate(self._weights, start=1)
        return pyo.quicksum(weight * self.stretches[node] * self.at(node, expr) for node, weight in terms)

    def excess(self, node: int, constraint: Constraint) -> Any:
        return self.at(node, constraint.left) - self.at(node, constraint.right)

    def excess_at_start(self, element: int, constraint: Constraint) -> Any:
        """With the control as this element has it at its start, where Radau has no point."""
        node = 3 * element
        starts = [sum(w * u for w, u in zip(TO_START.tolist(), row[node + 1 :], strict=False)) for row in self.controls]
        given = self._given[node] | dict(zip(self.spec.controls, starts, strict=True))
        scope = self.spec.scope(given, self._algebra)
        return evaluate(constraint.left, scope, self._algebra) - evaluate(constraint.right, scope, self._algebra)


def _add_rates(model: Any) -> None:
    """model.rate, and the slope of each element's cubic: what pyomo.dae would write, in a fifth of its time."""
    labels = model._layout.labels
    model.rate = DerivativeVar(model.state, wrt=model.t)
    model.reclassify_component_type(model.rate, pyo.Var)
    weights = [[slope / (end - start) for slope in row] for start, end in pairwise(labels[::3]) for row in _SLOPES]
    equations = {}
    for name, states, rates in zip(
        model.states, variables(model, model.state), variables(model, model.rate), strict=True
    ):
        check_time()
        for point, row in enumerate(weights):
            terms = map(
                MonomialTermExpression, zip(row, states[point - point % 3 : point - point % 3 + 4], strict=True)
            )
            equations[name, labels[point + 1]] = EqualityExpression((rates[point + 1], LinearExpression(list(terms))))
    model.rate_disc_eq = _constraints(model, equations)


def _constraints(model: Any, equations: dict[tuple[str, float], Any]) -> Any:
    return pyo.Constraint(
        model.states, model.t, rule=lambda _, name, label: equations.get((name, label), pyo.Constraint.Skip)
    )


def _add_dynamics(model: Any, points: _Points) -> None:
    """Each equation is divided by its state's size, so that the model is well scaled for any solver."""
    layout = model._layout
    labels, duration = layout.labels, float(np.ptp(layout.mesh.edges))
    span = labels[-1] - labels[0]
    equations = {}
    for (name, rate), size, slopes in zip(
        points.spec.dynamics.items(), layout.state_sizes.tolist(), variables(model, model.rate), strict=True
    ):
        for node, label in enumerate(labels[1:], start=1):
            check_time()
            modelled = -duration / size * points.stretches[node] * points.at(node, rate)
            equations[name, label] = EqualityExpression((span / size * slopes[node] + modelled, 0.0))
    model.dynamics = _constraints(model, equations)


def _add_ties(model: Any) -> None:
    """A flat control keeps one value through an element, and a held one through its period."""
    layout = model._layout
    model.tie = pyo.Constraint(model.controls, model.t)
    for (name, control), flat in zip(layout.spec.controls.items(), layout.mesh.flat.T, strict=True):
        tied = np.zeros((len(flat), 3), dtype=bool)
        tied[:, 1:] = flat[:, None] | (control.hold is not None)
        if control.hold is not None:
            tied[1:, 0] = np.diff(periods(layout.spec, name, layout.mesh.edges)) == 0
        for (before, label), tie in zip(pairwise(layout.labels), tied.ravel(), strict=True):
            if tie and not control.fixed:
                model.tie[name, label] = model.control[name, label] == model.control[name, before]


def _add_constraints(model: Any, points: _Points) -> None:
    """Each is written as relative excess <= 0 or == 0. `slack` is fixed at 0, except to explain an infeasibility."""
    layout = model._layout
    spec, labels = points.spec, layout.labels
    model.limits = pyo.Set(initialize=list(spec.constraints))
    model.slack = pyo.Var(model.limits, ["over", "under"], bounds=(0, None), initialize=0)
    model.slack.fix()
    model.path, model.path_at_start = pyo.Constraint(model.limits, model.t), pyo.Constraint(model.limits, model.t)
    model.total = pyo.Constraint(model.limits)
    for (name, constraint), size in zip(spec.constraints.items(), layout.constraint_sizes.tolist(), strict=True):

        def relation(excess: Any, name: str = name, constraint: Constraint = constraint, size: float = size) -> Any:
            body = constraint.sign / size * excess - model.slack[name, "over"]
            return body + model.slack[name, "under"] == 0 if constraint.equality else body <= 0

        if constraint.kind == "integral":
            model.total[name] = relation(points.integral(constraint.left) - points.at(-1, constraint.right))
        elif constraint.kind == "terminal":
            model.total[name] = relation(points.excess(-1, constraint))
        else:
            for node, label in enumerate(labels[1:], start=1):
                model.path[name, label] = relation(points.excess(node, constraint))
            for element in _open_starts(layout, constraint):
                model.path_at_start[name, labels[3 * element]] = relation(points.excess_at_start(element, constraint))


def _open_starts(layout: Layout, constraint: Constraint) -> list[int]:
    """The elements whose start needs a check of its own, as a control that steps there could break the constraint."""
    spec = layout.spec
    read = spec.reads(constraint.left, constraint.right)
    if constraint.equality or not read & {"t", *spec.states}:
        return []
    involved = np.array([name in read and not control.fixed for name, control in spec.controls.items()])
    held = np.array([control.hold is not None for control in spec.controls.values()])
    return list(map(int, np.flatnonzero(((layout.mesh.flat | held) & involved).any(axis=1))))


def penalise_variation(model: Any, weights: Array) -> None:
    """Add each control's total variation, with these weights, to the objective. Monotone arcs do not feel it."""
    layout = model._layout
    steps = {
        (name, label): (weight, model.control[name, label] - model.control[name, before])
        for name, weight in zip(layout.spec.controls, weights.tolist(), strict=True)
        for before, label in pairwise(layout.labels[1:])
        if weight > 0 and (name, label) not in model.tie
    }
    model.variation = pyo.Var(list(steps), initialize={key: abs(pyo.value(step)) for key, (_, step) in steps.items()})
    model.rise = pyo.Constraint(
        list(steps), rule={key: step <= model.variation[key] for key, (_, step) in steps.items()}
    )
    model.fall = pyo.Constraint(
        list(steps), rule={key: -step <= model.variation[key] for key, (_, step) in steps.items()}
    )
    penalty = pyo.quicksum(weight * model.variation[key] for key, (weight, _) in steps.items())
    model.objective.expr = model.cost + layout.spec.sign * penalty
