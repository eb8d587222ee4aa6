"""`run`: solve by each method, replay each answer, and settle what differences can be settled."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from compare._verdict._baseline import uncontrolled
from compare._verdict._comparison import Comparison
from compare._verdict._judgement import AGREE, CLEARLY, Standard, judge, with_best_effort
from compare._verdict._settings import DEFAULT_METHODS, Settings
from epicontrol import Problem, Solution
from epicontrol._base import OutOfTime, finishing, interrupted, must_stop, sharing, solving, winding_down
from epicontrol._numerics import (
    CONVERGED,
    FAILED,
    NO_OPTIMUM,
    NOT_APPLICABLE,
    Array,
    Policy,
    System,
    Yardstick,
    as_rows,
    points_in,
    policy_of,
    replay,
    with_replay,
)
from epicontrol._problem import solvable_spec
from epicontrol._solving import allowance

_TIGHTER = 20  # Two answers, each within `tol`, can lie 2 `tol` apart. Solved this much finer, they no longer can.
_FINEST = 1e-12  # the least `tol` that the methods take
_SHARES = {"sweep": 0.35, "bvp": 0.4, "direct": 0.75}  # of the effort that is left; the rest is for restarts
_RESTART_ROUNDS = 2  # A restarted method may overtake the other, which then gets its turn.
_PROFILE_GAP = 0.05  # of a control's span, in root mean square: a difference that shows in a figure
_PROFILE_SLACK = 5  # times sqrt(tol), which is how well an objective within `tol` determines a control


class Interrupted(KeyboardInterrupt):
    def __init__(self, result: Comparison) -> None:
        super().__init__()
        self.result = result


def run(
    problem: Problem,
    methods: Sequence[str] = DEFAULT_METHODS,
    tol: float | None = None,
    *,
    ipopt: str | None = None,
    time_limit: float | None = None,
) -> Comparison:
    """Solve by each of `methods` ("direct", "sweep", "bvp") and compare. A method's failure is recorded, not raised.

    Without `tol` the aim is 1e-6, and where that is out of reach an answer good to 1e-3 is returned as `unconfirmed`.
    The KeyboardInterrupt of a Ctrl-C has what was found so far as its `result`.
    """
    return compared(problem, Settings.checked(methods, tol, ipopt, time_limit))


def compared(problem: Problem, settings: Settings, hints: Sequence[Solution] = (), baseline: bool = True) -> Comparison:
    """`hints` are controls to start from as well. A study's sample needs no `baseline` without control."""
    spec = solvable_spec(problem)
    settings.load_methods()
    with solving(settings.time_limit), winding_down():
        system = System(spec)
        with solving(work=allowance(system, settings.tol)):
            contest = _Contest(problem, system, settings, baseline)
            contest.solve_apart()
            for hint in hints:
                contest.restart_from(hint)
            contest.settle()
            with finishing():
                result = contest.result()
        if interrupted():
            raise Interrupted(result)
        return result


def refused(problem: Problem, settings: Settings, reason: str) -> Comparison:
    """The result for a variant of the problem that is not valid, as a row in a study."""
    solutions = {method: Solution(method=method, status=FAILED, message=reason) for method in settings.methods}
    return Comparison(problem, FAILED, solutions, None, None, dict.fromkeys(problem.controls), (), settings)


class _Contest:
    def __init__(self, problem: Problem, system: System, settings: Settings, baseline: bool) -> None:
        self._problem, self._system, self._settings = problem, system, settings
        self._solutions: dict[str, Solution] = {}
        self._notes: list[str] = []
        self._standard = Standard(self._system.spec.sign, 0.0, settings.tol)  # Its size comes with the first replay.
        # First, while there is time.
        self._baseline = uncontrolled(system, system.spec.end, settings.tol) if baseline else None

    def solve_apart(self) -> None:
        """The quick method goes first, and none may use up the effort of those after it."""
        methods = [method for method in _SHARES if method in self._settings.methods]
        for method in methods:
            helps = method != methods[-1] or any(s.status != NOT_APPLICABLE for s in self._solutions.values())
            with sharing(_SHARES[method] if helps else 1):
                self._solutions[method] = self._solve(method, self._settings, None)

    def _solve(self, method: str, settings: Settings, start: Solution | None) -> Solution:
        """The methods replay their own answers; the verdict does not take their word for it."""
        solution = settings.solve(self._problem, method, start)
        if solution.status != CONVERGED or solution.objective is None:
            return solution
        try:
            with finishing():
                replayed = replay(self._system, policy_of(solution), solution.objective, self._settings.tol)
                if course := replayed.trajectory:
                    size = Yardstick(self._system)(course.objective, course.gross)
                    self._standard = replace(self._standard, size=size)
        except OutOfTime as error:
            return replace(solution, status=FAILED, message=str(error))
        return with_replay(solution, replayed)

    def _converged(self) -> list[Solution]:
        return [solution for solution in self._solutions.values() if solution.status == CONVERGED]

    def restart_from(self, start: Solution) -> None:
        for method in self._solutions:
            self._restart(method, start, "")

    def _restart(self, method: str, start: Solution, origin: str) -> None:
        old = self._solutions[method]
        if must_stop():
            return
        new = self._solve(method, self._settings, start)
        if new.status != CONVERGED or (old.status == CONVERGED and not self._standard.beats(new, old)):
            return
        converged = old.status == CONVERGED and old.objective is not None
        distinct = converged and self._standard.beats(new, old, CLEARLY)
        optima = (*old.local_optima, *([old.objective or 0.0] * distinct))
        self._solutions[method] = replace(
            new, iterations=old.iterations + new.iterations, seconds=old.seconds + new.seconds, local_optima=optima
        )
        if origin:
            before = f"ended at {old.objective:.10g}" if converged else "did not converge"
            self._notes.append(f"{method} {before} from its own starts, and was restarted from the control of {origin}")

    def settle(self) -> None:
        """Restart each method from a better method's control; if they still differ, tighten the tolerance."""
        for _ in range(_RESTART_ROUNDS):
            best = min(self._solutions.values(), key=self._standard.cost)
            for method, solution in list(self._solutions.items()):
                behind = solution.status != CONVERGED or self._standard.beats(best, solution)
                if solution is not best and behind and self._standard.cost(best) < math.inf:
                    self._restart(method, best, best.method)
            if min(self._solutions.values(), key=self._standard.cost) is best:
                break
        if (self._standard.gap(self._solutions.values()) or 0) > self._settings.tol:
            finer = replace(self._settings, tol=max(self._settings.tol / _TIGHTER, _FINEST))
            for solution in self._converged():
                if (refined := self._solve(solution.method, finer, solution)).status == CONVERGED:
                    self._solutions[solution.method] = replace(refined, local_optima=solution.local_optima)
            self._notes.append(f"the methods differed, so each was solved again at tol = {finer.tol:g}")

    def result(self) -> Comparison:
        if not self._settings.strict:
            self._solutions = with_best_effort(self._solutions, self._standard)
        converged = self._converged()
        verdict, gap, notes = judge(list(self._solutions.values()), self._standard)
        control_gap = self._control_gaps(converged, verdict)
        self._notes += [*notes, *(s.message for s in converged if s.message.startswith(NO_OPTIMUM))]
        baseline, remark = self._baseline or (None, "")
        if self._baseline and self._system.spec.free_end and converged:
            baseline, remark = uncontrolled(self._system, float(converged[0].time[-1]), self._settings.tol)
        self._notes += [remark] if remark and (converged or baseline is None) else []
        solutions = {method: self._solutions[method] for method in self._settings.methods}
        return Comparison(
            self._problem, verdict, solutions, baseline, gap, control_gap, tuple(self._notes), self._settings
        )

    def _control_gaps(self, converged: list[Solution], verdict: str) -> dict[str, float | None]:
        names = list(self._problem.controls)
        if len(converged) < 2:
            return dict.fromkeys(names)
        gaps = np.max([_rms_difference(policy_of(a), policy_of(b)) for a, b in combinations(converged, 2)], axis=0)
        allowed = max(_PROFILE_GAP, _PROFILE_SLACK * self._settings.tol**0.5)
        apart = gaps > allowed * self._system.control_spans(as_rows(converged[0].controls))
        if verdict == AGREE and apart.any():
            which = ", ".join(np.array(names)[apart])
            self._notes.append(
                f"the objectives agree but the profiles of {which} do not: "
                "the objective barely depends on where they differ"
            )
        return dict(zip(names, gaps.tolist(), strict=True))


def _rms_difference(one: Policy, other: Policy) -> Array:
    edges = np.union1d(one.edges, other.edges)
    points, weights = np.polynomial.legendre.leggauss(3)
    time = points_in(edges, (points + 1) / 2)
    return np.asarray(np.sqrt(np.diff(edges) @ (weights / 2 @ (one.at(time) - other.at(time)) ** 2) / np.ptp(edges)))
