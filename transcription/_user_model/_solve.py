"""Solve a model as it stands, or read what another solver found. Either answer is checked by a replay.

The user may have changed the model. So the replay takes the problem that the model now states, as far as that is known.
"""

import time
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from epicontrol._base import Budget, SolveError, Stop, check_settings, solving
from epicontrol._numerics import Array, System
from epicontrol._problem import spec_of
from epicontrol._simulation import CONVERGED, Replay, Replayer, Solution, solution_failed, try_integrate, with_replay
from transcription._model import Iterate, objective_and_size, read_iterate, read_values, variable_sizes, variables
from transcription._search import COLD, CollocationSettings, MeshProblem, estimate
from transcription._solver import IpoptResult, Program, choose_route, describe_route, evaluate_definitions
from transcription._user_model._build import plain_form
from transcription._user_model._open_model import OpenModel, completed
from transcription._user_model._optimality import first_order_test, worst_constraint

_SCALINGS = 3  # IPOPT runs at most this often. The sizes of a user's variables show only once they have values.
_MISJUDGED = 100  # A size that was off by this factor may have stopped IPOPT early, or late.
_CANCELLED = 1e-3  # An objective is measured against at least this share of what its variables can move it by.
_REPLAY_RTOL = 1e-9


def solve_model(
    model: pyo.ConcreteModel, tol: float = 1e-2, *, ipopt: str | None = None, time_limit: float | None = None
) -> Solution:
    """Solve the model as it stands, additions included, and leave the values in it.

    The mesh is not refined: see `error_estimate`. `tol` is how far the replay may differ before this fails.
    """
    check_settings(tol, time_limit)
    route, started = choose_route(ipopt), time.perf_counter()
    with solving(time_limit) as budget:
        stated = _StatedProblem(model, budget)
        iterate, result = stated.solve(route)
        solution = (
            stated.judged(iterate, tol) if result.solved else stated.failed(iterate, f"IPOPT stopped: {result.reason}")
        )
    seconds = time.perf_counter() - started
    return _or_raise(replace(solution, iterations=result.iterations, seconds=seconds, solver=describe_route(route)))


def read_solution(model: pyo.ConcreteModel, tol: float = 1e-2) -> Solution:
    """Read a model that another solver has solved, and check it as `solve_model` does."""
    check_settings(tol)
    with solving() as budget:
        stated = _StatedProblem(model, budget)
        duals, residual = first_order_test(stated.program, *stated.sizes())
        iterate = read_iterate(stated.system, model, stated.program.by_row(duals))
        if residual <= tol:
            return _or_raise(stated.judged(iterate, tol))
        return _or_raise(stated.failed(iterate, "the model's values are not an optimum; has it been solved?"))


def _or_raise(solution: Solution) -> Solution:
    if solution.status != CONVERGED:
        raise SolveError(solution.message, solution)
    return solution


class _StatedProblem:
    def __init__(self, model: OpenModel, budget: Budget) -> None:
        self._model, self._budget, self._additions = model, budget, completed(model)
        self._definitions = self._additions.definitions()
        self.program = Program(model, budget, self._definitions)
        self._read_system()

    def _read_system(self) -> None:
        self.system = System(self._additions.stated_spec(), self._budget)
        self._additions.lift_floors(keep=self.system.non_negative)

    def sizes(self) -> tuple[Array, float]:
        """Return the sizes of the variables and of the objective, at the model's present values."""
        program, model = self.program, self._model
        sizes = variable_sizes(self.system, model, program.variables)
        if not self._additions.other_objective:
            return sizes, objective_and_size(self.system, model._layout.mesh, read_values(model))[1]
        (objective, *_), jacobian = program.values_at(program.point()[0])
        in_gradient = program.jacobian_pattern.rows == 0
        reach = np.nansum(np.abs(jacobian[in_gradient]) * sizes[program.jacobian_pattern.columns[in_gradient]])
        return sizes, float(np.fmax(abs(objective), _CANCELLED * reach)) or 1.0

    def solve(self, route: str) -> tuple[Iterate, IpoptResult]:
        """Solve again for as long as the sizes of what the user has added turn out to be misjudged."""
        nlp = MeshProblem(self.system, self._model, CollocationSettings(route=route), COLD, self.program)
        added = np.array([self._additions.is_added(variable) for variable in self.program.variables])
        iterations = 0
        for _ in range(_SCALINGS):
            sizes, size = self.sizes()
            iterate, result = nlp.solve(size)
            iterations += result.iterations
            new_sizes, new_size = self.sizes()
            ratios = np.append((new_sizes / sizes)[added], new_size / size if self._additions.other_objective else 1.0)
            if (np.abs(np.log(ratios)) < np.log(_MISJUDGED)).all():
                break
        self._fill_in(iterate, result)
        return iterate, replace(result, iterations=iterations)

    def _fill_in(self, iterate: Iterate, result: IpoptResult) -> None:
        """Give values to the variables that IPOPT did not see, and to any Suffix for the duals."""
        model, program = self._model, self.program
        solved_for = set(map(id, program.variables))
        for row, value in zip(variables(model, model.control), iterate.plan.at(iterate.mesh.edges[0]), strict=True):
            if id(row[0]) not in solved_for and not row[0].fixed:
                row[0].set_value(float(value), skip_validation=True)
        evaluate_definitions(self._definitions)
        if isinstance(model.component("dual"), pyo.Suffix):
            duals = -program.objective.sense * result.multipliers
            model.dual.update(zip(program.constraints, duals.tolist(), strict=True))

    def failed(self, iterate: Iterate, cause: str) -> Solution:
        message = cause + worst_constraint(self.program, self.sizes()[0], self._additions)
        return self._as_posed(solution_failed(replace(iterate.solution(), objective=None), Stop.ERROR, message))

    def judged(self, iterate: Iterate, tol: float) -> Solution:
        model, additions = self._model, self._additions
        size = self.sizes()[1]
        self._read_system()  # An initial value may have been left to the solver.
        iterate = replace(iterate, system=self.system, objective=float(pyo.value(self.program.objective)), size=size)
        if additions.other_objective or additions.touches(model.state[:, model.t.last()]):
            # The problem's own transversality condition no longer holds.
            iterate = replace(iterate, final_costate=iterate.costates[-1, -1])
        errors, replayed = estimate(iterate), self._replay(iterate, tol)
        if replayed.stop and not replayed.model_at_fault:
            replayed = replace(replayed, fault=f"{replayed.fault}; try more elements")
        error = float((errors.defect if additions.change_the_optimum() else errors.objective).sum())
        mesh = f"{len(iterate.mesh.widths)} elements"
        solution = replace(iterate.solution(), message=mesh, error_estimate=replayed.at_least(error))
        return self._as_posed(with_replay(solution, replayed))

    def _as_posed(self, solution: Solution) -> Solution:
        return plain_form(spec_of(self._model._problem), self._budget).solution_out(solution)

    def _replay(self, iterate: Iterate, tol: float) -> Replay:
        replayer = Replayer([self.system])
        if not self._additions.other_objective:
            return replayer.replay(iterate.plan, iterate.objective, tol)
        replayed = replayer.replay(iterate.plan, 0.0, tol)  # The stated problem then has no cost.
        time = iterate.mesh.times_before_events(self.system)
        trajectory = try_integrate(self.system, iterate.plan, _REPLAY_RTOL, time)
        if replayed.objective is None or trajectory is None:
            return replace(
                replayed, stop=Stop.MODEL, fault=replayed.fault or "its control cannot be replayed", objective=None
            )
        return self._with_users_objective(replayed, iterate, trajectory.states, tol)

    def _with_users_objective(self, replayed: Replay, iterate: Iterate, states: Array, tol: float) -> Replay:
        """A user's own objective is known only as a formula of the nodes, so the replayed states are put into that.

        It may not read a state at all. So the states themselves must come out the same too.
        """
        by_variable = dict(zip(map(id, self._model.state.values()), states.T.ravel().tolist(), strict=True))
        x = np.array([by_variable.get(id(variable), variable.value) for variable in self.program.variables])
        objective = float(self.program.values_at(x)[0][0])
        replayed = replace(replayed, objective=objective, gap=abs(objective - iterate.objective) / iterate.size)
        drift = np.abs(states - iterate.values.states).max(axis=0) / iterate.values.state_sizes()
        if not replayed.gap <= tol:
            fault = f"its control replays to an objective of {objective:.10g}, not {iterate.objective:.10g}"
        elif drift.max() > tol:
            fault = f"in the replay, {list(self.system.spec.states)[drift.argmax()]} is off by {drift.max():.1e}"
        else:
            return replayed
        return replace(replayed, stop=replayed.stop or Stop.CONTRADICTED, fault=fault)
