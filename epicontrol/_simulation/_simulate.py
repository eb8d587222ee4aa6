"""`simulate` finds the trajectory of a problem under any control."""

import numbers
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from epicontrol._base import ProblemError, nearest, quoted, solving
from epicontrol._numerics import SAMPLES, Array, Plan, System, just_before, points_in
from epicontrol._problem import Problem, selected, spec_for
from epicontrol._simulation._integrate import Trajectory, integrate, with_maxima_resolved
from epicontrol._simulation._lsoda import ControlFunction
from epicontrol._simulation._solution import CONVERGED, Solution, as_rows, by_name, plan_of
from epicontrol._spec import ODE_FEATURES, BaseSpec, Consumer, Spec

_PEAK_RTOL = 1e-10
_SIMULATION = Consumer("a simulation", ODE_FEATURES)


def simulate(problem: Problem, control: Any = None, *, end: float | None = None) -> Solution:
    """Integrate the model and its objective under a control, which need not lie within the bounds.

    `control` is a Solution; a mapping from names to numbers or functions of t; or a function of t that
    returns such a mapping, or all values in order. Controls left out are off. `end` replaces the end time.
    """
    started = time.perf_counter()
    spec = spec_for(_SIMULATION, problem)
    if end is not None:
        if not (isinstance(end, numbers.Real) and spec.start < end < np.inf):
            raise ProblemError(f"end must be a time after the start, {spec.start:g}, not {end!r}")
        spec = replace(spec, end=end, earliest_end=end)
    with solving() as budget:
        system = System(spec, budget)
        plan, function = _as_plan(spec, control)
        trajectory = integrate(system, plan, function=function)
    if function:
        edges = np.setdiff1d(trajectory.time, just_before(system.phase_table.two_sided(trajectory.time[-1])))
        samples = points_in(edges, np.clip(SAMPLES, 1e-9, 1 - 1e-9))
        plan = replace(plan, edges=edges, values=np.array([[function(t) for t in row] for row in samples]))
    objective = trajectory.objective if spec.has_objective else None
    return replace(as_solution(system, trajectory, plan), objective=objective, seconds=time.perf_counter() - started)


def as_solution(system: System, trajectory: Trajectory, plan: Plan) -> Solution:
    shown = system.phase_table.switched_off(plan)
    controls = trajectory.controls if shown is plan else system.phase_table.controls_along(shown, trajectory.time)
    return Solution(
        method="simulation",
        status=CONVERGED,
        message="integrated",
        objective=trajectory.objective,
        time=trajectory.time,
        states=by_name(system.spec.states, trajectory.states),
        controls=by_name(system.spec.controls, controls),
        solver="LSODA",
        _plan=shown,
    )


def highest_points(
    system: System, solution: Solution, measured: Callable[[dict[str, Array]], dict[str, Array]]
) -> dict[str, tuple[float, float]]:
    """Return the largest value and its time, for each curve that is `measured` from the states under this control."""

    def curves(trajectory: Trajectory) -> dict[str, Array]:
        return measured(by_name(solution.states, trajectory.states))

    follow = partial(integrate, system, plan_of(solution), _PEAK_RTOL)
    zoomed = with_maxima_resolved(follow(solution.time), lambda each: as_rows(curves(each)), _PEAK_RTOL, follow)
    return {name: (float(curve.max()), float(zoomed.time[curve.argmax()])) for name, curve in curves(zoomed).items()}


def plan_for(spec: BaseSpec, solution: Solution) -> Plan:
    """Return the plan of an earlier solution, which must have this problem's controls."""
    if not isinstance(solution, Solution) or list(solution.controls) != list(spec.controls):
        raise ProblemError(f"expected a Solution with the controls {', '.join(spec.controls)}")
    return plan_of(solution)


def _as_plan(spec: Spec, control: Any) -> tuple[Plan, ControlFunction | None]:
    """Return the user's control as a plan. Where that cannot be, return a function, and a plan for its horizon."""
    if getattr(control, "__func__", None) is Solution.control_at:
        control = control.__self__
    if isinstance(control, Solution):
        plan = plan_for(spec, control)
        end = plan.end if spec.free_end else spec.end
        if np.allclose([plan.start, plan.end], [spec.start, end], rtol=1e-13, atol=0):
            return plan, None
        return _as_plan(replace(spec, end=end), lambda t: plan.at(np.array(t)))
    if not callable(control) and not (isinstance(control, Mapping) and any(map(callable, control.values()))):
        return Plan.constant(spec.start, spec.end, control_values(spec, control, spec.start)), None

    def function(t: float) -> Array:
        return control_values(spec, control(t) if callable(control) else control, t)

    unbounded = np.full(len(spec.controls), np.inf)
    held = np.array([each.hold is not None for each in spec.controls.values()], dtype=bool)
    empty = np.zeros((1, 3, len(spec.controls)))
    return Plan(np.array([spec.start, spec.end]), empty, -unbounded, unbounded, right_continuous=held), function


def by_member(spec: Spec, controls: Mapping[str, Any]) -> dict[str, Any]:
    """Give each member of a family its value. A member's own value goes before its family's."""
    members = {name: selected(spec, name, spec.controls)[1] for name in controls}
    for name, own in members.items():
        if not own:
            raise ProblemError(f"there is no control {quoted(name)}{nearest(str(name), spec.bundles(spec.controls))}")
    largest_first = sorted(members, key=lambda name: -len(members[name]))
    return {member: controls[name] for name in largest_first for member in members[name]}


def control_values(spec: Spec, given: Any, t: float) -> Array:
    """Turn the user's mapping or sequence into one number for each control."""
    names = spec.controls
    if given is None or isinstance(given, Mapping):
        given = by_member(spec, given or {})
        chosen = [given.get(name, control.off) for name, control in names.items()]
        given = [value(t) if callable(value) else value for value in chosen]
    try:
        values = np.array(given, dtype=float).reshape(len(names))
    except (TypeError, ValueError):
        raise ProblemError(f"expected a number for each of {', '.join(names)}, not {quoted(given)}") from None
    if not np.isfinite(values).all():
        raise ProblemError(f"control {list(names)[np.argmin(np.isfinite(values))]} is not finite at t = {t:g}")
    return values
