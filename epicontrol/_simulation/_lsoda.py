"""Integrate a problem under a given plan with LSODA (Petzold 1983), which adapts its step and turns to BDF when stiff.

The integrator's vector y has the states, and then these integrals:

    the running cost  |  each constraint's integrand, which is 0 unless it is an integral constraint  |  any outputs

The integration starts afresh at each break and at each jump of the plan.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import pairwise

import casadi
import numpy as np
from casadi import SX
from scipy.integrate import odeint

from epicontrol._base import SolveError
from epicontrol._numerics import Array, Equations, Kernel, Mask, Plan, System, compile_function, parabola
from epicontrol._spec import compartments, emptied_by_event, turned_negative

_MOST_STEPS = 20_000  # LSODA may take this many steps between two output times.
_CALLS_PER_CHECK, _CALL_WORK = 100, 4  # The budget is checked after so many calls, each of which is this much work.
# These absolute tolerances are tried in turn, as shares of rtol times a typical state. The first follows a compartment
# that nearly dies out and grows again. The others cross jumps and rounding noise at 0, which no relative test can pass.
_TIGHT, _LOOSE, _LOOSEST = 1e-20, 1e-6, 1e-1
_LEAST = 1e-270  # No state is followed below this. What is left of the range of floats is for the tolerance.
_LEAST_STEPS, _LEAST_STEPS_FOR_FUNCTION = 20, 400  # A user's function cannot be searched for pulses, so it gets more.
_BLOWN_UP = 1e6  # A state has blown up if it is this many times the largest initial value, and still grows.

ControlFunction = Callable[[float], Array]
_Rates = Callable[[float, Array], Array]


@lru_cache(maxsize=32)
def _right_side(equations: Equations, *, with_outputs: bool) -> casadi.Function:
    """Compile (exogenous, x, piece, limits, p) -> dy/dt.

    `piece` is the start and the width of one piece of the plan, and then its three samples of the controls.
    `limits` are the controls' lower and upper bounds, and then a floor under each state.
    """
    m = equations.u.numel()
    piece, bounds = SX.sym("piece", 2 + 3 * m), SX.sym("limits", 2 * m + equations.x.numel())
    start, width, first, middle, last = casadi.vertsplit(piece, [0, 1, 2, 2 + m, 2 + 2 * m, 2 + 3 * m])
    lower, upper, floor = casadi.vertsplit(bounds, [0, m, 2 * m, bounds.numel()])
    control = parabola(first, middle, last, (equations.t - start) / width)
    rates = [equations.rates, equations.running, equations.excess("integral")]
    if with_outputs:
        rates.append(equations.column(equations.spec.outputs.values()))
    clipped = [casadi.fmax(equations.x, floor), casadi.fmin(casadi.fmax(control, lower), upper)]
    (stacked,) = casadi.substitute([casadi.vertcat(*rates)], [equations.x, equations.u], clipped)
    return compile_function([equations.exogenous, equations.x, piece, bounds, equations.p], [stacked])


class Integrator:
    """If a `function` is given, it takes the place of the plan's values."""

    def __init__(self, system: System, plan: Plan, function: ControlFunction | None, *, with_outputs: bool) -> None:
        self._system, self._plan, self._function = system, plan, function
        self._size = len(system.initial)
        self._edges = plan.edges.tolist()
        self._pieces = np.column_stack(
            [plan.edges[:-1], np.diff(plan.edges), plan.values.reshape(len(plan.values), -1)]
        )
        self._phase_edges = system.phase_table.with_breaks(plan.edges[[0, -1]])

        # The compiled function reads and writes these arrays in place.
        compiled = _right_side(system.equations.strict, with_outputs=with_outputs)
        self._exogenous = np.zeros(1 + len(system.spec.phase_parameters))
        self._y: Array = np.zeros(compiled.numel_out(0))
        self._piece = self._pieces[0].copy()
        self._limits = np.concatenate([plan.lower, plan.upper, np.full(self._size, -np.inf)])
        self._floors = self._limits[-self._size :]
        self._rates: Array = np.zeros(len(self._y))
        self._kernel = Kernel(compiled)
        inputs = [self._exogenous, self._y, self._piece, self._limits, system.parameters]
        self._evaluate = self._kernel.bind(inputs, [self._rates])

        self._calls = 0
        self._stops: Array = np.empty(0)
        self._edges_to_search = (1, 1)  # The present piece lies between these indices of the edges.
        self._piece_times = (np.inf, -np.inf)  # `_piece` holds between these times.
        self._last_finite = (self._edges[0], system.initial, np.zeros(self._size))  # These are t, x and dx/dt.
        self._drained = ""  # This says why a compartment has turned negative.
        self.floored = False  # The non-negative states were kept from falling below 0.
        self.before_events: dict[float, Array] = {}  # These are the states just before each event, by its time.

    def run(self, time: Array, stops: Array, rtol: float) -> Array:
        """Return y at these times. No step passes over any of the `stops`, which are among the times."""
        self._stops = stops
        nonzero = np.abs(self._system.initial[self._system.initial != 0])
        typical = nonzero.min() if len(nonzero) else 1.0
        start = np.pad(self._system.initial, (0, len(self._y) - self._size))
        for share in (_TIGHT, _LOOSE, _LOOSEST):
            atol = np.full(len(self._y), rtol * share * typical)
            if share == _LOOSE:  # A trial value just below 0 must not reach a root or a logarithm.
                self.floored = True
                self._floors[:] = np.where(self._system.non_negative, 0, -np.inf)
            rates = self._rates_with_diagnosis if share == _LOOSEST else self._rates_at
            values = self._attempt(rates, time, start, rtol, atol)
            if values is not None:
                return self._through_troughs(values, time, rtol, atol)
        raise self._failure(undefined_at=None)

    def _rates_at(self, t: float, y: Array) -> Array:
        if not self._calls % _CALLS_PER_CHECK:
            self._system.budget.spend(_CALLS_PER_CHECK * _CALL_WORK)
            self._system.budget.check()
        self._calls += 1
        if not self._piece_times[0] <= t <= self._piece_times[1]:
            index = bisect_left(self._edges, t, *self._edges_to_search) - 1
            self._piece[:] = self._pieces[index]
            if self._function:
                self._piece[2:].reshape(3, -1)[:] = self._function(t)
            else:
                self._piece_times = (self._edges[index], self._edges[index + 1])
        self._exogenous[0] = t
        self._y[:] = y
        self._evaluate()
        return self._rates

    def _rates_with_diagnosis(self, t: float, y: Array) -> Array:
        """Return the rates more slowly. Remember where they were last finite, and stop where they no longer are."""
        rates = self._rates_at(t, y)
        if not np.isfinite(rates).all():
            raise self._failure(undefined_at=t)
        states = y[: self._size]
        self._last_finite = (t, states.copy(), rates[: self._size].copy())
        sinking = (states < 0) & (rates[: self._size] < 0)
        if not self._drained and sinking.any() and (sinking & self._at_risk).any():
            controls = self._function(t) if self._function else self._plan.at(np.array(t))
            self._drained = turned_negative(
                self._system.spec, int((sinking & self._at_risk).argmax()), t, states, controls
            )
        return rates

    @cached_property
    def _at_risk(self) -> Mask:
        """These are the compartments that the equations can take below 0."""
        spec = self._system.spec
        return np.isin(list(spec.states), list(compartments(spec))) & ~self._system.non_negative

    def _through_troughs(self, values: Array, time: Array, rtol: float, atol: Array) -> Array:
        """Integrate again, with a far smaller absolute tolerance, from where a state falls below its own.

        Such a state has no right digit, which matters if it grows again. Past the range of floats it is read as the
        least value, and so may still return.
        """
        sizes, smallest_known = np.abs(values[:, : self._size]), atol[0] / rtol
        lost = (sizes < smallest_known) & (np.maximum.accumulate(sizes) >= smallest_known)
        if lost.any():
            lost &= self._system.non_negative
        if not lost.any():
            return values
        row = int(lost.any(axis=1).argmax()) - 1
        followed = (values[row, : self._size] > 0) & self._system.non_negative
        atol[: self._size][followed] = _LEAST * rtol
        self._floors[followed] = _LEAST
        deeper = self._attempt(self._rates_at, time[row:], values[row], rtol, atol)
        if deeper is None or (deeper[:, : self._size][:, followed] < -rtol * sizes.max(axis=0)[followed]).any():
            return values  # A flow such as I/N does not slow down at the least value, and would drain the state.
        return np.vstack([values[:row], deeper])

    def _attempt(self, rates: _Rates, time: Array, start: Array, rtol: float, atol: Array) -> Array | None:
        """Return y at these times, or None if LSODA gives up."""
        values = np.tile(start, (len(time), 1))
        restarts = np.unique([time[0], *self._plan.jumps(), *self._phase_edges])
        restarts = restarts[restarts >= time[0]]
        table, is_integral = self._system.phase_table, np.arange(len(atol)) >= self._size
        rows = pairwise(np.searchsorted(time, restarts))
        for (a, b), phase, has_event in zip(rows, table.parameters_on(restarts), table.jumps_on(restarts), strict=True):
            self._exogenous[1:] = phase
            # An integral needs no more digits than its sum so far has.
            atol = np.maximum(atol, np.where(is_integral, 1e-3 * rtol * np.abs(values[a]), 0.0))
            segment = self._smooth_segment(rates, time[a : b + 1], values[a], rtol, atol)
            if segment is None:
                return None
            values[a : b + 1] = segment
            if has_event:
                values[b, : self._size] = self._after_event(float(time[b]), segment[-1, : self._size])
        return values

    def _smooth_segment(self, rates: _Rates, time: Array, start: Array, rtol: float, atol: Array) -> Array | None:
        """Integrate between two restarts. No step is longer than the plan's widest piece there."""
        first, last = bisect_right(self._edges, time[0]) - 1, bisect_left(self._edges, time[-1])
        self._edges_to_search, self._piece_times = (first + 1, last), (np.inf, -np.inf)
        least_steps = _LEAST_STEPS_FOR_FUNCTION if self._function else _LEAST_STEPS
        longest = min(
            np.diff(self._plan.edges[first : last + 1]).max(), (self._plan.end - self._plan.start) / least_steps
        )
        stops = np.append(self._stops[(time[0] < self._stops) & (self._stops < time[-1])], time[-1])
        segment, report = odeint(  # type: ignore[call-overload]  # Its stub lacks a tolerance for each state.
            rates, start, time, rtol=rtol, atol=atol, tcrit=stops,
            h0=1e-6 * longest, hmax=longest, mxstep=_MOST_STEPS, full_output=True, tfirst=True,
        )  # fmt: skip
        succeeded = report["message"] == "Integration successful."  # odeint gives its status in no other form.
        return np.asarray(segment) if succeeded and np.isfinite(segment).all() else None

    def _after_event(self, t: float, states: Array) -> Array:
        system = self._system
        self._exogenous[0] = t
        self.before_events[t] = states
        (after,), _ = system.at_rows(system.equations.strict.jump, self._exogenous[None], states[None], states[None])
        if not np.isfinite(after).all():
            name = next(iter(system.spec.events_at(t)))
            raise SolveError(f"the event {name} is undefined (NaN or infinite) at t = {t:.6g}")
        emptied = (after < 0) & (states >= 0)
        if not self._drained and emptied.any():
            self._drained = emptied_by_event(system.spec, int(emptied.argmax()), t)
        return np.asarray(after)

    def _failure(self, undefined_at: float | None) -> SolveError:
        """Name the first thing that went wrong."""
        if self._drained:  # What follows a negative compartment is only its consequence.
            return SolveError(self._drained)
        t, states, rates = self._last_finite
        spec = self._system.spec
        names = list(spec.states)
        growth = np.abs(states) / (np.abs(self._system.initial).max() or 1.0)
        if growth.max() > _BLOWN_UP and (rates * states)[growth.argmax()] > 0:
            return SolveError(f"{names[growth.argmax()]} blows up near t = {t:.6g}")
        if undefined_at is None:
            fastest = names[np.argmax(np.abs(rates) / (np.abs(states) + 1e-300))]
            return SolveError(f"{fastest} changes too abruptly near t = {t:.6g} to be integrated")
        places = [f"the equation of {name}" for name in names] + ["the running cost"]
        places += [f"constraint {name}" for name in spec.constraints] + [f"the {name}" for name in spec.outputs]
        place = places[np.argmin(np.isfinite(self._rates))]
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names[:8], self._y, strict=False))
        return SolveError(f"{place} is undefined (NaN or infinite) at t = {undefined_at:.6g}, where {where}")
