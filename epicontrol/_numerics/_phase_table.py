"""Lay a problem's phase parameters out along times and pieces.

The compiled functions take the exogenous vector (t, w), which is the time and the phase parameters that hold then.
It has 1 + len(w) entries. An event's flag in w is 1 only on the last piece of its phase, at whose end the event comes.
"""

from dataclasses import replace

import numpy as np

from epicontrol._numerics._compiled import Array, Indices, Mask
from epicontrol._numerics._control_layout import outside_windows
from epicontrol._numerics._pieces import merge_edges, middles_of
from epicontrol._numerics._plan import Plan
from epicontrol._numerics._timescale import just_before
from epicontrol._spec import PhasedSpec, event_flag, window_flag

_SLIVER = 1e-6  # An edge that is nearer to a break than this share of its piece gives way to the break.


class PhaseTable:
    def __init__(self, spec: PhasedSpec) -> None:
        self._spec = spec
        self.breaks = np.array(spec.break_times)
        self._values = np.array([*spec.phase_parameters.values()]).reshape(-1, len(self.breaks) + 1).T  # (phases, w)
        self._is_event_flag = np.isin(list(spec.phase_parameters), [event_flag(name) for name in spec.events])
        self.ends_with_event = bool(self._values[-1, self._is_event_flag].any())

    def exogenous(self, time: Array) -> Array:
        """Return a row (t, w) for each time. At a break the later phase holds, and no event is under way."""
        values = self._values[np.searchsorted(self.breaks, time, side="right")]
        return np.column_stack([time, np.where(self._is_event_flag, 0.0, values)])

    def parameters_on(self, edges: Array) -> Array:
        """Return a row w for each piece. The edges must include the breaks."""
        phases = np.searchsorted(self.breaks, middles_of(edges))
        closes_phase = np.append(np.diff(phases) > 0, edges[-1] == self._spec.end)
        return np.where(self._is_event_flag & ~closes_phase[:, None], 0.0, self._values[phases])

    def exogenous_on(self, edges: Array, times: Array) -> Array:
        """Return a row (t, w) for each of the times, which have the shape (pieces, points). Each w is its piece's."""
        if not self._spec.phase_parameters:
            return times.reshape(-1, 1)
        return np.column_stack([times.ravel(), self.parameters_on(edges).repeat(times.shape[1], axis=0)])

    def steps(self, edges: Array) -> Array:
        """Return a row (t, w, h) for each piece, with its first time and its width h."""
        return np.column_stack([self.exogenous_on(edges, edges[:-1, None]), np.diff(edges)])

    def jumps_on(self, edges: Array) -> Mask:
        """Mark the pieces that end with an event."""
        return np.asarray(self.parameters_on(edges)[:, self._is_event_flag].any(axis=1))

    def with_breaks(self, edges: Array) -> Array:
        inside = self.breaks[(edges[0] < self.breaks) & (self.breaks < edges[-1])]
        if not len(inside):
            return edges
        return merge_edges([edges[0], *inside, edges[-1]], edges, _SLIVER)

    def two_sided(self, end: float) -> Array:
        """Return the times up to `end` at which a trajectory has two rows: one for just before, and one for then."""
        inside = self.breaks[self.breaks < end]
        if self.ends_with_event and end == self._spec.end:
            return np.append(inside, end)
        return inside

    def with_both_sides(self, time: Array) -> tuple[Array, Indices, Indices]:
        """Insert a time just before each two-sided one. The given times must include the breaks.

        Return the new times, the index of each among the given ones, and the indices of the inserted ones.
        """
        rows = np.searchsorted(time, self.two_sided(time[-1]))
        sources = np.insert(np.arange(len(time)), rows, rows)
        return np.insert(time, rows, just_before(time[rows])), sources, rows + np.arange(len(rows))

    def controls_along(self, plan: Plan, time: Array) -> Array:
        """Return the controls at these times. On each side of a break they have that side's value."""
        controls = plan.at(time)
        if len(self.breaks):
            at_breaks = np.isin(time, self.breaks) | np.isin(time, just_before(self.breaks))
            controls[at_breaks] = plan.after(time[at_breaks])
        return controls

    def constraints_at(self, time: Array, has_control: Mask) -> Mask:
        """Mark where each constraint must hold, with the shape (times, constraints).

        A window includes its end, unless the constraint has a control, which could jump there.
        """
        near = 1e-12 * np.abs(time).max()
        before_break = np.isin(time, just_before(self.two_sided(time[-1])))
        sided = time + np.where(before_break, -2 * near, near)
        holds = np.ones((len(time), len(self._spec.constraints)), dtype=bool)
        for index, constraint in enumerate(self._spec.constraints.values()):
            if constraint.kind != "path" or not (constraint.at or constraint.during):
                continue
            windows = [constraint.during] if constraint.during else [(at, at) for at in constraint.at or ()]
            holds[:, index] = False
            for opens, closes in windows:
                not_closed = sided < closes if has_control[index] else time <= closes + near
                holds[:, index] |= (opens <= sided) & not_closed
        return holds

    def constraints_on(self, edges: Array) -> Mask:
        """Mark the pieces that lie in each constraint's window, with the shape (pieces, constraints)."""
        flags = dict(zip(self._spec.phase_parameters, self.parameters_on(edges).T != 0, strict=True))
        always = np.ones(len(edges) - 1, dtype=bool)
        inside = [flags.get(window_flag(name), always) for name in self._spec.constraints]
        return np.array(inside, dtype=bool).reshape(-1, len(edges) - 1).T

    def switched_off(self, plan: Plan) -> Plan:
        """Show each control as `off` outside its window. The equations take it so, whatever its value is there."""
        controls = self._spec.controls.values()
        windowed = np.array([control.during is not None for control in controls], dtype=bool)
        if not windowed.any():
            return plan
        edges = self.with_breaks(plan.edges)
        off = np.array([control.off for control in controls])
        values = plan.values if np.array_equal(edges, plan.edges) else plan.on(edges).values
        values = np.where(outside_windows(self._spec, edges)[:, None], off, values)
        return replace(plan, edges=edges, values=values, right_continuous=plan.right_continuous | windowed, off=off)
