"""Solve from several starts on a coarse mesh, then refine each distinct optimum until it meets the tolerance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from epicontrol._base import OutOfTime, report_progress
from epicontrol._numerics import (
    CONVERGED,
    FAILED,
    FEASIBILITY,
    Mask,
    Policy,
    Replay,
    Solution,
    System,
    distinct_worse,
    replay,
    with_replay,
)
from transcription._model import (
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
from transcription._search._estimate import Estimate, estimate
from transcription._search._infeasible import explain_failure, least_violation
from transcription._search._refine import profile_tolerances, refined
from transcription._search._shooting import shoot
from transcription._search._stage import COLD, NEAR, SCOUTING, Stage, warm
from transcription._search._starts import constant_policies, first_mesh, resumed_mesh, simulated
from transcription._solver import Outcome, describe_route

_ROUNDS = 16
_PROFILE_ROUNDS = 4  # Only the objective is promised, so the profiles get a few rounds and no more.
_VARIATION = 0.02  # The cost, as a share of tol, of a linear control's moving through its whole range.
_LABELS = (0.0, 1e4)  # pyomo.dae rounds its points to six decimals, so fine meshes need a long axis.


@dataclass(frozen=True)
class _Checked:
    iterate: Iterate
    errors: Estimate
    error: float
    replayed: Replay | None


class Search:
    def __init__(self, system: System, tol: float, route: str) -> None:
        self._system, self._tol, self._route = system, tol, route
        self._bounded: Mask = system.non_negative
        self._history: list[tuple[float, float]] = []
        self._iterations = 0
        self._last: Iterate | None = None

    def run(self, start: Solution | None) -> Solution:
        solutions: list[Solution] = []
        try:
            for iterate, precise in self._first_iterates(start):
                solutions.append(self._converge(iterate, precise))
        except (OutOfTime, _Stuck) as error:
            solutions = [self._failure(str(error))]
        return replace(self._best(solutions), iterations=self._iterations, history=tuple(self._history))

    def _best(self, solutions: list[Solution]) -> Solution:
        """The best converged solution, unless one that did not converge shows that better is possible."""
        sign = self._system.spec.sign
        converged = [solution for solution in solutions if solution.status == CONVERGED]
        if not converged:
            return solutions[0]
        best = min(converged, key=lambda solution: sign * (solution.objective or 0.0))
        objective = best.objective or 0.0
        for other in solutions:
            feasible = (other.constraint_violation or 0) <= FEASIBILITY * self._tol
            lead = 0.0 if other.replayed_objective is None else sign * (objective - other.replayed_objective)
            if other.status != CONVERGED and feasible and lead > 1e-3 * abs(objective):
                return other
        others = [solution.objective or 0.0 for solution in converged]
        return replace(best, local_optima=distinct_worse(sign, objective, others, max(10 * self._tol, 1e-5)))

    def _build(self, mesh: Mesh, guess: Guess, rough: bool, relaxed: bool = False) -> Model:
        model = lay_out(Model(), self._system, mesh, guess, self._bounded, _LABELS)
        return transcribe(model, 1e-2 if rough else 0.1 * self._tol**0.5, relaxed)

    def _stage(self, mesh: Mesh, guess: Guess, options: dict[str, Any], size: float | None = None) -> Stage:
        system = self._system
        report_progress(f"collocation on {len(mesh.widths)} elements")
        with PauseGC():  # The collector would walk the growing model again and again.
            model, ringing = self._build(mesh, guess, rough=options is SCOUTING), _ringing(system)
            if size and ringing.any():
                penalise_variation(
                    model, ringing * _VARIATION * self._tol * size / system.control_spans(guess.controls)
                )
            return Stage(system, model, self._route, options)

    def _solved(self, stage: Stage) -> tuple[Iterate, Outcome]:
        self._last, outcome = stage.solve()
        self._iterations += outcome.iterations
        return self._last, outcome

    def _first_iterates(self, start: Solution | None) -> list[tuple[Iterate, bool]]:
        """Rough optima, best first, each with whether IPOPT solved it to full precision."""
        system = self._system
        if start is not None and start._policy is not None:
            mesh, guesses = resumed_mesh(system, start._policy, reuse_edges=start.method == "direct")
            iterate, outcome = self._solved(self._stage(mesh, guesses[0], warm(self._tol), abs(start.objective or 0)))
            if outcome.solved:
                return [(iterate, True)]
        policies = constant_policies(system)
        shots = [self._from_shot(policy) for policy in shoot(system, policies)]
        found = [iterate for iterate in shots if iterate]
        # A shot only feels the constraints as penalties, and cannot move a free end.
        if not (shots and shots[0]) or system.spec.constraints or system.spec.free_end:
            found += self._from_constants(policies, persist=not found)
        return [(iterate, iterate in shots and not _ringing(system).any()) for iterate in _distinct(found)]

    def _from_shot(self, policy: Policy) -> Iterate | None:
        """On long elements IPOPT may leave the shot for a false optimum, which rests on the floor of a state."""
        spec = self._system.spec
        mesh, (guess,) = first_mesh(self._system, [policy])
        for _ in range(3):
            iterate, outcome = self._solved(self._stage(mesh, guess, warm(self._tol) | NEAR))
            floors = guess.floors()
            dips = (self._bounded & (iterate.values.states < 0.9 * floors) & (guess.states > -floors)).any()
            affordable = 3 * len(mesh.widths) <= most_elements(spec) // 4
            if (outcome.solved and not dips) or outcome.diverged or spec.constraints or not affordable:
                break
            mesh = mesh.divided(3)
            guess = simulated(self._system, mesh, policy)[0]
        return iterate if outcome.solved else None

    def _from_constants(self, policies: list[Policy], persist: bool) -> list[Iterate]:
        """To `persist` is to try finer meshes, and in the end to say why there is no solution."""
        system = self._system
        mesh, guesses = first_mesh(system, policies)
        for _ in range(3):
            found, outcome = self._scout(mesh, guesses)
            if found or not persist:
                return found
            if outcome.diverged or 3 * len(mesh.widths) > min(most_elements(system.spec) // 4, 500):
                break
            mesh = mesh.divided(3)
            guesses = [simulated(system, mesh, policy)[0] for policy in policies]
            if system.spec.constraints:
                guesses.insert(0, self._feasible_guess(mesh, guesses))
        if system.spec.constraints:
            self._feasible_guess(mesh, guesses)
        raise _Stuck(explain_failure(system, outcome))

    def _feasible_guess(self, mesh: Mesh, guesses: list[Guess]) -> Guess:
        models = (self._build(mesh, guess, rough=True, relaxed=True) for guess in guesses)
        iterate, conflict = least_violation(self._system, models, self._route)
        if conflict:
            self._last = iterate
            raise _Stuck(conflict)
        return iterate.values if iterate else guesses[0]

    def _scout(self, mesh: Mesh, guesses: list[Guess]) -> tuple[list[Iterate], Outcome]:
        stage, found = self._stage(mesh, guesses[0], SCOUTING), []
        for guess in guesses:
            start_from(stage.model, guess, self._bounded)
            iterate, outcome = self._solved(stage)
            found += [iterate] if outcome.solved else []
        return found, outcome

    def _converge(self, iterate: Iterate, precise: bool) -> Solution:
        checked = self._check(iterate, None, precise)
        for round_ in range(_ROUNDS):
            profiles = round_ < _PROFILE_ROUNDS
            if self._accepts(checked, profiles):
                break
            errors = [error for _, error in self._history[len(self._history) - 1 - round_ :]]
            if round_ >= 4 and self._tol < checked.error > 0.5 * max(errors[-4:-1]):  # Refining has stopped helping.
                break
            passed = checked.replayed is None or (not checked.replayed.fault and checked.error <= self._tol)
            mesh = refined(checked.iterate, checked.errors, self._tol, profiles, passed)
            if len(mesh.widths) > most_elements(self._system.spec):
                break
            try:
                checked = self._check(self._solve_on(mesh, checked.iterate), checked, precise=True)
            except _Stuck as error:
                if not self._accepts(checked, profiles=False):
                    return self._failure(str(error))
                break
        return self._conclude(checked)

    def _solve_on(self, mesh: Mesh, previous: Iterate) -> Iterate:
        guess = previous.on(mesh)
        for options in (warm(self._tol), COLD):
            iterate, outcome = self._solved(self._stage(mesh, guess, options, previous.size))
            if outcome.solved:
                return iterate
        if self._system.spec.constraints:
            self._feasible_guess(mesh, [guess])
        raise _Stuck(explain_failure(self._system, outcome))

    def _check(self, iterate: Iterate, previous: _Checked | None, precise: bool) -> _Checked:
        """Estimate the error, and replay the control if that estimate is small enough to be worth testing."""
        errors = estimate(iterate)
        error = float(errors.objective.sum()) + 1e-2 * self._tol
        if previous is not None:
            # Where the last estimate fell short of the change that refinement brought, this one is scaled up alike.
            change = abs(iterate.objective - previous.iterate.objective) / iterate.size
            error *= float(np.clip(change / (previous.errors.objective.sum() + self._tol), 1, 10))
        replayed = None
        if precise and error <= self._tol:
            replayed = self._replay(iterate)
            error = max(error, 1.5 * min(replayed.gap, 1.0))
        self._history.append((iterate.objective, error))
        return _Checked(iterate, errors, error, replayed)

    def _replay(self, iterate: Iterate) -> Replay:
        """Also makes sure that no bound of our own holds the solution, and lifts one that proves wrong."""
        replayed = replay(self._system, iterate.policy, iterate.objective, self._tol)
        floor = iterate.values.floors().min(axis=0) / 4
        touching = self._bounded & (iterate.values.states.min(axis=0) < floor)
        if not touching.any() or replayed.model_at_fault:
            return replayed
        if replayed.trajectory is not None:
            self._bounded = self._bounded & (replayed.trajectory.states.min(axis=0) >= floor / 2)
        return replace(replayed, fault=f"{list(self._system.spec.states)[touching.argmax()]} dips below 0")

    def _accepts(self, checked: _Checked, profiles: bool) -> bool:
        if checked.replayed is None:
            return False
        control, state = profile_tolerances(self._tol)
        smooth = checked.errors.control.sum() <= control and checked.errors.state.max() <= state
        sound = checked.error <= self._tol and not checked.replayed.fault
        return checked.replayed.model_at_fault or (sound and (smooth or not profiles))

    def _conclude(self, checked: _Checked) -> Solution:
        elements = len(checked.iterate.mesh.widths)
        met = checked.error <= self._tol
        message = f"{elements} elements"
        if not met:
            message = f"did not reach tol = {self._tol:g}: the error is about {checked.error:.1e} on {message}"
        solution = checked.iterate.solution(
            status=CONVERGED if met else FAILED,
            message=message,
            error_estimate=checked.error,
            solver=describe_route(self._route),
        )
        return with_replay(solution, checked.replayed or self._replay(checked.iterate))

    def _failure(self, message: str) -> Solution:
        fields = {"status": FAILED, "message": message}
        if self._last is None:
            return Solution(method="direct", **fields)  # type: ignore[arg-type]
        return self._last.solution(**fields, solver=describe_route(self._route), objective=None)


class _Stuck(Exception):
    """IPOPT found no solution; the text says why."""


def _ringing(system: System) -> Mask:
    """The controls that can oscillate on an arc at next to no cost."""
    return system.linear & system.switching


def _distinct(found: list[Iterate]) -> list[Iterate]:
    """Best first, and one of each group whose objectives or controls are all but equal."""
    kept: list[Iterate] = []
    for iterate in sorted(found, key=lambda iterate: iterate.system.spec.sign * iterate.objective):
        spans = iterate.system.control_spans(iterate.values.controls)
        time = np.linspace(iterate.mesh.edges[0], iterate.mesh.edges[-1], 200)
        if not any(
            abs(iterate.objective - other.objective) <= 1e-4 * iterate.size
            or (np.abs(iterate.policy.at(time) - other.policy.at(time)) / spans).mean() < 1e-2
            for other in kept
        ):
            kept.append(iterate)
    return kept
