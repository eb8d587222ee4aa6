"""Improve a starting control by single shooting: a few knots, RK4, and L-BFGS-B on the exact gradient of that sum.

Far from the optimum, collocation can end an epidemic by letting a polynomial dip through 0, and IPOPT then seldom
finds its way back. A shot is always a true course of the model, so it brings the start close first.
"""

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import casadi
import numpy as np
from scipy.optimize import Bounds, minimize

from epicontrol._base import OutOfTime, check_time, sharing
from epicontrol._numerics import (
    Array,
    Equations,
    Policy,
    System,
    along_rows,
    at_rows,
    compile_function,
    constraint_sizes,
    resolved,
    split,
)

_FIRST_STEPS, _MOST_STEPS = 32, 2048  # A model that needs more is stiff,
_MOST_SLOWED_STEPS = 8192  # and gets this many once its fastest states are slowed to the pace of the steps.
_MOST_INTERVALS = 64  # between knots: L-BFGS-B slows down with more
_SETTLED = 0.05  # of each state's size: a start need be no closer
_SHARE = 0.35  # of the effort that is left, for one shot
_PENALTY = 100.0  # on a constraint's squared relative excess, with the objective at size 1


class _Functions(NamedTuple):
    """y = (states, cost, each constraint's integrand or squared excess)."""

    forward: casadi.Function  # (y, [clock, h], the controls at both ends, p) -> next y
    backward: casadi.Function  # (d merit/d next y, y, [clock, h], controls, p) -> d merit/dy, d merit/d controls
    merit: casadi.Function  # (t, y, the constraints' weights and p) -> merit, d merit/dy


@lru_cache(maxsize=16)
def _functions(e: Equations, slowed: bool) -> _Functions:
    y = casadi.vertcat(e.x, casadi.SX.sym("totals", 1 + e.left.numel()))
    floors = casadi.DM([-np.inf if constraint.equality else 0.0 for constraint in e.structure.constraints.values()])
    integrands = e.excess("integral") + casadi.fmax(e.excess("path"), floors) ** 2
    h, first, last = casadi.SX.sym("h"), casadi.SX.sym("first", e.u.numel()), casadi.SX.sym("last", e.u.numel())
    rates = casadi.vertcat(_slowed(e, h) if slowed else e.rates, e.structure.sign * e.running, integrands)
    f = compile_function([e.clock, y, e.u, h, e.p], [rates])
    half, middle = h / 2, (first + last) / 2
    (k1,) = f.call([e.clock, y, first, h, e.p])
    (k2,) = f.call([e.later(half), y + half * k1, middle, h, e.p])
    (k3,) = f.call([e.later(half), y + half * k2, middle, h, e.p])
    (k4,) = f.call([e.later(h), y + h * k3, last, h, e.p])
    after, step, ends = y + h / 6 * (k1 + 2 * (k2 + k3) + k4), casadi.vertcat(e.clock, h), casadi.vertcat(first, last)
    after[: e.x.numel()] = e.jumped(e.later(h), after[: e.x.numel()], e.costate)[0]
    pull = casadi.SX.sym("pull", y.numel())
    slopes = casadi.gradient(casadi.dot(pull, after), casadi.vertcat(y, ends))
    return _Functions(
        compile_function([y, step, ends, e.p], [after], merge=False),
        compile_function([pull, y, step, ends, e.p], [slopes[: y.numel()], slopes[y.numel() :]], merge=False),
        _merit(e, y, floors),
    )


def _slowed(e: Equations, h: casadi.SX) -> casadi.SX:
    """No state settles faster than RK4 can follow. It still settles at the same level, less than a step later."""
    strain = casadi.fmin(h * casadi.diag(casadi.jacobian(e.rates, e.x)) / 2, 0)
    return e.rates / casadi.sqrt(casadi.sqrt(1 + strain**4))


def _merit(e: Equations, y: casadi.SX, floors: casadi.DM) -> casadi.Function:
    """The objective, plus each constraint's weighted square of what exceeds its floor."""
    weights, at_end = casadi.SX.sym("weights", e.left.numel()), e.excess("terminal")
    cost, *totals = casadi.vertsplit(y)[e.x.numel() :]
    merit = cost + e.structure.sign * e.terminal
    for index, (constraint, total) in enumerate(zip(e.structure.constraints.values(), totals, strict=True)):
        excess = total - constraint.sign * e.right[index] if constraint.kind == "integral" else at_end[index]
        merit += weights[index] * (total if constraint.kind == "path" else casadi.fmax(excess, floors[index]) ** 2)
    return compile_function([e.clock, y, casadi.vertcat(weights, e.p)], [merit, casadi.gradient(merit, y)])


class _Course:
    """Controls are linear between equally spaced knots."""

    def __init__(self, system: System, time: Array, intervals: int, slowed: bool) -> None:
        self._system, self._functions = system, _functions(system.equations, slowed)
        self.knots, self.time = np.linspace(time[0], time[-1], intervals + 1), time
        self._steps, self._end = system.timetable.steps(time), system.timetable.clock(time[-1:])
        self._spread = np.maximum(1 - np.abs(self.time[:, None] - self.knots) / np.diff(self.knots)[0], 0)
        self._first = np.concatenate([system.initial, np.zeros(1 + len(system.spec.constraints))])

    def tied(self, values: Array) -> Array:
        """A control that is held for the whole time has one value."""
        return np.where(self._system.constant, values.mean(axis=0), values)

    def run(self, values: Array) -> tuple[Array, Array]:
        """y at each time, and the controls at both ends of each step."""
        check_time()
        controls = self._spread @ self.tied(values)
        ends = np.hstack([controls[:-1], controls[1:]])
        (later,) = along_rows(self._functions.forward, self._first, self._steps, ends, self._system.parameters)
        return np.vstack([self._first, later]), ends

    def merit(self, y: Array, weights: Array) -> tuple[float, Array]:
        merit, slope = at_rows(
            self._functions.merit, self._end, y[-1:], np.concatenate([weights, self._system.parameters])
        )
        return float(merit[0, 0]), slope[0]

    def gradient(self, y: Array, ends: Array, pull: Array) -> Array:
        _, slopes = along_rows(
            self._functions.backward, pull, y[-2::-1], self._steps[::-1], ends[::-1], self._system.parameters
        )
        count = ends.shape[1] // 2
        return self.tied(self._spread[:-1].T @ slopes[::-1, :count] + self._spread[1:].T @ slopes[::-1, count:])


class _Shot(NamedTuple):
    merit: float
    values: Array  # [knot, control]
    course: _Course


def shoot(system: System, starts: list[Policy]) -> list[Policy]:
    """The distinct rough optima that these controls lead to, the best first. Empty if RK4 cannot follow."""
    shots: list[_Shot] = []
    courses = _courses(system, starts, slowed=False) or _courses(system, starts, slowed=True)
    if not courses:
        return []
    weights, size = _weights(system, *courses[0])
    for course, values in courses:
        with sharing(_SHARE):
            shot = _descend(system, course, values, weights, size, shots)
        shots += [shot] if shot else []
    return [_as_policy(system, shot) for shot in _distinct(system, sorted(shots, key=lambda shot: shot.merit))]


def _courses(system: System, starts: list[Policy], slowed: bool) -> list[tuple[_Course, Array]]:
    """With steps so short that halving them no longer matters, for each start that has a course at all."""
    ends = [float(start.edges[-1]) for start in starts]
    first = {end: resolved(system, np.linspace(system.spec.start, end, _FIRST_STEPS + 1)) for end in set(ends)}
    coarse: list[tuple[_Course, Array]] = []
    parts, found, most = 1, coarse, max(_MOST_SLOWED_STEPS if slowed else _MOST_STEPS, 4 * len(system.spec.break_times))
    while len(found) < len(starts) and parts * (max(map(len, first.values())) - 1) <= most:
        intervals = min(parts * _FIRST_STEPS // 2, _MOST_INTERVALS)
        times = {end: split(time, np.full(len(time) - 1, parts)) for end, time in first.items()}
        by_end = {end: _Course(system, time, intervals, slowed) for end, time in times.items()}
        fine = [(by_end[end], s.at(by_end[end].knots)) for end, s in zip(ends, starts, strict=True)]
        found = [one for one, halved in zip(coarse, fine, strict=False) if _settled(system, one, halved)]
        parts, coarse = 2 * parts, fine
    return found if len(found) >= min(2, len(starts)) else []


def _settled(system: System, *courses: tuple[_Course, Array]) -> bool:
    coarse, fine = (course.run(values)[0][:, : len(system.initial) + 1] for course, values in courses)
    return bool((np.abs(fine[::2] - coarse) <= _SETTLED * np.abs(fine).max(axis=0)).all())


def _weights(system: System, course: _Course, values: Array) -> tuple[Array, float]:
    """The penalty on each constraint, and the size of the objective."""
    y, ends = course.run(values)
    size = abs(course.merit(y, np.zeros(len(system.spec.constraints)))[0]) or 1.0
    limits = constraint_sizes(system, course.time[1:], y[1:, : len(system.initial)], ends[:, len(system.lower) :])
    return _PENALTY * size / limits**2 / np.where(system.constraints_of("path"), 0.1 * np.ptp(course.time), 1.0), size


def _descend(
    system: System, course: _Course, start: Array, weights: Array, size: float, known: list[_Shot]
) -> _Shot | None:
    """On the logarithm of the merit, more or less, since that spans many magnitudes. None if it nears a known shot."""
    spans = system.at_effort(1) - system.at_effort(0)
    spans = np.where(np.isinf(system.upper - system.lower), np.maximum(spans, np.abs(start).max(axis=0)), spans)
    spans, best, unit = np.where(spans > 0, spans, 1.0), _Shot(np.inf, start, course), 1e-6 * size

    def height_and_slope(scaled: Array) -> tuple[float, Array]:
        nonlocal best
        values = scaled.reshape(start.shape) * spans
        y, ends = course.run(values)
        merit, pull = course.merit(y, weights)
        slope = np.nan_to_num(course.gradient(y, ends, pull) * spans / np.hypot(merit, unit), posinf=1e3, neginf=-1e3)
        counts = y[:, : len(system.initial)][:, system.non_negative]
        if not np.isfinite(merit) or (counts < -1e-2 * np.abs(counts).max(axis=0)).any():  # RK4 has gone unstable.
            return 1e4, np.zeros(len(scaled))
        if merit < best.merit:
            best = _Shot(merit, values, course)
            if any(_alike(system, best, other) for other in known):
                raise StopIteration
        stride = len(start) / 4  # so that the first step is a fair share of each range, however many knots there are
        return stride * float(np.arcsinh(merit / unit) - np.arcsinh(size / unit)), stride * slope.ravel()

    bounds = Bounds(*(np.broadcast_to(bound / spans, start.shape).ravel() for bound in (system.lower, system.upper)))
    with suppress(StopIteration, OutOfTime):
        options = {"maxfun": 200, "ftol": 3e-6, "gtol": 1e-5}
        minimize(height_and_slope, (start / spans).ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options=options)  # type: ignore[call-overload]
    return best if abs(best.merit) < 1e12 * size and np.abs(best.values / spans).max() < 1e9 else None


def _alike(system: System, one: _Shot, other: _Shot) -> bool:
    excess = (one.merit - other.merit) / (abs(other.merit) or 1.0)
    distance = np.abs(one.values - other.values) / system.control_spans(other.values)
    return bool(excess >= -1e-4 and (excess <= 1e-3 or (excess <= 5e-2 and distance.mean() <= 0.1)))


def _distinct(system: System, shots: list[_Shot]) -> list[_Shot]:
    return [
        shot for index, shot in enumerate(shots) if not any(_alike(system, shot, better) for better in shots[:index])
    ]


def _as_policy(system: System, shot: _Shot) -> Policy:
    first, last = shot.values[:-1], shot.values[1:]
    values = np.stack([first, (first + last) / 2, last], axis=1)
    return Policy(shot.course.knots, values, system.lower, system.upper, np.zeros(len(system.lower), dtype=bool))
