"""Improve a starting control by single shooting (Betts 2010, section 3.2).

Far from the optimum, collocation can end an epidemic by letting a polynomial dip through 0, and IPOPT then seldom
finds its way back. A shot is always a true trajectory of the model, so it brings the start close first.

The controls are linear between a few knots, and have the shape (knots, controls). RK4 integrates the vector

    y = (states, cost, each integral constraint's integrand or each path constraint's squared excess).

The merit is the objective plus a weighted square of each constraint's excess. Its exact gradient comes from running
RK4's adjoint backward, and L-BFGS-B minimises it. This RK4 is written apart from the sweep's, for independence.
"""

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX
from scipy.optimize import Bounds, minimize

from epicontrol._base import OutOfBudget
from epicontrol._numerics import Array, Equations, Plan, System, at_rows, compile_function, split_evenly
from epicontrol._simulation import constraint_sizes, resolve_narrow_features

_FIRST_STEPS, _MOST_STEPS = 32, 2048  # A model that needs more steps is stiff.
_MOST_SLOWED_STEPS = 8192  # It gets this many, once its fastest states are slowed to the pace of the steps.
_MOST_INTERVALS = 64  # L-BFGS-B slows down with more intervals between knots than this.
_SETTLED = 0.05  # A start need be no closer than this share of each state's size.
_SHARE = 0.35  # One shot gets this share of the budget that is left.
_PENALTY = 100.0  # This weighs a constraint's squared relative excess, with the objective at size 1.
_TYPICAL_ARC = 0.1  # A path constraint is taken to be exceeded for this share of the horizon.
_UNSTABLE = 1e-2  # A state that falls below 0 by this share of its peak shows that RK4 has gone unstable.
_REJECTED = 1e4  # Such a trial is given this height, which is above any other.
_LBFGSB = {"maxfun": 200, "ftol": 3e-6, "gtol": 1e-5}


class _ShootingFunctions(NamedTuple):
    """`step` is the row (t, w, h), `ends` are the controls at the step's two ends, and `adjoint` is d(merit)/dy."""

    forward: casadi.Function  # (y, step, ends, p) -> the next y
    backward: casadi.Function  # (the next adjoint, y, step, ends, p) -> the adjoint, d(merit)/d(ends)
    merit: casadi.Function  # (exogenous, the last y, the constraints' weights and p) -> the merit, the last adjoint


@lru_cache(maxsize=16)
def _functions(eq: Equations, *, slowed: bool) -> _ShootingFunctions:
    size = eq.x.numel()
    y = casadi.vertcat(eq.x, SX.sym("integrals", 1 + eq.left.numel()))
    h, first, last = SX.sym("h"), SX.sym("first", eq.u.numel()), SX.sym("last", eq.u.numel())
    # Slack counts as no excess, except in an equality.
    least_excess = casadi.DM([-np.inf if each.equality else 0.0 for each in eq.spec.constraints.values()])
    integrands = eq.excess("integral") + casadi.fmax(eq.excess("path"), least_excess) ** 2
    rates = casadi.vertcat(_slowed_rates(eq, h) if slowed else eq.rates, eq.spec.sign * eq.running, integrands)
    f = compile_function([eq.exogenous, y, eq.u, h, eq.p], [rates])

    half, middle = h / 2, (first + last) / 2
    (k1,) = f.call([eq.exogenous, y, first, h, eq.p])
    (k2,) = f.call([eq.later(half), y + half * k1, middle, h, eq.p])
    (k3,) = f.call([eq.later(half), y + half * k2, middle, h, eq.p])
    (k4,) = f.call([eq.later(h), y + h * k3, last, h, eq.p])
    after = y + h / 6 * (k1 + 2 * (k2 + k3) + k4)
    after[:size] = eq.across_event(eq.later(h), after[:size], eq.costate)[0]

    step, ends, adjoint = casadi.vertcat(eq.exogenous, h), casadi.vertcat(first, last), SX.sym("adjoint", y.numel())
    gradient = casadi.gradient(casadi.dot(adjoint, after), casadi.vertcat(y, ends))
    return _ShootingFunctions(
        compile_function([y, step, ends, eq.p], [after], merge=False),
        compile_function([adjoint, y, step, ends, eq.p], [gradient[: y.numel()], gradient[y.numel() :]], merge=False),
        _merit_function(eq, y, least_excess),
    )


def _slowed_rates(eq: Equations, h: SX) -> SX:
    """Let no state settle faster than RK4 can follow. It still settles at the same level, less than a step later."""
    decay_in_half_step = casadi.fmin(h * casadi.diag(casadi.jacobian(eq.rates, eq.x)) / 2, 0)
    return eq.rates / casadi.sqrt(casadi.sqrt(1 + decay_in_half_step**4))


def _merit_function(eq: Equations, y: SX, least_excess: casadi.DM) -> casadi.Function:
    weights, terminal_excess = SX.sym("weights", eq.left.numel()), eq.excess("terminal")
    cost, *integrals = casadi.vertsplit(y)[eq.x.numel() :]
    merit = cost + eq.spec.sign * eq.terminal
    for index, (constraint, integral) in enumerate(zip(eq.spec.constraints.values(), integrals, strict=True)):
        if constraint.kind == "path":
            merit += weights[index] * integral
            continue
        is_integral = constraint.kind == "integral"
        excess = integral - constraint.sign * eq.right[index] if is_integral else terminal_excess[index]
        merit += weights[index] * casadi.fmax(excess, least_excess[index]) ** 2
    return compile_function([eq.exogenous, y, casadi.vertcat(weights, eq.p)], [merit, casadi.gradient(merit, y)])


class _ShootingGrid:
    """This has RK4's steps between the given times, and equally spaced knots."""

    def __init__(self, system: System, time: Array, intervals: int, *, slowed: bool) -> None:
        self._system, self._functions = system, _functions(system.equations, slowed=slowed)
        self.time, self.knots = time, np.linspace(time[0], time[-1], intervals + 1)
        self._steps, self._end = system.phase_table.steps(time), system.phase_table.exogenous(time[-1:])
        # These hat functions interpolate from the knots to the times.
        self._hats = np.maximum(1 - np.abs(time[:, None] - self.knots) / np.diff(self.knots)[0], 0)
        self._first = np.concatenate([system.initial, np.zeros(1 + len(system.spec.constraints))])
        self._held_throughout = [(each.hold or 0) >= system.spec.duration for each in system.spec.controls.values()]

    def _tied(self, values: Array) -> Array:
        """A control that is held throughout has the mean of its knots. Shorter holds are left to the collocation."""
        return np.where(self._held_throughout, values.mean(axis=0), values)

    def run(self, values: Array) -> tuple[Array, Array]:
        """Return y at each time, and the controls at both ends of each step."""
        self._system.budget.check()
        controls = self._hats @ self._tied(values)
        ends = np.hstack([controls[:-1], controls[1:]])
        (later,) = self._system.along_rows(self._functions.forward, self._first, self._steps, ends)
        return np.vstack([self._first, later]), ends

    def merit(self, y: Array, weights: Array) -> tuple[float, Array]:
        """Return the merit and the last adjoint."""
        constants = np.concatenate([weights, self._system.parameters])
        merit, adjoint = at_rows(self._functions.merit, self._end, y[-1:], constants, budget=self._system.budget)
        return float(merit[0, 0]), adjoint[0]

    def gradient(self, y: Array, ends: Array, last_adjoint: Array) -> Array:
        """Return the merit's gradient by the values at the knots."""
        tables = (y[-2::-1], self._steps[::-1], ends[::-1])
        _, by_ends = self._system.along_rows(self._functions.backward, last_adjoint, *tables)
        by_first, by_last = np.split(by_ends[::-1], 2, axis=1)
        return self._tied(self._hats[:-1].T @ by_first + self._hats[1:].T @ by_last)


class _Shot(NamedTuple):
    grid: _ShootingGrid
    values: Array  # (knots, controls)
    merit: float = np.inf


def shoot(system: System, starts: list[Plan]) -> list[Plan]:
    """Return the distinct rough optima that these plans lead to, with the best first. There are none if RK4 fails."""
    firsts = _first_shots(system, starts, slowed=False) or _first_shots(system, starts, slowed=True)
    if not firsts:
        return []
    weights, size = _weights(system, firsts[0])
    shots: list[_Shot] = []
    for first in firsts:
        with system.budget.share(_SHARE):
            shot = _Minimisation(system, first, weights, size, shots).run()
        if shot:
            shots.append(shot)
    shots.sort(key=lambda shot: shot.merit)
    distinct = [shot for k, shot in enumerate(shots) if not any(_are_alike(system, shot, each) for each in shots[:k])]
    return [_as_plan(system, shot) for shot in distinct]


def _first_shots(system: System, starts: list[Plan], *, slowed: bool) -> list[_Shot]:
    """Halve the steps until that no longer matters. At least two starts must come to that, if there are two."""
    spec, ends = system.spec, {plan.end for plan in starts}
    coarsest = {end: resolve_narrow_features(system, np.linspace(spec.start, end, _FIRST_STEPS + 1)) for end in ends}
    most_steps = max(_MOST_SLOWED_STEPS if slowed else _MOST_STEPS, 4 * len(spec.break_times))
    parts, coarse, settled = 1, list[_Shot](), list[_Shot]()
    while len(settled) < len(starts) and parts * (max(map(len, coarsest.values())) - 1) <= most_steps:
        intervals = min(parts * _FIRST_STEPS // 2, _MOST_INTERVALS)
        grids = {
            end: _ShootingGrid(system, split_evenly(time, parts), intervals, slowed=slowed)
            for end, time in coarsest.items()
        }
        fine = [_Shot(grids[plan.end], plan.at(grids[plan.end].knots)) for plan in starts]
        settled = [shot for shot, halved in zip(coarse, fine, strict=False) if _is_settled(system, shot, halved)]
        parts, coarse = 2 * parts, fine
    return settled if len(settled) >= min(2, len(starts)) else []


def _is_settled(system: System, shot: _Shot, halved: _Shot) -> bool:
    coarse, fine = (each.grid.run(each.values)[0][:, : len(system.initial) + 1] for each in (shot, halved))
    return bool((np.abs(fine[::2] - coarse) <= _SETTLED * np.abs(fine).max(axis=0)).all())


def _weights(system: System, shot: _Shot) -> tuple[Array, float]:
    """Return the weight of each constraint in the merit, and the size of the objective."""
    grid = shot.grid
    y, ends = grid.run(shot.values)
    size = abs(grid.merit(y, np.zeros(len(system.spec.constraints)))[0]) or 1.0
    sizes = constraint_sizes(system, grid.time[1:], y[1:, : len(system.initial)], ends[:, len(system.lower) :])
    durations = np.where(system.constraints_of("path"), _TYPICAL_ARC * np.ptp(grid.time), 1.0)
    return _PENALTY * size / sizes**2 / durations, size


class _NearKnownShot(Exception):
    """The minimisation need not go on."""


class _Minimisation:
    """The merit spans many magnitudes. So what is minimised is its arcsinh, which is like a logarithm with a sign."""

    def __init__(self, system: System, start: _Shot, weights: Array, size: float, known: list[_Shot]) -> None:
        self._system, self._weights, self._size, self._known = system, weights, size, known
        self._best = start
        self._unit = 1e-6 * size  # Below this the arcsinh is linear.
        spans = system.at_fraction(1) - system.at_fraction(0)
        spans = np.where(
            np.isinf(system.upper - system.lower), np.maximum(spans, np.abs(start.values).max(axis=0)), spans
        )
        self._spans = np.where(spans > 0, spans, 1.0)

    def run(self) -> _Shot | None:
        """Return the best shot that was seen, or None if the controls or the merit ran off to infinity."""
        start, system = self._best.values, self._system
        lower, upper = (
            np.broadcast_to(bound / self._spans, start.shape).ravel() for bound in (system.lower, system.upper)
        )
        with suppress(_NearKnownShot, OutOfBudget):
            minimize(  # type: ignore[call-overload]
                self._height_and_gradient, (start / self._spans).ravel(),
                jac=True, method="L-BFGS-B", bounds=Bounds(lower, upper), options=_LBFGSB,
            )  # fmt: skip
        best = self._best
        return best if abs(best.merit) < 1e12 * self._size and np.abs(best.values / self._spans).max() < 1e9 else None

    def _height_and_gradient(self, scaled: Array) -> tuple[float, Array]:
        system, grid = self._system, self._best.grid
        values = scaled.reshape(self._best.values.shape) * self._spans
        y, ends = grid.run(values)
        merit, last_adjoint = grid.merit(y, self._weights)
        gradient = grid.gradient(y, ends, last_adjoint) * self._spans / np.hypot(merit, self._unit)
        counts = y[:, : len(system.initial)][:, system.non_negative]
        if not np.isfinite(merit) or (counts < -_UNSTABLE * np.abs(counts).max(axis=0)).any():
            return _REJECTED, np.zeros(len(scaled))
        if merit < self._best.merit:
            self._best = _Shot(grid, values, merit)
            if any(_are_alike(system, self._best, other) for other in self._known):
                raise _NearKnownShot
        # With this factor the first step is a fair share of each range, however many knots there are.
        factor = len(values) / 4
        height = float(np.arcsinh(merit / self._unit) - np.arcsinh(self._size / self._unit))
        return factor * height, factor * np.nan_to_num(gradient, posinf=1e3, neginf=-1e3).ravel()


def _are_alike(system: System, one: _Shot, other: _Shot) -> bool:
    """A shot is like another if its merit is all but equal, or if that is a little worse and its controls are near."""
    worse_by = (one.merit - other.merit) / (abs(other.merit) or 1.0)
    distance = np.abs(one.values - other.values) / system.control_spans(other.values)
    return bool(worse_by >= -1e-4 and (worse_by <= 1e-3 or (worse_by <= 5e-2 and distance.mean() <= 0.1)))


def _as_plan(system: System, shot: _Shot) -> Plan:
    first, last = shot.values[:-1], shot.values[1:]
    values = np.stack([first, (first + last) / 2, last], axis=1)
    return Plan(shot.grid.knots, values, system.lower, system.upper, np.zeros(len(system.lower), dtype=bool))
