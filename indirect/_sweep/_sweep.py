"""Sweep from several starts on a coarse grid. Then refine the best optimum until it meets the tolerance:

optimise on the grid  ->  estimate the error  ->  replay, once the estimate is small  ->  stop, or split steps.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epicontrol._base import OutOfBudget, SolveError, Stop
from epicontrol._numerics import Array, Indices, Plan
from epicontrol._simulation import (
    CONVERGED,
    Replay,
    Solution,
    describe_constraint,
    resolve_narrow_features,
    solution_failed,
    solution_of,
)
from epicontrol._solving import UNSEEN, Formulation, Round, concluded, distinct_worse, reason_to_stop
from epicontrol._spec import PhasedSpec
from indirect._passes import Grid, Pass, SweepContext, TooManySteps, most_steps, refined_until_stable, uniform_grid
from indirect._sweep._descent import Goal
from indirect._sweep._estimate import estimate, parts_for
from indirect._sweep._optimiser import Optimiser
from indirect._sweep._polishing import without_chattering
from indirect._sweep._settings import SweepSettings
from indirect._sweep._solution import solution_from
from indirect._sweep._switching import flat_where_needed, parts_at_switches

_ROUGH = Goal(gap=1e-5, residual=5e-2)  # This is enough to tell one optimum from another.
_SAME_OPTIMUM = 1e-3  # Two rough optima within this relative difference are one.
_ROUGHLY_MET = 1e-2  # A constraint's relative excess below this is put down to the rough solve.
_UNMET = 1e3  # An excess of this many times `tol` is no matter of accuracy.
_UNSETTLED = 1e-4  # A larger gap is not what a coarse grid leaves, but a descent that has failed.
_FIRST_GAP = 0.2  # A gap of this share of `tol` keeps the iteration's error out of the first estimate.
_RESIDUAL = 0.3  # This multiplies the root of `tol`, since the objective is quadratic in the control's error.
_WARM_BARRIER = 1e-4  # A stronger barrier on a finer grid would push the control out of its basin.


class Sweep:
    """The problem must have a fixed end."""

    def __init__(self, problem: Formulation[PhasedSpec], settings: SweepSettings) -> None:
        self._problem, self._system, self._budget = problem, problem.system, problem.budget
        self._settings, self._tol = settings, settings.tol
        self._optimiser = Optimiser(settings.relaxation, constrained=bool(problem.spec.constraints))
        self._goal = Goal(gap=UNSEEN * self._tol, residual=_RESIDUAL * self._tol**0.5)
        self.context = SweepContext(self._system)
        self.optimum: Pass | None = None

    def run(self) -> Solution:
        try:
            solution = self._best()
        except SolveError as error:
            solution = solution_of(error, "sweep")
            if self.context.latest is not None:  # The last iterate shows the user where the solve got to.
                last_iterate = replace(solution_from(self.context.latest), objective=None)
                solution = solution_failed(last_iterate, solution._stop, solution.message)
        return replace(solution, iterations=len(self.context.history), history=tuple(self.context.history))

    def _best(self) -> Solution:
        """The best rough optimum decides the outcome. Others are refined only to be listed, or to overtake it."""
        start = self._problem.start
        first, *others = [self._from_warm_start(start.plan)] if start else self._from_usual_starts()
        results = [self._refine(first)]
        if results[0][1].status == CONVERGED:
            for other in others:
                if not self._budget.exhausted():
                    with suppress(SolveError):
                        results.append(self._refine(other))
            results = [(current, solution) for current, solution in results if solution.status == CONVERGED]
        self.optimum, solution = min(results, key=lambda result: result[0].cost)
        objectives = [current.objective for current, _ in results]
        worse = distinct_worse(self._system.spec.sign, self.optimum.objective, objectives, self._tol)
        return replace(solution, local_optima=worse)

    def first_grid(self) -> Grid:
        settings = self._settings
        steps = settings.first_steps_if_bang_bang if self._system.bang_bang.any() else settings.first_steps
        return uniform_grid(self._system, steps)

    def first_pass(self, grid: Grid, plan: Plan) -> Pass:
        return refined_until_stable(Pass(self.context, grid, grid.fit(plan)))

    def _from_warm_start(self, plan: Plan) -> Pass:
        """The plan's own pieces are kept if they can be, since they are likely to suit this problem too."""
        spec, grid = self._system.spec, self.first_grid()
        if len(grid.widths) <= len(plan.values) <= most_steps(spec) and np.isin(spec.breaks, plan.edges).all():
            grid = Grid(self._system, resolve_narrow_features(self._system, plan.edges))
        return self._rough_optimum(self.first_pass(grid, plan), self._goal, self._settings.share_for_warm_start)

    def _from_usual_starts(self) -> list[Pass]:
        """Return the distinct rough optima, with the best first."""
        grid = self.first_grid()
        found: list[Pass] = []
        errors: list[SolveError] = []
        for plan in self._problem.starts():
            goal = _ROUGH._replace(known=tuple(found))
            try:
                current = self._rough_optimum(self.first_pass(grid, plan), goal, self._settings.share_for_start)
            except SolveError as error:
                errors.append(error)
                continue
            grid = current.grid
            if not goal.nears_known(current):
                found.append(current)
        if not found:
            raise errors[0]
        return _distinct(found)

    def _rough_optimum(self, first: Pass, goal: Goal, share: float) -> Pass:
        """Optimise with a share of the budget, so that some is left for other starts and for refining."""
        self.context.latest = first
        self.context.first_size = self.context.first_size or first.size
        try:
            with self._budget.share(share):
                return self._optimiser.minimum_without_saddle(first, goal)
        except OutOfBudget:
            return self.context.latest

    def _refine(self, current: Pass) -> tuple[Pass, Solution]:
        """Estimate, decide, refine and solve again. If that is cut short, the most accurate round stands."""
        rounds: dict[Pass, Round] = {}
        try:
            if not (self._system.bang_bang.any() or self._optimiser.uses_newton):
                # What a rough iteration left undone would look like the grid's fault, and double the steps.
                current = self._optimiser.minimum(current, Goal(_FIRST_GAP * self._tol, np.inf))
            while True:
                current, outcome, parts = self._check(current)
                rounds[current] = outcome
                reason = reason_to_stop(list(rounds.values()), self._tol)
                if reason:
                    return current, self._conclude(current, outcome, reason)
                finer = self._with_features_resolved(current.on(flat_where_needed(current).split(parts)))
                barrier = min(outcome.error, _WARM_BARRIER)
                current = self._optimiser.minimum(refined_until_stable(finer), self._goal, barrier)
        except (OutOfBudget, TooManySteps) as error:
            with self._budget.grace():
                current = min(rounds, key=lambda each: rounds[each].error, default=current)
                return current, self._conclude(current, rounds.get(current) or self._check(current)[1], error)

    def _with_features_resolved(self, current: Pass) -> Pass:
        """A narrow feature that comes through a state moves with the control."""
        edges = resolve_narrow_features(self._system, current.grid.edges, current.state_path)
        return current if len(edges) == len(current.grid.edges) else current.on(current.grid.with_edges(edges))

    def _check(self, current: Pass) -> tuple[Pass, Round, Indices]:
        """Return the answer as it would be reported, its error, and into how many parts to split each step."""
        tol, errors, at_switches = self._tol, estimate(current), parts_at_switches(current)
        settled = self._optimiser.newton_converged or current.gap <= max(tol, _UNSETTLED)
        outcome = Round(errors.total + UNSEEN * tol, settled=settled)
        if outcome.error <= tol and errors.has_accurate_trajectory(tol) and at_switches.max() == 1:
            # The estimate found nothing. If the replay does, it cannot tell where, so all steps are halved.
            current = without_chattering(current, self._goal.gap)
            return current, outcome.with_replay(self._replay(current)), np.full(len(at_switches), 2)
        return current, outcome, np.maximum(parts_for(current, errors, tol), at_switches)

    def _replay(self, current: Pass) -> Replay:
        return self._problem.replay(current.plan, current.objective, self._tol)

    def _conclude(self, current: Pass, last: Round, reason: Stop | SolveError) -> Solution:
        replayed = last.replayed or self._replay(current)
        grid = f"{len(current.grid.widths)} steps"
        solution = concluded(solution_from(current), grid, last.error, replayed, reason, self._tol)
        violations = current.violations
        unmet = violations.max(initial=0.0) > _UNMET * self._tol
        if unmet and isinstance(reason, Stop) and not replayed.model_at_fault:
            return solution_failed(solution, Stop.UNMET, str(_UnmetConstraint(current, violations)))
        return solution


class _UnmetConstraint(SolveError):
    _stop = Stop.UNMET

    def __init__(self, current: Pass, violations: Array) -> None:
        constraint = describe_constraint(current.system, int(violations.argmax()))
        super().__init__(f"no multiplier was found at which {constraint} is met; it may be infeasible")


def _distinct(found: list[Pass]) -> list[Pass]:
    """Keep those that meet the constraints, best first, and one of each group with all but equal objectives."""
    feasible = [current for current in found if current.violations.max(initial=0) < _ROUGHLY_MET]
    if not feasible:
        found[0].system.budget.check()
        raise _UnmetConstraint(found[0], min((current.violations for current in found), key=np.max))
    kept: list[Pass] = []
    for current in sorted(feasible, key=lambda current: current.cost):
        if not kept or current.cost - kept[-1].cost > _SAME_OPTIMUM * current.size:
            kept.append(current)
    return kept
