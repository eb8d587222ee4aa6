"""Follow a control with LSODA, which adapts its step and switches to BDF when stiff."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import pairwise

import casadi
import numpy as np
from scipy.integrate import odeint

from epicontrol._base import SolveError, check_time, spend
from epicontrol._language import Expr, evaluate
from epicontrol._numerics._compiled import Array, Kernel, Mask, at_rows, column, compile_function
from epicontrol._numerics._equations import CASADI, Equations, System
from epicontrol._numerics._policy import Policy
from epicontrol._problem import compartments, emptied_by_event, turned_negative

_MOST_STEPS = 20_000  # between two output times
_CALLS, _CALL_WORK = 100, 4  # between two looks at the limits; and the work of each, which is mostly Python's
# Absolute tolerances, as shares of rtol times a typical state. The first follows a compartment that nearly
# dies out and grows again. The others cross jumps and rounding noise at 0, which no relative test can pass.
_FLOORS = (1e-20, 1e-6, 1e-1)
_LEAST = 1e-270  # What is left of the range of floats is for the tolerance.
_Rates = Callable[[float, Array], Array]


def effect_rates(equations: Equations, off: casadi.SX) -> casadi.SX:
    """Burden and cost per unit of time, as [effectiveness] gives them or by default."""
    spec = equations.structure

    def rate(expr: Expr) -> casadi.SX:
        return casadi.SX(evaluate(expr, equations.scope, CASADI))

    burden = sum(equations.scope[name] for name in spec.infected)
    cost = spec.sign * (equations.running - casadi.substitute(equations.running, equations.u, off))
    given = {key: rate(expr) for key, expr in spec.effectiveness.items()}
    return column([given.get("burden", burden), given.get("cost", cost)])


@lru_cache(maxsize=32)
def _derivative(equations: Equations, effects: bool) -> casadi.Function:
    """The right-hand side, with the control worked out from the data of one piece."""
    m = equations.u.numel()
    piece, constants = casadi.SX.sym("piece", 2 + 3 * m), casadi.SX.sym("constants", 3 * m + equations.x.numel())
    start, width, first, middle, last = casadi.vertsplit(piece, [0, 1, 2, 2 + m, 2 + 2 * m, 2 + 3 * m])
    lower, upper, off, floor = casadi.vertsplit(constants, [0, m, 2 * m, 3 * m, constants.numel()])
    s = (equations.t - start) / width
    control = first + s * (last - first + (1 - s) * 2 * ((middle - first) + (middle - last)))
    rates = [equations.rates, equations.running, equations.excess("integral")]
    rates += [effect_rates(equations, off)] if effects else []
    actual = [casadi.fmax(equations.x, floor), casadi.fmin(casadi.fmax(control, lower), upper)]
    (stacked,) = casadi.substitute([casadi.vertcat(*rates)], [equations.x, equations.u], actual)
    return compile_function([equations.clock, equations.x, piece, constants, equations.p], [stacked])


class Integrator:
    def __init__(self, system: System, policy: Policy, effects: bool, law: Callable[[float], Array] | None) -> None:
        function = _derivative(system.equations.strict, effects)
        self._system, self._policy, self._law = system, policy, law
        self._size = len(system.initial)
        self._edges = policy.edges.tolist()
        self._pieces = np.column_stack(
            [policy.edges[:-1], np.diff(policy.edges), policy.values.reshape(len(policy.values), -1)]
        )
        self._constants = np.concatenate([policy.lower, policy.upper, system.off, np.full(self._size, -np.inf)])
        self._t, self._piece = np.zeros(1 + len(system.spec.levels)), self._pieces[0].copy()
        self._y: Array = np.zeros(function.numel_out(0))
        self._rates: Array = np.zeros(len(self._y))
        self._kernel = Kernel(function)
        inputs = [self._t, self._y, self._piece, self._constants, system.parameters]
        self._evaluate = self._kernel.bind(inputs, [self._rates])
        self._drained, self._calls, self.floored = "", 0, False
        self._stops: Array = np.empty(0)
        self._phases = system.timetable.with_breaks(policy.edges[[0, -1]])
        self.before_events: dict[float, Array] = {}  # the states, by time
        self._range = (1, 1)
        self._valid = (np.inf, -np.inf)
        self._last_sound = (self._edges[0], system.initial, np.zeros(self._size))

    def rates(self, t: float, y: Array) -> Array:
        if not self._calls % _CALLS:
            spend(_CALLS * _CALL_WORK)
            check_time()
        self._calls += 1
        if not self._valid[0] <= t <= self._valid[1]:
            index = bisect_left(self._edges, t, *self._range) - 1
            self._piece[:] = self._pieces[index]
            if self._law:
                self._piece[2:].reshape(3, -1)[:] = self._law(t)
            else:
                self._valid = (self._edges[index], self._edges[index + 1])
        self._t[0] = t
        self._y[:] = y
        self._evaluate()
        return self._rates

    def watched_rates(self, t: float, y: Array) -> Array:
        """As `rates`, but slower: it remembers where all was still well, and stops where it no longer is."""
        rates = self.rates(t, y)
        if not np.isfinite(rates).all():
            raise self._explained(t)
        self._last_sound = (t, y[: self._size].copy(), rates[: self._size].copy())
        if not self._drained and (below := (y[: self._size] < 0) & (rates[: self._size] < 0) & self._at_risk).any():
            controls = self._law(t) if self._law else self._policy.at(np.array(t))
            self._drained = turned_negative(self._system.spec, int(below.argmax()), t, y[: self._size], controls)
        return rates

    @cached_property
    def _at_risk(self) -> Mask:
        """The compartments that the equations can take below 0."""
        spec = self._system.spec
        return np.isin(list(spec.states), list(compartments(spec))) & ~self._system.non_negative

    def run(self, time: Array, stops: Array, rtol: float) -> Array:
        """No step passes over any of the `stops`, which are among the times."""
        self._stops = stops
        typical = np.abs(self._system.initial[self._system.initial != 0])
        start = np.pad(self._system.initial, (0, len(self._y) - self._size))
        for floor in _FLOORS:
            atol = np.full(len(self._y), rtol * floor * (typical.min() if len(typical) else 1.0))
            if floor == _FLOORS[1]:  # A trial value just below 0 must not reach a root or a logarithm.
                self.floored = True
                self._constants[-self._size :] = np.where(self._system.non_negative, 0, -np.inf)
            values = self._attempt(self.watched_rates if floor == _FLOORS[-1] else self.rates, time, start, rtol, atol)
            if values is not None:
                return self._through_troughs(values, time, rtol, atol)
        raise self._explained(None)

    def _through_troughs(self, values: Array, time: Array, rtol: float, atol: Array) -> Array:
        """A state that has fallen below its absolute tolerance has no right digit, which matters if it grows again.

        So it is followed further. Past the range of floats it is read as the least value, and so may still return.
        """
        sizes, known = np.abs(values[:, : self._size]), atol[0] / rtol
        lost = (sizes < known) & (np.maximum.accumulate(sizes) >= known)
        if not lost.any() or not (lost := lost & self._system.non_negative).any():
            return values
        row = int(lost.any(axis=1).argmax()) - 1
        followed = (values[row, : self._size] > 0) & self._system.non_negative
        atol[: self._size][followed], self._constants[-self._size :][followed] = _LEAST * rtol, _LEAST
        deeper = self._attempt(self.rates, time[row:], values[row], rtol, atol)
        if deeper is None or (deeper[:, : self._size][:, followed] < -rtol * sizes.max(axis=0)[followed]).any():
            return values  # A flow such as I/N does not slow down at the least value, and would drain the state.
        return np.vstack([values[:row], deeper])

    def _attempt(self, rates: _Rates, time: Array, start: Array, rtol: float, atol: Array) -> Array | None:
        """Start afresh at each break and at each jump of the control, and never step over a whole piece."""
        values = np.tile(start, (len(time), 1))
        edges, jumps = self._policy.edges, self._policy.jumps()
        breaks = np.unique([time[0], *jumps, *self._phases])
        breaks, timetable = breaks[breaks >= time[0]], self._system.timetable
        pieces = zip(
            pairwise(np.searchsorted(time, breaks)),
            timetable.levels_on(breaks),
            timetable.jumps_on(breaks),
            strict=True,
        )
        longest = (edges[-1] - edges[0]) / (400 if self._law else 20)  # A function cannot be searched for pulses.
        for (a, b), self._t[1:], event in pieces:
            first, last = bisect_right(self._edges, time[a]) - 1, bisect_left(self._edges, time[b])
            self._range, self._valid = (first + 1, last), (np.inf, -np.inf)
            width = min(np.diff(edges[first : last + 1]).max(), longest)
            atol = np.maximum(atol, 1e-3 * rtol * np.abs(values[a]) * (np.arange(len(atol)) >= self._size))
            stops = np.append(self._stops[(time[a] < self._stops) & (self._stops < time[b])], time[b])
            segment, report = odeint(
                rates, values[a], time[a : b + 1], rtol=rtol, atol=atol, tcrit=stops,
                h0=1e-6 * width, hmax=width, mxstep=_MOST_STEPS, full_output=True, tfirst=True,
            )  # fmt: skip
            if report["message"] != "Integration successful." or not np.isfinite(segment).all():
                return None
            values[a : b + 1] = segment
            if event:
                values[b, : self._size] = self._after_event(float(time[b]), segment[-1, : self._size])
        return values

    def _after_event(self, t: float, states: Array) -> Array:
        system, self._t[0], self.before_events[t] = self._system, t, states
        (after,), _ = at_rows(
            system.equations.strict.jump, self._t[None], states[None], states[None], system.parameters
        )
        name = next(iter(system.spec.events_at(t)))
        if not np.isfinite(after).all():
            raise SolveError(f"the event {name} is undefined (NaN or infinite) at t = {t:.6g}")
        if not self._drained and (below := (after < 0) & (states >= 0)).any():
            self._drained = emptied_by_event(system.spec, int(below.argmax()), t)
        return np.asarray(after)

    def _explained(self, undefined_at: float | None) -> SolveError:
        if self._drained:  # What follows a negative compartment is only its consequence.
            return SolveError(self._drained)
        t, states, rates = self._last_sound
        names = list(self._system.spec.states)
        growth = np.abs(states) / (np.abs(self._system.initial).max() or 1.0)
        if growth.max() > 1e6 and (rates * states)[growth.argmax()] > 0:
            return SolveError(f"{names[growth.argmax()]} blows up near t = {t:.6g}")
        if undefined_at is None:
            fastest = names[np.argmax(np.abs(rates) / (np.abs(states) + 1e-300))]
            return SolveError(f"{fastest} changes too abruptly near t = {t:.6g} to be integrated")
        places = [f"the equation of {name}" for name in names] + ["the running cost"]
        places += [f"constraint {name}" for name in self._system.spec.constraints] + ["the burden", "the cost"]
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names[:8], self._y, strict=False))
        place = places[np.argmin(np.isfinite(self._rates))]
        return SolveError(f"{place} is undefined (NaN or infinite) at t = {undefined_at:.6g}, where {where}")
