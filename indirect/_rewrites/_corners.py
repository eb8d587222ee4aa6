"""Rewrite corners in epigraph form, which is smooth:

    max(a, b)  becomes a control z  with  z >= a  and  z >= b.        min and abs are alike.

That is the same problem only where a larger z costs more, so that z rests on the larger side. Those are just the
corners on which an optimum can stay. Which they are is judged along the costates of a rough solution.
A corner in the terminal cost becomes a state that grows at a constant rate, with terminal constraints.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import casadi
import numpy as np

from epicontrol._language import Call, Expr, Name, negative, plus, show, walk, with_parts
from epicontrol._numerics import SAMPLES, Equations, Plan, System, compile_function, points_in
from epicontrol._simulation import Solution, as_rows, integrate
from epicontrol._solving import Formulation, Rewrite
from epicontrol._spec import Constraint, Control, PhasedSpec

_OUTWARDS = {"max": 1, "abs": 1, "min": -1}
_NOISE = 1e-6  # The costates' error may tip a derivative the wrong way by this share of its largest value.
_PROBE = "a probe"
_RTOL = 1e-8


class _CornerPlace(NamedTuple):
    call: Call
    at_end: bool  # It lies in the terminal cost. Otherwise it lies in what holds through time.


def has_corners(spec: PhasedSpec) -> bool:
    return bool(_corners_in(spec, *spec.expressions))


class SmoothCorners(Rewrite[PhasedSpec]):
    def __init__(self, outer: Formulation[PhasedSpec], corners: list[_CornerPlace]) -> None:
        spec = outer.spec
        for index, corner in enumerate(corners):
            spec = _in_epigraph_form(spec, corner, f"corner {index}")
        super().__init__(outer, spec)
        self._corners = corners

    @classmethod
    def apply(cls, problem: Formulation[PhasedSpec]) -> Self | None:
        """The problem's warm start must be a rough solution of this very formulation."""
        spec, rough = problem.spec, problem.start
        if rough is None:
            return None
        sides = [
            side for each in spec.constraints.values() if each.kind != "terminal" for side in (each.left, each.right)
        ]
        found = [
            _CornerPlace(call, at_end=False)
            for call in _corners_in(spec, *spec.dynamics.values(), spec.running, *sides)
        ]
        found += [_CornerPlace(call, at_end=True) for call in _corners_in(spec, spec.terminal)]
        kept = [corner for corner in found if _is_convex(problem.system, corner, rough.solution)]
        # An outer corner comes first. It would no longer be found once a corner within it was replaced.
        kept.sort(key=lambda corner: -len(_corners_in(spec, corner.call)))
        return cls(problem, kept) if kept else None

    def plan_in(self, plan: Plan) -> Plan:
        """Give each z the value that its corner has under this plan."""
        system, equations = self.outer.system, self.outer.system.equations
        trajectory = integrate(system, plan, _RTOL)
        function = equations.function(equations.column(corner.call for corner in self._corners))
        (values,) = system.evaluate(function, trajectory.time, trajectory.states, trajectory.controls)
        samples = points_in(plan.edges, SAMPLES)
        added = [
            np.full(samples.shape, own[-1] / self.spec.duration)
            if corner.at_end
            else np.interp(samples, trajectory.time, own)
            for own, corner in zip(values.T, self._corners, strict=True)
        ]
        return plan.with_controls_added(np.stack(added, axis=2), list(self.spec.controls.values())[-len(added) :])

    def plan_out(self, plan: Plan) -> Plan:
        return plan.of_first(len(self.outer.spec.controls))


def _corners_in(spec: PhasedSpec, *expressions: Expr) -> list[Call]:
    nodes = (node for expr in spec.with_definitions_read(*expressions) for node in walk(expr))
    calls = (node for node in nodes if isinstance(node, Call) and node.function in _OUTWARDS)
    variables = {*spec.states, *spec.controls}
    return list(dict.fromkeys(call for call in calls if spec.reads(call) & variables))


def _replaced(spec: PhasedSpec, corner: _CornerPlace, new: Expr) -> PhasedSpec:
    def swap(expr: Expr) -> Expr:
        if expr == corner.call:
            return new
        if isinstance(expr, Name) and expr.name in spec.definitions and corner.call in _corners_in(spec, expr):
            return swap(spec.definitions[expr.name])
        return with_parts(expr, swap)

    if corner.at_end:
        return replace(spec, terminal=swap(spec.terminal))
    changed = spec.mapped(swap)
    # A control has no value of its own at one time, so what holds at one time stays as it is.
    terminal_constraints = {name: each for name, each in spec.constraints.items() if each.kind == "terminal"}
    return replace(changed.with_constraints(terminal_constraints), terminal=spec.terminal, jumps=spec.jumps)


def _in_epigraph_form(spec: PhasedSpec, corner: _CornerPlace, name: str) -> PhasedSpec:
    call = corner.call
    sides = (call.parts[0], negative(call.parts[0])) if call.function == "abs" else call.parts
    relation = ">=" if _OUTWARDS[call.function] > 0 else "<="
    kind = "terminal" if corner.at_end else "path"
    bounds = {f"{name}.{k}": Constraint(kind, Name(name), relation, side, show(call)) for k, side in enumerate(sides)}
    spec = _replaced(spec, corner, Name(name)).with_constraints(bounds)
    if not corner.at_end:
        return spec.with_control(name, Control.between())
    rate = f"rate of {name}"
    return spec.with_state(name, 0.0, Name(rate)).with_control(rate, Control.between(hold=spec.duration))


def _is_convex(system: System, corner: _CornerPlace, rough: Solution) -> bool:
    """Say whether moving the corner's value outwards can raise the cost or a constraint, and never lowers one."""
    probed = _replaced(system.spec, corner, plus(corner.call, Name(_PROBE))).with_control(_PROBE, Control.between())
    eq = Equations(probed)
    cost = probed.sign * (eq.terminal if corner.at_end else eq.running + casadi.dot(eq.costate, eq.rates))
    by_probe = casadi.jacobian(casadi.vertcat(cost, eq.excess("path"), eq.excess("integral")), eq.u[-1])
    function = compile_function([eq.exogenous, eq.x, eq.u, eq.costate, eq.p], [by_probe])
    controls = np.pad(as_rows(rough.controls), [(0, 0), (0, 1)])
    exogenous = system.phase_table.exogenous(rough.time)
    (derivatives,) = system.at_rows(function, exogenous, as_rows(rough.states), controls, as_rows(rough.costates))
    outwards = _OUTWARDS[corner.call.function] * (derivatives[-1:] if corner.at_end else derivatives)
    return bool(outwards.any() and (outwards >= -_NOISE * np.abs(outwards).max(axis=0)).all())
