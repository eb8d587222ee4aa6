"""Rewrite a problem whose plan begins after the start, with the controls off until then.

The model is integrated up to that time. The rewritten problem starts from the states there, and carries all else that
has happened so far:

    the running cost so far        is added to the terminal cost,
    each integral so far           is taken from its constraint's limit,
    each peak so far               makes the peak max(p, the peak so far).

Held periods and limits on change count from the later start.
"""

import math
from dataclasses import replace

import numpy as np

from epicontrol._base import Budget
from epicontrol._language import ZERO, Call, Expr, Name, difference, plus
from epicontrol._numerics import Plan, System
from epicontrol._simulation import FEASIBILITY, Trajectory, describe_constraint, integrate, relative_excess
from epicontrol._spec import Event, Spec

_RTOL = 1e-10


def waiting_until(spec: Spec, start: float) -> Spec:
    """Return the posed problem with its controls off until this time, as the replay takes it."""
    if start <= spec.start:
        return spec
    controls = {}
    for name, control in spec.controls.items():
        opens, closes = control.during or (-math.inf, math.inf)
        controls[name] = replace(control, during=(max(opens, start), max(closes, start)))
    return replace(spec, controls=controls)


def _before_plan(spec: Spec, start: float, budget: Budget) -> tuple[System, Trajectory]:
    """Integrate the problem up to this time with the controls off. The objective has the running cost alone."""
    system = System(replace(spec, end=start, earliest_end=start, terminal=ZERO, peaks=()), budget)
    return system, integrate(system, Plan.constant(spec.start, start, system.off), _RTOL)


def _peak_table(spec: Spec) -> dict[str, Expr]:
    return {f"peak {index + 1} so far": peak for index, peak in enumerate(spec.peaks)}


def begun_at(spec: Spec, start: float, budget: Budget) -> Spec:
    """A problem that starts at this time anyway gets the same form, so that all draws of an ensemble are alike."""
    cost, states, integrals = 0.0, spec.first_states(), np.zeros(len(spec.constraints))
    peaks = dict.fromkeys(_peak_table(spec), -spec.sign * math.inf)
    if start > spec.start:
        _, so_far = _before_plan(spec, start, budget)
        cost, integrals = so_far.objective, so_far.integrals
        states = dict(zip(spec.states, so_far.states[-1].tolist(), strict=True))
        peaks = {name: _peak_until(spec, peak, start, budget) for name, peak in _peak_table(spec).items()}

    constraints, spent = dict(spec.constraints), {}
    for (name, constraint), integral in zip(spec.constraints.items(), integrals.tolist(), strict=True):
        if constraint.kind == "integral":
            spent[f"spent of {name}"] = constraint.sign * integral
            constraints[name] = replace(constraint, right=difference(constraint.right, Name(f"spent of {name}")))
    extreme = "max" if spec.sign > 0 else "min"
    return replace(
        spec.with_parameters({"cost so far": cost, **spent, **peaks}),
        start=start,
        states={name: replace(state, value=states[name]) for name, state in spec.states.items()},
        events={
            name: Event(tuple(t for t in each.times if t > start), each.values) for name, each in spec.events.items()
        },
        terminal=plus(spec.terminal, Name("cost so far")),
        peaks=tuple(Call(extreme, (peak, Name(name))) for name, peak in _peak_table(spec).items()),
        constraints=constraints,
    )


def _peak_until(spec: Spec, peak: Expr, end: float, budget: Budget) -> float:
    system = System(replace(spec, end=end, earliest_end=end, running=ZERO, terminal=ZERO, peaks=(peak,)), budget)
    return integrate(system, Plan.constant(spec.start, end, system.off), _RTOL).objective


def broken_before_plan(spec: Spec, start: float, budget: Budget, tol: float) -> str:
    """Name a path constraint that is broken before the plan begins. The text is empty if none is."""
    if start <= spec.start or not spec.constraints:
        return ""
    system, so_far = _before_plan(spec, start, budget)
    excess = np.where(system.constraints_of("path"), relative_excess(system, so_far).max(axis=0), 0.0)
    if excess.max() <= FEASIBILITY * tol:
        return ""
    constraint = describe_constraint(system, int(excess.argmax()))
    return f"{constraint} is exceeded by {excess.max():.1%} before the plan begins at t = {start:g}"
