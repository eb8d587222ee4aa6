"""Rewrite a problem in the logarithms of those states that fall into deep troughs.

Between two epidemics the infected can fall by thirty orders of magnitude and still set the time of the next one.
No polynomial follows that, but their logarithm is all but straight. With dx/dt = f, the new state y has

    x = exp(y) - a(t),    dy/dt = (f + da/dt)*exp(-y),    costate of x = (costate of y)*exp(-y).

The term a(t) = offset*exp(-decay*(t - start)) fades quickly. It is 0 unless x starts at 0, where x has no logarithm.
"""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from epicontrol._language import Call, Expr, Name, Number, difference, negative, plus, times
from epicontrol._numerics import Array, Mask, System
from epicontrol._simulation import Solution, as_rows, by_name, try_integrate
from epicontrol._solving import Formulation, Rewrite
from epicontrol._spec import PhasedSpec, State

_DEEP = 1e-8  # A trough is deep if it is below this share of the lower of the peaks before and after it.
_DEEP_AT_START = 1e-3  # A warm start is near an optimum, so a trough along it is sure to matter.
_BRIEF = 1e-4  # The term a(t) fades within this share of the horizon.
_DECAY, _START = "offset's decay", "first time"


class Logarithms(Rewrite[PhasedSpec]):
    def __init__(self, outer: Formulation[PhasedSpec], logged: Mask, offsets: Array) -> None:
        super().__init__(outer, _in_logarithms(outer.spec, logged, offsets))
        self._logged, self._offsets = logged, offsets

    @classmethod
    def apply(cls, problem: Formulation[PhasedSpec]) -> Self | None:
        """Look for troughs with the controls at their lower bounds, or else along a warm start that has one."""
        system, spec, start = problem.system, problem.spec, problem.start
        if start and start.solution.states and _has_trough(as_rows(start.solution.states), _DEEP_AT_START).any():
            depth, plan = _DEEP_AT_START, start.plan.stretched(spec.start, spec.end)
        else:
            depth, plan = _DEEP, problem.constant_plan(0.0)
        early = spec.start + _BRIEF * spec.duration
        time = np.union1d(np.linspace(spec.start, spec.end, 401), [early, *plan.edges])
        trajectory = try_integrate(system, plan, 1e-4, time)
        if trajectory is None:
            return None
        logged = _has_trough(trajectory.states, depth)
        if logged.any():
            logged &= system.non_negative
        if not logged.any():
            return None
        soon_after_start = trajectory.states[np.searchsorted(time, early)]
        return cls(problem, logged, np.where(logged & (system.initial == 0), soon_after_start, 0.0))

    def system(self) -> System:
        """A system finds these properties at random states, whose exponentials would overflow. So they are set here."""
        system, outer = super().system(), self.outer.system
        system.linear, system.bang_bang = outer.linear, outer.bang_bang
        system.non_negative = outer.non_negative & ~self._logged
        return system

    def solution_out(self, solution: Solution) -> Solution:
        if not solution.states:
            return solution
        spec, y = self.outer.spec, as_rows(solution.states)
        fading = np.exp(-(solution.time - spec.start) / (_BRIEF * spec.duration))
        dx_dy = np.exp(np.where(self._logged, y, 0.0))
        states = np.where(self._logged, dx_dy - np.outer(fading, self._offsets), y)
        states[0] = self.outer.system.initial
        costates = by_name(spec.states, np.nan_to_num(as_rows(solution.costates) / dx_dy)) if solution.costates else {}
        return replace(solution, states=by_name(spec.states, states), costates=costates)


def _has_trough(states: Array, depth: float) -> Mask:
    lower_peak = np.minimum(np.maximum.accumulate(states), np.maximum.accumulate(states[::-1])[::-1])
    return np.asarray((states < depth * lower_peak).any(axis=0) & (states[1:] > 0).all(axis=0))


def _in_logarithms(spec: PhasedSpec, logged: Mask, offsets: Array) -> PhasedSpec:
    """Each y stands where its state stood, and that state becomes a definition."""
    spec = spec.with_parameters({_DECAY: 1 / (_BRIEF * spec.duration), _START: spec.start})
    states, dynamics, definitions, jumps = {}, {}, {}, dict(spec.jumps)
    for (name, state), is_logged, offset in zip(spec.states.items(), logged, offsets.tolist(), strict=True):
        if not is_logged:
            states[name], dynamics[name] = state, spec.dynamics[name]
            continue
        y = f"log({name})"
        definitions[name], rate = _exp(Name(y)), spec.dynamics[name]
        if offset:
            spec = spec.with_parameters({f"offset of {name}": offset})
            decayed = _exp(negative(times(Name(_DECAY), difference(Name("t"), Name(_START)))))
            fading = times(Name(f"offset of {name}"), decayed)
            definitions[name] = difference(definitions[name], fading)
            rate = difference(rate, times(Name(_DECAY), fading))
        states[y] = State.of(math.log(state.value + offset))
        dynamics[y] = times(rate, _exp(negative(Name(y))))
        if name in jumps:  # A jump of x by d is one of y by log(1 + d*exp(-y)).
            jumps[y] = Call("log", (plus(Number(1.0), times(jumps.pop(name), _exp(negative(Name(y))))),))
    return replace(
        spec, states=states, dynamics=dynamics, jumps=jumps, definitions=definitions | dict(spec.definitions)
    )


def _exp(expr: Expr) -> Expr:
    """Under the name `antilog`, an exponential is not searched for narrow features."""
    return Call("antilog", (expr,))
