"""A free end is the longest horizon, run through at a constant pace of at most 1 from the last break on.

That pace is one more control. Its optimality condition is the one on H at a free end.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from epicontrol._language import Call, Expr, Name, Number, times, with_parts
from epicontrol._numerics import Array, Policy, Solution, Stretches, System
from epicontrol._problem import Spec
from epicontrol._solving import Recast, anchor, control, state

_PACE, _CLOCK, _LAST = "the end time", "the time", "the last phase"


class FixedEnd(Recast):
    def __init__(self, given: System) -> None:
        super().__init__(given, _at_a_pace(given.spec))
        self._anchor = anchor(given.spec)

    def starts(self) -> list[Policy]:
        return [self.resumed(policy) for policy in self.given.starts()]

    def steady(self, effort: float, end: float | None = None) -> Policy:
        return self.resumed(self.given.steady(effort, (self.given.spec.earliest_end + self.spec.end) / 2))

    def resumed(self, policy: Policy) -> Policy:
        spec, given = self.spec, self.given.spec
        policy = policy.stretched(spec.start, end := float(np.clip(policy.edges[-1], given.earliest_end, given.end)))
        edges = np.where(
            policy.edges > self._anchor,
            np.interp(policy.edges, [self._anchor, end], [self._anchor, spec.end]),
            policy.edges,
        )
        return self.extended(replace(policy, edges=edges), np.array([(end - self._anchor) / (spec.end - self._anchor)]))

    def _true(self, time: ArrayLike, pace: float) -> Array:
        time = np.array(time, dtype=float)
        return np.where(time > self._anchor, self._anchor + pace * (time - self._anchor), time)

    def own(self, policy: Policy) -> Policy:
        return replace(super().own(policy), edges=self._true(policy.edges, policy.values[0, 0, -1]))

    def as_given(self, solution: Solution) -> Solution:
        if solution._policy is None:
            scaled = " (with the horizon stretched to its longest)" * ("t = " in solution.message)
            return replace(solution, message=solution.message + scaled)
        pace, solution = solution._policy.values[0, 0, -1], super().as_given(solution)
        paces = np.where(solution.time > self._anchor, pace, 1.0)

        def stretches(table: Mapping[str, Stretches]) -> dict[str, Stretches]:
            return {name: tuple(map(tuple, self._true(found, pace).tolist())) for name, found in table.items()}

        return replace(
            solution,
            time=self._true(solution.time, pace),
            switch_times={name: tuple(self._true(at, pace).tolist()) for name, at in solution.switch_times.items()},
            singular_arcs=stretches(solution.singular_arcs),
            active_times=stretches(solution.active_times),
            path_multipliers={name: values / paces for name, values in solution.path_multipliers.items()},
        )


def _at_a_pace(spec: Spec) -> Spec:
    pace: Expr = Name(_PACE)
    if (since := anchor(spec)) > spec.start:
        added = [since] * (since not in spec.break_times)
        levels = {name: (*values, *values[-1:] * len(added)) for name, values in spec.levels.items()}
        levels[_LAST] = (*[0.0] * (len(spec.break_times) + len(added)), 1.0)
        spec = replace(
            spec, break_times=(*spec.break_times, *added), levels=levels, structure=f"{spec.structure} {_LAST}"
        )
        pace = Call("if", (Name(_LAST), pace, Number(1.0)))
    slowest = (spec.earliest_end - since) / (spec.end - since)
    if "t" in spec.reads(*spec.model_expressions()):
        definitions = {name: _by_the_clock(expr) for name, expr in spec.definitions.items()}
        spec = spec.rewritten(_by_the_clock)
        states, dynamics = {**spec.states, _CLOCK: state(spec.start)}, {**spec.dynamics, _CLOCK: Number(1.0)}
        spec = replace(spec, definitions=definitions, states=states, dynamics=dynamics)
    return replace(
        spec,
        earliest_end=spec.end,
        controls={**spec.controls, _PACE: control(slowest, 1.0, hold=spec.end - spec.start)},
        dynamics={name: times(pace, rate) for name, rate in spec.dynamics.items()},
        running=times(pace, spec.running),
        constraints={
            name: replace(c, left=times(pace, c.left)) if c.kind == "integral" else c
            for name, c in spec.constraints.items()
        },
    )


def _by_the_clock(expr: Expr) -> Expr:
    return Name(_CLOCK) if expr == Name("t") else with_parts(expr, _by_the_clock)
