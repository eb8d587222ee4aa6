"""The RK4 steps, and the unknowns that make up the controls on them."""

import numpy as np

from epicontrol._base import SolveError, limits
from epicontrol._numerics import (
    SAMPLES,
    Array,
    Indices,
    Mask,
    Policy,
    System,
    locate,
    merge_edges,
    points_in,
    resolved,
    split,
)
from epicontrol._problem import Spec

SIMPSON = np.array([1, 4, 1]) / 6


class TooManySteps(SolveError):
    pass


class Grid:
    """Each control is sampled at the start, middle and end of every step. Samples that must be equal share one unknown.

    A smooth control shares the samples at an edge, a flat one those of a step, and a held one those of a period.
    By default a switching control is flat, unless it may have to follow a path constraint.
    """

    def __init__(self, system: System, edges: Array, flat: Mask | None = None) -> None:
        self.system, self.edges = system, edges
        self.widths = np.diff(edges)
        self.times = points_in(edges, SAMPLES)
        self.steps, self.clocks = system.timetable.steps(edges), system.timetable.clocks_on(edges, self.times)
        if flat is None:
            flat = np.tile(system.switching & ~(system.linear & system.limited.any(axis=0)), (len(self.widths), 1))
        self.flat = flat  # [step, control]
        first = np.stack([self._first_samples(index) for index in range(len(system.lower))], axis=2)
        numbers = np.cumsum(first.reshape(-1, first.shape[2]), axis=0)
        self.offsets = np.cumsum([0, *numbers[-1]])
        self.unknown: Indices = numbers.reshape(first.shape) + (self.offsets[:-1] - 1)  # [step, sample, control]
        self.control = np.repeat(np.arange(first.shape[2]), numbers[-1])  # of each unknown
        self.lower, self.upper = system.lower[self.control], system.upper[self.control]
        self.weights = np.outer(self.widths, SIMPSON)
        self._weights = np.repeat(self.weights.ravel(), first.shape[2])
        self.durations = np.bincount(self.unknown.ravel(), self._weights)
        if any(control.during for control in system.spec.controls.values()):
            idle = self.mean(np.where(system.timetable.idle_on(edges)[:, None], 0.0, np.ones(first.shape))) == 0
            self.lower[idle] = self.upper[idle] = np.array([u.resting for u in system.spec.controls.values()])[
                self.control[idle]
            ]
        # [step, sample, control]: where an unknown that can move first appears
        self.fresh = first & (self.lower < self.upper)[self.unknown]

    def _first_samples(self, index: int) -> Mask:
        """[step, sample]: those of one control that need not equal the sample before."""
        system, spec, flat = self.system, self.system.spec, self.flat[:, index]
        first = np.zeros(self.times.shape, dtype=bool)
        if not system.fixed[index]:
            held = system.held[index]
            changes = spec.hold_edges(list(spec.controls)[index]) if held else spec.breaks()
            first[1:, 0] = np.diff(np.searchsorted(changes, self.times[:, 1])) > 0
            if not held:
                first[1:, 0] |= flat[1:] | flat[:-1]
                first[:, 1:] = ~flat[:, None]
        first[0, 0] = True
        return first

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

    def split(self, parts: Indices) -> "Grid":
        if parts.sum() > (most := most_steps(self.system.spec)):
            raise TooManySteps(f"stopped at the limit of {most:,} steps")
        return self.with_edges(split(self.edges, parts))

    def with_edges(self, finer: Array) -> "Grid":
        return Grid(self.system, finer, self.flat[locate(self.edges, (finer[:-1] + finer[1:]) / 2)[0]])


def most_steps(spec: Spec) -> int:
    return min(limits.STEPS, limits.GRID_VALUES // (len(spec.states) + len(spec.controls)))


def uniform_grid(system: System, steps: int) -> Grid:
    """About that many equal steps, with an edge at each break, and more where the model is sharp."""
    spec = system.spec
    edges = merge_edges([spec.start, *spec.breaks(), spec.end], np.linspace(spec.start, spec.end, steps + 1))
    return Grid(system, resolved(system, edges))
