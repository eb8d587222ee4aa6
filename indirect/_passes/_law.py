"""The control law: minimise the Hamiltonian over the bounds, for each unknown and the time for which it holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import casadi
import numpy as np

from epicontrol._base import check_time
from epicontrol._numerics import Array, Indices, at_rows
from indirect._passes._pontryagin import Pontryagin

_CYCLES = 30  # through the controls, where they are coupled
_SHORTENED = 0.25 ** np.arange(7)
_SCAN = np.linspace(0, 1, 9)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H as a function of the controls, along given states and costates. Tables are [step, sample, ...]."""

    pontryagin: Pontryagin
    clocks: Array  # a row for each sample
    states: Array
    controls: Array
    duals: Array  # the costates, then the densities
    constants: Array

    @property
    def costates(self) -> Array:
        return self.duals[..., : self.states.shape[-1]]

    def evaluate(self, function: casadi.Function, controls: Array) -> list[Array]:
        rows = (table.reshape(len(self.clocks), -1) for table in (self.states, controls, self.duals))
        found = at_rows(function, self.clocks, *rows, self.constants)
        return [table.reshape(*self.states.shape[:2], table.shape[1]) for table in found]

    def value(self, controls: Array) -> Array:
        return self.evaluate(self.pontryagin.value, controls)[0][..., 0]

    @cached_property
    def derivatives(self) -> list[Array]:
        return self.evaluate(self.pontryagin.by_controls, self.controls)


class Unknowns(Protocol):
    """Which samples share an unknown; see `Grid`."""

    unknown: Indices
    control: Indices
    lower: Array
    upper: Array

    def mean(self, samples: Array) -> Array: ...
    def mean_for(self, index: int, samples: Array) -> Array: ...
    def part(self, index: int) -> slice: ...


class Minimum(NamedTuple):
    """For each unknown."""

    values: Array
    gains: Array  # the fall of H, per unit of time
    slopes: Array
    curvatures: Array  # positive


def minimise(hamiltonian: Hamiltonian, grid: Unknowns, values: Array, spans: Array, damped: bool = True) -> Minimum:
    """The best control for these states and costates.

    `damped` charges for moving an unknown by how much dH/du changes within a step. A switch inside a step then
    gives a fraction of the range, and moves smoothly, where the plain law would flip the whole step.
    """
    slopes, bends = hamiltonian.derivatives
    spread = np.abs(slopes[:, -1:] - slopes[:, :1]) / spans
    damping = grid.mean(np.where(damped & np.isfinite(spread), spread, 0.0).repeat(slopes.shape[1], axis=1))
    slope, bend = grid.mean(slopes), grid.mean(bends) + damping
    reach = np.maximum(spans, 1.0)[grid.control]
    pontryagin = hamiltonian.pontryagin
    if not pontryagin.quadratic:
        best, gains = _search(hamiltonian, grid, values, damping, reach)
    elif pontryagin.separable:
        best, gains = _parabola_minimum(values, slope, bend, grid.lower, grid.upper, reach)
    else:
        best, gains = _coupled_minimum(hamiltonian, grid, values, bend, damping, reach)
    return Minimum(best, gains, slope, np.abs(bend))


def _parabola_minimum(
    values: Array, slope: Array, bend: Array, lower: Array, upper: Array, reach: Array
) -> tuple[Array, Array]:
    """The clipped vertex, or the better end where the parabola is not convex. An open end is taken at `reach`."""
    best = np.minimum(np.maximum(values - slope / bend, lower), upper)
    if not (bend > 0).all():
        low = np.where(np.isfinite(lower), lower, values - reach)
        high = np.where(np.isfinite(upper), upper, values + reach)
        rise = slope + bend * ((low + high) / 2 - values)
        best = np.where(bend > 0, best, np.where(rise < 0, high, np.where(rise >= 0, low, np.nan)))
    step = best - values
    return best, -(slope + bend * step / 2) * step


def _coupled_minimum(
    hamiltonian: Hamiltonian, grid: Unknowns, values: Array, bend: Array, damping: Array, reach: Array
) -> tuple[Array, Array]:
    """Gauss-Seidel on a quadratic H: one control at a time, with the others' slopes kept up to date."""
    slopes = hamiltonian.derivatives[0].copy()
    count = slopes.shape[2]
    coupling = hamiltonian.evaluate(hamiltonian.pontryagin.coupling, hamiltonian.controls)[0].reshape(
        *slopes.shape, count
    )
    best, gains = values.copy(), np.zeros(len(values))
    for _ in range(_CYCLES):
        before = gains.sum()
        for index in range(count):
            own = grid.part(index)
            slope = grid.mean_for(index, slopes[..., index]) + damping[own] * (best[own] - values[own])
            moved, gain = _parabola_minimum(best[own], slope, bend[own], grid.lower[own], grid.upper[own], reach[own])
            slopes += coupling[:, :, index] * (moved - best[own])[grid.unknown[..., index, None] - own.start]
            best[own] = moved
            gains[own] += gain
        if not gains.sum() - before > 1e-8 * gains.sum():
            break
    return best, gains


def _search(
    hamiltonian: Hamiltonian, grid: Unknowns, values: Array, damping: Array, reach: Array
) -> tuple[Array, Array]:
    """Any H: for one control at a time, the best of a scan of its range and of Newton steps of falling length."""
    best, gains = values.copy(), np.zeros(len(values))
    for cycle in range(_CYCLES):
        before = gains.sum()
        for index in range(hamiltonian.controls.shape[2]):
            own = grid.part(index)
            lower, upper, now = grid.lower[own], grid.upper[own], best[own].copy()
            derivatives = hamiltonian.evaluate(hamiltonian.pontryagin.by_controls, best[grid.unknown])
            slope, bend = (np.nan_to_num(grid.mean_for(index, table[..., index])) for table in derivatives)
            slope, bend = slope + damping[own] * (now - values[own]), bend + damping[own]
            step = np.where(bend > 0, -slope / bend, -np.sign(slope) * reach[own])
            step = np.clip(now + step.clip(-10 * reach[own], 10 * reach[own]), lower, upper) - now
            trials = [now, *(now + share * step for share in _SHORTENED)]
            if cycle == 0:
                low, high = np.maximum(lower, now - 2 * reach[own]), np.minimum(upper, now + 2 * reach[own])
                trials += [np.clip(0.0, lower, upper), *(low + share * (high - low) for share in _SCAN)]
            heights = np.array([_height(hamiltonian, grid, best, index, trial) for trial in trials])
            heights += damping[own] * (np.array(trials) - values[own]) ** 2 / 2
            best[own] = np.array(trials)[heights.argmin(axis=0), np.arange(len(now))]
            gains[own] += heights[0] - heights.min(axis=0)
        if not gains.sum() - before > 1e-4 * gains.sum():
            break
    return best, gains


def _height(hamiltonian: Hamiltonian, grid: Unknowns, values: Array, index: int, trial: Array) -> Array:
    check_time()
    changed = values.copy()
    changed[grid.part(index)] = trial
    return np.nan_to_num(grid.mean_for(index, hamiltonian.value(changed[grid.unknown])), nan=np.inf, posinf=np.inf)
