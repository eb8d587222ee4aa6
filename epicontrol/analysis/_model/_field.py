"""The model with its controls held constant: dx/dt = f(x)."""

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
    by_states, by_controls = (casadi.vec(casadi.jacobian(equations.rates, of).T) for of in (equations.x, equations.u))
    return equations.function(equations.rates, by_states, by_controls)


class Field:
    def __init__(self, spec: Spec, budget: Budget, controls: Array | None = None) -> None:
        self.spec = spec = frozen(spec)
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
        """For each point: f, its Jacobian, and its derivatives by the controls."""
        rates, jacobians, inputs = self.evaluate(_linearised(self.system.equations), points, times)
        return rates, jacobians.reshape(*points.shape, -1), inputs.reshape(*points.shape, -1)

    def rates(self, points: Array) -> Array:
        return self.evaluate(self.system.equations.pointwise, points)[0]

    def jacobian(self, point: Array) -> Array:
        return np.asarray(self.at(point[None])[1][0])

    def samples(self, count: int) -> Array:
        """Reproducible points with every state positive."""
        return self.total / len(self.names) * np.random.default_rng(0).uniform(0.05, 1, (count, len(self.names)))

    @cached_property
    def seasonal(self) -> bool:
        """Whether the equations change with time, at these parameter values."""
        if "t" not in self.spec.reads(*self.spec.dynamics.values()):
            return False
        time = np.linspace(self.spec.start, self.spec.end, 997) + 1e-3 * np.random.default_rng(0).random(997)
        points, controls = (np.tile(row, (len(time), 1)) for row in (self.samples(1), self.controls))
        rates = self.system.evaluate(self.system.equations.pointwise, time, points, controls)[0]
        return bool(np.ptp(rates, axis=0).any())

    @cached_property
    def totals(self) -> dict[int, Mask]:
        """Each state that is a population's total, with the members. It may also hold some that have no equation."""
        found = {}
        for name, population in self.structure.totals.items():
            index, members, points = (
                self.names.index(name),
                np.isin(self.names, population),
                self.samples(3) * ~self.infected,
            )
            points[:, index] = points[:, members].sum(axis=1)
            rates = self.system.evaluate(
                self.system.equations.pointwise, np.full(3, self.spec.start), points, np.tile(self.system.off, (3, 1))
            )[0]
            rest = rates[:, index] - rates[:, members].sum(axis=1)
            if (rest >= -1e-9 * np.abs(rates).max()).all() and self.initial[index] >= self.initial[members].sum() * (
                1 - 1e-9
            ):
                found[index] = members
        return found

    def invariants(self, among: Mask, infection_free: bool = False) -> Array:
        """Orthonormal rows c, over the states `among`, for which c.x never changes."""
        points = self.samples(2 * len(self.names) + 8) * ~(self.infected & infection_free)
        rates = np.nan_to_num(self.rates(points), posinf=0, neginf=0)[:, among]
        sizes = np.abs(rates).max(axis=0, initial=0.0)
        sizes[sizes == 0] = 1.0
        kernel = null_space(rates / sizes, rcond=1e-12) / sizes[:, None]
        return np.asarray(np.linalg.qr(kernel)[0].T)

    @cached_property
    def moving(self) -> Mask:
        """All states but those that only count: nothing reads them, and they are in no conserved total."""
        read = np.isin(self.names, list(self.spec.reads(*self.spec.dynamics.values())))
        conserved = np.abs(self.invariants(np.ones(len(read), dtype=bool))).max(axis=0, initial=0.0) > 1e-9
        return np.asarray(read | conserved | self.infected)

    @cached_property
    def conserved(self) -> Array:
        """The conserved totals, over the moving states."""
        return self.invariants(self.moving)

    def at_rest(self, point: Array, among: Mask) -> bool:
        """Whether those states' rates vanish, against the flows that cancel in them."""
        rates, jacobians, _ = self.at(point[None])
        return bool((np.abs(rates[0]) <= 1e-10 * (np.nan_to_num(np.abs(jacobians[0])) @ np.abs(point)))[among].all())
