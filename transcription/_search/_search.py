"""Solve from several starts on a coarse mesh, then refine each distinct optimum until it meets the tolerance."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from pyomo.common.gc_manager import PauseGC

from epicontrol._base import OutOfTime, SolveError, finishing, must_stop, report_progress, sharing
from epicontrol._numerics import (
    CONVERGED,
    FAILED,
    FEASIBILITY,
    UNSEEN,
    USABLE,
    Mask,
    Policy,
    Replay,
    Round,
    Solution,
    Stop,
    System,
    concluded,
    reason_to_stop,
    replay,
)
from epicontrol._solving import distinct_worse
from transcription._model import (
    LARGE,
    Guess,
    Iterate,
    Mesh,
    Model,
    lay_out,
    most_elements,
    penalise_variation,
    start_from,
    transcribe,
)
from transcription._search._best_control import best_control
from transcription._search._estimate import estimate
from transcription._search._infeasible import explain_failure, least_violation
from transcription._search._logarithms import Logarithms
from transcription._search._refine import has_sharp_profiles, refined
from transcription._search._shooting import shoot
from transcription._search._stage import COLD, NEAR, SCOUTING, Stage, keep, kept_stage, warm
from transcription._search._starts import first_meshes, off_symmetry, resumed_mesh
from transcription._solver import Options, Outcome, describe_route

_PROFILE_ROUNDS = 4  # Only the objective is promised, so the profiles get a few rounds; in a large model, one.
_VARIATION = 0.02  # The cost, as a share of tol, of a linear control's moving through its whole range.
_ROUGH_ROUNDING, _ROUNDING = (
    1e-2,
    0.1,
)  # of corners; the second times the root of tol, as the objective feels its square
_START_SHARE = 0.3  # of the effort that is left, for one start
_ROUGH_ERROR = 1e-4  # what IPOPT may leave when it is only scouting
_ON_FLOOR = 0.9  # of its floor: a state below that rests on it
_CREDIBLE = 0.1  # An objective with a larger relative error says nothing of the problem.
_CLEAR_LEAD = 1e-3  # relative: more than a solve that did not converge can be wrong by, if it replays
_SAME_OBJECTIVE, _SAME_CONTROL = 1e-4, 1e-2  # the relative differences within which two rough optima are one


class _Stuck(SolveError):
    """IPOPT found no solution; the text says why."""


class Search:
    def __init__(self, system: System, tol: float, route: str) -> None:
        self._system, self._tol, self._route = system, tol, route
        self._bounded: Mask = system.non_negative
        self._ringing = system.linear & system.switching  # These can oscillate on an arc at next to no cost.
        self._history: list[tuple[float, float]] = []
        self._iterations, self._diverged = 0, False
        self._last: Iterate | None = None
        self._shots: list[Policy] = []
        self._reached: list[Policy] = []  # by IPOPT, on any mesh

    def run(self, start: Solution | None) -> Solution:
        solutions: list[Solution] = []
        try:
            for first in self._resumed(start) or self._first_iterates():
                with sharing(_START_SHARE if any(each.status == CONVERGED for each in solutions) else 1):
                    solutions += [] if solutions and must_stop() else [self._converge(*first)]
        except (OutOfTime, _Stuck) as error:
            solutions.append(self._failure(str(error)))
        best = best_of(solutions, self._system.spec.sign, self._tol)
        unknown = best.objective is None or (best.error_estimate or 0) > USABLE
        if unknown and must_stop() and len(self._shots) > 1:
            best = best_control(self._system, self._shots, self._reached) or best
        return replace(best, iterations=self._iterations, history=tuple(self._history))

    def _converge(self, iterate: Iterate, precise: bool) -> Solution:
        """Estimate, decide, refine and solve again. Unless it is `precise`, the first iterate cannot be the answer."""
        rounds: dict[Iterate, Round] = {}
        rough, large = None if precise else iterate, len(self._system.initial) >= LARGE
        try:
            while True:
                errors, profiles = estimate(iterate), len(rounds) < (1 if large else _PROFILE_ROUNDS)
                rounds[iterate] = checked = Round(float(errors.objective.sum()) + UNSEEN * self._tol)
                sharp = not profiles or has_sharp_profiles(errors, self._tol)
                if iterate is not rough and checked.error <= self._tol and sharp:
                    rounds[iterate] = checked = checked.with_replay(self._replay(iterate))
                self._history.append((iterate.objective, checked.error))
                if reason := reason_to_stop(list(rounds.values()), self._tol):
                    return self._conclude(iterate, checked, reason)
                mesh = refined(iterate, errors, self._tol, profiles, replay_failed=checked.replayed is not None)
                if len(mesh.widths) > most_elements(self._system.spec):
                    return self._conclude(iterate, checked, Stop.SIZE)
                iterate = self._solve_on(mesh, iterate)
        except (OutOfTime, _Stuck) as error:  # Then the most accurate round stands.
            if rough:
                rounds[rough] = Round(max(rounds[rough].error, _ROUGH_ERROR, 2 * self._tol))
            iterate = min(rounds, key=lambda each: rounds[each].error)
            with finishing():
                return self._conclude(iterate, rounds[iterate], error)

    def _resumed(self, start: Solution | None) -> list[tuple[Iterate, bool]]:
        if start is None or start._policy is None:
            return []
        mesh, (guess,) = resumed_mesh(self._system, start._policy, reuse_edges=start.method == "direct")
        if stage := kept_stage(self._system, mesh, self._route, warm(self._tol)):
            start_from(stage.model, guess, self._bounded)
        else:
            keep(stage := self._stage(mesh, guess, warm(self._tol), abs(start.objective or 0)))
        iterate, outcome = self._solved(stage)
        return [(iterate, True)] if outcome.solved else []

    def _first_iterates(self) -> list[tuple[Iterate, bool]]:
        """Rough optima, best first, each with whether IPOPT solved it to full precision."""
        policies = [off_symmetry(self._system, policy) for policy in self._system.starts()]
        self._shots = shoot(self._system, policies)
        shots = [self._from_shot(policy) for policy in self._shots]
        found = [iterate for iterate in shots if iterate]
        if not found:
            found = self._from_constants(policies, needed=True)
        elif not shots[0]:
            with suppress(OutOfTime), sharing(_START_SHARE):
                found += self._from_constants(policies, needed=False)
        return [(iterate, iterate in shots and not self._ringing.any()) for iterate in _distinct(found)]

    def _from_shot(self, policy: Policy) -> Iterate | None:
        """On long elements IPOPT may leave the shot for a false optimum, on a state's floor or on the mesh's error."""
        found = None
        with suppress(OutOfTime), sharing(_START_SHARE):
            for mesh, (guess,) in first_meshes(self._system, [policy]):
                iterate, outcome = self._solved(self._stage(mesh, guess, warm(self._tol) | NEAR))
                found = iterate if outcome.solved and estimate(iterate).defect.sum() < _CREDIBLE else None
                floors = guess.floors()
                dips = (self._bounded & (iterate.values.states < _ON_FLOOR * floors) & (guess.states > -floors)).any()
                if (found and not dips) or outcome.diverged or (self._system.spec.constraints and not outcome.solved):
                    break
        return found

    def _from_constants(self, policies: list[Policy], needed: bool) -> list[Iterate]:
        """If a solution is `needed`, try finer meshes too, and in the end say why there is none."""
        for attempt, (mesh, guesses) in enumerate(first_meshes(self._system, policies)):
            found, outcome = self._scout(mesh, (self._feasible(mesh, guesses) if attempt else []) + guesses)
            if found or not needed:
                return found
            if self._diverged:
                break
        self._feasible(mesh, guesses)
        raise _Stuck(explain_failure(self._system, outcome))

    def _scout(self, mesh: Mesh, guesses: list[Guess]) -> tuple[list[Iterate], Outcome]:
        stage, found = self._stage(mesh, guesses[0], SCOUTING), []
        for guess in guesses:
            start_from(stage.model, guess, self._bounded)
            iterate, outcome = self._solved(stage)
            found += [iterate] if outcome.solved else []
        return found, outcome

    def _feasible(self, mesh: Mesh, guesses: list[Guess]) -> list[Guess]:
        """A guess that meets the constraints, if one is found. Raises if they are shown to conflict."""
        if not self._system.spec.constraints:
            return []
        models = (self._build(mesh, guess, rough=True, relaxed=True) for guess in guesses)
        iterate, conflict = least_violation(self._system, models, self._route)
        if conflict:
            self._last = iterate
            raise _Stuck(conflict)
        return [iterate.values] if iterate else []

    def _solve_on(self, mesh: Mesh, previous: Iterate) -> Iterate:
        guess = previous.on(mesh)
        for options in (warm(self._tol), COLD):
            iterate, outcome = self._solved(stage := self._stage(mesh, guess, options, previous.size))
            if outcome.solved:
                keep(stage)
                return iterate
        self._feasible(mesh, [guess])
        raise _Stuck(explain_failure(self._system, outcome))

    def _build(self, mesh: Mesh, guess: Guess, rough: bool, relaxed: bool = False) -> Model:
        model = lay_out(Model(), self._system, mesh, guess, self._bounded)
        sums = not isinstance(self._system, Logarithms)  # In a trough, a sum is too small to be a variable.
        return transcribe(model, _ROUGH_ROUNDING if rough else _ROUNDING * self._tol**0.5, relaxed, True, sums)

    def _stage(self, mesh: Mesh, guess: Guess, options: Options, size: float | None = None) -> Stage:
        report_progress(f"collocation on {len(mesh.widths)} elements")
        with PauseGC():  # The collector would walk the growing model again and again.
            model = self._build(mesh, guess, rough=options is SCOUTING)
            if size and self._ringing.any():
                spans = self._system.control_spans(guess.controls)
                penalise_variation(model, self._ringing * _VARIATION * self._tol * size / spans)
            return Stage(self._system, model, self._route, options)

    def _solved(self, stage: Stage) -> tuple[Iterate, Outcome]:
        self._last, outcome = stage.solve()
        self._iterations += outcome.iterations
        self._diverged |= outcome.diverged
        self._reached += [self._last.policy] * outcome.solved
        return self._last, outcome

    def _replay(self, iterate: Iterate) -> Replay:
        """Also makes sure that no bound of our own holds the solution, and lifts one that proves wrong."""
        replayed = replay(self._system, iterate.policy, iterate.objective, self._tol)
        floor = iterate.values.floors().min(axis=0) / 4
        touching = self._bounded & (iterate.values.states.min(axis=0) < floor)
        if not touching.any() or replayed.model_at_fault:
            return replayed
        if replayed.trajectory is not None:
            lowest = replayed.trajectory.states.min(axis=0)  # of the user's own states, which come first
            self._bounded = self._bounded & (
                np.pad(lowest, (0, len(floor) - len(lowest)), constant_values=-np.inf) >= floor / 2
            )
        return replace(replayed, fault=f"{list(self._system.spec.states)[touching.argmax()]} dips below 0")

    def _conclude(self, iterate: Iterate, last: Round, reason: Stop | SolveError) -> Solution:
        solution = iterate.solution(FAILED, f"{len(iterate.mesh.widths)} elements")
        solution = concluded(solution, last.error, last.replayed or self._replay(iterate), reason, self._tol)
        return replace(solution, solver=describe_route(self._route))

    def _failure(self, message: str) -> Solution:
        if self._last is None:
            return Solution(method="direct", status=FAILED, message=message)
        return replace(self._last.solution(FAILED, message), solver=describe_route(self._route), objective=None)


def best_of(solutions: list[Solution], sign: int, tol: float) -> Solution:
    """The best converged solution, unless one that did not converge shows that better is possible."""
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
    """Best first, and one of each group whose objectives or controls are all but equal."""
    kept: list[Iterate] = []
    for iterate in sorted(found, key=lambda iterate: iterate.system.spec.sign * iterate.objective):
        spans = iterate.system.control_spans(iterate.values.controls)
        time = np.linspace(iterate.mesh.edges[0], iterate.mesh.edges[-1], 200)
        if not any(
            abs(iterate.objective - other.objective) <= _SAME_OBJECTIVE * iterate.size
            or (np.abs(iterate.policy.at(time) - other.policy.at(time)) / spans).mean() < _SAME_CONTROL
            for other in kept
        ):
            kept.append(iterate)
    return kept
