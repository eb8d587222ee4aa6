"""The course of a problem under a given control, at times that leave nothing unseen."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy.integrate import ODEintWarning

from epicontrol._base import OutOfTime, SolveError, quoted
from epicontrol._language import show
from epicontrol._numerics._compiled import Array
from epicontrol._numerics._equations import System
from epicontrol._numerics._lsoda import Integrator
from epicontrol._numerics._policy import Policy, locate, merge_edges, split
from epicontrol._numerics._timescale import Course, Timescale, just_before

_NARROWEST = 1e-9  # of the horizon, for a method's step. The replay goes further, and shows if that mattered.
_LOOKS = 3  # at a course for what is narrow along it. A feature that is found can move the next one.
_DOUBT = 2  # times the rise of a parabola: what the true curve may rise between its samples
_CREST_ROUNDS, _AROUND = 5, np.array([-1, 0, 1]) / 16  # Each round samples this much closer around a crest.
_NOISE = 1e-7  # The integrator alone may take a guarded quantity below 0 by this share of its peak, or by 100*rtol.


@dataclass(frozen=True, eq=False)
class Trajectory:
    time: Array
    states: Array
    controls: Array
    objective: float
    gross: float  # the objective with each part counted as positive
    budgets: Array  # for each constraint, the integral of sign*left; 0 unless it is an integral constraint
    effects: tuple[float, float] | None  # burden and cost
    controls_after: Array | None = None  # just after each time, where a constraint could be broken by a jump

    @property
    def sides(self) -> list[tuple[Array, Array, Array]]:
        return [(self.time, self.states, each) for each in (self.controls, self.controls_after) if each is not None]


@lru_cache(maxsize=8)
def _timescale_at_rest(system: System, start: float, end: float) -> Timescale:
    """With the states held where they start: all that depends on time alone."""
    at_rest = Course(np.array([start, end]), np.tile(system.initial, (2, 1)))
    return system.equations.watch.timescale(system.spec, at_rest)


def _output_times(system: System, policy: Policy, timescale: Timescale) -> Array:
    """Enough to draw the course, and to see a constraint broken between a method's nodes."""
    edges = timescale.resolve(np.union1d(policy.edges, system.timetable.two_sided(policy.edges[-1])))
    inside = split(edges, np.full(len(edges) - 1, 8 if system.spec.constraints or system.spec.peak else 1))
    time = merge_edges(inside, np.linspace(edges[0], edges[-1], 401), clearance=1e-3)
    return np.union1d(time, edges)


def integrate(
    system: System,
    policy: Policy,
    rtol: float = 1e-10,
    effects: bool = False,
    law: Callable[[float], Array] | None = None,
    time: Array | None = None,
) -> Trajectory:
    """Follow `policy`, or else `law` over the policy's horizon. `time` must hold the policy's jumps and ends."""
    course = _course(system, policy, rtol, effects, law, time)
    if system.spec.peak is None:
        return course

    def heights(course: Trajectory) -> Array:
        tables = (system.evaluate(system.equations.strict.peak, *each)[0] for each in course.sides)
        return np.asarray(np.max([*tables], axis=0))

    sharp = with_crests(course, heights, rtol, partial(_course, system, policy, rtol, False, law))
    if not np.isfinite(peak := float(heights(sharp).max())):
        raise SolveError("the objective's `peak` is undefined (NaN or infinite) along the course")
    return replace(course, objective=course.objective + system.spec.sign * peak, gross=course.gross + abs(peak))


def _course(
    system: System, policy: Policy, rtol: float, effects: bool, law: Callable[[float], Array] | None, time: Array | None
) -> Trajectory:
    integrator, timetable = Integrator(system, policy, effects, law), system.timetable
    size, count = len(system.initial), len(system.spec.constraints)
    followed, values = _followed(system, policy, integrator, rtol, time)
    followed, sources, earlier = timetable.with_both_sides(followed)
    values = values[sources]
    for row in earlier:
        values[row, :size] = integrator.before_events.get(followed[row + 1], values[row, :size])
    time, values = (followed, values) if time is None else (time, values[np.searchsorted(followed, time)])
    states, totals = values[:, :size], values[-1, size:]
    controls = np.array([law(t) for t in time]) if law else timetable.controls_along(policy, time)
    _refuse_crossed_guards(system, time, states, controls, max(_NOISE, 100 * rtol))
    last = np.where(system.non_negative, states[-1:].clip(0), states[-1:]) if integrator.floored else states[-1:]
    terminal = float(system.evaluate(system.equations.strict.pointwise, time[-1:], last, controls[-1:])[2][0, 0])
    if not np.isfinite(terminal):
        raise SolveError(f"the terminal cost is undefined (NaN or infinite) at t = {time[-1]:.6g}")
    gross = float(np.abs(np.diff(values[:, size])).sum()) + abs(terminal)
    sums = (float(totals[-2]), float(totals[-1])) if effects else None
    watched = not law and (system.limited.any() or system.spec.peak)
    after = policy.within(*locate(policy.edges, time, later=True)) if watched else None
    return Trajectory(time, states, controls, float(totals[0]) + terminal, gross, totals[1 : 1 + count], sums, after)


def _refuse_crossed_guards(system: System, time: Array, states: Array, controls: Array, noise: float) -> None:
    """A guard whose quantity falls below 0 is a switch on a state, and no method knows how the time of that moves."""
    quantities = system.equations.structure.guarded
    if not quantities:
        return
    (values,) = system.evaluate(system.equations.guarded, time, states, controls)
    below = values < -noise * np.abs(values).max(axis=0)
    if below.any():
        row, index = np.argwhere(below)[0]
        raise SolveError(
            f"the guarded {quoted(show(quantities[index]))} turns negative near t = {time[row]:.4g}, "
            "so its `if` is a switch on a state; write that with tanh"
        )


def _followed(
    system: System, policy: Policy, integrator: Integrator, rtol: float, time: Array | None
) -> tuple[Array, Array]:
    """These times, and those of what is narrow along the course; with the integrator's values there."""
    timescale, breaks = _timescale_at_rest(system, *policy.edges[[0, -1]]), system.timetable.two_sided(policy.edges[-1])
    clipped = policy.most_clipped()  # A parabola is integrated without error, so nothing else would show these.
    for look in range(_LOOKS):
        followed = timescale.resolve(_output_times(system, policy, timescale) if time is None else time)
        stops = np.unique(followed[np.searchsorted(followed, timescale.resolve(followed[[0, -1]]))])
        followed, stops = np.unique(np.concatenate([followed, clipped, breaks])), np.union1d(stops, clipped)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", ODEintWarning)
            values = integrator.run(followed, stops, rtol)
        if not system.equations.watch.follows_states:
            break
        timescale = system.equations.watch.timescale(system.spec, Course(followed, values[:, : len(system.initial)]))
        if look and len(timescale.resolve(followed)) == len(followed):
            break
    kept = ~np.isin(followed, just_before(breaks))
    return followed[kept], values[kept]


def with_crests(
    course: Trajectory,
    heights: Callable[[Trajectory], Array],
    margin: float,
    again: Callable[[Array], Trajectory],
    floor: float = -np.inf,
) -> Trajectory:
    """With more times, wherever a parabola through three samples rises above all samples of that height.

    `margin` is the rise that matters: relative, unless there is a `floor` below which none does.
    """
    for _ in range(_CREST_ROUNDS):
        values, time = heights(course), course.time[:, None]
        before, middle, after, best = time[:-2], time[1:-1], time[2:], np.maximum(values.max(axis=0), floor)
        with np.errstate(all="ignore"):
            slopes = np.diff(values, axis=0) / np.diff(time, axis=0)
            bends = np.diff(slopes, axis=0) / (after - before)
            crests = (before + middle - slopes[:-1] / bends) / 2
            tops = values[1:-1] - _DOUBT * bends * (crests - middle) ** 2
            higher = tops > best + margin * (1 if np.isfinite(floor) else np.abs(best))
        apart = np.minimum(middle - before, after - middle) > _NARROWEST * np.ptp(time)  # not the two sides of a break
        rows, columns = np.nonzero((before < crests) & (crests < after) & higher & apart)
        if not len(rows):
            break
        added = crests[rows, columns, None] + (after - before)[rows] * _AROUND
        course = again(np.union1d(course.time, added.clip(before[rows], after[rows])))
    return course


def attempt(system: System, policy: Policy, rtol: float, time: Array | None = None) -> Trajectory | None:
    """The trajectory, or None where the model cannot be integrated under this control."""
    try:
        return integrate(system, policy, rtol, time=time)
    except OutOfTime:
        raise
    except SolveError:
        return None


def resolved(system: System, edges: Array, course: Course | None = None) -> Array:
    """These edges, the breaks, and as many more as keep a method from stepping over anything that is narrow in time.

    What is narrow through a state is sought along `course`, by default that of half effort.
    """
    watch, start, end, edges = system.equations.watch, edges[0], edges[-1], system.timetable.with_breaks(edges)
    if watch.follows_states and course is None:
        trajectory = attempt(system, system.steady(0.5, end), 1e-5)
        course = Course(trajectory.time, trajectory.states) if trajectory else None
    if watch.follows_states and course:
        return watch.timescale(system.spec, course).resolve(edges, _NARROWEST)
    return _timescale_at_rest(system, start, end).resolve(edges, _NARROWEST)
