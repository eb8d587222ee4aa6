"""`max_change`, `peak` and constraints at given times, as states, controls and constraints of the usual kinds.

The replay knows nothing of this. It takes each as it was posed.
"""

from dataclasses import replace

import numpy as np

from epicontrol._language import ZERO, Expr, Name, Number, Product, difference, plus, times
from epicontrol._numerics import (
    FEASIBILITY,
    Policy,
    Solution,
    System,
    Trajectory,
    attempt,
    by_name,
    constraint_sizes,
    merge_edges,
)
from epicontrol._problem import SAME_TIME, Constraint, Event, Spec
from epicontrol._solving._ramp import Ramp
from epicontrol._solving._recast import Recast, control, state

PEAK, _PEAK_SIZE = "the peak", "size of the peak"
_ROUGH = 1e-5  # the integrator's tolerance for sizes and starts
_TIGHT = 1e-4  # of its size: with more slack, a constraint at one time does not bind
_RAMP_PIECES = 64  # at least, for a start to follow another control


def plain(system: System) -> System:
    spec = system.typed
    needed = spec.gradual or spec.peak or _instants(spec) or any(c.at for c in spec.constraints.values())
    return Plain(system) if needed else system


class Plain(Recast):
    def __init__(self, given: System) -> None:
        spec = given.typed
        courses = [course for policy in given.starts() if (course := attempt(given, policy, _ROUGH))]
        self._ramps = [Ramp(spec, name) for name in spec.gradual]
        self._peak_size = min((size for course in courses if (size := abs(peak_of(given, course)))), default=1.0)
        sizes = (
            dict(zip(spec.constraints, constraint_sizes(given, *courses[0].sides[0]).tolist(), strict=True))
            if courses
            else {}
        )
        for ramp in self._ramps:
            spec = ramp.applied(spec)
        spec = _checked_at_the_end(under_a_ceiling(spec, self._peak_size), sizes)
        windows = [bool(u.during) for u in spec.controls.values()] + [bool(c.during) for c in spec.constraints.values()]
        added = [spec.definitions[ramp.name] for ramp in self._ramps], spec.model_expressions(), windows
        super().__init__(given, replace(spec, structure=f"{spec.structure} {added}"))
        self._places = {
            name: index for index, name in enumerate([*given.spec.controls, *list(spec.controls)[len(given.lower) :]])
        }

    def steady(self, effort: float, end: float | None = None) -> Policy:
        return self.resumed(self.given.steady(effort, end))

    def resumed(self, policy: Policy) -> Policy:
        """The nearest that the limits on change allow, with its own peak."""
        start, end = policy.edges[[0, -1]]
        uniform = np.linspace(start, end, _RAMP_PIECES + 1) if self._ramps else policy.edges
        required = [start, *(time for time in self.spec.breaks() if start < time < end), end]
        edges = merge_edges(required, policy.edges if len(policy.edges) >= len(uniform) else uniform, clearance=1e-3)
        values = np.pad(policy.sampled(edges), [(0, 0), (0, 0), (0, len(self.lower) - len(self.given.lower))])
        for ramp in self._ramps:
            wanted = values[..., self._places[ramp.name]]
            if ramp.first_value:
                values[..., self._places[ramp.first_value]] = wanted[0, 0]
            wanted[:] = ramp.rates(edges, wanted)[:, None]
        policy = Policy(edges, values, self.lower, self.upper, self.held)
        if PEAK in self._places and (course := attempt(self.given, self.own(policy), _ROUGH)):
            values[..., self._places[PEAK]] = peak_of(self.given, course) / self._peak_size
        return policy

    def own(self, policy: Policy) -> Policy:
        given, values = self.given, policy.values[..., : len(self.given.lower)].copy()
        for ramp in self._ramps:
            index, chosen = self._places[ramp.name], policy.values[0, 1, self._places.get(ramp.first_value, 0)]
            values[..., index] = ramp.values(policy.edges, values[:, 1, index], chosen)
        return given.timetable.switched_off(Policy(policy.edges, values, given.lower, given.upper, given.held))

    def as_given(self, solution: Solution) -> Solution:
        own, spec = super().as_given(solution), self.given.spec
        if own._policy is None or not len(own.time):
            return own
        prices, active = dict(own.multipliers), dict(own.active_times)
        for name, at in _instants(self.given.typed).items() if solution.multipliers else ():
            found = {time: solution.multipliers[_check_of(name, index)] for index, time in enumerate(at)}
            pressed = {time: price for time, price in found.items() if self._binds(solution, name, at.index(time))}
            prices[name] = prices.get(name, 0.0) + sum(pressed.values())
            active[name] = (*active.get(name, ()), *((time, time) for time in pressed))
        controls = by_name(spec.controls, self.timetable.controls_along(own._policy, own.time))
        prices = {name: prices.get(name, 0.0) for name in spec.constraints} if solution.multipliers else {}
        return replace(own, controls=controls, multipliers=prices, active_times=active)

    def _binds(self, solution: Solution, name: str, index: int) -> bool:
        check = _check_of(name, index)
        return bool(abs(solution.states[check][-1] / self.spec.parameters[f"size of {check}"].value - 1) < _TIGHT)


def peak_of(system: System, course: Trajectory) -> float:
    return system.spec.sign * float(system.evaluate(system.equations.peak, *course.sides[0])[0].max())


def under_a_ceiling(spec: Spec, size: float) -> Spec:
    """The peak is a constant that the method chooses, pays for, and must stay under."""
    if spec.peak is None:
        return spec
    ceiling, duration = times(Name(_PEAK_SIZE), Name(PEAK)), spec.end - spec.start
    relation, text = "<=" if spec.sign > 0 else ">=", "the objective's `peak`"
    limit = Constraint("path", spec.peak, relation, ceiling, text, strictness=2 * FEASIBILITY)
    spec = replace(
        spec,
        peak=None,
        parameters={**spec.parameters, _PEAK_SIZE: state(size), "whole time": state(duration)},
        controls={**spec.controls, PEAK: control(hold=duration)},
        constraints={**spec.constraints, "on the peak": limit},
    )
    if not spec.free_end:
        return replace(spec, running=plus(spec.running, Product((ceiling, Name("whole time")), (False, True))))
    sums = {"sum of the peak": ceiling, "time so far": Number(1.0)}
    return replace(
        spec,
        states={**spec.states, **dict.fromkeys(sums, state(0.0))},
        dynamics={**spec.dynamics, **sums},
        terminal=plus(spec.terminal, Product(tuple(map(Name, sums)), (False, True))),
    )


def _instants(spec: Spec) -> dict[str, list[float]]:
    """When constraints hold at one time: by `at`, or after an event that comes just as their stretch ends."""
    found = {}
    for name, c in spec.constraints.items():
        if c.kind == "path" and spec.events and not c.at and not spec.reads(c.left, c.right) & spec.controls.keys():
            closes = min(c.during[1], spec.end) if c.during else spec.end
            found[name] = [closes] * (bool(spec.events_at(closes)) and c.holds_at(closes))
        found[name] = list(c.at or found.get(name, ()))
    last = spec.end + SAME_TIME * (spec.end - spec.start) * (-1 if spec.free_end else 1)
    return {name: kept for name, at in found.items() if (kept := [time for time in at if spec.start < time <= last])}


def _check_of(constraint: str, index: int) -> str:
    return f"{constraint} (time {index + 1})"


def _checked_at_the_end(spec: Spec, sizes: dict[str, float]) -> Spec:
    """At its time, a state of its own takes down how the constraint stands, and that has a terminal condition."""
    parameters, states = dict(spec.parameters), dict(spec.states)
    dynamics, events = dict(spec.dynamics), dict(spec.events)
    constraints = {name: constraint for name, constraint in spec.constraints.items() if not constraint.at}
    for name, at in _instants(spec).items():
        c, size = spec.constraints[name], sizes.get(name, 1.0)
        for index, time in enumerate(at):
            check = _check_of(name, index)
            standing = spec.substituted(difference(c.left, c.right), _after_events(spec, time))
            parameters[f"size of {check}"], limit = state(size), Name(f"size of {check}")
            states[check], dynamics[check] = state(size - size * c.sign * (not c.equality)), ZERO
            events[check] = Event((time,), {check: plus(standing, limit)})
            constraints[check] = Constraint("terminal", Name(check), c.relation, limit, f"{c.text} at t = {time:g}")
    spec = replace(spec, parameters=parameters, states=states, dynamics=dynamics, constraints=constraints)
    return replace(spec, events=events, timed=spec.timed or bool(events))


def _after_events(spec: Spec, time: float) -> dict[str, Expr]:
    after: dict[str, Expr] = {}
    for event in spec.events_at(time).values():
        after |= {
            name: plus(after.get(name, Name(name)), difference(new, Name(name))) for name, new in event.values.items()
        }
    return after
