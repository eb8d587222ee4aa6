"""Rewrite a constraint g(x) <= 0 that holds at one time as a terminal constraint.

A new state z records how the constraint stands at that time, and then keeps that value to the end:

    dz/dt = 0,    z <- g(x) + size  by an event at that time,    z <= size  at the end.

The constraint's size is added so that the excess of z is relative to the same size as that of g.
Until its time z is 0, or `size` for an equality. So the constraint holds if a free end comes earlier.
"""

from dataclasses import replace
from typing import Self

from epicontrol._language import ZERO, Expr, Name, difference, plus
from epicontrol._simulation import Solution, constraint_sizes, try_integrate
from epicontrol._solving._formulation import Formulation, Rewrite
from epicontrol._spec import SAME_TIME, Constraint, Event, Feature, Spec

_ROUGH = 1e-5  # This tolerance of the integrator is enough for sizes.
_TIGHT = 1e-4  # With more slack than this share of its size, a constraint does not bind.


class PointConstraints(Rewrite[Spec]):
    def __init__(self, outer: Formulation[Spec]) -> None:
        posed = outer.spec
        self._times, self._sizes = _times_of(posed), _sizes(outer)
        spec = replace(posed, constraints={name: each for name, each in posed.constraints.items() if not each.at})
        for name, own in self._times.items():
            for index, time in enumerate(own):
                spec = _with_record(spec, _record_name(name, index), posed, name, time, self._sizes[name])
        super().__init__(outer, spec)

    @classmethod
    def apply(cls, problem: Formulation[Spec]) -> Self | None:
        needed = Feature.POINT_CONSTRAINT in problem.spec.features or _times_of(problem.spec)
        return cls(problem) if needed else None

    def solution_out(self, solution: Solution) -> Solution:
        """A constraint's multiplier is the sum over the times at which it binds."""
        outer = super().solution_out(solution)
        if not solution.multipliers:
            return outer
        multipliers = {name: outer.multipliers.get(name, 0.0) for name in self.outer.spec.constraints}
        active = dict(outer.active_times)
        for name, own in self._times.items():
            active.setdefault(name, ())
            for index, time in enumerate(own):
                record = _record_name(name, index)
                if abs(solution.states[record][-1] / self._sizes[name] - 1) < _TIGHT:
                    multipliers[name] += solution.multipliers[record]
                    active[name] += ((time, time),)
        return replace(outer, multipliers=multipliers, active_times=active)


def _times_of(spec: Spec) -> dict[str, list[float]]:
    """Return the single times, within the horizon, at which constraints hold."""
    near = SAME_TIME * spec.duration
    last = spec.end - near if spec.free_end else spec.end + near
    found = {}
    for name, constraint in spec.constraints.items():
        own = [time for time in constraint.at or _after_last_event(spec, constraint) if spec.start < time <= last]
        if own:
            found[name] = own
    return found


def _after_last_event(spec: Spec, constraint: Constraint) -> list[float]:
    """An event may come just as a path constraint's window ends. No later point would check the state after it."""
    if constraint.kind != "path" or not spec.events:
        return []
    closes = min(constraint.during[1], spec.end) if constraint.during else spec.end
    has_control = spec.reads(constraint.left, constraint.right) & spec.controls.keys()
    return [closes] if spec.events_at(closes) and constraint.holds_at(closes) and not has_control else []


def _sizes(problem: Formulation[Spec]) -> dict[str, float]:
    """Return the size of each constraint under the first of the usual starts that can be followed."""
    for plan in problem.starts():
        trajectory = try_integrate(problem.system, plan, _ROUGH)
        if trajectory:
            sizes = constraint_sizes(problem.system, trajectory.time, trajectory.states, trajectory.controls)
            return dict(zip(problem.spec.constraints, sizes.tolist(), strict=True))
    return dict.fromkeys(problem.spec.constraints, 1.0)


def _record_name(constraint: str, index: int) -> str:
    return f"{constraint} (time {index + 1})"


def _with_record(spec: Spec, record: str, posed: Spec, name: str, time: float, size: float) -> Spec:
    constraint, limit = posed.constraints[name], Name(f"size of {record}")
    standing = posed.substituted(difference(constraint.left, constraint.right), _states_after_events(posed, time))
    harmless = size if constraint.equality else size - constraint.sign * size
    spec = spec.with_parameters({limit.name: size}).with_state(record, harmless, ZERO)
    spec = replace(spec, events={**spec.events, record: Event((time,), {record: plus(standing, limit)})})
    text = f"{constraint.text} at t = {time:g}"
    return spec.with_constraints({record: Constraint("terminal", Name(record), constraint.relation, limit, text)})


def _states_after_events(spec: Spec, time: float) -> dict[str, Expr]:
    """Express the states after this time's events by those before."""
    after: dict[str, Expr] = {}
    for new_values in spec.events_at(time).values():
        for name, new_value in new_values.items():
            after[name] = plus(after.get(name, Name(name)), difference(new_value, Name(name)))
    return after
