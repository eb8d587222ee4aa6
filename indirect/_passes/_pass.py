"""One pass of the sweep: the states forward, the costates backward, and the control that they call for."""

from functools import cached_property
from typing import NamedTuple

import casadi
import numpy as np

from epicontrol._base import check_time
from epicontrol._numerics import Array, Course, Policy, System, Yardstick, along_rows, at_rows, constraint_sizes
from indirect._passes._grid import Grid
from indirect._passes._law import Hamiltonian, Minimum, minimise
from indirect._passes._pontryagin import pontryagin_of

# RK4 is stable while step*|eigenvalue| < 2.78, and a compartment model's eigenvalues are within twice its
# fastest turnover.
STABLE = 1.39


class Prices(NamedTuple):
    """The constraints' multipliers."""

    totals: Array
    densities: Array  # [step, sample, path constraint], per unit of time


class Context:
    """What all passes of one solve share."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.pontryagin = pontryagin_of(system.equations)
        self.steps = self.pontryagin.explicit  # until the model proves stiff
        self.yardstick = Yardstick(system)
        self.equalities = np.array([constraint.equality for constraint in system.spec.constraints.values()], bool)
        self.passes, self.first_size = 0, 0.0
        self.history: list[tuple[float, float]] = []
        self.latest: Pass | None = None

    def record(self, current: "Pass") -> None:
        self.latest = current
        self.history.append((current.objective, current.residual))


class Pass:
    """The forward half runs at once; the rest when it is asked for. Tables are [step, sample, ...]."""

    def __init__(self, context: Context, grid: Grid, values: Array, prices: Prices | None = None) -> None:
        check_time()
        context.passes += 1
        self.context, self.grid, self.values = context, grid, values
        system, pontryagin = context.system, context.pontryagin
        self.prices = prices or Prices(
            np.zeros(len(pontryagin.totals)), np.zeros((*grid.times.shape, len(pontryagin.paths)))
        )
        self.controls = values[grid.unknown]
        self.steps = context.steps
        self.after, states, self.integrals, strain = along_rows(
            self.steps.forward, system.initial, grid.steps, self.controls, system.parameters
        )
        self.states, self.strain = states.reshape(len(states), 3, -1), strain[:, 0]
        (parts,), (slopes,) = at_rows(pontryagin.at_end, grid.clocks[-1:], self.after[-1:], system.parameters)
        self.end_slopes = slopes.reshape(len(parts), -1)
        totals = self.integrals.sum(axis=0) + parts
        self.cost, self.excess = float(totals[0]), totals[1:]
        self._gross = float(np.abs(self.integrals[:, 0]).sum() + abs(parts[0]))
        self.finite = bool(np.isfinite(totals).all() and np.isfinite(self.after[-1]).all())
        self.unstable = bool((self.strain > STABLE).any())

    def with_values(self, values: Array) -> "Pass":
        return Pass(self.context, self.grid, self.grid.clip(values), self.prices)

    def with_prices(self, prices: Prices) -> "Pass":
        return Pass(self.context, self.grid, self.values, prices)

    def on(self, grid: Grid) -> "Pass":
        """The densities are interpolated as the controls are, which keeps their integrals."""
        totals, densities = self.prices
        unbounded = np.full(densities.shape[2], np.inf)
        densities = Policy(self.grid.edges, densities, -unbounded, unbounded, unbounded < 0).sampled(grid.edges)
        return Pass(self.context, grid, grid.fit(self.policy), Prices(totals, densities))

    @property
    def policy(self) -> Policy:
        return self.grid.policy(self.values)

    @property
    def _samples(self) -> list[Array]:
        """Time, states and controls, with a row for each sample."""
        time = self.grid.times.ravel()
        return [time, self.states.reshape(len(time), -1), self.controls.reshape(len(time), -1)]

    @cached_property
    def path_excess(self) -> Array:
        if not self.context.pontryagin.paths:
            return self.prices.densities
        (excess,) = self.context.system.evaluate(
            self.context.pontryagin.path_excess, self.grid.clocks, *self._samples[1:]
        )
        return excess.reshape(self.prices.densities.shape)

    @cached_property
    def constraint_sizes(self) -> Array:
        return constraint_sizes(self.context.system, *self._samples)

    @property
    def multipliers(self) -> Array:
        """One for each constraint: for a path constraint, the integral of its density."""
        pontryagin, multipliers = self.context.pontryagin, np.zeros(len(self.context.equalities))
        multipliers[pontryagin.totals] = self.prices.totals
        multipliers[pontryagin.paths] = np.tensordot(self.grid.weights, self.prices.densities)
        return multipliers

    @property
    def violations(self) -> Array:
        """Each constraint's worst relative excess."""
        pontryagin, equal = self.context.pontryagin, self.context.equalities
        excess = np.zeros((*self.grid.times.shape, len(equal)))
        excess[..., pontryagin.totals], excess[..., pontryagin.paths] = self.excess, self.path_excess
        return np.asarray(np.where(equal, np.abs(excess), excess).max(axis=(0, 1), initial=0) / self.constraint_sizes)

    @property
    def objective(self) -> float:
        return self.context.system.spec.sign * self.cost

    @property
    def course(self) -> Course:
        return Course(self.grid.edges, np.vstack([self.states[:1, 0], self.states[:, 2]]))

    @property
    def sound(self) -> bool:
        return self.finite and not self.unstable

    @cached_property
    def size(self) -> float:
        return self.context.yardstick(self.cost, self._gross)

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        return self.backward(self.steps.backward)

    @property
    def final_costate(self) -> Array:
        return np.asarray(np.concatenate([[1.0], self.prices.totals]) @ self.end_slopes)

    @property
    def later_costates(self) -> Array:
        """At each step's end, after any event."""
        return np.vstack([self.hamiltonian.costates[1:, 0], self.final_costate])

    def backward(self, step: casadi.Function) -> Hamiltonian:
        """Integrate the costates back from the transversality condition."""
        grid, (totals, densities) = self.grid, self.prices
        constants = np.concatenate([totals, self.context.system.parameters])
        samples = np.concatenate([self.states, self.controls, densities], axis=2)
        duals = along_rows(step, self.final_costate, grid.steps[::-1], samples[::-1], constants)[1]
        duals = duals[::-1].reshape(len(samples), 3, -1)
        return Hamiltonian(self.context.pontryagin, grid.clocks, self.states, self.controls, duals, constants)

    @cached_property
    def spans(self) -> Array:
        return self.context.system.control_spans(self.controls)

    @cached_property
    def minimum(self) -> Minimum:
        return minimise(self.hamiltonian, self.grid, self.values, self.spans)

    @cached_property
    def change(self) -> Array:
        """What the control law asks of each unknown."""
        return self.minimum.values - self.values

    @cached_property
    def gap(self) -> float:
        """What the Hamiltonian could still gain, relative to the objective: the sweep's measure of optimality."""
        return float(self.minimum.gains @ self.grid.durations) / self.size

    @cached_property
    def residual(self) -> float:
        """The root mean square of the change that the control law asks for, as a share of each control's span."""
        return self.grid.root_mean_square(self.change, self.spans)
