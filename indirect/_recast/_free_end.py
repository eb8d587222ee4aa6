"""A free end is the longest horizon, run through at a constant pace of at most 1.

That pace is one more control. Its optimality condition is the one on H at a free end.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from epicontrol._language import Expr, Name, Number
from epicontrol._numerics import END_SHARES, Array, Policy, Solution, Stretches, System
from epicontrol._problem import Spec
from indirect._recast._recast import Recast, control, state, times

_PACE, _CLOCK = "the end time", "the time"


class FixedEnd(Recast):
    def __init__(self, given: System) -> None:
        super().__init__(given, _at_a_pace(given.spec))

    def constant_starts(self) -> list[Array]:
        efforts = self.given.constant_starts() * len(END_SHARES)
        paces = [self.spec.controls[_PACE].at_effort(share) for share in END_SHARES]
        return [np.append(values, pace) for values, pace in zip(efforts, paces, strict=False)]

    def resumed(self, policy: Policy) -> Policy:
        pace = np.ptp(policy.edges) / (self.spec.end - self.spec.start)
        return self.extended(policy.stretched(self.spec.start, self.spec.end), np.array([pace]))

    def _true(self, time: ArrayLike, pace: float) -> Array:
        return np.asarray(self.spec.start + pace * (np.array(time, dtype=float) - self.spec.start))

    def own(self, policy: Policy) -> Policy:
        return replace(super().own(policy), edges=self._true(policy.edges, policy.values[0, 0, -1]))

    def as_given(self, solution: Solution) -> Solution:
        if solution._policy is None:
            scaled = " (with the horizon stretched to its longest)" * ("t = " in solution.message)
            return replace(solution, message=solution.message + scaled)
        pace, solution = solution._policy.values[0, 0, -1], super().as_given(solution)

        def stretches(table: Mapping[str, Stretches]) -> dict[str, Stretches]:
            return {name: tuple(map(tuple, self._true(found, pace).tolist())) for name, found in table.items()}

        return replace(
            solution,
            time=self._true(solution.time, pace),
            switch_times={name: tuple(self._true(at, pace).tolist()) for name, at in solution.switch_times.items()},
            singular_arcs=stretches(solution.singular_arcs),
            active_times=stretches(solution.active_times),
            path_multipliers={name: values / pace for name, values in solution.path_multipliers.items()},
        )


def _at_a_pace(spec: Spec) -> Spec:
    pace, longest = Name(_PACE), spec.end - spec.start
    if "t" in spec.reads(*spec.model_expressions()):
        definitions = {name: _by_the_clock(expr) for name, expr in spec.definitions.items()}
        spec = spec.rewritten(_by_the_clock)
        states, dynamics = {**spec.states, _CLOCK: state(spec.start)}, {**spec.dynamics, _CLOCK: Number(1.0)}
        spec = replace(spec, definitions=definitions, states=states, dynamics=dynamics)
    return replace(
        spec,
        earliest_end=spec.end,
        controls={**spec.controls, _PACE: control((spec.earliest_end - spec.start) / longest, 1.0, hold=longest)},
        dynamics={name: times(pace, rate) for name, rate in spec.dynamics.items()},
        running=times(pace, spec.running),
        constraints={
            name: replace(c, left=times(pace, c.left)) if c.kind == "integral" else c
            for name, c in spec.constraints.items()
        },
    )


def _by_the_clock(expr: Expr) -> Expr:
    if isinstance(expr, Name | Number):
        return Name(_CLOCK) if expr == Name("t") else expr
    return replace(expr, parts=tuple(map(_by_the_clock, expr.parts)))
