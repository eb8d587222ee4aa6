"""Sweep from several starts on a coarse grid, then add steps until the best optimum meets the tolerance."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epicontrol._base import (
    OutOfTime,
    SolveError,
    check_time,
    finishing,
    must_stop,
    sharing,
)
from epicontrol._numerics import (
    CONVERGED,
    FAILED,
    UNSEEN,
    Array,
    Indices,
    Policy,
    Replay,
    Round,
    Solution,
    Stop,
    System,
    concluded,
    describe_constraint,
    reason_to_stop,
    replay,
    resolved,
    solution_of,
)
from epicontrol._solving import distinct_worse
from indirect._passes import Context, Grid, Pass, TooManySteps, most_steps, steadied, uniform_grid
from indirect._sweep._descent import Goal
from indirect._sweep._estimate import estimate, parts_for
from indirect._sweep._lifting import calmed
from indirect._sweep._optimiser import Optimiser
from indirect._sweep._report import solution_from
from indirect._sweep._saddle import is_saddle
from indirect._sweep._switching import flat_where_needed, parts_at_switches

_SCOUTING = Goal(gap=1e-5, residual=5e-2)  # enough to tell one optimum from another
_SAME_OPTIMUM = 1e-3  # the relative difference within which two rough optima are one
_ROUGHLY_MET = 1e-2  # a constraint's relative excess that is put down to a rough solve
_UNMET = 1e3  # times `tol`: an excess that is no matter of accuracy
_UNSETTLED = 1e-4  # A larger gap is not what a coarse grid leaves, but a descent that has failed.
_FIRST_GAP = 0.2  # of `tol`: enough to keep the iteration's error out of the first estimate
_RESIDUAL = 0.3  # times the root of `tol`, since the objective is quadratic in the control's error
_WARM = 1e-4  # the strongest barrier on a finer grid. A stronger one would push the control out of its basin.
_STEPS, _SWITCHING_STEPS = 32, 96  # at first. A flat control has a third of the freedom.
_SCOUTING_SHARE, _RESUMED_SHARE = 0.25, 0.5  # of the effort that is left, for one start


class Sweep:
    def __init__(self, system: System, tol: float, relaxation: float | None = None) -> None:
        self._system, self._tol = system, tol
        self._optimise = Optimiser(bool(system.spec.constraints), relaxation)
        self._goal = Goal(gap=UNSEEN * tol, residual=_RESIDUAL * tol**0.5)
        self.context = Context(system)
        self.optimum: Pass | None = None

    def run(self, start: Policy | None) -> Solution:
        try:
            solution = self._best(start)
        except SolveError as error:
            solution = solution_of(error, "sweep")
            if (latest := self.context.latest) is not None:
                solution = replace(solution_from(latest, solution.status, solution.message), objective=None)
        return replace(solution, iterations=len(self.context.history), history=tuple(self.context.history))

    def _best(self, start: Policy | None) -> Solution:
        """The best rough optimum decides the outcome; others are refined only to be listed, or to overtake it."""
        first, *others = self._resumed(start) if start else self._scout()
        results = [self._converge(first)]
        for other in others if results[0][1].status == CONVERGED else ():
            with suppress(SolveError):
                results += [] if must_stop() else [self._converge(other)]
        converged = [result for result in results if result[1].status == CONVERGED] or results
        best, solution = min(converged, key=lambda result: result[0].cost)
        found = [current.objective for current, _ in converged]
        worse = distinct_worse(self._system.spec.sign, best.objective, found, self._tol)
        self.optimum = best
        return replace(solution, local_optima=worse)

    def first_grid(self) -> Grid:
        return uniform_grid(self._system, _SWITCHING_STEPS if self._system.switching.any() else _STEPS)

    def _resumed(self, start: Policy) -> list[Pass]:
        """An earlier sweep's grid is kept, since it is likely to suit this problem too."""
        system, spec = self._system, self._system.spec
        start, grid = start.stretched(spec.start, spec.end), self.first_grid()
        if len(grid.widths) <= len(start.values) <= most_steps(spec) and np.isin(spec.breaks(), start.edges).all():
            grid = Grid(system, resolved(system, start.edges))
        return [self._rough(self.begin(grid, start), self._goal, _RESUMED_SHARE)]

    def _scout(self) -> list[Pass]:
        grid = self.first_grid()
        found: list[Pass] = []
        faults: list[SolveError] = []
        for policy in self._system.starts():
            try:
                first = self.begin(grid, policy)
                current = self._rough(first, _SCOUTING._replace(known=tuple(found)), _SCOUTING_SHARE)
            except SolveError as error:
                faults.append(error)
                continue
            grid = current.grid
            if not _SCOUTING._replace(known=tuple(found)).arrives(current):
                found.append(current)
        if not found:
            raise faults[0]
        return _distinct(found)

    def _rough(self, first: Pass, goal: Goal, share: float) -> Pass:
        """Optimise with a share of the effort, so that some is left for other starts and for refining."""
        self.context.latest, self.context.first_size = first, self.context.first_size or first.size
        try:
            with sharing(share):
                current = self._optimise(first, goal)
                if not (self._optimise.second_order or goal.arrives(current)) and is_saddle(current):
                    self._optimise.second_order = True
                    return self._optimise(current, goal)
                return current
        except OutOfTime:
            return self.context.latest

    def begin(self, grid: Grid, policy: Policy) -> Pass:
        return steadied(Pass(self.context, grid, grid.fit(policy)))

    def _converge(self, current: Pass) -> tuple[Pass, Solution]:
        """Estimate, decide, refine and solve again. If that is cut short, the most accurate round stands."""
        rounds: dict[Pass, Round] = {}
        try:
            if not (self._system.switching.any() or self._optimise.second_order):
                # What a rough iteration left undone would look like the grid's fault, and double the steps.
                current = self._optimise(current, Goal(_FIRST_GAP * self._tol, np.inf))
            while True:
                current, checked, parts = self._check(current)
                rounds[current] = checked
                if reason := reason_to_stop(list(rounds.values()), self._tol):
                    return current, self._conclude(current, rounds[current], reason)
                finer = steadied(self._resolved(current.on(flat_where_needed(current).split(parts))))
                current = self._optimise(finer, self._goal, min(rounds[current].error, _WARM))
        except (OutOfTime, TooManySteps) as error:
            with finishing():
                current = min(rounds, key=lambda each: rounds[each].error, default=current)
                return current, self._conclude(current, rounds.get(current) or self._check(current)[1], error)

    def _resolved(self, current: Pass) -> Pass:
        """What is narrow through a state moves with the control."""
        edges = resolved(self._system, current.grid.edges, current.course)
        return current if len(edges) == len(current.grid.edges) else current.on(current.grid.with_edges(edges))

    def _check(self, current: Pass) -> tuple[Pass, Round, Indices]:
        """The answer as it would be reported, its error, and into how many parts to split each step."""
        tol, errors, at_switches = self._tol, estimate(current), parts_at_switches(current)
        checked = Round(errors.total + UNSEEN * tol, settled=self._optimise.done or current.gap <= max(tol, _UNSETTLED))
        if checked.error <= tol and errors.has_sharp_course(tol) and at_switches.max() == 1:
            # The estimate found nothing. If the replay does, it cannot tell where, so all steps are halved.
            current = calmed(current, self._goal.gap)
            return current, checked.with_replay(self._replay(current)), np.full(len(at_switches), 2)
        return current, checked, np.maximum(parts_for(current, errors, tol), at_switches)

    def _replay(self, current: Pass) -> Replay:
        return replay(self._system, current.policy, current.objective, self._tol)

    def _conclude(self, current: Pass, last: Round, reason: Stop | SolveError) -> Solution:
        replayed = last.replayed or self._replay(current)
        solution = solution_from(current, FAILED, f"{len(current.grid.widths)} steps")
        solution = concluded(solution, last.error, replayed, reason, self._tol)
        missed = current.violations
        if isinstance(reason, Stop) and not replayed.model_at_fault and missed.max(initial=0.0) > _UNMET * self._tol:
            return replace(solution, status=FAILED, message=_unmet(current, missed))
        return solution


def _unmet(current: Pass, missed: Array) -> str:
    constraint = describe_constraint(current.context.system, int(missed.argmax()))
    return f"no multiplier was found at which {constraint} is met; it may be infeasible"


def _distinct(found: list[Pass]) -> list[Pass]:
    """Those that meet the constraints, best first, and one of each group with all but equal objectives."""
    missed = [current.violations for current in found]
    feasible = [current for current, excess in zip(found, missed, strict=True) if excess.max(initial=0) < _ROUGHLY_MET]
    if not feasible:
        check_time()
        raise SolveError(_unmet(found[0], min(missed, key=np.max)))
    kept: list[Pass] = []
    for current in sorted(feasible, key=lambda current: current.cost):
        if not kept or current.cost - kept[-1].cost > _SAME_OPTIMUM * current.size:
            kept.append(current)
    return kept
