"""The pyomo.dae model of a problem on a mesh."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, ProductExpression, SumExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation

from epicontrol._language import Expr, Number, difference
from epicontrol._numerics import Array, Mask, System, constraint_sizes
from epicontrol._problem import Constraint
from transcription._model._collocation import Key, Term, constraints, discretise, slope_weights, slopes_along
from transcription._model._formulas import Corners, restart_corners
from transcription._model._guess import Guess
from transcription._model._layout import Layout, Model, variables
from transcription._model._mesh import TO_START, Mesh, periods
from transcription._model._points import Points
from transcription._model._repeated import Applied


def lay_out(
    model: Model, system: System, mesh: Mesh, guess: Guess, bounded: Mask, span: tuple[float, float] | None = None
) -> Model:
    """Give an empty model its times and variables. With a `span`, model.t is a ContinuousSet that runs over it."""
    spec = system.spec
    if span is None:
        model.t = pyo.Set(initialize=mesh.nodes.tolist())
    else:
        edges = mesh.edges if span == tuple(mesh.edges[[0, -1]]) else np.interp(mesh.edges, mesh.edges[[0, -1]], span)
        model.t = ContinuousSet(initialize=edges.tolist())
        Collocation_Discretization_Transformation().apply_to(model, nfe=len(edges) - 1, ncp=3, scheme="LAGRANGE-RADAU")
    model.states, model.controls = pyo.Set(initialize=list(spec.states)), pyo.Set(initialize=list(spec.controls))
    model.state = pyo.Var(model.states, model.t)
    model.control = pyo.Var(model.controls, model.t)
    if spec.free_end:
        model.end_time = pyo.Var(bounds=(spec.earliest_end, spec.end))
    controls = guess.controls.reshape(-1, len(spec.controls))
    sizes = constraint_sizes(system, mesh.nodes[1:], guess.states[1:], controls)
    model._layout = Layout(spec, mesh, list(model.t), guess.state_sizes(), sizes, system.timetable)
    model._corners, model._sums, model._rows, model._after, model._changeable = [], None, {}, {}, {}
    start_from(model, guess, bounded)
    return model


def transcribe(model: Model, rounding: float, relaxed: bool = False, lean: bool = False, sums: bool = False) -> Model:
    """Add the equations, the constraints and the objective. See `Corners` for `rounding`, and `LongSums` for `sums`.

    In a `relaxed` model each constraint may be missed, and the objective is the sum of the relative misses.
    A `lean` one is for our own solver: it has no variables for the slopes, and repeats no formula.
    """
    corners, spec = Corners(model, rounding), model._layout.spec
    points = Points(model, corners.algebra, lean, sums)
    model._after = {
        (name, model._layout.labels[node]): x for node, after in points.after.items() for name, x in after.items()
    }
    if not lean:
        model.add_component("state_slope" if spec.free_end else "rate", DerivativeVar(model.state, wrt=model.t))
        discretise(model._slope(), model.t, model._after)
    _add_dynamics(model, points, lean)
    _add_ties(model)
    if relaxed:
        model.miss = pyo.Var(list(spec.constraints), ["over", "under"], bounds=(0, None), initialize=1.0)
    _add_constraints(model, points, relaxed, rounding**2)
    model.cost = pyo.Expression(expr=points.integral(points.spec.running) + points.at_end(points.spec.terminal))
    model._corners = corners.close()
    sense = pyo.minimize if relaxed or spec.sign > 0 else pyo.maximize
    model.objective = pyo.Objective(expr=pyo.quicksum(model.miss.values()) if relaxed else model.cost, sense=sense)
    return model


def start_from(model: Model, guess: Guess, bounded: Mask) -> None:
    """Give the variables their values and bounds."""
    spec = model._layout.spec
    floors = np.where(bounded, guess.floors(), None).T.tolist()  # type: ignore[call-overload]
    for row, values, lowest in zip(variables(model, model.state), guess.states.T.tolist(), floors, strict=True):
        for variable, value, floor in zip(row, values, lowest, strict=True):
            variable.lower = floor
            variable.set_value(value, skip_validation=True)
        row[0].fix()
    series = guess.controls.reshape(-1, len(spec.controls)).T.tolist()
    for row, values, control, idle in zip(
        variables(model, model.control), series, spec.controls.values(), _idle(model._layout), strict=True
    ):
        for variable, value, resting in zip(row, values[:1] + values, idle[:1] + idle, strict=True):
            variable.lower, variable.upper, variable.fixed = control.lower, control.upper, control.fixed or resting
            variable.set_value(control.resting if resting else value, skip_validation=True)
    if spec.free_end:
        model.end_time.set_value(guess.end, skip_validation=True)
    restart_corners(model._corners)
    if model._sums:
        model._sums.restart(spec.values())


def take_numbers(model: Model, system: System, mesh: Mesh) -> bool:
    """Give a lean model another problem's parameters, if that is all in which the two differ."""
    layout, new = model._layout, system.spec
    changed = {name for name, _ in new.values().items() - layout.spec.values().items()}
    alike = (
        replace(new, parameters=layout.spec.parameters) == layout.spec
        and changed <= model._changeable.keys()
        and np.array_equal(mesh.edges, layout.mesh.edges)
        and np.array_equal(mesh.flat, layout.mesh.flat)
    )
    if alike:
        model._layout = replace(layout, spec=new)
        for name in changed:
            model._changeable[name].set_value(new.parameters[name].value)
    return alike


def _idle(layout: Layout) -> list[list[bool]]:
    """[control][point]: outside its window. A held control is so only for whole periods."""
    idle = layout.timetable.idle_on(layout.mesh.edges)
    for index, (name, control) in enumerate(layout.spec.controls.items()):
        if control.hold and control.during:
            period = periods(layout.spec, name, layout.mesh.edges)
            idle[:, index] = (np.bincount(period, ~idle[:, index]) == 0)[period]
    return list(idle.repeat(3, axis=0).T.tolist())


def _add_dynamics(model: Model, points: Points, lean: bool) -> None:
    """Each equation is divided by its state's size, so that the model is well scaled for any solver."""
    layout, weights = model._layout, slope_weights(model._layout.labels[::3])
    labels, duration = layout.labels, float(np.ptp(layout.mesh.edges))
    span, rows = labels[-1] - labels[0], variables(model, model.state if lean else model._slope())
    equations: dict[Key, Term] = {}
    for (name, rate), size, row in zip(points.spec.dynamics.items(), layout.state_sizes.tolist(), rows, strict=True):
        jumps = {node: after[name] for node, after in points.after.items() if name in after}
        slopes = slopes_along(row, span / size * weights, jumps) if lean else (span / size * it for it in row[1:])
        for label, slope, stretch, term in zip(
            labels[1:], slopes, points.stretches[1:], points.along(rate), strict=True
        ):
            factor = -duration / size * stretch
            modelled = ProductExpression((factor, term)) if type(term) is Applied else factor * term
            equations[name, label] = EqualityExpression((SumExpression([slope, modelled]), 0.0))
    model.dynamics = constraints(model.states * model.t, equations)


def _add_ties(model: Model) -> None:
    """A flat control keeps one value through an element, and a held one through its period."""
    layout = model._layout
    ties: dict[Key, Term] = {}
    for (name, control), flat, idle in zip(
        layout.spec.controls.items(), layout.mesh.flat.T, _idle(layout), strict=True
    ):
        tied = np.zeros((len(flat), 3), dtype=bool)
        tied[:, 1:] = flat[:, None] | (control.hold is not None)
        if control.hold is not None:
            tied[1:, 0] = np.diff(periods(layout.spec, name, layout.mesh.edges)) == 0
        for (before, label), tie in zip(pairwise(layout.labels), tied.ravel() & ~np.array(idle), strict=True):
            if tie and not control.fixed:
                ties[name, label] = model.control[name, label] == model.control[name, before]
    model._add_rows("tie", ties)


def _add_constraints(model: Model, points: Points, relaxed: bool, room: float) -> None:
    """Each is written as relative excess <= 0 or == 0.

    A path's limit gets some `room`. One such as a supply of 0 would else leave no interior, and no finite multiplier.
    """
    layout = model._layout
    spec, labels = points.spec, layout.labels
    rows: dict[str, dict[Key, Term]] = {"total": {}, "path": {}, "path_at_start": {}}
    pinned = [{c.left, c.right} for c in spec.constraints.values() if c.kind == "terminal" and c.equality]
    sizes, gates = layout.constraint_sizes.tolist(), layout.timetable.gates_on(layout.mesh.edges).T
    for (name, constraint), size, gate in zip(spec.constraints.items(), sizes, gates, strict=True):
        excess: Expr = difference(constraint.left, constraint.right)
        if constraint.kind == "path" and not constraint.equality:
            excess = difference(excess, Number(constraint.sign * room * size))

        def relation(excess: Term, name: str = name, constraint: Constraint = constraint, size: float = size) -> Term:
            over, under = (model.miss[name, "over"], model.miss[name, "under"]) if relaxed else (0, 0)
            body = constraint.sign / size * excess - over
            return body + under == 0 if constraint.equality else body <= 0

        if constraint.kind == "integral":
            rows["total"][name,] = relation(points.integral(constraint.left) - points.at_end(constraint.right))
        elif constraint.kind == "terminal":
            rows["total"][name,] = relation(points.at_end(excess))
        else:
            # A row that repeats a terminal equality would leave both multipliers undetermined.
            count = len(labels) - 1 - ({constraint.left, constraint.right} in pinned)
            nodes = (1 + np.flatnonzero(gate.repeat(3)[:count])).tolist()
            for node, term in zip(nodes, points.along(excess, nodes), strict=True):
                rows["path"][name, labels[node]] = relation(term)
            for element in np.flatnonzero(gate & _begins_anew(layout, constraint, gate)).tolist():
                rows["path_at_start"][name, labels[3 * element + 1]] = relation(points.at_start(element, excess))
    for kind, relations in rows.items():
        model._add_rows(kind, relations)


def _begins_anew(layout: Layout, constraint: Constraint, gate: Mask) -> Mask:
    """The elements at whose start it could be broken unseen, as Radau has no point there.

    That is where its controls are constant and may step; or without controls, where the calendar changes it.
    """
    spec, edges = layout.spec, layout.mesh.edges
    read = spec.reads(constraint.left, constraint.right)
    levels = layout.timetable.levels_on(edges)[:, [name in read for name in spec.levels]]
    changed = np.diff(np.column_stack([levels, gate]), axis=0).any(axis=1)
    changed |= layout.timetable.jumps_on(edges)[:-1] & bool(read & spec.changes.keys())
    anew, constant = np.append(False, changed), np.ones(len(gate), dtype=bool)
    for (name, control), flat in zip(spec.controls.items(), layout.mesh.flat.T, strict=True):
        if name in read and not control.fixed:
            anew |= np.diff(periods(spec, name, edges), prepend=-1) > 0 if control.hold else True
            constant &= flat | (control.hold is not None)
    return np.asarray(anew & constant & (not constraint.equality and not read.isdisjoint(["t", *spec.states])))


def add_missing_values(model: Model) -> None:
    """Define what the solution has no need of, but an addition may read: the start, and `rate` with a free end.

    Radau has no point at the start. The controls there are the first element's, and the rates the equations' own.
    """
    layout, points = model._layout, Points(model, Corners(model, rounding=0).algebra)
    model.control_at_start = pyo.Constraint(model.controls)
    for name, row in zip(model.controls, points.controls, strict=True):
        model.control_at_start[name] = row[0] == pyo.sum_product(TO_START.tolist(), row[1:4], index=range(3))
    if layout.spec.free_end:
        model.rate = pyo.Var(model.states, model.t)
    model.rate_definition = pyo.Constraint(model.states, model.t)
    for name, rate in points.spec.dynamics.items():
        definitions = {layout.labels[0]: points.at(0, rate)}
        for label, stretch in list(zip(layout.labels, points.stretches, strict=True))[1:] * layout.spec.free_end:
            definitions[label] = model.state_slope[name, label] / (float(np.ptp(layout.mesh.edges)) * stretch)
        for label, formula in definitions.items():
            model.rate_definition[name, label] = EqualityExpression((model.rate[name, label], formula))


def penalise_variation(model: Model, weights: Array) -> None:
    """Add each control's total variation, with these weights, to the objective. Monotone arcs do not feel it."""
    layout = model._layout
    steps = {
        (name, label): (weight, model.control[name, label] - model.control[name, before])
        for name, weight in zip(layout.spec.controls, weights.tolist(), strict=True)
        for before, label in pairwise(layout.labels[1:])
        if weight > 0 and (name, label) not in model._rows["tie"]
        if not (model.control[name, label].fixed or model.control[name, before].fixed)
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
