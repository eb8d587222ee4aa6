"""`simulate`: the course of a problem under any control."""

import numbers
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from epicontrol._base import ProblemError, nearest, quoted, solving
from epicontrol._numerics._compiled import Array
from epicontrol._numerics._equations import System
from epicontrol._numerics._integrate import Trajectory, integrate, with_crests
from epicontrol._numerics._policy import SAMPLES, Policy, points_in
from epicontrol._numerics._solution import CONVERGED, Solution, as_rows, by_name, policy_of
from epicontrol._numerics._timescale import just_before
from epicontrol._problem import Problem, Spec, selected, spec_of

_PEAK_RTOL = 1e-10


def simulate(problem: Problem, control: Any = None, *, end: float | None = None) -> Solution:
    """Integrate the model and its objective under a control, which need not lie within the bounds.

    `control` is a Solution; a mapping from names to numbers or functions of t; or a function of t that
    returns such a mapping, or all values in order. Controls left out are off. `end` replaces the end time.
    """
    started = time.perf_counter()
    spec = spec_of(problem)
    if end is not None and not (isinstance(end, numbers.Real) and spec.start < end < np.inf):
        raise ProblemError(f"end must be a time after the start, {spec.start:g}, not {end!r}")
    with solving():
        system = System(spec if end is None else replace(spec, end=end, earliest_end=end))
        policy, law = _as_policy(system, control, end)
        trajectory = integrate(system, policy, law=law)
    if law:
        edges = np.setdiff1d(trajectory.time, just_before(system.timetable.two_sided(trajectory.time[-1])))
        values = [[law(t) for t in row] for row in points_in(edges, np.clip(SAMPLES, 1e-9, 1 - 1e-9))]
        policy = Policy(edges, np.array(values), policy.lower, policy.upper, policy.held)
    return as_solution(system, trajectory, policy, time.perf_counter() - started)


def peaks(
    problem: Problem, course: Solution, measured: Callable[[dict[str, Array]], dict[str, Array]]
) -> dict[str, tuple[float, float]]:
    """Under this control, the largest value of each curve that is `measured` from the states, and its time."""

    def curves(trajectory: Trajectory) -> dict[str, Array]:
        return measured(by_name(course.states, trajectory.states))

    with solving():
        again = partial(integrate, System(spec_of(problem)), policy_of(course), _PEAK_RTOL, False, None)
        sharp = with_crests(again(course.time), lambda each: as_rows(curves(each)), _PEAK_RTOL, again)
    return {name: (float(curve.max()), float(sharp.time[curve.argmax()])) for name, curve in curves(sharp).items()}


def as_solution(system: System, trajectory: Trajectory, policy: Policy, seconds: float = 0.0) -> Solution:
    spec, shown = system.spec, system.timetable.switched_off(policy)
    controls = trajectory.controls if shown is policy else system.timetable.controls_along(shown, trajectory.time)
    return Solution(
        method="simulation",
        status=CONVERGED,
        message="integrated",
        objective=trajectory.objective if spec.has_objective else None,
        time=trajectory.time,
        states=by_name(spec.states, trajectory.states),
        controls=by_name(spec.controls, controls),
        seconds=seconds,
        solver="LSODA",
        _policy=shown,
    )


def start_policy(spec: Spec, start: Solution) -> Policy:
    """The control of an earlier solution, which must be for the same controls."""
    if not isinstance(start, Solution) or list(start.controls) != list(spec.controls):
        raise ProblemError(f"expected a Solution with the controls {', '.join(spec.controls)}")
    return policy_of(start)


def _as_policy(system: System, control: Any, end: float | None) -> tuple[Policy, Callable[[float], Array] | None]:
    spec = system.spec
    if getattr(control, "__func__", None) is Solution.control_at:
        control = control.__self__
    if isinstance(control, Solution):
        policy = start_policy(spec, control)
        if end is None and spec.free_end:
            end = float(policy.edges[-1])
        if np.allclose(policy.edges[[0, -1]], [spec.start, end or spec.end], rtol=1e-13, atol=0):
            return policy, None
        return _as_policy(system, lambda t: policy.at(np.array(t)), end)
    end = spec.end if end is None else end
    if not callable(control) and not (isinstance(control, Mapping) and any(map(callable, control.values()))):
        return Policy.constant(spec.start, end, control_values(spec, control, spec.start)), None
    open_range = np.full(len(spec.controls), np.inf)
    frame = Policy(np.array([spec.start, end]), np.zeros((1, 3, len(open_range))), -open_range, open_range, system.held)
    return frame, lambda t: control_values(spec, control(t) if callable(control) else control, t)


def by_member(spec: Spec, controls: Mapping[str, Any]) -> dict[str, Any]:
    """A member's own value goes before its family's."""
    found = [(selected(spec, name, spec.controls)[1], name) for name in controls]
    for name in (name for members, name in found if not members):
        raise ProblemError(f"there is no control {quoted(name)}{nearest(str(name), spec.bundles(spec.controls))}")
    return {
        member: controls[name] for members, name in sorted(found, key=lambda each: -len(each[0])) for member in members
    }


def control_values(spec: Spec, given: Any, t: float) -> Array:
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
