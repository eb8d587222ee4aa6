"""Rewrite a control u with `max_change` as a state z, whose rate of change v takes its place among the controls:

    dz/dt = v,    |v| <= max_change,    u = z,    lower <= z <= upper  as path constraints.

If the first value of u is free, it is one more control u0 that is held throughout, and u = z + u0.
If u is held, it has through each period the value that z reaches by the period's end: u = z + v*(period's end - t).
If u has a window, it starts from `off`, and must be back there when the window closes.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from epicontrol._language import Call, Expr, Name, Number, difference, plus, times
from epicontrol._numerics import SAMPLES, Array, Mask, Plan, System, merge_edges, middles_of, points_in
from epicontrol._simulation import Solution, by_name
from epicontrol._solving._formulation import Formulation, Rewrite
from epicontrol._spec import Constraint, Control, Input, Spec

_EDGE = 1e-9  # A window that ends within this share of a period from the period's edge ends on that edge.
_LEAST_PIECES = 64  # A plan is carried in on at least this many pieces, so that it can follow a jump closely.


class RateLimits(Rewrite[Spec]):
    def __init__(self, outer: Formulation[Spec]) -> None:
        self._ramps = [_Ramp(outer.spec, name) for name in outer.spec.rate_limited]
        spec = outer.spec
        for ramp in self._ramps:
            spec = ramp.applied(spec)
        super().__init__(outer, spec)
        # A rate stands where its control stood, so the control's name still finds it.
        outer_names = list(outer.spec.controls)
        self._index = {name: index for index, name in enumerate(outer_names + list(spec.controls)[len(outer_names) :])}

    @classmethod
    def apply(cls, problem: Formulation[Spec]) -> Self | None:
        return cls(problem) if problem.spec.rate_limited else None

    def system(self) -> System:
        return self._system

    @cached_property
    def _system(self) -> System:
        return System(self.spec, self.outer.budget)

    def plan_in(self, plan: Plan) -> Plan:
        """Return the rates that follow the plan as closely as the limits allow."""
        even = np.linspace(plan.start, plan.end, _LEAST_PIECES + 1)
        breaks = [time for time in self._system.spec.breaks if plan.start < time < plan.end]
        optional = plan.edges if len(plan.edges) >= len(even) else even
        edges = merge_edges([plan.start, *breaks, plan.end], optional, clearance=1e-3)
        added = len(self.spec.controls) - len(self.outer.spec.controls)
        values = np.pad(plan.sampled(edges), [(0, 0), (0, 0), (0, added)])
        for ramp in self._ramps:
            wanted = values[..., self._index[ramp.name]].copy()
            if ramp.first_value:
                values[..., self._index[ramp.first_value]] = wanted[0, 0]
            values[..., self._index[ramp.name]] = ramp.rates(edges, wanted)[:, None]
        return self._system.plan(edges, values)

    def plan_out(self, plan: Plan) -> Plan:
        outer = self.outer.system
        values = plan.values[..., : len(outer.lower)].copy()
        for ramp in self._ramps:
            index = self._index[ramp.name]
            chosen = plan.values[0, 1, self._index[ramp.first_value]] if ramp.first_value else 0.0
            values[..., index] = ramp.values(plan.edges, plan.values[:, 1, index], chosen)
        return outer.phase_table.switched_off(outer.plan(plan.edges, values))

    def solution_out(self, solution: Solution) -> Solution:
        solution = super().solution_out(solution)
        if solution._plan is None or not len(solution.time):
            return solution
        controls = self._system.phase_table.controls_along(solution._plan, solution.time)
        return replace(solution, controls=by_name(self.outer.spec.controls, controls))


class _Ramp:
    """This rewrites one control."""

    def __init__(self, spec: Spec, name: str) -> None:
        self.name = name
        self._control, self._start = spec.controls[name], spec.start
        self._limit = self._control.max_change or 0.0
        opens, self._closes = self._control.during or (-math.inf, math.inf)
        on_at_start = opens <= spec.start < self._closes
        self._first = self._control.initial if on_at_start else self._control.off  # It is None if it is free.
        self.first_value = f"first value of {name}" if self._first is None else ""
        self._closes_in_time = max(opens, spec.start) < self._closes < spec.end
        self._moving = self._control.during  # The rate is 0 outside this window.
        hold = self._control.hold
        if hold:  # The first period has the first value, and a window is widened to whole periods.
            first_edge = spec.start + hold if on_at_start else float(self._period_end(opens + _EDGE * hold)) - hold
            self._moving = (first_edge, float(self._period_end(self._closes - _EDGE * hold)))

    def _period_end(self, time: Array | float) -> Array:
        hold = self._control.hold or 1.0
        return np.asarray(self._start + (np.floor((time - self._start) / hold) + 1) * hold)

    def applied(self, spec: Spec) -> Spec:
        name, given = self.name, self._control
        state, rate = f"level of {name}", f"change of {name}"
        as_rate = Control.between(-self._limit, self._limit, given.hold)
        as_rate = replace(as_rate, during=self._moving, piecewise_constant=True)
        controls = dict((rate, as_rate) if key == name else (key, each) for key, each in spec.controls.items())
        spec = replace(spec, controls=controls).with_state(state, self._first or 0.0, Name(rate))

        terms: list[Expr] = [Name(state)]
        if self.first_value:
            spec = spec.with_control(self.first_value, Control.between(given.lower, given.upper, hold=spec.duration))
            terms.append(Name(self.first_value))
        if given.hold:
            period_end = f"period's end for {name}"
            starts = np.array([spec.start, *spec.hold_edges(rate)])
            ends = self._period_end(starts + given.hold / 2)
            spec = replace(
                spec, inputs={**spec.inputs, period_end: Input(tuple(starts.tolist()), tuple(ends.tolist()))}
            )
            terms.append(times(Name(rate), difference(Name(period_end), Name("t"))))
        value = plus(*terms)

        definition = value
        if given.during:
            is_on = f"{name} is on"
            spec = replace(spec, inputs={**spec.inputs, is_on: Input((-math.inf, *given.during), (0, 1, 0))})
            definition = Call("if", (Name(is_on), value, Number(given.off)))
        spec = replace(spec, definitions={name: definition, **spec.definitions})
        return spec.with_constraints(self._constraints(value))

    def _constraints(self, value: Expr) -> dict[str, Constraint]:
        """The control keeps to its bounds. When its window closes, it is within one period's change of `off`."""
        name, given = self.name, self._control
        one_period = self._limit * (given.hold or 0.0)
        found = {}
        for side, relation, bound, sign in (("lower", ">=", given.lower, -1), ("upper", "<=", given.upper, 1)):
            if math.isfinite(bound):
                text = f"{name} {relation} {bound:g}"
                within = Constraint("path", value, relation, Number(bound), text, during=given.during)
                found[f"{side} bound of {name}"] = within
            if self._closes_in_time and self._moving and sign * (bound - given.off) > one_period:
                text = f"{name} is back at `off` by t = {self._closes:g}"
                back = Constraint("path", value, relation, Number(given.off + sign * one_period), text)
                if given.hold:
                    found[f"{side} end of {name}"] = replace(back, during=(self._moving[1] - given.hold, self._closes))
                else:
                    found[f"{side} end of {name}"] = replace(back, at=(self._closes,))
        return found

    def _pieces(self, edges: Array) -> tuple[Mask, Array]:
        """Mark the pieces on which z can change. For each sample, say how long after its piece's start z is read."""
        opens, closes = self._moving or (-np.inf, np.inf)
        middles = middles_of(edges)
        if self._control.hold:
            read_at = self._period_end(middles)[:, None].repeat(len(SAMPLES), axis=1)
        else:
            read_at = points_in(edges, SAMPLES)
        return (opens < middles) & (middles < closes), read_at - edges[:-1, None]

    def values(self, edges: Array, rates: Array, chosen: float) -> Array:
        """Return u as (pieces, 3), from the rate on each piece and the first value that the method has chosen."""
        moving, delays = self._pieces(edges)
        rates = np.where(moving, rates.clip(-self._limit, self._limit), 0.0)
        first = chosen if self._first is None else self._first
        at_edges = first + np.append(0, np.cumsum(rates * np.diff(edges)))
        return np.asarray(at_edges[:-1, None] + rates[:, None] * delays)

    def rates(self, edges: Array, wanted: Array) -> Array:
        """Return the rate on each piece that comes as near as it may to the `wanted` value at the piece's end."""
        moving, delays = self._pieces(edges)
        off = self._control.off
        way_back = self._limit * np.abs(self._closes - edges[1:]) if self._closes_in_time else np.inf
        targets = wanted[:, 2].clip(off - way_back, off + way_back)
        rates = np.zeros(len(wanted))
        z = wanted[0, 0] if self._first is None else self._first
        for piece in np.flatnonzero(moving):
            rates[piece] = min(max((targets[piece] - z) / delays[piece, 2], -self._limit), self._limit)
            z += rates[piece] * (edges[piece + 1] - edges[piece])
        return rates
