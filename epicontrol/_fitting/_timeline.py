"""The times at which a course must stop: at breaks and at rows; and how the unknowns move them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epicontrol._fitting._rows import Rows
from epicontrol._numerics import Array, Indices, Mask, PhaseTable

_NEAR = 1e-9  # of the horizon. Two times that are nearer are one, unless an unknown can part them.


class Steps(NamedTuple):
    edges: Array
    slopes: Array  # [edge, unknown]
    levels: Array  # [step, level]
    jumps: Mask  # the steps that end with an event
    ranges: Indices  # [row, 2]: the steps, from and up to, over which a rate is summed or where a level begins


@dataclass(frozen=True, eq=False)
class Timeline:
    edges: Array
    slopes: Array
    periods: Array  # [row, 2], as edges
    phase_table: PhaseTable

    @classmethod
    def of(cls, phases: Array, slopes: Array, others: Array, rows: Rows, phase_table: PhaseTable) -> "Timeline":
        """From the edges of the phases with their slopes, and other edges that stand still."""
        near, moving = _NEAR * np.ptp(phases), np.asarray(slopes.any(axis=1))
        periods = np.maximum(np.column_stack([rows.since, rows.time]), phases[0])  # Nothing happens before the start.
        stops = np.unique(np.append(periods, others))
        stops = stops[np.append(True, np.diff(stops) > near)]
        closest = np.searchsorted((phases[:-1] + phases[1:]) / 2, stops)
        meeting = np.abs(phases[closest] - stops) <= near
        placed = np.where(meeting, phases[closest] + near * (moving[closest] & (closest > 0)), stops)
        edges = np.union1d(phases, placed)
        moved = np.zeros((len(edges), slopes.shape[1]))
        moved[np.searchsorted(edges, phases)] = slopes
        return cls(edges, moved, placed[np.searchsorted(stops, periods, side="right") - 1], phase_table)

    def divided(self, times: Array, counts: Array) -> Steps:
        """With at least as many steps from one of these times to the next as `counts` rises by."""
        if (earlier := times[0] - self.edges[0]) > 0:  # The start has moved.
            times, counts = np.append(self.edges[0], times), np.append(-earlier * counts[-1] / np.ptp(times), counts)
        marks = np.interp(self.edges, times, counts)
        places = np.append(0, np.cumsum(np.ceil(np.diff(marks) - 1e-6).clip(1))).astype(np.intp)
        edges = np.interp(np.interp(np.arange(places[-1] + 1), places, marks), counts, times)
        edges[places] = self.edges
        slopes = np.column_stack([np.interp(edges, self.edges, column) for column in self.slopes.T])
        ranges = places[np.searchsorted(self.edges, self.periods)]
        return Steps(edges, slopes, self.phase_table.parameters_on(edges), self.phase_table.jumps_on(edges), ranges)
