"""Solve a model as it stands, or read what another solver found; and check either by replay."""

import time
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from epicontrol import Solution, SolveError
from epicontrol._base import check_settings, solving
from epicontrol._numerics import CONVERGED, FAILED, Array, Replay, System, attempt, replay, with_replay
from epicontrol._solving import Recast, plain
from transcription._given._open_model import OpenModel, completed
from transcription._given._optimality import first_order_test, worst_constraint
from transcription._model import Iterate, objective_size, read_iterate, read_values, variable_sizes, variables
from transcription._search import COLD, Stage, estimate
from transcription._solver import Outcome, Program, choose_route, describe_route, evaluate_definitions

_SCALINGS = 3  # solves at most. The sizes of a user's variables and objective show only once they have values.
_MISJUDGED = 100  # A size that was off by this factor may have stopped IPOPT early, or late.
_CANCELLED = 1e-3  # of what its variables can move it by: an objective nearer 0 is measured against that much
_REPLAY_RTOL = 1e-9


def solve_model(
    model: pyo.ConcreteModel, tol: float = 1e-2, *, ipopt: str | None = None, time_limit: float | None = None
) -> Solution:
    """Solve the model as it stands, additions included, and leave the values in it.

    The mesh is not refined: see `error_estimate`. `tol` is how far the replay may differ before this fails.
    """
    check_settings(tol, time_limit)
    route, started = choose_route(ipopt), time.perf_counter()
    with solving(time_limit), np.errstate(all="ignore"):
        given = _Given(model)
        iterate, outcome = given.solve(route)
        solution = given.judged(iterate, tol, "" if outcome.solved else f"IPOPT stopped: {outcome.reason}")
    seconds = time.perf_counter() - started
    return _converged(replace(solution, iterations=outcome.iterations, seconds=seconds, solver=describe_route(route)))


def read_solution(model: pyo.ConcreteModel, tol: float = 1e-2) -> Solution:
    """Read a model that another solver has solved, and check it as `solve_model` does."""
    check_settings(tol)
    with solving(), np.errstate(all="ignore"):
        given = _Given(model)
        duals, residual = first_order_test(given.program, *given.sizes())
        iterate = read_iterate(given.system, model, given.program.by_row(duals))
        fault = "" if residual <= tol else "the model's values are not an optimum; has it been solved?"
        return _converged(given.judged(iterate, tol, fault))


def _converged(solution: Solution) -> Solution:
    if solution.status != CONVERGED:
        raise SolveError(solution.message, solution)
    return solution


class _Given:
    def __init__(self, model: OpenModel) -> None:
        self._model, self._additions = model, completed(model)
        self._definitions = self._additions.definitions()
        self.program = Program(model, self._definitions)
        self.system = self._additions.system()

    def sizes(self) -> tuple[Array, float]:
        """Of the variables and of the objective, at the model's present values."""
        program, model = self.program, self._model
        sizes = variable_sizes(self.system, model, program.variables)
        if not self._additions.other_objective:
            return sizes, objective_size(self.system, model._layout.mesh, read_values(model))[1]
        (objective, *_), slopes = program.values_at(program.point()[0])
        own = program.jacobian_pattern.rows == 0
        reach = np.nansum(np.abs(slopes[own]) * sizes[program.jacobian_pattern.columns[own]])
        return sizes, float(np.fmax(abs(objective), _CANCELLED * reach)) or 1.0

    def solve(self, route: str) -> tuple[Iterate, Outcome]:
        stage, iterations = Stage(self.system, self._model, route, COLD, self.program), 0
        added = np.array([self._additions.is_added(variable) for variable in self.program.variables])
        for _ in range(_SCALINGS):
            sizes, size = self.sizes()
            iterate, outcome = stage.solve(size)
            iterations += outcome.iterations
            new_sizes, new_size = self.sizes()
            ratios = np.append((new_sizes / sizes)[added], [new_size / size] * self._additions.other_objective)
            if (np.abs(np.log(ratios)) < np.log(_MISJUDGED)).all():
                break
        self._store(iterate, outcome)
        return iterate, replace(outcome, iterations=iterations)

    def _store(self, iterate: Iterate, outcome: Outcome) -> None:
        """Fill in what IPOPT did not see."""
        model, program = self._model, self.program
        solved_for = set(map(id, program.variables))
        for row, value in zip(variables(model, model.control), iterate.policy.at(iterate.mesh.edges[0]), strict=True):
            if id(row[0]) not in solved_for and not row[0].fixed:
                row[0].set_value(float(value), skip_validation=True)
        evaluate_definitions(self._definitions)
        if isinstance(model.component("dual"), pyo.Suffix):
            duals = -program.objective.sense * outcome.multipliers
            model.dual.update(zip(program.constraints, duals.tolist(), strict=True))

    def judged(self, iterate: Iterate, tol: float, fault: str) -> Solution:
        model, additions = self._model, self._additions
        sizes, size = self.sizes()
        if fault:
            message = fault + worst_constraint(self.program, sizes, additions)
            return self._as_posed(replace(iterate.solution(FAILED, message), objective=None))
        self.system = additions.system()  # An initial value may have been left to the solver.
        iterate = replace(iterate, system=self.system, objective=float(pyo.value(self.program.objective)), size=size)
        if additions.other_objective or additions.touches(model.state[:, model.t.last()]):
            iterate = replace(iterate, final_costate=iterate.costates[-1, -1])  # The problem's own condition is gone.
        errors, replayed = estimate(iterate), self._replay(iterate, tol)
        if replayed.fault and not replayed.model_at_fault:
            replayed = replace(replayed, fault=f"{replayed.fault}; try more elements")
        error = float((errors.defect if additions.change_the_optimum() else errors.objective).sum())
        solution = iterate.solution(CONVERGED, f"{len(iterate.mesh.widths)} elements")
        return self._as_posed(with_replay(replace(solution, error_estimate=replayed.at_least(error)), replayed))

    def _as_posed(self, solution: Solution) -> Solution:
        system = plain(System(self._model._posed))
        return system.as_given(solution) if isinstance(system, Recast) else solution

    def _replay(self, iterate: Iterate, tol: float) -> Replay:
        """A user's own objective is known only as a formula of the nodes, so the replayed states are put into that.

        It may not read a state at all, so the states themselves must come out the same too.
        """
        if not self._additions.other_objective:
            return replay(self.system, iterate.policy, iterate.objective, tol)
        replayed = replay(self.system, iterate.policy, 0.0, tol)
        course = attempt(self.system, iterate.policy, _REPLAY_RTOL, iterate.mesh.times_before_events(self.system))
        if replayed.trajectory is None or course is None:
            return replace(replayed, fault=replayed.fault or "its control cannot be replayed")
        states = dict(zip(map(id, self._model.state.values()), course.states.T.ravel().tolist(), strict=True))
        x = np.array([states.get(id(variable), variable.value) for variable in self.program.variables])
        objective = float(self.program.values_at(x)[0][0])
        gap = abs(objective - iterate.objective) / iterate.size
        drift = np.abs(course.states - iterate.values.states).max(axis=0) / iterate.values.state_sizes()
        fault = replayed.fault
        if not gap <= tol:
            fault = f"its control replays to an objective of {objective:.10g}, not {iterate.objective:.10g}"
        elif drift.max() > tol:
            fault = f"in the replay, {list(self.system.spec.states)[drift.argmax()]} is off by {drift.max():.1e}"
        return replace(replayed, trajectory=replace(replayed.trajectory, objective=objective), gap=gap, fault=fault)
