"""Read the structure of an optimum from its plan and its multipliers.

- A *switch* is a time at which a bang-bang control jumps from one bound to the other.
- A *singular arc* is a stretch on which a control that enters linearly stays between its bounds.
- A path constraint is *active* on a stretch where it has no slack and a multiplier that is not 0.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import binary_propagation

from epicontrol._numerics import SIMPSON, Array, Mask, Plan, System, middles_of
from epicontrol._simulation import Solution, Stretches, as_rows, by_name, constraint_sizes, plan_of

_AT_BOUND = 1e-3  # A control within this share of its range from a bound is on it.
_FAINT = 1e-6  # An arc that fades towards a bound is followed until it is this near.
_SWITCH_PIECES, _SWITCH_TIME = 2, 1e-2  # A switch is smeared over no more pieces, or no more of the horizon.
_TIGHT = 1e-3  # With more relative slack a constraint is not active, whatever a barrier leaves of its multiplier.
_WORTHLESS = 1e-6  # A stretch must be worth this share of the objective, were its limit moved by its whole size.
_PRESSED = 3e-3  # Where a multiplier is below this share of its mean over a stretch, the constraint is only near.


def with_structure(solution: Solution, system: System, multipliers: Array, size: float) -> Solution:
    """Add the switches, the arcs and the multipliers to a solution whose objective has this `size`.

    `multipliers` has the shape (pieces, constraints), and belongs to the minimised objective. For a path constraint it
    is the mean per unit of time. For any other it is the same on each piece.
    At an event, the solution comes with the states before it and the costates after it.
    """
    plan = plan_of(solution)
    solution = _with_multipliers(_on_both_sides(solution, system), system, plan.edges, multipliers, size)
    following = _following_constraints(system, plan, solution.active_times)
    switch_times, singular_arcs = {}, {}
    for index, name in enumerate(system.spec.controls):
        if system.bang_bang[index] and np.isfinite(system.upper[index] - system.lower[index]):
            fractions = _mean_fractions(plan, index)
            switch_times[name] = _switches(plan.edges, fractions)
            if system.linear[index]:
                singular_arcs[name] = _singular_arcs(plan.edges, fractions, following[:, index])
    return replace(solution, switch_times=switch_times, singular_arcs=singular_arcs)


def _on_both_sides(solution: Solution, system: System) -> Solution:
    """Give the solution two rows at each break, one for just before and one for then."""
    spec, table = system.spec, system.phase_table
    if not spec.phase_parameters:
        return solution
    plan = table.switched_off(plan_of(solution))
    time, sources, added = table.with_both_sides(solution.time)
    states, costates = as_rows(solution.states)[sources], as_rows(solution.costates)[sources]
    if len(added):
        final_row = len(time) - 2 if table.ends_with_event else len(time) - 1
        phase_ends = np.unique([*added, final_row])
        after, before = system.across_events(table.with_breaks(time[[0, -1]]), states[phase_ends], costates[phase_ends])
        states[added + 1], costates[added] = after[: len(added)], before[: len(added)]
    return replace(
        solution,
        time=time,
        states=by_name(spec.states, states),
        costates=by_name(spec.states, costates),
        controls=by_name(spec.controls, table.controls_along(plan, time)),
        _plan=plan,
    )


def _with_multipliers(solution: Solution, system: System, edges: Array, multipliers: Array, size: float) -> Solution:
    """A user's multiplier is d(objective)/d(the constraint's right side)."""
    spec, widths, on_path = system.spec, np.diff(edges), system.constraints_of("path")
    totals = np.where(on_path, widths @ multipliers, multipliers[0]).tolist()
    # Subtracting from 0.0 keeps a zero from being shown as -0.
    shadow_prices = {
        name: 0.0 - spec.sign * constraint.sign * total
        for (name, constraint), total in zip(spec.constraints.items(), totals, strict=True)
    }
    if not on_path.any():
        return replace(solution, multipliers=shadow_prices)
    point = (solution.time, as_rows(solution.states), as_rows(solution.controls))
    *_, left, right = system.evaluate(system.equations.pointwise, *point)
    sizes = constraint_sizes(system, *point)
    slack = np.abs(left - right) / sizes
    active_times, path_multipliers = {}, {}
    for index, (name, constraint) in enumerate(spec.constraints.items()):
        if not on_path[index]:
            continue
        worth = np.abs(multipliers[:, index]) * sizes[index] / size
        active_times[name] = _active_stretches(solution.time, slack[:, index], edges, worth)
        along_time = np.interp(solution.time, middles_of(edges), multipliers[:, index])
        if not active_times[name]:
            along_time[:] = shadow_prices[name] = 0.0
        path_multipliers[name] = 0.0 + spec.sign * constraint.sign * along_time
    return replace(solution, multipliers=shadow_prices, active_times=active_times, path_multipliers=path_multipliers)


def _runs(mask: Mask) -> list[list[int]]:
    """Return the first index of each run of True, and the first index after it."""
    return list(np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist())


def _active_stretches(time: Array, slack: Array, edges: Array, worth: Array) -> Stretches:
    """A state nears its limit smoothly. So the slack finds a stretch, and the multiplier finds its ends.

    `worth` is the multiplier on each piece, in units of the objective per unit of time.
    """
    found, widths = [], np.diff(edges)
    for first, after in _runs(slack < _TIGHT):
        start, end = time[max(first - 1, 0)], time[min(after, len(time) - 1)]
        pieces = np.flatnonzero((edges[1:] > start) & (edges[:-1] < end))
        total = worth[pieces] @ widths[pieces]
        if total > _WORTHLESS:
            pressed = pieces[worth[pieces] >= _PRESSED * total / widths[pieces].sum()]
            ends = np.clip(edges[[pressed[0], pressed[-1] + 1]], time[first], time[after - 1])
            found.append((float(ends[0]), float(ends[1])))
    return tuple(found)


def _following_constraints(system: System, plan: Plan, active_times: Mapping[str, Stretches]) -> Mask:
    """Mark where a control may be following a constraint, which is no singular arc. The shape is (pieces, controls)."""
    following = np.zeros((len(plan.values), len(system.lower)), dtype=bool)
    for name, contained in zip(system.spec.constraints, system.controls_in_paths, strict=True):
        involved = contained if contained.any() else np.ones_like(contained)  # Any control may hold a state in check.
        for start, end in active_times.get(name, ()):
            following |= np.outer((plan.edges[1:] >= start) & (plan.edges[:-1] <= end), involved)
    return following


def _mean_fractions(plan: Plan, index: int) -> Array:
    """Return a control's mean on each piece, as a fraction of its range."""
    mean = plan.values[:, :, index] @ SIMPSON
    return np.asarray((mean - plan.lower[index]) / (plan.upper[index] - plan.lower[index]))


def _is_brief(edges: Array, first: int, after: int) -> bool:
    return bool(after - first <= _SWITCH_PIECES or edges[after] - edges[first] < _SWITCH_TIME * np.ptp(edges))


def _switches(edges: Array, fractions: Array) -> tuple[float, ...]:
    """A switch may be smeared over a few pieces. It is put where a sharp one would give the same integral."""
    integral = np.concatenate([[0], np.cumsum(fractions * np.diff(edges))])
    on_bounds = np.flatnonzero(np.minimum(fractions, 1 - fractions) < _AT_BOUND)
    found = []
    for before, after in pairwise(on_bounds.tolist()):
        if abs(fractions[after] - fractions[before]) > 0.5 and _is_brief(edges, before + 1, after):
            time_at_upper = integral[after] - integral[before + 1]
            falls = fractions[before] > 0.5
            found.append(float(edges[before + 1] + time_at_upper if falls else edges[after] - time_at_upper))
    return tuple(found)


def _singular_arcs(edges: Array, fractions: Array, following: Mask) -> Stretches:
    """An arc ends at a jump, but it may also fade towards a bound."""
    to_bound = np.where(following, 0.0, np.minimum(fractions, 1 - fractions))
    steps = np.abs(np.diff(fractions, prepend=fractions[0], append=fractions[-1]))
    fading = (to_bound > _FAINT) & (np.maximum(steps[:-1], steps[1:]) < 10 * _AT_BOUND)
    inside = binary_propagation(to_bound > _AT_BOUND, mask=(to_bound > _AT_BOUND) | fading)
    return tuple((float(edges[a]), float(edges[b])) for a, b in _runs(inside) if not _is_brief(edges, a, b))
