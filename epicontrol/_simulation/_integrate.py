"""Find the trajectory and the objective under a given plan, at times that leave nothing unseen.

An adaptive integrator can step over a narrow pulse, and a peak can lie between two output times. So the times include
those that the model's narrow features call for, and more are added around each maximum that matters.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.integrate import ODEintWarning

from epicontrol._base import OutOfBudget, SolveError, quoted
from epicontrol._language import show
from epicontrol._numerics import Array, Plan, StatePath, System, Timescale, just_before, merge_edges, split_evenly
from epicontrol._simulation._lsoda import ControlFunction, Integrator

_NARROWEST = 1e-9  # No method's step is below this share of the horizon. The replay goes further, to see if it matters.
_SEARCHES = 3  # A trajectory is searched for narrow features this often, since one that is found can move the next.
_EVEN_TIMES = 401  # These are enough to draw a trajectory.
_PARTS_UNDER_LIMITS = 8  # This many times in each piece of a plan show a constraint that is broken between its nodes.
_DOUBT = 2  # Between its samples, the true curve may rise this many times as much as a parabola through them.
_ZOOMS, _AROUND = 5, np.array([-1, 0, 1]) / 16  # Each zoom samples this much closer around a maximum.
_NOISE = 1e-7  # The integrator alone may take a guarded quantity below 0 by this share of its peak, or by 100*rtol.


@dataclass(frozen=True, eq=False)
class Trajectory:
    time: Array  # (times,). At a break there are two: one just before, and one then.
    states: Array  # (times, states)
    controls: Array  # (times, controls)
    objective: float
    gross: float  # This is the objective with each part counted as positive.
    integrals: Array  # For an integral constraint this is the integral of sign*left. For any other it is 0.
    outputs: Array  # These are the integrals of the spec's outputs, if they were asked for.
    controls_after: Array | None = None  # These are the limits from the right, where a jump could break a constraint.

    @property
    def control_sides(self) -> list[Array]:
        return [self.controls] if self.controls_after is None else [self.controls, self.controls_after]


def integrate(
    system: System,
    plan: Plan,
    rtol: float = 1e-10,
    time: Array | None = None,
    *,
    function: ControlFunction | None = None,
    with_outputs: bool = False,
) -> Trajectory:
    """Follow the plan, or else the `function` over the plan's horizon. Any `time` must hold its jumps and ends."""
    follow = partial(_trajectory, system, plan, rtol, function=function, with_outputs=with_outputs)
    trajectory = follow(time)
    if not system.spec.peaks:
        return trajectory
    zoomed = with_maxima_resolved(trajectory, partial(peak_heights, system), rtol, follow)
    peaks = peak_heights(system, zoomed).max(axis=0)
    if not np.isfinite(peaks).all():
        raise SolveError("the objective's `peak` is undefined (NaN or infinite) along the course")
    objective = trajectory.objective + system.spec.sign * float(peaks.sum())
    return replace(trajectory, objective=objective, gross=trajectory.gross + float(np.abs(peaks).sum()))


def try_integrate(system: System, plan: Plan, rtol: float, time: Array | None = None) -> Trajectory | None:
    """Return the trajectory, or None if the model cannot be integrated under this plan."""
    try:
        return integrate(system, plan, rtol, time)
    except OutOfBudget:
        raise
    except SolveError:
        return None


def peak_heights(system: System, trajectory: Trajectory) -> Array:
    """Return each peak's expression as (times, peaks), with the sign that it has in the minimised objective."""
    function, time, states = system.equations.strict.peaks, trajectory.time, trajectory.states
    sides = [system.evaluate(function, time, states, controls)[0] for controls in trajectory.control_sides]
    return np.asarray(np.max(sides, axis=0))


def _trajectory(
    system: System, plan: Plan, rtol: float, time: Array | None, *, function: ControlFunction | None, with_outputs: bool
) -> Trajectory:
    """The objective of this trajectory lacks the peaks."""
    integrator = Integrator(system, plan, function, with_outputs=with_outputs)
    size, constraints = len(system.initial), len(system.spec.constraints)
    followed, y = _on_both_sides(system, integrator, *_follow(system, plan, integrator, rtol, time))
    if time is None:
        time = followed
    else:
        y = y[np.searchsorted(followed, time)]
    states, running = y[:, :size], y[:, size]
    integrals, outputs = np.split(y[-1, size + 1 :], [constraints])
    controls = np.array([function(t) for t in time]) if function else system.phase_table.controls_along(plan, time)
    _refuse_crossed_guards(system, time, states, controls, max(_NOISE, 100 * rtol))

    last = np.where(system.non_negative, states[-1:].clip(0), states[-1:]) if integrator.floored else states[-1:]
    terminal = float(system.evaluate(system.equations.strict.pointwise, time[-1:], last, controls[-1:])[2][0, 0])
    if not np.isfinite(terminal):
        raise SolveError(f"the terminal cost is undefined (NaN or infinite) at t = {time[-1]:.6g}")
    gross = float(np.abs(np.diff(running)).sum()) + abs(terminal)
    jumps_matter = not function and (system.controls_in_paths.any() or system.spec.peaks)
    after = plan.after(time) if jumps_matter else None
    return Trajectory(time, states, controls, float(running[-1]) + terminal, gross, integrals, outputs, after)


def _follow(system: System, plan: Plan, integrator: Integrator, rtol: float, time: Array | None) -> tuple[Array, Array]:
    """Return the given times together with those of the narrow features, and the integrator's vector y there."""
    timescale = system.timescale_at_rest(plan.start, plan.end)
    breaks = system.phase_table.two_sided(plan.end)
    clipped = plan.most_clipped()  # A parabola is integrated without error, so nothing else would show these.
    for search in range(_SEARCHES):
        followed = timescale.resolve(_output_times(system, plan, timescale) if time is None else time)
        at_features = followed[np.searchsorted(followed, timescale.resolve(followed[[0, -1]]))]
        followed = np.unique(np.concatenate([followed, clipped, breaks]))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", ODEintWarning)
            y = integrator.run(followed, np.union1d(at_features, clipped), rtol)
        if not system.equations.narrow_features.depend_on_states:
            break
        timescale = system.timescale_along(StatePath(followed, y[:, : len(system.initial)]))
        if search > 0 and len(timescale.resolve(followed)) == len(followed):
            break
    kept = ~np.isin(followed, just_before(breaks))
    return followed[kept], y[kept]


def _output_times(system: System, plan: Plan, timescale: Timescale) -> Array:
    edges = timescale.resolve(np.union1d(plan.edges, system.phase_table.two_sided(plan.end)))
    inside = split_evenly(edges, _PARTS_UNDER_LIMITS if system.spec.constraints or system.spec.peaks else 1)
    time = merge_edges(inside, np.linspace(edges[0], edges[-1], _EVEN_TIMES), clearance=1e-3)
    return np.union1d(time, edges)


def _on_both_sides(system: System, integrator: Integrator, time: Array, y: Array) -> tuple[Array, Array]:
    """Add a row just before each break, with the states before any event."""
    time, sources, added = system.phase_table.with_both_sides(time)
    y, size = y[sources], len(system.initial)
    for row in added:
        y[row, :size] = integrator.before_events.get(time[row + 1], y[row, :size])
    return time, y


def _refuse_crossed_guards(system: System, time: Array, states: Array, controls: Array, noise: float) -> None:
    """A guard whose quantity falls below 0 is a switch on a state, and no method knows how the time of that moves."""
    quantities = system.equations.spec.guarded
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


def with_maxima_resolved(
    trajectory: Trajectory,
    curves: Callable[[Trajectory], Array],
    margin: float,
    follow: Callable[[Array], Trajectory],
    floor: float = -np.inf,
) -> Trajectory:
    """Add times wherever a parabola through three samples of a curve rises above all samples of that curve.

    `curves` gives a table of the shape (times, curves), and `follow` integrates again at the given times.
    A rise matters if it exceeds `margin`. That is relative, unless there is a `floor` below which no value matters.
    """
    for _ in range(_ZOOMS):
        values, time = curves(trajectory), trajectory.time[:, None]
        before, middle, after = time[:-2], time[1:-1], time[2:]
        highest = np.maximum(values.max(axis=0), floor)
        with np.errstate(all="ignore"):
            first_differences = np.diff(values, axis=0) / np.diff(time, axis=0)
            second_differences = np.diff(first_differences, axis=0) / (after - before)
            vertex = (before + middle - first_differences[:-1] / second_differences) / 2
            top = values[1:-1] - _DOUBT * second_differences * (vertex - middle) ** 2
            higher = top > highest + margin * (1 if np.isfinite(floor) else np.abs(highest))
        # The two sides of a break are no samples of one smooth curve.
        apart = np.minimum(middle - before, after - middle) > _NARROWEST * np.ptp(time)
        rows, columns = np.nonzero((before < vertex) & (vertex < after) & higher & apart)
        if not len(rows):
            break
        added = vertex[rows, columns, None] + (after - before)[rows] * _AROUND
        trajectory = follow(np.union1d(trajectory.time, added.clip(before[rows], after[rows])))
    return trajectory


def resolve_narrow_features(system: System, edges: Array, path: StatePath | None = None) -> Array:
    """Add the breaks to these edges, and as many more as keep a method from stepping over a narrow feature.

    A feature that comes through a state is sought along `path`. By default that has each control at half its range.
    """
    start, end = edges[0], edges[-1]
    edges = system.phase_table.with_breaks(edges)
    if system.equations.narrow_features.depend_on_states:
        path = path or _typical_path(system, end)
        if path:
            return system.timescale_along(path).resolve(edges, _NARROWEST)
    return system.timescale_at_rest(start, end).resolve(edges, _NARROWEST)


def _typical_path(system: System, end: float) -> StatePath | None:
    trajectory = try_integrate(system, system.constant_plan(0.5, end), 1e-5)
    return StatePath(trajectory.time, trajectory.states) if trajectory else None
