"""The levels of a problem's phases, laid out along times and pieces. A clock is a time with the levels then."""

from dataclasses import replace

import numpy as np

from epicontrol._numerics._calendar import gate_of, trigger_of
from epicontrol._numerics._compiled import Array, Indices, Mask
from epicontrol._numerics._policy import Policy, locate, merge_edges
from epicontrol._numerics._timescale import just_before
from epicontrol._problem import Spec

_SLIVER = 1e-6  # of a piece: an edge that is nearer to a break gives way to it


class Timetable:
    def __init__(self, spec: Spec) -> None:
        self._spec, self.breaks = spec, np.array(spec.break_times)
        self._values = np.array([*spec.levels.values()]).reshape(-1, len(self.breaks) + 1).T
        self._triggers = np.isin(list(spec.levels), [trigger_of(name) for name in spec.events])
        self.ends_with_event = bool(self._values[-1, self._triggers].any())

    def clock(self, time: Array) -> Array:
        """At a break the later phase holds. No event is under way."""
        levels = self._values[np.searchsorted(self.breaks, time, side="right")]
        return np.column_stack([time, np.where(self._triggers, 0.0, levels)])

    def levels_on(self, edges: Array) -> Array:
        """[piece, level], for edges that hold the breaks. An event comes at the end of its phase's last piece."""
        phases = np.searchsorted(self.breaks, (edges[:-1] + edges[1:]) / 2)
        closing = np.append(np.diff(phases) > 0, edges[-1] == self._spec.end)
        return np.where(self._triggers & ~closing[:, None], 0.0, self._values[phases])

    def clocks_on(self, edges: Array, times: Array) -> Array:
        """For times as [piece, point]: a row for each, in its piece's phase."""
        if not self._spec.levels:
            return times.reshape(-1, 1)
        return np.column_stack([times.ravel(), self.levels_on(edges).repeat(times.shape[1], axis=0)])

    def steps(self, edges: Array) -> Array:
        """For each piece, its first clock and its width."""
        return np.column_stack([self.clocks_on(edges, edges[:-1, None]), np.diff(edges)])

    def jumps_on(self, edges: Array) -> Mask:
        """The pieces that end with an event."""
        return np.asarray(self.levels_on(edges)[:, self._triggers].any(axis=1))

    def with_breaks(self, edges: Array) -> Array:
        inside = self.breaks[(edges[0] < self.breaks) & (self.breaks < edges[-1])]
        return merge_edges([edges[0], *inside, edges[-1]], edges, _SLIVER) if len(inside) else edges

    def two_sided(self, end: float) -> Array:
        """The times up to `end` at which a course has one row for just before, and one for then."""
        return np.append(self.breaks[self.breaks < end], [end] * bool(self.ends_with_event and end == self._spec.end))

    def with_both_sides(self, time: Array) -> tuple[Array, Indices, Indices]:
        """From times that hold the breaks: those of such a course, the source of each row, and the earlier rows."""
        rows = np.searchsorted(time, self.two_sided(time[-1]))
        sources = np.insert(np.arange(len(time)), rows, rows)
        return np.insert(time, rows, just_before(time[rows])), sources, rows + np.arange(len(rows))

    def controls_along(self, policy: Policy, time: Array) -> Array:
        """On each side of a break, as they are on that side."""
        controls = policy.at(time)
        if len(self.breaks):
            sided = np.isin(time, self.breaks) | np.isin(time, just_before(self.breaks))
            controls[sided] = policy.within(*locate(policy.edges, time[sided], later=True))
        return controls

    def holding(self, time: Array, controlled_paths: Mask) -> Mask:
        """[time, constraint]: where each must hold. A window includes its end, unless a control could jump there."""
        near, holds = 1e-12 * np.abs(time).max(), np.ones((len(time), len(self._spec.constraints)), dtype=bool)
        sides = np.isin(time, just_before(self.two_sided(time[-1])))
        since = time + np.where(sides, -2 * near, near)
        for index, (c, controlled) in enumerate(zip(self._spec.constraints.values(), controlled_paths, strict=True)):
            if c.kind == "path" and (c.at or c.during):
                windows = [c.during] if c.during else [(at, at) for at in c.at or ()]
                inside = [(a <= since) & ((since < b) if controlled else (time <= b + near)) for a, b in windows]
                holds[:, index] = np.any(inside, axis=0)
        return holds

    def gates_on(self, edges: Array) -> Mask:
        """[piece, constraint]: within its window."""
        levels = dict(zip(self._spec.levels, self.levels_on(edges).T != 0, strict=True))
        gates = [levels.get(gate_of(name), np.ones(len(edges) - 1, dtype=bool)) for name in self._spec.constraints]
        return np.array(gates, dtype=bool).reshape(-1, len(edges) - 1).T

    def idle_on(self, edges: Array) -> Mask:
        """[piece, control]: outside its window."""
        windows = [control.during or (-np.inf, np.inf) for control in self._spec.controls.values()]
        (opens, closes), middles = np.reshape(windows, (-1, 2)).T, (edges[:-1, None] + edges[1:, None]) / 2
        return np.asarray((middles < opens) | (middles > closes))

    def switched_off(self, policy: Policy) -> Policy:
        """The equations take a control as off outside its window, whatever its value. This shows it so too."""
        controls = self._spec.controls.values()
        if not any(control.during for control in controls):
            return policy
        edges, off = self.with_breaks(policy.edges), np.array([control.off for control in controls])
        values = policy.values if np.array_equal(edges, policy.edges) else policy.on(edges).values
        values, held = (
            np.where(self.idle_on(edges)[:, None], off, values),
            policy.held | [bool(u.during) for u in controls],
        )
        return replace(policy, edges=edges, values=values, held=held, off=off)
