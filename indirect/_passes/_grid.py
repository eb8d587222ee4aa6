"""A grid has the sweep's steps, and the unknowns that make up the controls on them.

Each control is sampled at the start, middle and end of every step. Samples that must be equal share one unknown:

- A smooth control shares the two samples at an edge, unless that is a break.
- A flat control shares the three samples of a step.
- A held control shares all samples of a period.

The unknowns form one vector, with all those of the first control first. A table has the shape (steps, 3, controls).
"""

import numpy as np

from epicontrol._base import SolveError, Stop, limits
from epicontrol._numerics import (
    SAMPLES,
    SIMPSON,
    Array,
    ControlLayout,
    Indices,
    Mask,
    Plan,
    System,
    merge_edges,
    parents_of,
    points_in,
    split,
)
from epicontrol._simulation import resolve_narrow_features
from epicontrol._spec import BaseSpec


class TooManySteps(SolveError):
    _stop = Stop.SIZE


class Grid:
    """By default a bang-bang control is flat, unless it may have to follow a path constraint."""

    def __init__(self, system: System, edges: Array, flat: Mask | None = None, *, implicit: bool = False) -> None:
        self.system, self.edges, self.implicit = system, edges, implicit
        self.widths = np.diff(edges)
        self.times = points_in(edges, SAMPLES)  # (steps, 3)
        self.weights = np.outer(self.widths, SIMPSON)  # (steps, 3)
        self.steps = system.phase_table.steps(edges)  # Each step has a row (t, w, h).
        self.exogenous = system.phase_table.exogenous_on(edges, self.times)  # Each sample has a row (t, w).
        if flat is None:
            follows_constraint = system.linear & system.controls_in_paths.any(axis=0)
            flat = np.tile(system.bang_bang & ~follows_constraint, (len(self.widths), 1))
        self.flat = flat  # (steps, controls)

        layout = ControlLayout(system.spec, edges, flat)
        is_new = self._new_unknowns(layout)
        counts = np.cumsum(is_new.reshape(-1, is_new.shape[2]), axis=0)
        self._offsets = np.cumsum([0, *counts[-1]])
        self.unknown: Indices = counts.reshape(is_new.shape) + (self._offsets[:-1] - 1)  # This is each sample's index.
        self.control = np.repeat(np.arange(is_new.shape[2]), counts[-1])  # This is each unknown's control.
        self._sample_weights = np.repeat(self.weights.ravel(), is_new.shape[2])
        self.durations = np.bincount(self.unknown.ravel(), self._sample_weights)  # Each unknown holds for so long.

        self.lower, self.upper = system.lower[self.control], system.upper[self.control]
        if layout.idle.any():
            idle = self.mean(np.broadcast_to(~layout.idle[:, None], is_new.shape).astype(float)) == 0
            idle_values = np.array([control.idle_value for control in system.spec.controls.values()])
            self.lower[idle] = self.upper[idle] = idle_values[self.control[idle]]
        # This table marks the first sample of each unknown that is free to move.
        self.first_free = is_new & (self.lower < self.upper)[self.unknown]

    def _new_unknowns(self, layout: ControlLayout) -> Mask:
        """Mark the samples that need not equal the sample before."""
        is_new = np.repeat(~layout.constant[:, None], 3, axis=1)
        after_break = np.diff(np.searchsorted(self.system.spec.breaks, self.times[:, 1])) > 0
        may_jump = after_break[:, None] | layout.constant[1:] | layout.constant[:-1]
        is_new[1:, 0] = may_jump & ~layout.continued[1:]
        is_new[0, 0] = True
        return is_new

    def mean(self, samples: Array) -> Array:
        """Turn a table into a value for each unknown, which is the average over the time for which it holds."""
        return np.bincount(self.unknown.ravel(), self._sample_weights * samples.ravel()) / self.durations

    def mean_for(self, index: int, samples: Array) -> Array:
        """Do as `mean` does for one control, whose samples have the shape (steps, 3)."""
        own = self.part(index)
        sums = np.bincount(self.unknown[..., index].ravel() - own.start, (self.weights * samples).ravel())
        return sums / self.durations[own]

    def part(self, index: int) -> slice:
        """Return where the unknowns of this control lie."""
        return slice(self._offsets[index], self._offsets[index + 1])

    def root_mean_square(self, change: Array, spans: Array) -> float:
        """Measure a change of the unknowns over time, with each control as a share of its span."""
        return float(np.sqrt((change / spans[self.control]) ** 2 @ self.durations / (self.edges[-1] - self.edges[0])))

    def clip(self, values: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(values, self.lower), self.upper))

    def fit(self, plan: Plan) -> Array:
        """Return the unknowns that come nearest to this plan."""
        return self.clip(self.mean(plan.sampled(self.edges)))

    def plan(self, values: Array) -> Plan:
        return self.system.plan(self.edges, values[self.unknown])

    def split(self, parts: Indices) -> "Grid":
        most = most_steps(self.system.spec)
        if parts.sum() > most:
            raise TooManySteps(f"stopped at the limit of {most:,} steps")
        return self.with_edges(split(self.edges, parts))

    def with_edges(self, finer: Array) -> "Grid":
        return Grid(self.system, finer, self.flat[parents_of(finer, self.edges)], implicit=self.implicit)


def most_steps(spec: BaseSpec) -> int:
    return min(limits.STEPS, limits.GRID_VALUES // (len(spec.states) + len(spec.controls)))


def uniform_grid(system: System, steps: int) -> Grid:
    """Return about that many equal steps, with an edge at each break, and more where the model has narrow features."""
    spec = system.spec
    edges = merge_edges([spec.start, *spec.breaks, spec.end], np.linspace(spec.start, spec.end, steps + 1))
    return Grid(system, resolve_narrow_features(system, edges))
