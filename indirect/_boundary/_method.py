"""`BoundaryValueMethod` solves the optimality system by Newton's method, from the answer of a rough sweep."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.integrate import solve_bvp

from epicontrol._base import NotApplicable, SolveError, Stop, report_progress
from epicontrol._numerics import SAMPLES, System, points_in
from epicontrol._simulation import (
    CONVERGED,
    Solution,
    by_name,
    describe_constraint,
    plan_of,
    solution_failed,
    with_replay,
)
from epicontrol._solving import UNSEEN, Formulation, Method, with_structure
from epicontrol._spec import Consumer, Feature, PhasedSpec
from indirect._boundary._optimality_system import OptimalitySystem
from indirect._passes import Grid, Multipliers
from indirect._sweep import Sweep, SweepSettings, estimate


@dataclass(frozen=True)
class BoundaryValueMethod(Method):
    name = "bvp"
    consumer = Consumer(
        "the boundary-value solver",
        frozenset({Feature.PATH_CONSTRAINT, Feature.INTEGRAL_CONSTRAINT, Feature.TERMINAL_CONSTRAINT}),
    )
    rewrites = ()

    seed_tol: float = 1e-4  # The sweep that supplies the start need be no more accurate than this.
    most_nodes: int = 20_000
    most_jacobian_entries: int = 20_000_000
    # SciPy's tolerance is on the residual, and these multiples of the root of `tol` are tried for it in turn.
    residual_factors: tuple[float, ...] = (1.0, 0.03, 1e-3)

    def solve(self, problem: Formulation[PhasedSpec]) -> Solution:
        system = problem.system
        if system.bang_bang.any():
            name = list(system.spec.controls)[system.bang_bang.argmax()]
            raise NotApplicable(
                f"{name} is bang-bang, so it jumps; the boundary-value solver needs a continuous control law"
            )
        sweep = Sweep(problem, SweepSettings(max(self.tol, self.seed_tol)))
        rough = sweep.run()
        if rough.status != CONVERGED or sweep.optimum is None:
            return replace(rough, method=self.name)
        for index in sweep.context.pontryagin.paths:
            if sweep.optimum.total_multipliers[index]:
                constraint = describe_constraint(system, index)
                raise NotApplicable(f"{constraint} is active, and the boundary-value solver has no arcs")
        solution = self._from_seed(problem, sweep, OptimalitySystem(sweep.optimum))
        return replace(solution, local_optima=rough.local_optima)

    def _from_seed(self, problem: Formulation[PhasedSpec], sweep: Sweep, equations: OptimalitySystem) -> Solution:
        mesh, y, parameters, iterations = equations.first_mesh, equations.first_y, equations.first_parameters, 0
        nodes = max(min(self.most_nodes, self.most_jacobian_entries // len(y) ** 2), len(mesh))
        for factor in self.residual_factors:
            report_progress(f"boundary-value problem on {len(mesh)} nodes")
            result: Any = solve_bvp(
                equations.rates, equations.boundary_residuals, mesh, y, parameters,
                tol=factor * self.tol**0.5, bc_tol=UNSEEN * self.tol, max_nodes=nodes,
            )  # fmt: skip
            mesh, y, parameters = result.x, result.y, result.p
            iterations += result.niter
            if not np.isfinite(y).all() or result.status > 1:  # The status 1 says only that the nodes ran out.
                raise SolveError(f"solve_bvp stopped: {result.message}")
            solution = self._judged(problem, sweep, equations, result)
            if solution.status == CONVERGED or not result.success:
                break
        return replace(solution, iterations=iterations)

    def _judged(
        self, problem: Formulation[PhasedSpec], sweep: Sweep, equations: OptimalitySystem, result: Any
    ) -> Solution:
        """The error is twice the gap to the replay, plus what the Hamiltonian could still fall along that control."""
        system, tol = problem.system, self.tol
        solution = _as_solution(system, equations, result)
        plan, nu = plan_of(solution), equations.multipliers(result.p)
        check = sweep.first_pass(Grid(system, plan.edges), plan)
        check = check.with_multipliers(Multipliers(nu, check.multipliers.path))
        replayed = problem.replay(plan, solution.objective or 0.0, tol)
        error = float(estimate(check).suboptimality.sum()) + 2 * min(replayed.gap, 1.0) + UNSEEN * tol
        solution = replace(solution, error_estimate=error)
        missed = f"did not reach tol = {tol:g}: the error is about {error:.1e} on {solution.message}"
        if not error <= tol:
            solution = solution_failed(solution, Stop.STALLED, missed)
        elif ((nu < 0) & ~equations.equalities).any():
            solution = solution_failed(
                solution, Stop.ERROR, "a constraint that was taken to bind has a negative multiplier"
            )
        multipliers = np.tile(check.total_multipliers, (len(plan.values), 1))
        return with_replay(with_structure(solution, system, multipliers, check.size), replayed)


def _as_solution(system: System, equations: OptimalitySystem, result: Any) -> Solution:
    spec, edges = system.spec, equations.time(result.x)
    samples = points_in(result.x, SAMPLES).ravel()
    controls = equations.hamiltonian(samples, result.sol(samples), result.p).controls
    plan = system.plan(edges, controls.reshape(len(edges) - 1, 3, -1))
    states, costates, _ = equations.parts(result.y)
    return Solution(
        method=BoundaryValueMethod.name,
        status=CONVERGED,
        message=f"{len(edges)} nodes",
        objective=spec.sign * float(equations.at_end(result.y[:, -1])[0][0]),
        time=edges,
        states=by_name(spec.states, states),
        controls=by_name(spec.controls, plan.at(edges)),
        costates=by_name(spec.states, spec.sign * costates),
        solver="SciPy solve_bvp",
        _plan=plan,
    )
