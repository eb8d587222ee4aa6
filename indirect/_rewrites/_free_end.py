"""Rewrite a free end as the longest horizon, run through at a constant pace r <= 1 from the last break b on:

    true time = b + r*(t - b),    dx/dt = r*f,    the running cost and each integrand are multiplied by r.

The pace is one more control, which is held throughout. Its optimality condition is the one on H at a free end.
If the model reads the time, one more state keeps the true time.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from epicontrol._base import Stop
from epicontrol._language import Call, Expr, Name, Number, times, with_parts
from epicontrol._numerics import Array, Plan
from epicontrol._simulation import Solution, Stretches
from epicontrol._solving import Formulation, Rewrite
from epicontrol._spec import Control, PhasedSpec

_PACE, _TRUE_TIME, _LAST_PHASE = "the end time", "the time", "the last phase"


class FixedEnd(Rewrite[PhasedSpec]):
    def __init__(self, outer: Formulation[PhasedSpec]) -> None:
        super().__init__(outer, _at_a_pace(outer.spec))
        self._break = outer.spec.last_break

    @classmethod
    def apply(cls, problem: Formulation[PhasedSpec]) -> Self | None:
        return cls(problem) if problem.spec.free_end else None

    def plan_in(self, plan: Plan) -> Plan:
        since, longest = self._break, self.spec.end
        edges = np.where(plan.edges > since, np.interp(plan.edges, [since, plan.end], [since, longest]), plan.edges)
        pace = (plan.end - since) / (longest - since)
        return replace(plan, edges=edges).with_controls_added(np.array([pace]), [self.spec.controls[_PACE]])

    def _true_time(self, time: ArrayLike, pace: float) -> Array:
        time = np.array(time, dtype=float)
        return np.where(time > self._break, self._break + pace * (time - self._break), time)

    def plan_out(self, plan: Plan) -> Plan:
        own = plan.of_first(len(self.outer.spec.controls))
        return replace(own, edges=self._true_time(plan.edges, plan.values[0, 0, -1]))

    def solution_out(self, solution: Solution) -> Solution:
        if solution._plan is None:
            if solution._stop is not Stop.ERROR:
                return solution
            # Such an error may name a time, which is not the true one.
            return replace(solution, message=f"{solution.message} (with the horizon stretched to its longest)")
        pace = solution._plan.values[0, 0, -1]
        outer = super().solution_out(solution)
        paces = np.where(outer.time > self._break, pace, 1.0)

        def stretches(table: Mapping[str, Stretches]) -> dict[str, Stretches]:
            return {name: tuple(map(tuple, self._true_time(own, pace).tolist())) for name, own in table.items()}

        return replace(
            outer,
            time=self._true_time(outer.time, pace),
            switch_times={name: tuple(self._true_time(own, pace).tolist()) for name, own in outer.switch_times.items()},
            singular_arcs=stretches(outer.singular_arcs),
            active_times=stretches(outer.active_times),
            path_multipliers={name: values / paces for name, values in outer.path_multipliers.items()},
        )


def _at_a_pace(spec: PhasedSpec) -> PhasedSpec:
    since = spec.last_break
    pace: Expr = Name(_PACE)
    if since > spec.start:
        spec = _with_last_phase(spec, since)
        pace = Call("if", (Name(_LAST_PHASE), pace, Number(1.0)))
    if "t" in spec.reads(*spec.expressions):
        spec = spec.mapped_with_definitions(_in_true_time).with_state(_TRUE_TIME, spec.start, Number(1.0))
    slowest = (spec.earliest_end - since) / (spec.end - since)
    return replace(
        spec.with_control(_PACE, Control.between(slowest, 1.0, hold=spec.duration)),
        earliest_end=spec.end,
        dynamics={name: times(pace, rate) for name, rate in spec.dynamics.items()},
        running=times(pace, spec.running),
        constraints={
            name: replace(each, left=times(pace, each.left)) if each.kind == "integral" else each
            for name, each in spec.constraints.items()
        },
    )


def _with_last_phase(spec: PhasedSpec, since: float) -> PhasedSpec:
    """Add a flag that is 1 after the last break. If that is the edge of a held period, it now begins a phase."""
    break_times, parameters = spec.break_times, dict(spec.phase_parameters)
    if since not in break_times:
        break_times = (*break_times, since)
        parameters = {name: (*values, values[-1]) for name, values in parameters.items()}
    parameters[_LAST_PHASE] = (0.0,) * len(break_times) + (1.0,)
    return replace(spec, break_times=break_times, phase_parameters=parameters)


def _in_true_time(expr: Expr) -> Expr:
    return Name(_TRUE_TIME) if expr == Name("t") else with_parts(expr, _in_true_time)
