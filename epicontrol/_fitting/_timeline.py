"""List the times at which a trajectory must stop, which are the breaks and the rows, and divide them into steps.

The unknowns x can move a break. To first order, the edges at x + dx are  edges + jacobian @ dx.
The Jacobian has the shape (edges, unknowns).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epicontrol._fitting._rows import Rows
from epicontrol._numerics import Array, Indices, Mask, PhaseTable

_NEAR = 1e-9  # Two times within this fraction of the horizon are one, unless an unknown can part them.


class Steps(NamedTuple):
    edges: Array
    jacobian: Array  # The shape is (edges, unknowns).
    phase_parameters: Array  # The shape is (steps, phase parameters).
    jumps: Mask  # This marks the steps that end with an event.
    # The shape is (rows, 2). A rate is summed from the first of its two steps up to the second, which is left out.
    # An observed level is read at the beginning of its step.
    ranges: Indices


@dataclass(frozen=True, eq=False)
class Timeline:
    edges: Array
    jacobian: Array
    periods: Array  # The shape is (rows, 2). Each row's period begins and ends at one of the edges.
    phase_table: PhaseTable

    @classmethod
    def of(cls, phases: Array, jacobian: Array, others: Array, rows: Rows, phase_table: PhaseTable) -> "Timeline":
        """Merge the phases' edges, which have this `jacobian`, with the rows and `others`, which stand still."""
        near = _NEAR * np.ptp(phases)
        moving = np.asarray(jacobian.any(axis=1))
        periods = np.maximum(np.column_stack([rows.since, rows.time]), phases[0])  # Nothing happens before the start.
        stops = np.unique(np.append(periods, others))
        stops = stops[np.append(True, np.diff(stops) > near)]
        closest = np.searchsorted((phases[:-1] + phases[1:]) / 2, stops)
        meeting = np.abs(phases[closest] - stops) <= near
        # A stop that meets a phase's edge is put on it. If that edge can move and is not the start, it goes just after.
        offsets = np.where(moving[closest] & (closest > 0), near, 0.0)
        placed = np.where(meeting, phases[closest] + offsets, stops)
        edges = np.union1d(phases, placed)
        of_all_edges = np.zeros((len(edges), jacobian.shape[1]))
        of_all_edges[np.searchsorted(edges, phases)] = jacobian
        return cls(edges, of_all_edges, placed[np.searchsorted(stops, periods, side="right") - 1], phase_table)

    def divided(self, times: Array, counts: Array) -> Steps:
        """Divide the timeline into steps, with at least as many from one of `times` to the next as `counts` rises."""
        earlier = times[0] - self.edges[0]
        if earlier > 0:  # The start has moved. The added stretch gets the mean density of steps.
            counts = np.append(-earlier * counts[-1] / np.ptp(times), counts)
            times = np.append(self.edges[0], times)
        marks = np.interp(self.edges, times, counts)
        steps_between = np.ceil(np.diff(marks) - 1e-6).clip(1)
        places = np.append(0, np.cumsum(steps_between)).astype(np.intp)  # These index the old edges among the new.
        edges = np.interp(np.interp(np.arange(places[-1] + 1), places, marks), counts, times)
        edges[places] = self.edges
        jacobian = np.column_stack([np.interp(edges, self.edges, column) for column in self.jacobian.T])
        ranges = places[np.searchsorted(self.edges, self.periods)]
        return Steps(edges, jacobian, self.phase_table.parameters_on(edges), self.phase_table.jumps_on(edges), ranges)
