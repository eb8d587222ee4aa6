"""Evaluate the model as a vector field, with its controls u held constant and its calendar frozen at the start:

    dx/dt = f(t, x, u),      A = df/dx,      B = df/du.

Only a seasonal model still depends on t. With n states and m controls, a batch of k points has the shape (k, n).
Its rates are then (k, n), its Jacobians A are (k, n, n), and its derivatives B are (k, n, m).
"""

from functools import cached_property, lru_cache

import casadi
import numpy as np
from scipy.linalg import null_space

from epicontrol._base import Budget
from epicontrol._numerics import Array, Equations, Mask, System
from epicontrol._spec import Spec
from epicontrol.analysis._model._frozen import frozen
from epicontrol.analysis._model._structure import ModelStructure, structure_of


@lru_cache(maxsize=16)
def _linearised(equations: Equations) -> casadi.Function:
    """Return the function that gives f, A and B, with each matrix flattened row by row."""
    by_states = casadi.vec(casadi.jacobian(equations.rates, equations.x).T)
    by_controls = casadi.vec(casadi.jacobian(equations.rates, equations.u).T)
    return equations.function(equations.rates, by_states, by_controls)


class Field:
    def __init__(self, spec: Spec, budget: Budget, controls: Array | None = None) -> None:
        spec = frozen(spec)
        self.spec = spec
        self.system = System(spec, budget)
        self.budget = budget
        self.controls = self.system.off if controls is None else controls
        self.names = list(spec.states)
        self.infected: Mask = np.isin(self.names, spec.infected)
        self.initial = self.system.initial
        self.total = float(np.abs(self.initial).sum()) or 1.0

    @cached_property
    def structure(self) -> ModelStructure:
        return structure_of(self.system.equations, self.spec)

    def evaluate(self, function: casadi.Function, points: Array, times: Array | None = None) -> list[Array]:
        times = np.full(len(points), self.spec.start) if times is None else times
        return self.system.evaluate(function, times, points, np.tile(self.controls, (len(points), 1)))

    def at(self, points: Array, times: Array | None = None) -> tuple[Array, Array, Array]:
        """Return f, its Jacobian A, and its derivatives B by the controls, at each point."""
        rates, jacobians, inputs = self.evaluate(_linearised(self.system.equations), points, times)
        return rates, jacobians.reshape(*points.shape, -1), inputs.reshape(*points.shape, -1)

    def rates(self, points: Array) -> Array:
        return self.evaluate(self.system.equations.pointwise, points)[0]

    def jacobian(self, point: Array) -> Array:
        return np.asarray(self.at(point[None])[1][0])

    def samples(self, count: int) -> Array:
        """Return reproducible points at which every state is positive."""
        return self.total / len(self.names) * np.random.default_rng(0).uniform(0.05, 1, (count, len(self.names)))

    @cached_property
    def seasonal(self) -> bool:
        """Tell whether the equations change with time, at these parameter values."""
        if "t" not in self.spec.reads(*self.spec.dynamics.values()):
            return False
        time = np.linspace(self.spec.start, self.spec.end, 997) + 1e-3 * np.random.default_rng(0).random(997)
        points = np.tile(self.samples(1), (len(time), 1))
        controls = np.tile(self.controls, (len(time), 1))
        rates = self.system.evaluate(self.system.equations.pointwise, time, points, controls)[0]
        return bool(np.ptp(rates, axis=0).any())

    @cached_property
    def totals(self) -> dict[int, Mask]:
        """Map the index of each state that is a population's total to the mask of that population's members.

        A total may also count individuals that have no equation, so it may exceed the sum of its members.
        """
        found = {}
        for name, population in self.structure.totals.items():
            index = self.names.index(name)
            members = np.isin(self.names, population)
            points = self.samples(3) * ~self.infected
            points[:, index] = points[:, members].sum(axis=1)
            times = np.full(3, self.spec.start)
            controls = np.tile(self.system.off, (3, 1))
            rates = self.system.evaluate(self.system.equations.pointwise, times, points, controls)[0]
            surplus_rates = rates[:, index] - rates[:, members].sum(axis=1)
            keeps_up = (surplus_rates >= -1e-9 * np.abs(rates).max()).all()
            if keeps_up and self.initial[index] >= self.initial[members].sum() * (1 - 1e-9):
                found[index] = members
        return found

    def invariants(self, among: Mask, infection_free: bool = False) -> Array:
        """Return orthonormal rows c, over the states `among`, for which c.x never changes."""
        points = self.samples(2 * len(self.names) + 8) * ~(self.infected & infection_free)
        rates = np.nan_to_num(self.rates(points), posinf=0, neginf=0)[:, among]
        sizes = np.abs(rates).max(axis=0, initial=0.0)
        sizes[sizes == 0] = 1.0
        kernel = null_space(rates / sizes, rcond=1e-12) / sizes[:, None]
        return np.asarray(np.linalg.qr(kernel)[0].T)

    @cached_property
    def moving(self) -> Mask:
        """Mark all states but mere counters, which are healthy, are never read, and are in no conserved total."""
        read = np.isin(self.names, list(self.spec.reads(*self.spec.dynamics.values())))
        conserved = np.abs(self.invariants(np.ones(len(read), dtype=bool))).max(axis=0, initial=0.0) > 1e-9
        return np.asarray(read | conserved | self.infected)

    @cached_property
    def conserved(self) -> Array:
        """Return the conserved totals, as rows over the moving states."""
        return self.invariants(self.moving)

    def at_rest(self, point: Array, among: Mask) -> bool:
        """Tell whether the rates of the states `among` are negligible beside the flows that cancel in them."""
        rates, jacobians, _ = self.at(point[None])
        flows = np.nan_to_num(np.abs(jacobians[0])) @ np.abs(point)
        return bool((np.abs(rates[0]) <= 1e-10 * flows)[among].all())
