"""The same problem in the logarithms of those states that fall into deep troughs.

Between two epidemics the infected can fall by thirty orders of magnitude and still set the time of the next one.
No polynomial follows that, but their logarithm is all but straight.
"""

import math
from dataclasses import replace

import numpy as np

from epicontrol._language import Call, Expr, Name, Number, Sum, difference, plus, times
from epicontrol._numerics import Array, Mask, Policy, Solution, System, as_rows, attempt, by_name, policy_of
from epicontrol._problem import Spec

_DEEP = 1e-8  # of the lower of the peaks before and after it
_DEEP_AT_START = 1e-3  # Along a given start, which is near an optimum, a trough is sure to matter.
_BRIEF = 1e-4  # of the horizon: the time in which the offset of a state that starts at 0 fades
_PACE = "offset's pace"  # No user's name has a space.


class Logarithms(System):
    """x = exp(y) - offset*exp(-pace*t). The offset is 0 unless x starts at 0, where it has no logarithm."""

    def __init__(self, given: System, logged: Mask, offsets: Array) -> None:
        super().__init__(_in_logarithms(given.spec, logged, offsets))
        self._given, self._logged, self._offsets = given, logged, offsets
        self.linear, self.switching, self.non_negative = given.linear, given.switching, given.non_negative & ~logged

    def steady(self, effort: float, end: float | None = None) -> Policy:
        return self._given.steady(effort, end)

    def as_given(self, solution: Solution) -> Solution:
        if not solution.states:
            return solution
        spec, states = self._given.spec, as_rows(solution.states)
        fading = np.exp(-(solution.time - spec.start) / (_BRIEF * (spec.end - spec.start)))
        slopes = np.exp(states * self._logged)
        states = np.where(self._logged, slopes - np.outer(fading, self._offsets), states)
        states[0] = self._given.initial
        costates = by_name(spec.states, np.nan_to_num(as_rows(solution.costates) / slopes)) if solution.costates else {}
        return replace(solution, states=by_name(spec.states, states), costates=costates)


def in_logarithms(system: System, start: Solution | None) -> Logarithms | None:
    """None unless there is a deep trough: without effort, or under the control of `start`."""
    spec, policy = system.spec, system.steady(0.0)
    depth, early = _DEEP, spec.start + _BRIEF * (spec.end - spec.start)
    if start and start.states and _troughs(as_rows(start.states), _DEEP_AT_START).any():
        depth, policy = _DEEP_AT_START, policy_of(start).stretched(spec.start, spec.end)
    time = np.union1d(np.linspace(spec.start, spec.end, 401), [early, *policy.edges])
    if (course := attempt(system, policy, 1e-4, time)) is None:
        return None
    logged = _troughs(course.states, depth)
    if not logged.any() or not (logged := logged & system.non_negative).any():
        return None
    first = course.states[np.searchsorted(time, early)]
    return Logarithms(system, logged, np.where(logged & (system.initial == 0), first, 0.0))


def _troughs(states: Array, depth: float) -> Mask:
    peaks = np.minimum(np.maximum.accumulate(states), np.maximum.accumulate(states[::-1])[::-1])
    return np.asarray((states < depth * peaks).any(axis=0) & (states[1:] > 0).all(axis=0))


def _in_logarithms(spec: Spec, logged: Mask, offsets: Array) -> Spec:
    parameters, states, dynamics, levels = dict(spec.parameters), {}, {}, {}
    changes = dict(spec.changes)
    since = difference(Name("t"), Name("first time"))
    numbers = {_PACE: 1 / (_BRIEF * (spec.end - spec.start)), "first time": spec.start}
    for (name, state), is_logged, offset in zip(spec.states.items(), logged, offsets.tolist(), strict=True):
        if not is_logged:
            states[name], dynamics[name] = state, spec.dynamics[name]
            continue
        y, rate, levels[name] = f"log({name})", spec.dynamics[name], _exp(Name(f"log({name})"))
        if offset:
            numbers[f"offset of {name}"] = offset
            added = times(Name(f"offset of {name}"), _exp(_negated(times(Name(_PACE), since))))
            levels[name], rate = difference(levels[name], added), difference(rate, times(Name(_PACE), added))
        states[y] = replace(state, value=math.log(state.value + offset))
        dynamics[y] = times(rate, _exp(_negated(Name(y))))
        if name in changes:
            changes[y] = Call("log", (plus(Number(1.0), times(changes.pop(name), _exp(_negated(Name(y))))),))
    template = next(iter(spec.states.values()))
    parameters |= {name: replace(template, value=value, formula=Number(value)) for name, value in numbers.items()}
    return replace(
        spec,
        infected=(),
        parameters=parameters,
        states=states,
        dynamics=dynamics,
        changes=changes,
        definitions=levels | dict(spec.definitions),
        structure=f"{spec.structure} {[*states, *numbers]}",
    )


def _exp(expr: Expr) -> Expr:
    return Call("antilog", (expr,))


def _negated(expr: Expr) -> Expr:
    return Sum((expr,), (True,))
