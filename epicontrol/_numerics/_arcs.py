"""The structure of an optimum: when controls switch or are singular, and when constraints are active."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_propagation

from epicontrol._numerics._compiled import Array, Mask
from epicontrol._numerics._equations import System
from epicontrol._numerics._policy import Policy
from epicontrol._numerics._sizes import constraint_sizes
from epicontrol._numerics._solution import Solution, Stretches, as_rows, by_name, policy_of, shadow_prices

_AT_BOUND, _FAINT = 1e-3, 1e-6  # of a control's range; and how near a bound an arc that fades out is followed
_SWITCH_PIECES, _SWITCH_TIME = 2, 1e-2  # A switch is smeared over no more pieces, or no more of the horizon.
_TIGHT = 1e-3  # of a constraint's size: with more slack it is not active, whatever a barrier leaves of its multiplier
_IDLE = 1e-6  # of the objective: what a stretch must be worth, were the limit moved by its whole size
_PRESSED = 3e-3  # of the multiplier's mean over a stretch: where it is lower, the constraint is only near


def with_structure(solution: Solution, system: System, multipliers: Array, size: float) -> Solution:
    """`multipliers` are [piece, constraint], for the minimised objective of that `size`.

    Those of a path constraint are its mean per unit of time; the others are the same on each piece.
    At an event, the solution comes with the states before it and the costates after it.
    """
    spec, policy, on_path = system.spec, policy_of(solution), system.constraints_of("path")
    solution = _on_both_sides(solution, system)
    widths = np.diff(policy.edges)
    prices = shadow_prices(spec, np.where(on_path, widths @ multipliers, multipliers[0]))
    active, densities, slacks = {}, {}, _slacks(system, solution)
    for index, (name, constraint) in enumerate(spec.constraints.items()):
        if on_path[index]:
            density, slack, limit = multipliers[:, index], *(table[..., index] for table in slacks)
            active[name] = _active(solution.time, slack, policy.edges, np.abs(density) * limit / size)
            at_nodes = np.interp(solution.time, policy.edges[:-1] + widths / 2, density)
            densities[name] = 0.0 + spec.sign * constraint.sign * at_nodes * bool(active[name])
            prices[name] = prices[name] if active[name] else 0.0
    bang = np.flatnonzero(system.switching & np.isfinite(system.upper - system.lower)).tolist()
    names, held = list(spec.controls), _held_by_constraints(system, policy, active)
    return replace(
        solution,
        multipliers=prices,
        active_times=active,
        path_multipliers=densities,
        switch_times={names[i]: _switches(policy.edges, _shares(policy, i)) for i in bang},
        singular_arcs={names[i]: _arcs(policy.edges, _shares(policy, i), held[:, i]) for i in bang if system.linear[i]},
    )


def _on_both_sides(solution: Solution, system: System) -> Solution:
    spec, timetable = system.spec, system.timetable
    if not spec.levels:
        return solution
    policy, (time, sources, earlier) = (
        timetable.switched_off(policy_of(solution)),
        timetable.with_both_sides(solution.time),
    )
    states, costates = as_rows(solution.states)[sources], as_rows(solution.costates)[sources]
    if len(earlier):
        last = np.unique([*earlier, len(time) - 1 - timetable.ends_with_event])  # in each phase
        after, before = system.across_events(timetable.with_breaks(time[[0, -1]]), states[last], costates[last])
        states[earlier + 1], costates[earlier] = after[: len(earlier)], before[: len(earlier)]
    solution = replace(
        solution, time=time, states=by_name(spec.states, states), costates=by_name(spec.states, costates)
    )
    controls = by_name(spec.controls, timetable.controls_along(policy, time))
    return replace(solution, controls=controls, _policy=policy)


def _slacks(system: System, solution: Solution) -> tuple[Array, Array]:
    """Relative, as [time, constraint]; and what they are relative to."""
    if not system.constraints_of("path").any():
        return np.empty(0), np.empty(0)
    course = (solution.time, as_rows(solution.states), as_rows(solution.controls))
    *_, left, right = system.evaluate(system.equations.pointwise, *course)
    sizes = constraint_sizes(system, *course)
    return np.abs(left - right) / sizes, sizes


def _runs(mask: Mask) -> list[list[int]]:
    """The first index of each run of True, and the first after it."""
    return list(np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist())


def _active(time: Array, slack: Array, edges: Array, pressure: Array) -> Stretches:
    """A state nears its limit smoothly, so the slack finds a stretch, and the multiplier its ends."""
    found = []
    for first, after in _runs(slack < _TIGHT):
        start, end = time[max(first - 1, 0)], time[min(after, len(time) - 1)]
        pieces = np.flatnonzero((edges[1:] > start) & (edges[:-1] < end))
        worth = pressure[pieces] @ np.diff(edges)[pieces]
        if worth > _IDLE:
            pressed = pieces[pressure[pieces] >= _PRESSED * worth / np.diff(edges)[pieces].sum()]
            ends = np.clip(edges[[pressed[0], pressed[-1] + 1]], time[first], time[after - 1])
            found.append((float(ends[0]), float(ends[1])))
    return tuple(found)


def _held_by_constraints(system: System, policy: Policy, active: dict[str, Stretches]) -> Mask:
    """[piece, control]: where it may be following a constraint, which is no singular arc."""
    held = np.zeros((len(policy.values), len(system.lower)), dtype=bool)
    for name, limited in zip(system.spec.constraints, system.limited, strict=True):
        for start, end in active.get(name, ()):
            held |= np.outer((policy.edges[1:] >= start) & (policy.edges[:-1] <= end), limited | ~limited.any())
    return held


def _shares(policy: Policy, index: int) -> Array:
    """The control's mean on each piece, as a share of its range."""
    mean = policy.values[:, :, index] @ [1, 4, 1] / 6
    return np.asarray((mean - policy.lower[index]) / (policy.upper - policy.lower)[index])


def _is_switch(edges: Array, first: int, after: int) -> bool:
    return bool(after - first <= _SWITCH_PIECES or edges[after] - edges[first] < _SWITCH_TIME * np.ptp(edges))


def _switches(edges: Array, shares: Array) -> tuple[float, ...]:
    """A switch may be smeared over a few pieces; it is put where a sharp one would have the same integral."""
    on_time = np.concatenate([[0], np.cumsum(shares * np.diff(edges))])
    settled = np.flatnonzero(np.minimum(shares, 1 - shares) < _AT_BOUND)
    found = []
    for turn in np.flatnonzero(np.abs(np.diff(shares[settled])) > 0.5):
        first, after = settled[turn] + 1, settled[turn + 1]
        if _is_switch(edges, first, after):
            on = on_time[after] - on_time[first]
            found.append(float(edges[first] + on if shares[settled[turn]] > 0.5 else edges[after] - on))
    return tuple(found)


def _arcs(edges: Array, shares: Array, held: Mask) -> Stretches:
    """Where the control stays inside its bounds. An arc ends at a jump, but may fade towards a bound."""
    room, steps = np.minimum(shares, 1 - shares) * ~held, np.abs(np.diff(shares, prepend=shares[0], append=shares[-1]))
    fading = (room > _FAINT) & (np.maximum(steps[:-1], steps[1:]) < 10 * _AT_BOUND)
    inside = binary_propagation(room > _AT_BOUND, mask=(room > _AT_BOUND) | fading)
    return tuple((float(edges[a]), float(edges[b])) for a, b in _runs(inside) if not _is_switch(edges, a, b))
