"""The RK4 steps, and the unknowns that make up the controls on them."""

import numpy as np

from epicontrol._base import limits
from epicontrol._numerics import SAMPLES, Array, Indices, Policy, System, merge_edges, points_in, resolved, split
from epicontrol._problem import Spec

SIMPSON = np.array([1, 4, 1]) / 6


class Grid:
    """Each control is sampled at the start, middle and end of every step. Samples that must be equal share one unknown.

    A smooth control shares the samples at an edge, a switching one those of a step, and a held one those of a period.
    """

    def __init__(self, system: System, edges: Array) -> None:
        self.system, self.edges = system, edges
        self.widths = np.diff(edges)
        self.steps = np.column_stack([edges[:-1], self.widths])
        self.times = points_in(edges, SAMPLES)
        numbers = [self._unknowns_of(index) for index in range(len(system.lower))]
        counts = [int(column[-1, -1]) + 1 for column in numbers]
        self.offsets = np.cumsum([0, *counts])
        self.unknown: Indices = np.stack(numbers, axis=2) + self.offsets[:-1]  # [step, sample, control]
        self.control = np.repeat(np.arange(len(counts)), counts)  # of each unknown
        self.lower, self.upper = system.lower[self.control], system.upper[self.control]
        self.weights = np.outer(self.widths, SIMPSON)
        self._weights = np.repeat(self.weights.ravel(), len(counts))
        self.durations = np.bincount(self.unknown.ravel(), self._weights)

    def _unknowns_of(self, index: int) -> Indices:
        system, count = self.system, len(self.widths)
        spec, middles = system.spec, self.times[:, 1]
        if system.fixed[index]:
            return np.zeros((count, 3), dtype=np.intp)
        if system.held[index]:
            return np.repeat(np.searchsorted(spec.hold_edges(list(spec.controls)[index]), middles)[:, None], 3, axis=1)
        if system.switching[index]:
            return np.repeat(np.arange(count)[:, None], 3, axis=1)
        jumps = np.searchsorted(spec.all_hold_edges(), middles)
        return np.asarray((2 * np.arange(count) + jumps)[:, None] + np.arange(3))

    def mean(self, samples: Array) -> Array:
        """From [step, sample, control] to the unknowns: the average over the time for which each holds."""
        return np.bincount(self.unknown.ravel(), self._weights * samples.ravel()) / self.durations

    def mean_for(self, index: int, samples: Array) -> Array:
        """As `mean`, from [step, sample] to the unknowns of one control."""
        own = self.part(index)
        return (
            np.bincount(self.unknown[..., index].ravel() - own.start, (self.weights * samples).ravel())
            / self.durations[own]
        )

    def root_mean_square(self, change: Array, spans: Array) -> float:
        """Over time, with each control as a share of its span."""
        return float(np.sqrt((change / spans[self.control]) ** 2 @ self.durations / (self.edges[-1] - self.edges[0])))

    def part(self, index: int) -> slice:
        return slice(self.offsets[index], self.offsets[index + 1])

    def clip(self, values: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(values, self.lower), self.upper))

    def fit(self, policy: Policy) -> Array:
        return self.clip(self.mean(policy.sampled(self.edges)))

    def policy(self, values: Array) -> Policy:
        return Policy(self.edges, values[self.unknown], self.system.lower, self.system.upper, self.system.held)

    def split(self, parts: Indices) -> "Grid | None":
        """None past the limit on steps."""
        return Grid(self.system, split(self.edges, parts)) if parts.sum() <= most_steps(self.system.spec) else None


def most_steps(spec: Spec) -> int:
    return min(limits.STEPS, limits.GRID_VALUES // (len(spec.states) + len(spec.controls)))


def uniform_grid(system: System, steps: int) -> Grid:
    """About that many equal steps, with an edge wherever a held control changes and more where the model is sharp."""
    spec = system.spec
    edges = merge_edges([spec.start, *spec.all_hold_edges(), spec.end], np.linspace(spec.start, spec.end, steps + 1))
    return Grid(system, resolved(system, edges))
