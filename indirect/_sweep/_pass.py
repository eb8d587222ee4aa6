"""One pass of the sweep: the states forward, the costates backward, and the control that they call for."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi
import numpy as np

from epicontrol._base import check_time
from epicontrol._numerics import Array, Course, Indices, System, Yardstick, along_rows, at_rows
from indirect._sweep._grid import Grid
from indirect._sweep._law import Hamiltonian, Minimum, minimise
from indirect._sweep._pontryagin import pontryagin_of

# RK4 is stable while step*|eigenvalue| < 2.78, and a compartment model's eigenvalues are within twice its
# fastest turnover.
_STABLE, _COMFORTABLE = 1.39, 1.0


@dataclass(frozen=True, eq=False)
class Prices:
    """The augmented Lagrangian of the budgets and terminal conditions; both are 0 for a path constraint."""

    multipliers: Array
    penalties: Array


class Context:
    """What all passes of one solve share."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.pontryagin = pontryagin_of(system.equations)
        self.yardstick = Yardstick(system)
        constraints = system.spec.constraints.values()
        self.least_multipliers = np.array([-np.inf if constraint.equality else 0.0 for constraint in constraints])
        self.priced = ~system.constraints_of("path")
        self.free = Prices(np.zeros(len(constraints)), np.zeros(len(constraints)))
        self.passes = 0
        self.history: list[tuple[float, float]] = []
        self.latest: Pass | None = None

    def record(self, current: "Pass") -> None:
        self.latest = current
        self.history.append((current.objective, current.residual))


class Pass:
    """The forward half runs at once; the rest when it is asked for. Tables are [step, sample, ...]."""

    def __init__(self, context: Context, grid: Grid, values: Array, prices: Prices) -> None:
        check_time()
        context.passes += 1
        self.context, self.grid, self.values, self.prices = context, grid, values, prices
        system, pontryagin = context.system, context.pontryagin
        self.controls = values[grid.unknown]
        after, states, self.integrals, stiffness = along_rows(
            pontryagin.forward, system.initial, grid.steps, self.controls, system.parameters
        )
        self.states, self._stiffness = states.reshape(len(after), 3, -1), stiffness[:, 0]
        (parts,), (self._end_slopes,) = at_rows(pontryagin.at_end, grid.edges[-1:], after[-1:], system.parameters)
        totals = self.integrals.sum(axis=0) + parts
        self.cost, self.excess = float(totals[0]), totals[1:]
        self._gross = float(np.abs(self.integrals[:, 0]).sum() + abs(parts[0]))
        self.finite = bool(np.isfinite(totals).all() and np.isfinite(after[-1]).all())
        self.unstable = bool((self._stiffness > _STABLE).any())
        self.multipliers, self.merit = self._priced() if context.priced.any() else (prices.multipliers, self.cost)

    def _priced(self) -> tuple[Array, float]:
        """The multipliers that this excess calls for, and the augmented Lagrangian (Hestenes, Powell, Rockafellar)."""
        old, penalties = self.prices.multipliers, self.prices.penalties
        new = np.maximum(old + penalties * self.excess, self.context.least_multipliers)
        counted = np.where(new != 0, self.excess, -old / np.where(penalties > 0, penalties, 1.0))
        return new, self.cost + float((old + new) @ counted) / 2

    def with_values(self, values: Array) -> "Pass":
        return Pass(self.context, self.grid, self.grid.clip(values), self.prices)

    def with_prices(self, **changes: Array) -> "Pass":
        return Pass(self.context, self.grid, self.values, replace(self.prices, **changes))

    def on(self, grid: Grid) -> "Pass":
        return Pass(self.context, grid, grid.fit(self.grid.policy(self.values)), self.prices)

    @property
    def objective(self) -> float:
        return self.context.system.spec.sign * self.cost

    @property
    def course(self) -> Course:
        return Course(self.grid.edges, np.vstack([self.states[:1, 0], self.states[:, 2]]))

    @property
    def sound(self) -> bool:
        return self.finite and not self.unstable

    def stable_parts(self) -> Indices:
        """How to split the steps for RK4 to be stable. After the first unstable step the states mean nothing."""
        stiffness = np.nan_to_num(self._stiffness, nan=0.0, posinf=1e3)
        first = int(np.argmax(stiffness > _STABLE))
        stiffness[first:] = stiffness[first] / self.grid.widths[first] * self.grid.widths[first:]
        return np.asarray(np.ceil(stiffness / _COMFORTABLE).clip(1, 64).astype(np.intp))

    @cached_property
    def size(self) -> float:
        return self.context.yardstick(self.cost, self._gross)

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        return self.backward(self.multipliers, self.context.pontryagin.backward)

    def backward(self, multipliers: Array, step: casadi.Function) -> Hamiltonian:
        """Integrate the costates back from the transversality condition."""
        grid, count = self.grid, len(self.states)
        constants = np.concatenate([multipliers, self.context.system.parameters])
        last = np.concatenate([[1.0], multipliers]) @ self._end_slopes.reshape(len(multipliers) + 1, -1)
        _, costates = along_rows(step, last, grid.steps[::-1], self.controls[::-1], self.states[::-1], constants)
        costates = costates[::-1].reshape(count, 3, -1)
        return Hamiltonian(self.context.pontryagin, grid.times, self.states, self.controls, costates, constants)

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
