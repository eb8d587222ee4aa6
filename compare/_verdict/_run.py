"""`run` solves a problem by each method, settles what differences can be settled, and gives the verdict."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np

from compare._verdict._baseline import uncontrolled
from compare._verdict._comparison import Comparison
from compare._verdict._judgement import AGREE, CLEARLY, Standard, judge, with_best_effort
from compare._verdict._methods import DEFAULT_METHODS, METHODS, quickest_first
from compare._verdict._settings import Settings
from epicontrol import Problem, Solution
from epicontrol._base import Budget, OutOfBudget, Stop, interrupted
from epicontrol._numerics import Array, Plan, points_in
from epicontrol._problem import solvable_spec
from epicontrol._simulation import CONVERGED, FAILED, NOT_APPLICABLE, REPLAY, as_rows, no_solution, plan_of, solution_of
from epicontrol._solving import Formulation, run_method, work_allowance
from epicontrol._spec import Spec

_TIGHTER = 20  # Two answers, each within `tol`, can lie 2 `tol` apart. Solved this much finer, they no longer can.
_FINEST = 1e-12  # The methods take no smaller `tol`.
_RESTART_ROUNDS = 2  # A restarted method may overtake the other, which then gets its turn.
_PROFILE_GAP = 0.05  # A root mean square difference of this share of a control's span shows in a figure.
_PROFILE_SLACK = 5  # An objective within `tol` determines a control to about this multiple of the root of `tol`.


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
    settings = Settings.checked(methods, tol, ipopt, time_limit)
    solvable_spec(problem, REPLAY)
    with settings.solving() as budget:
        return compared(problem, settings, budget)


def compared(
    problem: Problem, settings: Settings, budget: Budget, hints: Sequence[Solution] = (), *, baseline: bool = True
) -> Comparison:
    """`hints` are controls to start from as well. A study's sample needs no `baseline` without control."""
    with budget.keeping_results():
        posed = Formulation.of(solvable_spec(problem, REPLAY), budget)
    return compared_as(problem, posed, settings, hints, baseline=baseline)


def compared_as(
    problem: Problem,
    posed: Formulation[Spec],
    settings: Settings,
    hints: Sequence[Solution] = (),
    *,
    baseline: bool = True,
) -> Comparison:
    """Compare the methods on this formulation, and report the result in the problem's name."""
    budget = posed.budget
    with budget.keeping_results(), budget.at_most(work_allowance(posed, settings.tol)):
        contest = _MethodContest(posed, settings, baseline=baseline)
        contest.solve_apart()
        for hint in hints:
            contest.restart_from(hint)
        contest.restart_those_behind()
        contest.tighten_if_apart()
        with budget.grace():
            result = contest.result(problem)
    if interrupted():
        raise Interrupted(result)
    return result


def refused(problem: Problem, settings: Settings, reason: str) -> Comparison:
    """Return the result for a problem that no method need try, such as a study's variant that is not valid."""
    solutions = {method: no_solution(method, reason) for method in settings.methods}
    return Comparison(problem, FAILED, solutions, None, None, dict.fromkeys(problem.controls), (), settings)


class _MethodContest:
    def __init__(self, posed: Formulation[Spec], settings: Settings, *, baseline: bool) -> None:
        self._posed, self._settings, self._budget = posed, settings, posed.budget
        self._solutions: dict[str, Solution] = {}
        self._notes: list[str] = []
        self._standard = Standard(posed.spec.sign, 0.0, settings.tol)  # Its size comes with the first answer.
        # The baseline comes first, while there is time for it.
        self._baseline = uncontrolled(posed, posed.spec.end, settings.tol) if baseline else None

    def solve_apart(self) -> None:
        """No method may use up the budget of those after it. The last gets all, unless another could restart it."""
        methods = quickest_first(self._settings.methods)
        for method in methods:
            is_alone = method == methods[-1] and all(each.status == NOT_APPLICABLE for each in self._solutions.values())
            with self._budget.share(1 if is_alone else METHODS[method].share):
                self._solutions[method] = self._solve(method, self._settings.tol, start=None)

    def _solve(self, name: str, tol: float, start: Solution | None) -> Solution:
        try:
            method = METHODS[name].make(tol, self._settings.ipopt)
        except Exception as error:  # Its libraries do not load.
            return solution_of(error, name)
        solution, _ = run_method(method, self._posed.starting_from(start))
        if solution.status == CONVERGED and solution.objective is not None:
            with suppress(OutOfBudget), self._budget.grace():  # The replayer still has this plan's trajectory.
                replayed = self._posed.replayer.replay(plan_of(solution), solution.objective, tol)
                self._standard = replace(self._standard, size=replayed.size)
        return solution

    def _converged(self) -> list[Solution]:
        return [solution for solution in self._solutions.values() if solution.status == CONVERGED]

    def restart_from(self, start: Solution) -> None:
        for method in self._solutions:
            self._restart(method, start, origin="")

    def _restart(self, method: str, start: Solution, origin: str) -> None:
        """Keep the new answer if it is better. A note says so if the start came from the method `origin`."""
        if self._budget.exhausted():
            return
        old, new = self._solutions[method], self._solve(method, self._settings.tol, start)
        had_converged = old.status == CONVERGED
        if new.status != CONVERGED or (had_converged and not self._standard.beats(new, old)):
            return
        optima = old.local_optima
        if had_converged and self._standard.beats(new, old, CLEARLY):
            optima += (old.objective or 0.0,)
        self._solutions[method] = replace(
            new, iterations=old.iterations + new.iterations, seconds=old.seconds + new.seconds, local_optima=optima
        )
        if origin:
            before = f"ended at {old.objective:.10g}" if had_converged else "did not converge"
            self._notes.append(f"{method} {before} from its own starts, and was restarted from the control of {origin}")

    def restart_those_behind(self) -> None:
        """Restart each method from the control of a better one."""
        for _ in range(_RESTART_ROUNDS):
            best = min(self._solutions.values(), key=self._standard.cost)
            for method, solution in list(self._solutions.items()):
                behind = solution.status != CONVERGED or self._standard.beats(best, solution)
                if solution is not best and behind and self._standard.cost(best) < math.inf:
                    self._restart(method, best, origin=best.method)
            if min(self._solutions.values(), key=self._standard.cost) is best:
                break

    def tighten_if_apart(self) -> None:
        if (self._standard.gap(self._solutions.values()) or 0) <= self._settings.tol:
            return
        finer = max(self._settings.tol / _TIGHTER, _FINEST)
        for solution in self._converged():
            refined = self._solve(solution.method, finer, solution)
            if refined.status == CONVERGED:
                self._solutions[solution.method] = replace(refined, local_optima=solution.local_optima)
        self._notes.append(f"the methods differed, so each was solved again at tol = {finer:g}")

    def result(self, problem: Problem) -> Comparison:
        if not self._settings.strict:
            self._solutions = with_best_effort(self._solutions, self._standard)
        converged = self._converged()
        verdict, gap, notes = judge(list(self._solutions.values()), self._standard)
        control_gap = self._control_gaps(converged, verdict)
        self._notes += [*notes, *(each.message for each in converged if each._stop is Stop.NO_OPTIMUM)]
        baseline, remark = self._baseline or (None, "")
        if self._baseline and self._posed.spec.free_end and converged:
            baseline, remark = uncontrolled(self._posed, float(converged[0].time[-1]), self._settings.tol)
        if remark and (converged or baseline is None):
            self._notes.append(remark)
        solutions = {method: self._solutions[method] for method in self._settings.methods}
        return Comparison(problem, verdict, solutions, baseline, gap, control_gap, tuple(self._notes), self._settings)

    def _control_gaps(self, converged: list[Solution], verdict: str) -> dict[str, float | None]:
        names = list(self._posed.spec.controls)
        if len(converged) < 2:
            return dict.fromkeys(names)
        gaps = np.max([_rms_difference(plan_of(a), plan_of(b)) for a, b in combinations(converged, 2)], axis=0)
        allowed = max(_PROFILE_GAP, _PROFILE_SLACK * self._settings.tol**0.5)
        apart = gaps > allowed * self._posed.system.control_spans(as_rows(converged[0].controls))
        if verdict == AGREE and apart.any():
            self._notes.append(
                f"the objectives agree but the profiles of {', '.join(np.array(names)[apart])} do not: "
                "the objective barely depends on where they differ"
            )
        return dict(zip(names, gaps.tolist(), strict=True))


def _rms_difference(one: Plan, other: Plan) -> Array:
    """Gauss's rule with three points integrates the squared difference of two parabolas exactly."""
    edges = np.union1d(one.edges, other.edges)
    points, weights = np.polynomial.legendre.leggauss(3)
    time = points_in(edges, (points + 1) / 2)
    return np.asarray(np.sqrt(np.diff(edges) @ (weights / 2 @ (one.at(time) - other.at(time)) ** 2) / np.ptp(edges)))
