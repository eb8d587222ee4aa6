"""The control law minimises the Hamiltonian over the controls' bounds, for given states and costates.

H is stated in `_pontryagin.py`. Each unknown v of the grid is one value of one control, which some samples share. It
minimises the mean of H over those samples, plus a damping term d*(v - old v)^2/2. If H is quadratic in the controls,
that is the clipped vertex of a parabola:

    v <- clip(v - mean(dH/du) / (mean(d2H/du2) + d), lower, upper).

The damping d shrinks with the grid's steps. It slows the move, but leaves each optimum where it is.

Coupled controls take turns at this, as in the Gauss-Seidel method. Any other H is searched, one control at a time.
Tables have the shape (steps, 3, ...), and the unknowns are a vector; see `Grid` in `_grid.py`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import casadi
import numpy as np

from epicontrol._base import Budget
from epicontrol._numerics import Array, Indices, at_rows
from indirect._passes._pontryagin import Pontryagin

_CYCLES = 30  # Coupled controls take turns at most this many times.
# The turns end when a cycle adds less than this share to the fall of H: in a quadratic H, and in any other.
_SETTLED_QUADRATIC, _SETTLED_SEARCH = 1e-8, 1e-4
_SHORTENED = 0.25 ** np.arange(7)  # A search tries these fractions of Newton's step.
_SCAN = np.linspace(
    0, 1, 9
)  # Its first cycle also tries these fractions of the bounds, cut to within twice the `reach`.


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """This is H as a function of the controls, along given states and costates."""

    pontryagin: Pontryagin
    exogenous: Array  # Each sample has a row with its time and the parameters of its phase.
    states: Array
    controls: Array
    duals: Array  # Each sample has the costates, and then the path multipliers mu.
    constants: Array  # These are the endpoint multipliers nu, and then the parameters.
    budget: Budget

    @property
    def costates(self) -> Array:
        return self.duals[..., : self.states.shape[-1]]

    def evaluate(self, function: casadi.Function, controls: Array) -> list[Array]:
        rows = (table.reshape(len(self.exogenous), -1) for table in (self.states, controls, self.duals))
        found = at_rows(function, self.exogenous, *rows, self.constants, budget=self.budget)
        return [table.reshape(*self.states.shape[:2], table.shape[1]) for table in found]

    def value(self, controls: Array) -> Array:
        return self.evaluate(self.pontryagin.value, controls)[0][..., 0]

    @cached_property
    def derivatives(self) -> list[Array]:
        """These are dH/du, and the diagonal of d2H/du2."""
        return self.evaluate(self.pontryagin.control_derivatives, self.controls)


class Unknowns(Protocol):
    """This says which samples share an unknown."""

    unknown: Indices  # This gives each sample's unknown.
    control: Indices  # This gives each unknown's control.
    lower: Array
    upper: Array

    def mean(self, samples: Array) -> Array:
        """Return each unknown's mean over its samples, weighted by time."""

    def mean_for(self, index: int, samples: Array) -> Array:
        """Return those means for one control."""

    def part(self, index: int) -> slice:
        """Say where one control's unknowns lie in the vector."""


class Minimum(NamedTuple):
    """Each array has an entry for each unknown."""

    values: Array
    falls: Array  # H with its damping falls by this much, per unit of time, when the unknown moves there.
    gradient: Array  # This is the mean of dH/du before the move.
    curvature: Array  # This is |mean(d2H/du2) + d|.


def minimise(hamiltonian: Hamiltonian, grid: Unknowns, values: Array, spans: Array, *, damped: bool = True) -> Minimum:
    """Return the best control for these states and costates.

    If the law is `damped`, d is the change of dH/du within a step, over the control's span, which is its usual range.
    A step with a switch inside then moves by part of that span. Undamped, it would jump from one bound to the other.
    """
    gradients, curvatures = hamiltonian.derivatives
    change_in_step = np.abs(gradients[:, -1:] - gradients[:, :1]) / spans
    change_in_step = np.where(damped & np.isfinite(change_in_step), change_in_step, 0.0)
    damping = grid.mean(change_in_step.repeat(gradients.shape[1], axis=1))
    gradient, curvature = grid.mean(gradients), grid.mean(curvatures) + damping
    reach = np.maximum(spans, 1.0)[grid.control]  # This is the scale of a move where neither bounds nor H give one.
    if not hamiltonian.pontryagin.quadratic:
        best, falls = _search(hamiltonian, grid, values, damping, reach)
    elif hamiltonian.pontryagin.separable:  # The Hessian by the controls is diagonal.
        best, falls = _parabola_minimum(values, gradient, curvature, grid.lower, grid.upper, reach)
    else:
        best, falls = _coupled_minimum(hamiltonian, grid, values, curvature, damping, reach)
    return Minimum(best, falls, gradient, np.abs(curvature))


def _parabola_minimum(
    values: Array, gradient: Array, curvature: Array, lower: Array, upper: Array, reach: Array
) -> tuple[Array, Array]:
    """Return the clipped vertex, or the better end where the parabola is not convex; and the fall to there."""
    best = np.minimum(np.maximum(values - gradient / curvature, lower), upper)
    if not (curvature > 0).all():
        low = np.where(np.isfinite(lower), lower, values - reach)
        high = np.where(np.isfinite(upper), upper, values + reach)
        gradient_halfway = gradient + curvature * ((low + high) / 2 - values)
        # An undefined gradient gives an undefined control, so that the pass is rejected.
        better_end = np.where(gradient_halfway < 0, high, np.where(gradient_halfway >= 0, low, np.nan))
        best = np.where(curvature > 0, best, better_end)
    step = best - values
    return best, -(gradient + curvature * step / 2) * step


def _coupled_minimum(
    hamiltonian: Hamiltonian, grid: Unknowns, values: Array, curvature: Array, damping: Array, reach: Array
) -> tuple[Array, Array]:
    """Minimise a quadratic H over one control at a time, and keep the others' gradients up to date."""
    gradients = hamiltonian.derivatives[0].copy()
    count = gradients.shape[2]
    (hessians,) = hamiltonian.evaluate(hamiltonian.pontryagin.control_hessian, hamiltonian.controls)
    hessians = hessians.reshape(*gradients.shape, count)
    best, falls = values.copy(), np.zeros(len(values))
    for _ in range(_CYCLES):
        before = falls.sum()
        for index in range(count):
            own = grid.part(index)
            gradient = grid.mean_for(index, gradients[..., index]) + damping[own] * (best[own] - values[own])
            bounds = grid.lower[own], grid.upper[own]
            moved, fall = _parabola_minimum(best[own], gradient, curvature[own], *bounds, reach[own])
            move_of_samples = (moved - best[own])[grid.unknown[..., index, None] - own.start]
            gradients += hessians[:, :, index] * move_of_samples
            best[own] = moved
            falls[own] += fall
        if not falls.sum() - before > _SETTLED_QUADRATIC * falls.sum():
            break
    return best, falls


def _search(
    hamiltonian: Hamiltonian, grid: Unknowns, values: Array, damping: Array, reach: Array
) -> tuple[Array, Array]:
    """Minimise any H over one control at a time. Each unknown takes the best of several trial values."""
    best, falls = values.copy(), np.zeros(len(values))
    for cycle in range(_CYCLES):
        before = falls.sum()
        for index in range(hamiltonian.controls.shape[2]):
            own = grid.part(index)
            now = best[own].copy()
            derivatives = hamiltonian.evaluate(hamiltonian.pontryagin.control_derivatives, best[grid.unknown])
            gradient, curvature = (np.nan_to_num(grid.mean_for(index, table[..., index])) for table in derivatives)
            gradient, curvature = gradient + damping[own] * (now - values[own]), curvature + damping[own]
            trials = _trials(now, gradient, curvature, grid.lower[own], grid.upper[own], reach[own], scan=cycle == 0)
            heights = np.array([_mean_height(hamiltonian, grid, best, index, trial) for trial in trials])
            heights += damping[own] * (trials - values[own]) ** 2 / 2
            best[own] = trials[heights.argmin(axis=0), np.arange(len(now))]
            falls[own] += heights[0] - heights.min(axis=0)
        if not falls.sum() - before > _SETTLED_SEARCH * falls.sum():
            break
    return best, falls


def _trials(
    now: Array, gradient: Array, curvature: Array, lower: Array, upper: Array, reach: Array, *, scan: bool
) -> Array:
    """Return (trials, unknowns): the present values, then shorter and shorter Newton steps, then any scan."""
    step = np.where(curvature > 0, -gradient / curvature, -np.sign(gradient) * reach)
    step = np.clip(now + step.clip(-10 * reach, 10 * reach), lower, upper) - now
    trials = [now, *(now + fraction * step for fraction in _SHORTENED)]
    if scan:  # H often has a corner at 0, as |u| does.
        low, high = np.maximum(lower, now - 2 * reach), np.minimum(upper, now + 2 * reach)
        trials += [np.clip(0.0, lower, upper), *(low + fraction * (high - low) for fraction in _SCAN)]
    return np.array(trials)


def _mean_height(hamiltonian: Hamiltonian, grid: Unknowns, values: Array, index: int, trial: Array) -> Array:
    """Return the mean of H for each unknown of one control, if that control takes the trial values."""
    hamiltonian.budget.check()
    changed = values.copy()
    changed[grid.part(index)] = trial
    return np.nan_to_num(grid.mean_for(index, hamiltonian.value(changed[grid.unknown])), nan=np.inf, posinf=np.inf)
