"""One pass of the forward-backward sweep (Lenhart and Workman 2007, chapter 4) has three parts:

1. Under the given control, integrate the states forward from their initial values.
2. Integrate the costates backward from the transversality condition.
3. Find the control that minimises the Hamiltonian along both.

The control is optimal when it equals the one from part 3. Part 1 runs at once, and the others when they are asked for.
Tables have the shape (steps, 3, ...), with a sample at the start, the middle and the end of each step.
"""

from functools import cached_property
from typing import NamedTuple

import casadi
import numpy as np

from epicontrol._numerics import Array, Plan, StatePath, System, along_rows
from epicontrol._simulation import ObjectiveScale, constraint_sizes
from indirect._passes._discretisation import discretisation_of
from indirect._passes._grid import Grid
from indirect._passes._law import Hamiltonian, Minimum, minimise
from indirect._passes._pontryagin import pontryagin_of

# RK4 is stable while h*|eigenvalue| < 2.78, and a compartment model's eigenvalues are within twice its fastest rate of
# turnover. So a step is stable up to this ratio.
STABLE = 1.39


class Multipliers(NamedTuple):
    endpoint: Array  # This is nu, with one entry for each integral or terminal constraint.
    path: Array  # This is mu(t), with the shape (steps, 3, path constraints).


class SweepContext:
    """This holds what all passes of one solve share."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.pontryagin = pontryagin_of(system.equations)
        self.objective_scale = ObjectiveScale(system)
        self.first_size = 0.0  # This is the size of the objective at the first start.
        self.history: list[tuple[float, float]] = []
        self.latest: Pass | None = None  # It is reported if the solve is cut short.

    def record(self, current: "Pass") -> None:
        self.latest = current
        self.history.append((current.objective, current.residual))


class Pass:
    """`values` are the grid's unknowns. Without `multipliers`, they are all 0."""

    def __init__(
        self, context: SweepContext, grid: Grid, values: Array, multipliers: Multipliers | None = None
    ) -> None:
        system, pontryagin = context.system, context.pontryagin
        system.budget.check()
        self.context, self.system, self.grid, self.values = context, system, grid, values
        self.multipliers = multipliers or Multipliers(
            np.zeros(len(pontryagin.endpoints)), np.zeros((*grid.times.shape, len(pontryagin.paths)))
        )
        self.controls = values[grid.unknown]
        self.discretisation = discretisation_of(pontryagin, implicit=grid.implicit)

        forward = system.along_rows(self.discretisation.forward, system.initial, grid.steps, self.controls)
        self.next_states = forward[0]  # (steps, states). They are taken after any event at the step's end.
        self.states = forward[1].reshape(len(grid.steps), 3, -1)
        self.integrals = forward[2]  # (steps, 1 + endpoint constraints). The first column is the cost's.
        self.step_ratios = forward[3][:, 0]

        (terminal,), (gradients,) = system.at_rows(pontryagin.at_end, grid.exogenous[-1:], self.next_states[-1:])
        self.terminal_gradients = gradients.reshape(len(terminal), -1)  # (1 + endpoint constraints, states)
        totals = self.integrals.sum(axis=0) + terminal
        self.cost = float(totals[0])  # This is sign*J.
        self.endpoint_excess = totals[1:]
        self._gross = float(np.abs(self.integrals[:, 0]).sum() + abs(terminal[0]))
        self.finite = bool(np.isfinite(totals).all() and np.isfinite(self.next_states[-1]).all())
        self.unstable = bool((self.step_ratios > STABLE).any())

    def with_values(self, values: Array) -> "Pass":
        return Pass(self.context, self.grid, self.grid.clip(values), self.multipliers)

    def with_multipliers(self, multipliers: Multipliers) -> "Pass":
        return Pass(self.context, self.grid, self.values, multipliers)

    def on(self, grid: Grid) -> "Pass":
        """Move to another grid. The path multipliers are interpolated as controls are, which keeps their integrals."""
        endpoint, path = self.multipliers
        unbounded = np.full(path.shape[2], np.inf)
        as_plan = Plan(self.grid.edges, path, -unbounded, unbounded, np.zeros(path.shape[2], dtype=bool))
        return Pass(self.context, grid, grid.fit(self.plan), Multipliers(endpoint, as_plan.sampled(grid.edges)))

    @property
    def plan(self) -> Plan:
        return self.grid.plan(self.values)

    @property
    def objective(self) -> float:
        return self.system.spec.sign * self.cost

    @property
    def state_path(self) -> StatePath:
        return StatePath(self.grid.edges, np.vstack([self.states[:1, 0], self.states[:, 2]]))

    @property
    def usable(self) -> bool:
        return self.finite and not self.unstable

    @cached_property
    def size(self) -> float:
        """Errors of the objective are relative to this."""
        return self.context.objective_scale(self.cost, self._gross)

    @cached_property
    def spans(self) -> Array:
        """Changes of the controls are relative to these."""
        return self.system.control_spans(self.controls)

    @property
    def _sample_rows(self) -> tuple[Array, Array]:
        count = self.grid.times.size
        return self.states.reshape(count, -1), self.controls.reshape(count, -1)

    @cached_property
    def path_excess(self) -> Array:
        """This table has the value of each path constraint g <= 0."""
        pontryagin = self.context.pontryagin
        if not pontryagin.paths:
            return np.empty(self.multipliers.path.shape)
        (excess,) = self.system.evaluate(pontryagin.path_excess, self.grid.exogenous, *self._sample_rows)
        return excess.reshape(self.multipliers.path.shape)

    @cached_property
    def constraint_sizes(self) -> Array:
        return constraint_sizes(self.system, self.grid.times.ravel(), *self._sample_rows)

    @property
    def total_multipliers(self) -> Array:
        """This has one number for each constraint. For a path constraint it is the integral of mu."""
        pontryagin, totals = self.context.pontryagin, np.zeros(len(self.system.equalities))
        totals[pontryagin.endpoints] = self.multipliers.endpoint
        totals[pontryagin.paths] = np.tensordot(self.grid.weights, self.multipliers.path)
        return totals

    @property
    def violations(self) -> Array:
        """This has each constraint's worst relative excess."""
        pontryagin, equalities = self.context.pontryagin, self.system.equalities
        excess = np.zeros((*self.grid.times.shape, len(equalities)))
        excess[..., pontryagin.endpoints] = self.endpoint_excess
        excess[..., pontryagin.paths] = self.path_excess
        worst = np.where(equalities, np.abs(excess), excess).max(axis=(0, 1), initial=0)
        return np.asarray(worst / self.constraint_sizes)

    @property
    def final_costate(self) -> Array:
        return np.asarray(np.concatenate([[1.0], self.multipliers.endpoint]) @ self.terminal_gradients)

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        return self.backward(self.discretisation.backward)

    def backward(self, step_back: casadi.Function) -> Hamiltonian:
        """Integrate the costates backward with this step, and return the Hamiltonian along them."""
        grid, budget = self.grid, self.system.budget
        constants = np.concatenate([self.multipliers.endpoint, self.system.parameters])
        samples = np.concatenate([self.states, self.controls, self.multipliers.path], axis=2)
        _, duals = along_rows(step_back, self.final_costate, grid.steps[::-1], samples[::-1], constants, budget=budget)
        duals = duals[::-1].reshape(len(samples), 3, -1)
        return Hamiltonian(
            self.context.pontryagin, grid.exogenous, self.states, self.controls, duals, constants, budget
        )

    @property
    def next_costates(self) -> Array:
        """These are the costates at each step's end, after any event."""
        return np.vstack([self.hamiltonian.costates[1:, 0], self.final_costate])

    @cached_property
    def law(self) -> Minimum:
        return minimise(self.hamiltonian, self.grid, self.values, self.spans)

    @cached_property
    def change(self) -> Array:
        """This is the change that the control law asks of each unknown."""
        return self.law.values - self.values

    @cached_property
    def gap(self) -> float:
        """This is the integral of H - min H, relative to the objective. It is the sweep's measure of optimality."""
        return float(self.law.falls @ self.grid.durations) / self.size

    @cached_property
    def residual(self) -> float:
        """This is the root mean square of `change`, as a share of each control's span."""
        return self.grid.root_mean_square(self.change, self.spans)
