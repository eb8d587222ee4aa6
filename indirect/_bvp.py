"""The optimality system as a two-point boundary-value problem, solved by SciPy's collocation (as bvp4c would)."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import solve_bvp

from epicontrol._base import check_time, report_progress
from epicontrol._numerics import (
    CONVERGED,
    FAILED,
    NOT_APPLICABLE,
    SAMPLES,
    Array,
    Policy,
    Solution,
    System,
    at_rows,
    by_name,
    describe_constraint,
    points_in,
    replay,
    with_replay,
    with_structure,
)
from epicontrol._solving import Recast
from indirect._passes import Grid, Hamiltonian, Pass, Prices, minimise
from indirect._sweep import Sweep, estimate

_MOST_NODES = 20_000
_MOST_ENTRIES = 20_000_000  # in the collocation's Jacobian
_SEED_TOL = 1e-4


class _Instants:
    """Separate times, each with its own unknown for each control."""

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


class _OptimalitySystem:
    """y = (states, costates, the integrals of the cost and the budgets), each scaled to 1, over a time from 0 to 1.

    The multipliers of the binding constraints are the unknown parameters.
    """

    def __init__(self, seed: Pass) -> None:
        self.seed, self.system = seed, seed.context.system
        self._policy, self._pontryagin = seed.grid.policy(seed.values), seed.context.pontryagin
        self._start, self._duration = self.system.spec.start, float(np.ptp(seed.grid.edges))
        self._size = len(self.system.initial)
        self.equalities = seed.context.equalities[self._pontryagin.totals]
        self._binding = np.flatnonzero((seed.prices.totals != 0) | self.equalities)
        self._limits = seed.constraint_sizes[self._pontryagin.totals]
        totals = np.vstack([np.zeros(seed.integrals.shape[1]), np.cumsum(seed.integrals, axis=0)])
        at_edges = [np.vstack([table[:, 0], table[-1, 2]]) for table in (seed.states, seed.hamiltonian.costates)]
        guess = np.hstack([*at_edges, totals])
        self._scale = np.where((reach := np.abs(guess).max(axis=0)) > 0, reach, 1.0)
        self._prices = (seed.size / self._limits)[self._binding]
        self.guess = ((seed.grid.edges - self._start) / self._duration, (guess / self._scale).T)
        self.parameters = seed.prices.totals[self._binding] / self._prices if len(self._binding) else None

    def multipliers(self, parameters: Array | None) -> Array:
        multipliers = np.zeros(len(self._limits))
        multipliers[self._binding] = self._prices * (0 if parameters is None else parameters)
        return multipliers

    def time(self, s: Array) -> Array:
        return np.where(s < 1, self._start + s * self._duration, self.system.spec.end)

    def parts(self, y: Array) -> list[Array]:
        return np.split(y.T * self._scale, [self._size, 2 * self._size], axis=-1)

    def hamiltonian(self, s: Array, y: Array, parameters: Array | None) -> Hamiltonian:
        """With the controls at their law. The seed's are only where the search for that minimum starts."""
        check_time()
        time, (states, costates, _) = self.time(s)[:, None], self.parts(y)
        constants = np.concatenate([self.multipliers(parameters), self.system.parameters])
        instants = _Instants(self.system, len(s))
        duals = np.pad(costates, [(0, 0), (0, len(self._pontryagin.paths))])
        clocks = self.system.timetable.clock(time[:, 0])
        found = Hamiltonian(self._pontryagin, clocks, states[:, None], self._policy.at(time), duals[:, None], constants)
        for _ in range(1 if self._pontryagin.quadratic else 3):
            best = minimise(found, instants, instants.mean(found.controls), self.seed.spans, damped=False).values
            found = replace(found, controls=best[instants.unknown])
        return found

    def rates(self, s: Array, y: Array, parameters: Array | None = None) -> Array:
        hamiltonian = self.hamiltonian(s, y, parameters)
        rates = np.concatenate(hamiltonian.evaluate(self._pontryagin.rates, hamiltonian.controls), axis=2)
        return np.asarray((rates[:, 0] * self._duration / self._scale).T)

    def totals(self, last: Array) -> tuple[Array, Array]:
        """The cost and the constraints' excess; and the slopes of their terminal parts by the states."""
        states, _, integrals = self.parts(last)
        end = self.system.timetable.clock(np.array([self.system.spec.end]))
        (parts,), (slopes,) = at_rows(self._pontryagin.at_end, end, states[None], self.system.parameters)
        return integrals + parts, slopes.reshape(len(parts), -1)

    def boundary(self, first: Array, last: Array, parameters: Array | None = None) -> Array:
        totals, slopes = self.totals(last)
        (states, _, integrals), costates = self.parts(first), self.parts(last)[1]
        transversality = costates - np.append(1.0, self.multipliers(parameters)) @ slopes
        residuals = np.concatenate([states - self.system.initial, transversality, integrals]) / self._scale
        return np.concatenate([residuals, (totals[1:] / self._limits)[self._binding]])


def _obstacle(system: System) -> str:
    """What rules the method out before any solve; empty if nothing does."""
    spec = system.spec
    if isinstance(system, Recast) or spec.break_times or system.timetable.ends_with_event:
        return "the boundary-value solver takes no breaks in time, no `peak` and no `max_change`"
    if spec.free_end:
        return "the end time is free, and this method needs a fixed horizon"
    for (name, control), switching in zip(spec.controls.items(), system.switching, strict=True):
        if not control.fixed and (switching or control.hold):
            cause = "is held" if control.hold else "is bang-bang"
            return f"{name} {cause}, so it jumps; the boundary-value solver needs a continuous control law"
    return ""


def solve_boundary_values(system: System, tol: float, start: Policy | None) -> Solution:
    """Newton's method needs a start near the answer, which a rough sweep supplies."""
    if reason := _obstacle(system):
        return Solution(method="bvp", status=NOT_APPLICABLE, message=reason)
    sweep = Sweep(system, max(tol, _SEED_TOL))
    rough = sweep.run(start)
    if rough.status != CONVERGED or sweep.optimum is None:
        return replace(rough, method="bvp")
    if active := [index for index in sweep.context.pontryagin.paths if sweep.optimum.multipliers[index]]:
        cause = f"{describe_constraint(system, active[0])} is active, and the boundary-value solver has no arcs"
        return Solution(method="bvp", status=NOT_APPLICABLE, message=cause)
    equations = _OptimalitySystem(sweep.optimum)
    (mesh, y), parameters, iterations = equations.guess, equations.parameters, 0
    nodes = max(min(_MOST_NODES, _MOST_ENTRIES // len(y) ** 2), len(mesh))
    for residual in (tol**0.5, 0.03 * tol**0.5, 1e-3 * tol**0.5):
        report_progress(f"boundary-value problem on {len(mesh)} nodes")
        result: Any = solve_bvp(
            equations.rates, equations.boundary, mesh, y, parameters, tol=residual, bc_tol=1e-2 * tol, max_nodes=nodes
        )
        mesh, y, parameters, iterations = result.x, result.y, result.p, iterations + result.niter
        if not np.isfinite(y).all() or result.status > 1:
            return Solution(method="bvp", status=FAILED, message=f"solve_bvp stopped: {result.message}")
        solution = _judged(equations, result, sweep, tol)
        if solution.status == CONVERGED or not result.success:
            break
    return replace(solution, iterations=iterations, local_optima=rough.local_optima)


def _judged(equations: _OptimalitySystem, result: Any, sweep: Sweep, tol: float) -> Solution:
    """The error is the replay's gap, plus what the Hamiltonian could still gain along that control."""
    system, spec = equations.system, equations.system.spec
    samples, edges = points_in(result.x, SAMPLES).ravel(), equations.time(result.x)
    controls = equations.hamiltonian(samples, result.sol(samples), result.p).controls.reshape(len(edges) - 1, 3, -1)
    policy = Policy(edges, controls, system.lower, system.upper, system.held)
    objective, multipliers = spec.sign * float(equations.totals(result.y[:, -1])[0][0]), equations.multipliers(result.p)
    check = sweep.begin(Grid(system, edges), policy)
    check = check.with_prices(Prices(multipliers, check.prices.densities))
    replayed = replay(system, policy, objective, tol)
    error = float(estimate(check).suboptimality.sum()) + 2 * min(replayed.gap, 1.0) + 1e-2 * tol
    status, message = CONVERGED, f"{len(edges)} nodes"
    if not error <= tol or ((multipliers < 0) & ~equations.equalities).any():
        status, message = FAILED, f"did not reach tol = {tol:g}: the error is about {error:.1e} on {message}"
    states, costates, _ = equations.parts(result.y)
    solution = Solution(
        method="bvp",
        status=status,
        message=message,
        objective=objective,
        time=edges,
        states=by_name(spec.states, states),
        controls=by_name(spec.controls, policy.at(edges)),
        costates=by_name(spec.states, spec.sign * costates),
        error_estimate=error,
        solver="SciPy solve_bvp",
        _policy=policy,
    )
    multipliers = np.tile(check.multipliers, (len(controls), 1))
    return with_replay(with_structure(solution, system, multipliers, check.size), replayed)
