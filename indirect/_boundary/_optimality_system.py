"""Write the optimality system in the form that SciPy's `solve_bvp` takes (Kierzenka and Shampine 2001).

Its vector is y = (states, costates, the integrals of the cost and of the endpoint constraints). Each entry is scaled to
about 1, and the time s runs from 0 to 1. At each point the controls minimise the Hamiltonian. The conditions are:

    at s = 0:   the states have their initial values, and the integrals are 0
    at s = 1:   the costates obey the transversality condition, and each binding endpoint constraint is met exactly

The multipliers of the binding constraints are the unknown parameters. SciPy's arrays have the shape (entries, points).
"""

from dataclasses import replace

import numpy as np

from epicontrol._numerics import Array, System
from indirect._passes import Hamiltonian, Pass, minimise

_LAW_ROUNDS = 3  # A Hamiltonian that is not quadratic is searched this often, each time from the last result.


class _Instants:
    """These are separate times, each with its own unknown for each control. They are `Unknowns` to the control law."""

    def __init__(self, system: System, count: int) -> None:
        self._count = count
        self.control = np.repeat(np.arange(len(system.lower)), count)
        self.unknown = np.arange(len(self.control)).reshape(-1, 1, count).T
        self.lower, self.upper = system.lower[self.control], system.upper[self.control]

    def mean(self, samples: Array) -> Array:
        return samples.T.ravel()

    def mean_for(self, index: int, samples: Array) -> Array:
        return samples.ravel()

    def part(self, index: int) -> slice:
        return slice(index * self._count, (index + 1) * self._count)


class OptimalitySystem:
    """The `seed` is a rough optimum. It gives the first guess, the scales, and the constraints that bind."""

    def __init__(self, seed: Pass) -> None:
        self._system, self._pontryagin = seed.system, seed.context.pontryagin
        self._seed_plan, self._spans = seed.plan, seed.spans
        self._size, spec = len(seed.system.initial), seed.system.spec
        self.equalities = seed.system.equalities[self._pontryagin.endpoints]
        self._binding = np.flatnonzero((seed.multipliers.endpoint != 0) | self.equalities)
        self._constraint_sizes = seed.constraint_sizes[self._pontryagin.endpoints]
        self._multiplier_scales = (seed.size / self._constraint_sizes)[self._binding]

        integrals = np.vstack([np.zeros(seed.integrals.shape[1]), np.cumsum(seed.integrals, axis=0)])
        at_edges = [np.vstack([table[:, 0], table[-1, 2]]) for table in (seed.states, seed.hamiltonian.costates)]
        guess = np.hstack([*at_edges, integrals])
        largest = np.abs(guess).max(axis=0)
        self._scale = np.where(largest > 0, largest, 1.0)
        self.first_mesh, self.first_y = (seed.grid.edges - spec.start) / spec.duration, (guess / self._scale).T
        scaled = seed.multipliers.endpoint[self._binding] / self._multiplier_scales
        self.first_parameters = scaled if len(self._binding) else None

    def multipliers(self, parameters: Array | None) -> Array:
        multipliers = np.zeros(len(self._constraint_sizes))
        if parameters is not None:
            multipliers[self._binding] = self._multiplier_scales * parameters
        return multipliers

    def time(self, s: Array) -> Array:
        spec = self._system.spec
        return np.where(s < 1, spec.start + s * spec.duration, spec.end)

    def parts(self, y: Array) -> list[Array]:
        """Return the states, the costates and the integrals, in the problem's units and with a row for each point."""
        return np.split(y.T * self._scale, [self._size, 2 * self._size], axis=-1)

    def hamiltonian(self, s: Array, y: Array, parameters: Array | None) -> Hamiltonian:
        """The controls minimise the returned Hamiltonian. The seed's are only where the search for that starts."""
        system, pontryagin = self._system, self._pontryagin
        system.budget.check()
        time = self.time(s)
        states, costates, _ = self.parts(y)
        duals = np.pad(costates, [(0, 0), (0, len(pontryagin.paths))])  # No path constraint is active.
        constants = np.concatenate([self.multipliers(parameters), system.parameters])
        tables = (states[:, None], self._seed_plan.at(time[:, None]), duals[:, None])
        found = Hamiltonian(pontryagin, system.phase_table.exogenous(time), *tables, constants, system.budget)
        instants = _Instants(system, len(s))
        for _ in range(1 if pontryagin.quadratic else _LAW_ROUNDS):
            best = minimise(found, instants, instants.mean(found.controls), self._spans, damped=False).values
            found = replace(found, controls=best[instants.unknown])
        return found

    def rates(self, s: Array, y: Array, parameters: Array | None = None) -> Array:
        hamiltonian = self.hamiltonian(s, y, parameters)
        rates = np.concatenate(hamiltonian.evaluate(self._pontryagin.rates, hamiltonian.controls), axis=2)
        return np.asarray((rates[:, 0] * self._system.spec.duration / self._scale).T)

    def at_end(self, last: Array) -> tuple[Array, Array]:
        """Return the cost and the endpoint constraints' excess; and the gradients of their terminal parts."""
        states, _, integrals = self.parts(last)
        end = self._system.phase_table.exogenous(np.array([self._system.spec.end]))
        (terminal,), (gradients,) = self._system.at_rows(self._pontryagin.at_end, end, states[None])
        return integrals + terminal, gradients.reshape(len(terminal), -1)

    def boundary_residuals(self, first: Array, last: Array, parameters: Array | None = None) -> Array:
        totals, gradients = self.at_end(last)
        first_states, _, first_integrals = self.parts(first)
        transversality = self.parts(last)[1] - np.append(1.0, self.multipliers(parameters)) @ gradients
        residuals = np.concatenate([first_states - self._system.initial, transversality, first_integrals]) / self._scale
        return np.concatenate([residuals, (totals[1:] / self._constraint_sizes)[self._binding]])
