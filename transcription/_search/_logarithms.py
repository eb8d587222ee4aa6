"""The same problem in the logarithms of those states that fall into deep troughs.

Between two epidemics the infected can fall by thirty orders of magnitude and still set the time of the next one.
No polynomial follows that, but their logarithm is all but straight.
"""

import math
from dataclasses import replace

import numpy as np

from epicontrol._language import Call, Expr, Name, Number, Product, Sum, difference
from epicontrol._numerics import Array, Mask, Policy, Solution, System, as_rows, attempt, by_name
from epicontrol._problem import Spec

_DEEP = 1e-8  # of the lower of the peaks before and after it
_BRIEF = 1e-4  # of the horizon: the time in which the offset of a state that starts at 0 fades
_PACE = "offset's pace"  # No user's name has a space.


class Logarithms(System):
    """x = exp(y) - offset*exp(-pace*t). The offset is 0 unless x starts at 0, where it has no logarithm."""

    def __init__(self, given: System, logged: Mask, offsets: Array) -> None:
        super().__init__(_in_logarithms(given.spec, logged, offsets))
        self._given, self._logged, self._offsets = given, logged, offsets
        self.linear, self.switching, self.non_negative = given.linear, given.switching, given.non_negative & ~logged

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


def in_logarithms(system: System) -> Logarithms | None:
    """None unless the course without effort has a deep trough."""
    spec = system.spec
    early = spec.start + _BRIEF * (spec.end - spec.start)
    time = np.union1d(np.linspace(spec.start, spec.end, 401), early)
    course = attempt(system, Policy.constant(spec.start, spec.end, system.at_effort(0)), 1e-4, time)
    if course is None:
        return None
    states = course.states
    peaks = np.minimum(np.maximum.accumulate(states), np.maximum.accumulate(states[::-1])[::-1])
    logged = np.asarray((states < _DEEP * peaks).any(axis=0) & (states[1:] > 0).all(axis=0))
    if not logged.any() or not (logged := logged & system.non_negative).any():
        return None
    return Logarithms(system, logged, np.where(logged & (system.initial == 0), states[1], 0.0))


def _in_logarithms(spec: Spec, logged: Mask, offsets: Array) -> Spec:
    parameters, states, dynamics, levels = dict(spec.parameters), {}, {}, {}
    since = difference(Name("t"), Name("first time"))
    numbers = {_PACE: 1 / (_BRIEF * (spec.end - spec.start)), "first time": spec.start}
    for (name, state), is_logged, offset in zip(spec.states.items(), logged, offsets.tolist(), strict=True):
        if not is_logged:
            states[name], dynamics[name] = state, spec.dynamics[name]
            continue
        y, rate, levels[name] = f"log({name})", spec.dynamics[name], _exp(Name(f"log({name})"))
        if offset:
            numbers[f"offset of {name}"] = offset
            added = _times(Name(f"offset of {name}"), _exp(_negated(_times(Name(_PACE), since))))
            levels[name], rate = difference(levels[name], added), difference(rate, _times(Name(_PACE), added))
        states[y] = replace(state, value=math.log(state.value + offset))
        dynamics[y] = _times(rate, _exp(_negated(Name(y))))
    template = next(iter(spec.states.values()))
    parameters |= {name: replace(template, value=value, formula=Number(value)) for name, value in numbers.items()}
    return replace(
        spec,
        infected=(),
        parameters=parameters,
        states=states,
        dynamics=dynamics,
        definitions=levels | dict(spec.definitions),
        structure=f"{spec.structure} {[*states, *numbers]}",
    )


def _exp(expr: Expr) -> Expr:
    return Call("antilog", (expr,))


def _times(*parts: Expr) -> Expr:
    return Product(parts, (False,) * len(parts))


def _negated(expr: Expr) -> Expr:
    return Sum((expr,), (True,))
