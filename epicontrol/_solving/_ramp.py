"""A control with `max_change` is a state, and its rate of change takes its place among the controls.

If it is held, it has through each period the value that this state reaches by the period's end.
"""

import math
from dataclasses import replace

import numpy as np

from epicontrol._language import Call, Expr, Name, Number, difference, plus, times
from epicontrol._numerics import SAMPLES, Array, Mask, points_in
from epicontrol._problem import Constraint, Input, Spec
from epicontrol._solving._recast import control, state

_EDGE = 1e-9  # of a period: a window that ends so near to its edge ends there


class Ramp:
    def __init__(self, spec: Spec, name: str) -> None:
        self.name, self._control, self._start = name, spec.controls[name], spec.start
        self._limit, hold = self._control.max_change or 0.0, self._control.hold
        opens, closes = self._control.during or (-math.inf, math.inf)
        self._closes = closes
        on_at_start = opens <= spec.start < closes
        self._first = self._control.initial if on_at_start else self._control.off  # None if the method chooses it
        self._closing = max(opens, spec.start) < closes < spec.end
        self.first_value = f"first value of {name}" if self._first is None else ""
        if hold:
            opens = spec.start + hold if on_at_start else float(self._period_end(opens + _EDGE * hold)) - hold
            closes = float(self._period_end(closes - _EDGE * hold))
        self._moving = (opens, closes) if hold or self._control.during else None

    def _period_end(self, time: Array | float) -> Array:
        hold = self._control.hold or 1.0
        return np.asarray(self._start + (np.floor((time - self._start) / hold) + 1) * hold)

    def applied(self, spec: Spec) -> Spec:
        name, given = self.name, self._control
        level, rate, ahead = f"level of {name}", f"change of {name}", f"period's end for {name}"
        changing = replace(control(-self._limit, self._limit, given.hold), during=self._moving, stepwise=True)
        controls = dict((rate, changing) if key == name else (key, u) for key, u in spec.controls.items())
        parts: list[Expr] = [Name(level)]
        if self.first_value:
            controls[self.first_value] = control(given.lower, given.upper, hold=spec.end - spec.start)
            parts.append(Name(self.first_value))
        if given.hold:
            starts = np.array([spec.start, *spec.hold_edges(name)])
            ends = Input(tuple(starts.tolist()), tuple(self._period_end(starts + given.hold / 2).tolist()))
            spec = replace(spec, inputs={**spec.inputs, ahead: ends})
            parts.append(times(Name(rate), difference(Name(ahead), Name("t"))))
        value = plus(*parts)
        if given.during:
            spec = replace(spec, inputs={**spec.inputs, f"{name} is on": Input((-math.inf, *given.during), (0, 1, 0))})
        return replace(
            spec,
            states={**spec.states, level: state(self._first or 0.0)},
            controls=controls,
            dynamics={**spec.dynamics, level: Name(rate)},
            definitions={name: self._masked(value), **spec.definitions},
            constraints={**spec.constraints, **self._constraints(value)},
            timed=spec.timed or bool(self._moving),
        )

    def _masked(self, value: Expr) -> Expr:
        return (
            Call("if", (Name(f"{self.name} is on"), value, Number(self._control.off)))
            if self._control.during
            else value
        )

    def _constraints(self, value: Expr) -> dict[str, Constraint]:
        """Its bounds; and that it is back at `off`, or within a period's change of it, when its window closes."""
        name, given, found = self.name, self._control, {}
        step = self._limit * (given.hold or 0.0)
        for side, relation, bound, sign in (("lower", ">=", given.lower, -1), ("upper", "<=", given.upper, 1)):
            if math.isfinite(bound):
                text = f"{name} {relation} {bound:g}"
                found[f"{side} bound of {name}"] = Constraint(
                    "path", value, relation, Number(bound), text, None, given.during
                )
            if self._closing and self._moving and sign * (bound - given.off) > step:
                last = (self._moving[1] - given.hold, self._closes) if given.hold else None
                limit, text = Number(given.off + sign * step), f"{name} is back at `off` by t = {self._closes:g}"
                found[f"{side} end of {name}"] = Constraint(
                    "path", value, relation, limit, text, None if last else (self._closes,), last
                )
        return found

    def _pieces(self, edges: Array) -> tuple[Mask, Array]:
        """For each piece, whether the control can change; and for its samples, how far ahead the level is read."""
        (opens, closes), middles = self._moving or (-np.inf, np.inf), (edges[:-1] + edges[1:]) / 2
        ahead = self._period_end(middles)[:, None] + 0 * SAMPLES if self._control.hold else points_in(edges, SAMPLES)
        return (opens < middles) & (middles < closes), ahead - edges[:-1, None]

    def values(self, edges: Array, rates: Array, chosen: float) -> Array:
        """[piece, sample], from the rate on each piece and the first value that the method chose."""
        moving, ahead = self._pieces(edges)
        rates = moving * rates.clip(-self._limit, self._limit)
        levels = (chosen if self._first is None else self._first) + np.append(0, np.cumsum(rates * np.diff(edges)))
        return np.asarray(levels[:-1, None] + rates[:, None] * ahead)

    def rates(self, edges: Array, wanted: Array) -> Array:
        """Those that follow the wanted values, as [piece, sample], as closely as they may."""
        (moving, ahead), off = self._pieces(edges), self._control.off
        reach = self._limit * np.abs(self._closes - edges[1:]) if self._closing else np.inf
        targets, rates = wanted[:, 2].clip(off - reach, off + reach), np.zeros(len(wanted))
        level = wanted[0, 0] if self._first is None else self._first
        for piece in np.flatnonzero(moving):
            rates[piece] = min(max((targets[piece] - level) / ahead[piece, 2], -self._limit), self._limit)
            level += rates[piece] * (edges[piece + 1] - edges[piece])
        return rates
