"""Solve from several starts on a coarse mesh. Then refine each distinct optimum until it meets the tolerance:

    solve on the mesh  ->  estimate the error  ->  replay, once the estimate is small  ->  stop, or split elements.

The first iterates come from a warm start if there is one, or else from shooting, or else from constant controls.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC

from epicontrol._base import OutOfBudget, SolveError, Stop, report_progress
from epicontrol._numerics import Mask, Plan
from epicontrol._simulation import CONVERGED, FEASIBILITY, Carried, Replay, Solution, no_solution, solution_failed
from epicontrol._solving import UNSEEN, USABLE, Formulation, Round, concluded, distinct_worse, reason_to_stop
from epicontrol._spec import PhasedSpec
from transcription._model import (
    Iterate,
    Mesh,
    Model,
    ModelForm,
    NodeValues,
    lay_out,
    most_elements,
    penalise_variation,
    start_from,
    transcribe,
)
from transcription._search._best_control import best_control
from transcription._search._estimate import estimate
from transcription._search._infeasible import explain_failure, least_violation
from transcription._search._mesh_problem import COLD, NEAR, ROUGH, MeshProblem, warm
from transcription._search._refine import Aims, has_accurate_profiles, refined
from transcription._search._settings import CollocationSettings
from transcription._search._shooting import shoot
from transcription._search._starts import first_meshes, mesh_for_warm_start, off_symmetry
from transcription._solver import IpoptResult, Options, describe_route

_VARIATION = 0.02  # It costs this share of tol for a linear control to move through its whole range.
_ROUGH_ROUNDING = 1e-2  # A rough solve rounds corners by this share of their size.
_ROUNDING = 0.1  # Any other rounds them by this multiple of the root of tol, since the objective feels the square.
_ROUGH_ERROR = 1e-4  # IPOPT may leave this error in a rough solve.
_ON_FLOOR = 0.9  # A state below this share of its floor rests on it.
_CREDIBLE = 0.1  # An objective with a larger relative error says nothing of the problem.
_CLEAR_LEAD = 1e-3  # A solve that did not converge, but replays, cannot be wrong by this much.
_SAME_OBJECTIVE, _SAME_CONTROL = 1e-4, 1e-2  # Two rough optima within either relative difference are one.


class _NoSolution(SolveError):
    """IPOPT found no solution, and the message says why."""


class _Infeasible(_NoSolution):
    _stop = Stop.INFEASIBLE


class _First(NamedTuple):
    iterate: Iterate
    precise: bool  # IPOPT solved it to full precision. Otherwise it cannot be the answer.


class CollocationSearch:
    def __init__(self, problem: Formulation[PhasedSpec], settings: CollocationSettings) -> None:
        self._problem, self._system, self._budget = problem, problem.system, problem.budget
        self._settings, self._tol = settings, settings.tol
        self._floored: Mask = self._system.non_negative  # These states get a lower bound just below 0.
        self._may_chatter = self._system.linear & self._system.bang_bang  # On an arc that costs next to nothing.
        self._history: list[tuple[float, float]] = []
        self._iterations, self._diverged = 0, False
        self._last: Iterate | None = None
        self._last_refined: MeshProblem | None = None  # A solve that starts from the answer has this mesh.
        self._shots: list[Plan] = []
        self._reached: list[Plan] = []  # IPOPT has reached these, on any mesh.

    def run(self) -> Solution:
        solutions: list[Solution] = []
        try:
            for first in self._from_warm_start() or self._from_usual_starts():
                has_answer = any(each.status == CONVERGED for each in solutions)
                with self._budget.share(self._settings.share_for_start if has_answer else 1):
                    if not (solutions and self._budget.exhausted()):
                        solutions.append(self._refine(first))
        except (OutOfBudget, _NoSolution) as error:
            solutions.append(self._failure(error))
        best = best_of(solutions, self._system.spec.sign, self._tol)
        unknown = best.objective is None or (best.error_estimate or 0) > USABLE
        if unknown and self._budget.exhausted() and len(self._shots) > 1:
            best = best_control(self._problem, self._shots, self._reached) or best
        compiled = Carried(self._last_refined) if self._last_refined and self._last_refined.is_small else None
        return replace(best, iterations=self._iterations, history=tuple(self._history), _compiled=compiled)

    def _refine(self, first: _First) -> Solution:
        """Estimate, decide, refine and solve again. If that is cut short, the most accurate round stands."""
        rounds: dict[Iterate, Round] = {}
        iterate, tol = first.iterate, self._tol
        few_rounds = len(self._system.initial) >= self._settings.states_for_few_rounds
        try:
            while True:
                errors = estimate(iterate)
                for_profiles = len(rounds) < (1 if few_rounds else self._settings.rounds_for_profiles)
                rounds[iterate] = outcome = Round(float(errors.objective.sum()) + UNSEEN * tol)
                precise = first.precise or iterate is not first.iterate
                if precise and outcome.error <= tol and (not for_profiles or has_accurate_profiles(errors, tol)):
                    rounds[iterate] = outcome = outcome.with_replay(self._replay(iterate))
                self._history.append((iterate.objective, outcome.error))
                reason = reason_to_stop(list(rounds.values()), tol)
                if reason:
                    return self._conclude(iterate, outcome, reason)
                aims = Aims(tol, for_profiles, few_rounds, replay_failed=outcome.replayed is not None)
                mesh = refined(iterate, errors, aims)
                if len(mesh.widths) > most_elements(self._system.spec):
                    return self._conclude(iterate, outcome, Stop.SIZE)
                iterate = self._solve_on(mesh, iterate)
        except (OutOfBudget, _NoSolution) as error:
            if not first.precise:
                rounds[first.iterate] = Round(max(rounds[first.iterate].error, _ROUGH_ERROR, 2 * tol))
            iterate = min(rounds, key=lambda each: rounds[each].error)
            with self._budget.grace():
                return self._conclude(iterate, rounds[iterate], error)

    def _from_warm_start(self) -> list[_First]:
        if self._problem.start is None:
            return []
        earlier, plan = self._problem.start
        mesh, guess = mesh_for_warm_start(self._system, plan, reuse_edges=earlier.method == "direct")
        options = warm(self._tol)
        compiled = earlier._compiled and earlier._compiled.take()
        if isinstance(compiled, MeshProblem) and compiled.can_serve(self._system, mesh, self._settings, options):
            compiled.take_numbers(self._system)
            start_from(compiled.model, guess, self._floored)
            self._last_refined = compiled
        else:
            self._last_refined = self._mesh_problem(mesh, guess, options, size=abs(earlier.objective or 0))
        iterate, result = self._solved(self._last_refined)
        return [_First(iterate, precise=True)] if result.solved else []

    def _from_usual_starts(self) -> list[_First]:
        """Return the distinct rough optima, with the best first."""
        plans = [off_symmetry(self._system, plan) for plan in self._problem.starts()]
        self._shots = shoot(self._system, plans)
        from_shots = [self._from_shot(plan) for plan in self._shots]
        found = [iterate for iterate in from_shots if iterate]
        if not found:
            found = self._from_constants_or_raise(plans)
        elif from_shots[0] is None:  # IPOPT has lost the best shot.
            with suppress(OutOfBudget), self._budget.share(self._settings.share_for_start):
                found += self._rough_optima(*next(first_meshes(self._system, plans)))[0]
        return [_First(each, each in from_shots and not self._may_chatter.any()) for each in _distinct(found)]

    def _from_shot(self, plan: Plan) -> Iterate | None:
        """On long elements IPOPT may leave the shot for a false optimum, on a state's floor or on the mesh's error."""
        found = None
        with suppress(OutOfBudget), self._budget.share(self._settings.share_for_start):
            for mesh, (guess,) in first_meshes(self._system, [plan]):
                iterate, result = self._solved(self._mesh_problem(mesh, guess, warm(self._tol) | NEAR))
                found = iterate if result.solved and estimate(iterate).defect.sum() < _CREDIBLE else None
                floors = guess.floors()
                dips = (self._floored & (iterate.values.states < _ON_FLOOR * floors) & (guess.states > -floors)).any()
                hopeless = result.diverged or (self._system.spec.constraints and not result.solved)
                if (found and not dips) or hopeless:
                    break
        return found

    def _from_constants_or_raise(self, plans: list[Plan]) -> list[Iterate]:
        """Try finer and finer meshes, and in the end say why there is no solution."""
        for attempt, (mesh, guesses) in enumerate(first_meshes(self._system, plans)):
            feasible = self._feasible_or_raise(mesh, guesses) if attempt else []
            found, result = self._rough_optima(mesh, feasible + guesses)
            if found:
                return found
            if self._diverged:
                break
        self._feasible_or_raise(mesh, guesses)
        raise _NoSolution(explain_failure(self._problem, result))

    def _rough_optima(self, mesh: Mesh, guesses: list[NodeValues]) -> tuple[list[Iterate], IpoptResult]:
        """Return what IPOPT finds from these guesses, and its last result."""
        nlp, found = self._mesh_problem(mesh, guesses[0], ROUGH, rough=True), []
        for guess in guesses:
            start_from(nlp.model, guess, self._floored)
            iterate, result = self._solved(nlp)
            if result.solved:
                found.append(iterate)
        return found, result

    def _feasible_or_raise(self, mesh: Mesh, guesses: list[NodeValues]) -> list[NodeValues]:
        """Return a guess that meets the constraints, if one is found. Raise if they are shown to conflict."""
        if not self._system.spec.constraints:
            return []
        models = (self._model(mesh, guess, rough=True, elastic=True) for guess in guesses)
        iterate, conflict = least_violation(self._system, models, self._settings)
        if conflict:
            self._last = iterate
            raise _Infeasible(conflict)
        return [iterate.values] if iterate else []

    def _solve_on(self, mesh: Mesh, previous: Iterate) -> Iterate:
        guess = previous.on(mesh)
        for options in (warm(self._tol), COLD):
            nlp = self._mesh_problem(mesh, guess, options, size=previous.size)
            iterate, result = self._solved(nlp)
            if result.solved:
                self._last_refined = nlp
                return iterate
        self._feasible_or_raise(mesh, [guess])
        raise _NoSolution(explain_failure(self._problem, result))

    def _model(self, mesh: Mesh, guess: NodeValues, *, rough: bool, elastic: bool = False) -> Model:
        form = ModelForm(
            rounding=_ROUGH_ROUNDING if rough else _ROUNDING * self._tol**0.5,
            elastic=elastic,
            compact=True,
            named_sums=len(self._system.initial) >= self._settings.states_for_named_sums,
        )
        return transcribe(lay_out(Model(), self._system, mesh, guess, self._floored), form, self._budget)

    def _mesh_problem(
        self, mesh: Mesh, guess: NodeValues, options: Options, *, size: float = 0.0, rough: bool = False
    ) -> MeshProblem:
        """If the objective's `size` is known, a small cost on variation keeps linear controls from chattering."""
        report_progress(f"collocation on {len(mesh.widths)} elements")
        with PauseGC():  # The collector would walk the growing model again and again.
            model = self._model(mesh, guess, rough=rough)
            if size and self._may_chatter.any():
                weights = _VARIATION * self._tol * size / self._system.control_spans(guess.controls)
                penalise_variation(model, np.where(self._may_chatter, weights, 0.0))
            return MeshProblem(self._system, model, self._settings, options)

    def _solved(self, nlp: MeshProblem) -> tuple[Iterate, IpoptResult]:
        self._last, result = nlp.solve()
        self._iterations += result.iterations
        self._diverged |= result.diverged
        if result.solved:
            self._reached.append(self._last.plan)
        return self._last, result

    def _replay(self, iterate: Iterate) -> Replay:
        """An answer that rests on a floor of our own does not pass. A floor that the replay refutes is lifted."""
        replayed = self._problem.replay(iterate.plan, iterate.objective, self._tol)
        near_floor = iterate.values.floors().min(axis=0) / 4
        resting = self._floored & (iterate.values.states.min(axis=0) < near_floor)
        if not resting.any() or replayed.model_at_fault:
            return replayed
        fault = f"{list(self._system.spec.states)[resting.argmax()]} dips below 0"
        if replayed.objective is None:
            return replace(replayed, fault=fault)
        lowest = np.full(len(near_floor), -np.inf)  # The replay has only the posed states, which come first.
        lowest[: len(replayed.lowest_states)] = replayed.lowest_states
        self._floored = self._floored & (lowest >= near_floor / 2)
        return replace(replayed, stop=replayed.stop or Stop.CONTRADICTED, fault=fault)

    def _conclude(self, iterate: Iterate, last: Round, reason: Stop | SolveError) -> Solution:
        mesh, replayed = f"{len(iterate.mesh.widths)} elements", last.replayed or self._replay(iterate)
        solution = concluded(iterate.solution(), mesh, last.error, replayed, reason, self._tol)
        return replace(solution, solver=describe_route(self._settings.route))

    def _failure(self, error: SolveError) -> Solution:
        if self._last is None:
            return no_solution("direct", str(error), error._stop)
        last_iterate = replace(self._last.solution(), solver=describe_route(self._settings.route), objective=None)
        return solution_failed(last_iterate, error._stop, str(error))


def best_of(solutions: list[Solution], sign: int, tol: float) -> Solution:
    """Return the best converged solution, unless one that did not converge shows that better is possible."""
    converged = {solution.objective or 0.0: solution for solution in solutions if solution.status == CONVERGED}
    if not converged:
        return solutions[0]
    best = min(converged, key=lambda objective: sign * objective)
    for other in solutions:
        feasible = (other.constraint_violation or 0) <= FEASIBILITY * tol
        lead = 0.0 if other.replayed_objective is None else sign * (best - other.replayed_objective)
        if other.status != CONVERGED and feasible and lead > _CLEAR_LEAD * abs(best):
            return other
    return replace(converged[best], local_optima=distinct_worse(sign, best, converged, tol))


def _distinct(found: list[Iterate]) -> list[Iterate]:
    """Keep one of each group whose objectives or controls are all but equal, with the best first."""
    kept: list[Iterate] = []
    for iterate in sorted(found, key=lambda iterate: iterate.system.spec.sign * iterate.objective):
        if not any(_are_alike(iterate, other) for other in kept):
            kept.append(iterate)
    return kept


def _are_alike(one: Iterate, other: Iterate) -> bool:
    if abs(one.objective - other.objective) <= _SAME_OBJECTIVE * one.size:
        return True
    time = np.linspace(one.mesh.edges[0], one.mesh.edges[-1], 200)
    distance = np.abs(one.plan.at(time) - other.plan.at(time)) / one.system.control_spans(one.values.controls)
    return bool(distance.mean() < _SAME_CONTROL)
