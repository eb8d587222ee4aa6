"""The pyomo.dae model of a problem on a mesh."""

from itertools import pairwise

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation

from epicontrol._base import check_time
from epicontrol._language import Algebra, Expr, Number, difference, evaluate
from epicontrol._numerics import Array, Mask, System, constraint_sizes
from epicontrol._problem import Constraint
from epicontrol._solving import anchor
from transcription._model._collocation import Key, Term, constraints, discretise, quadrature
from transcription._model._formulas import Corners, restart_corners, with_constants_folded, with_smooth_roots
from transcription._model._guess import Guess
from transcription._model._layout import Layout, Model, variables
from transcription._model._mesh import TO_START, Mesh, periods
from transcription._model._sums import LongSums, with_sums_named


def lay_out(model: Model, system: System, mesh: Mesh, guess: Guess, bounded: Mask, span: tuple[float, float]) -> Model:
    """Give an empty model its time set and its variables. model.t runs over `span`, in proportion to time."""
    spec = system.spec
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
    model._layout = Layout(spec, mesh, list(model.t), guess.state_sizes(), sizes, system.timetable)
    model._corners, model._sums, model._rows, model._after = [], None, {}, {}
    start_from(model, guess, bounded)
    return model


def transcribe(model: Model, rounding: float, relaxed: bool = False, lean: bool = False) -> Model:
    """Add the equations, the constraints and the objective. See `Corners` for `rounding`.

    In a `relaxed` model each constraint may be missed, and the objective is the sum of the relative misses.
    In a `lean` one, long sums are variables.
    """
    corners, spec = Corners(model, rounding), model._layout.spec
    points = _Points(model, corners.algebra, lean)
    model.add_component("state_slope" if spec.free_end else "rate", DerivativeVar(model.state, wrt=model.t))
    model._after = {
        (name, model._layout.labels[node]): x for node, after in points.after.items() for name, x in after.items()
    }
    discretise(model._slope(), model.t, model._after)
    _add_dynamics(model, points)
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
        model._sums.restart()


def _idle(layout: Layout) -> list[list[bool]]:
    """[control][point]: outside its window. A held control is so only for whole periods."""
    idle = layout.timetable.idle_on(layout.mesh.edges)
    for index, (name, control) in enumerate(layout.spec.controls.items()):
        if control.hold and control.during:
            period = periods(layout.spec, name, layout.mesh.edges)
            idle[:, index] = (np.bincount(period, ~idle[:, index]) == 0)[period]
    return list(idle.repeat(3, axis=0).T.tolist())


class _Points:
    """The problem's expressions at the nodes of the model."""

    def __init__(self, model: Model, algebra: Algebra, lean: bool = False) -> None:
        layout, self._algebra = model._layout, algebra
        typical = dict(zip(layout.spec.states, layout.state_sizes.tolist(), strict=True)) | {"t": layout.spec.end}
        typical |= {name: max(values) for name, values in layout.spec.levels.items()}
        typical |= {name: control.at_effort(0.5) for name, control in layout.spec.controls.items()}
        spec = with_smooth_roots(with_constants_folded(layout.spec), typical)
        self.spec, sums = with_sums_named(spec) if lean else (spec, [])
        spec = self.spec
        nodes, fixed = layout.mesh.nodes.tolist(), anchor(spec)
        stretch = (model.end_time - fixed) / (nodes[-1] - fixed) if spec.free_end else 1.0
        self.stretches = [stretch if time > fixed * (1 + 1e-14) or fixed == spec.start else 1.0 for time in nodes]
        times = [
            fixed + (t - fixed) * s if s is stretch and spec.free_end else t
            for t, s in zip(nodes, self.stretches, strict=True)
        ]
        self.controls = variables(model, model.control)
        self._edges = edges = layout.mesh.edges
        self._names = names = ["t", *spec.levels, *spec.states, *spec.controls]
        levels = layout.timetable.levels_on(edges).repeat([4, *[3] * (len(edges) - 2)], axis=0).T.tolist()
        columns = zip(times, *levels, *variables(model, model.state), *self.controls, strict=True)
        self._scopes = [spec.scope(dict(zip(names, column, strict=True)), algebra) for column in columns]
        if sums:
            self._add_sums(model, sums)
        self.after = {
            node: {name: self._scopes[node][name] + self.at(node, change) for name, change in spec.changes.items()}
            for node in (3 + 3 * np.flatnonzero(layout.timetable.jumps_on(edges))).tolist()
        }

    def _add_sums(self, model: Model, names: list[str]) -> None:
        labels, scopes, equations = model._layout.labels[1:], self._scopes[1:], dict[Key, Term]()
        model.sum = pyo.Var(names, labels)
        rows = {name: [model.sum[name, label] for label in labels] for name in names}
        for name, row in rows.items():
            check_time()
            for label, scope, variable in zip(labels, scopes, row, strict=True):
                equations[name, label], scope[name] = EqualityExpression((variable, scope[name])), variable
        model.sum_definition = constraints(model.sum.index_set(), equations)
        model._sums = LongSums(self.spec, rows, {name: [scope[name] for scope in scopes] for name in self._names})
        model._sums.restart()

    def at(self, node: int, expr: Expr) -> Term:
        return evaluate(expr, self._scopes[node], self._algebra)

    def at_end(self, expr: Expr) -> Term:
        return self._after(len(self._scopes) - 1, len(self._scopes) - 1, expr)

    def at_start(self, element: int, expr: Expr) -> Term:
        """With the controls of the element's first point."""
        return self._after(3 * element, 3 * element + 1, expr)

    def _after(self, edge: int, point: int, expr: Expr) -> Term:
        """At the edge's time and after any event, with the levels and controls of the point."""
        given = {name: self._scopes[point][name] for name in self._names}
        given |= {name: self._scopes[edge][name] for name in ("t", *self.spec.states)} | self.after.get(edge, {})
        return evaluate(expr, self.spec.scope(given, self._algebra), self._algebra)

    def integral(self, expr: Expr) -> Term:
        nodes = range(1, len(self._scopes))
        return quadrature(self._edges, (self.stretches[node] * self.at(node, expr) for node in nodes))


def _add_dynamics(model: Model, points: _Points) -> None:
    """Each equation is divided by its state's size, so that the model is well scaled for any solver."""
    layout = model._layout
    labels, duration = layout.labels, float(np.ptp(layout.mesh.edges))
    span = labels[-1] - labels[0]
    equations: dict[Key, Term] = {}
    for (name, rate), size, slopes in zip(
        points.spec.dynamics.items(), layout.state_sizes.tolist(), variables(model, model._slope()), strict=True
    ):
        for node, label in enumerate(labels[1:], start=1):
            check_time()
            modelled = -duration / size * points.stretches[node] * points.at(node, rate)
            equations[name, label] = EqualityExpression((span / size * slopes[node] + modelled, 0.0))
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


def _add_constraints(model: Model, points: _Points, relaxed: bool, room: float) -> None:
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
            for node, label in enumerate(labels[1 : -1 if {constraint.left, constraint.right} in pinned else None], 1):
                if gate[(node - 1) // 3]:
                    rows["path"][name, label] = relation(points.at(node, excess))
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
    layout, points = model._layout, _Points(model, Corners(model, rounding=0).algebra)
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
