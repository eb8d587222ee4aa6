"""Sweep from several starts on a coarse grid, then add steps until the best optimum meets the tolerance."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epicontrol._base import (
    NotApplicable,
    OutOfTime,
    SolveError,
    check_time,
    finishing,
    must_stop,
    report_progress,
    sharing,
)
from epicontrol._numerics import (
    CONVERGED,
    FAILED,
    FEASIBILITY,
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
    distinct_worse,
    reason_to_stop,
    replay,
    resolved,
    solution_of,
)
from indirect._sweep._descent import Descent, Goal
from indirect._sweep._diagnosis import check_paths, explain_undefined, raise_if_model_fails
from indirect._sweep._estimate import drift_tolerance, estimate, parts_for
from indirect._sweep._grid import Grid, most_steps, uniform_grid
from indirect._sweep._multipliers import meet_constraints, violations
from indirect._sweep._pass import Context, Pass
from indirect._sweep._report import solution_from
from indirect._sweep._switching import parts_at_switches, resolve_arcs

_SCOUTING = Goal(gap=1e-5, residual=5e-2)  # enough to tell one optimum from another
_SAME_OPTIMUM = 1e-3  # the relative difference within which two rough optima are one
_ROUGHLY_MET = 1e-2  # a constraint's relative excess that is put down to a rough solve
_UNMET = 1e3  # times `tol`: an excess that is no matter of accuracy
_UNSETTLED = 1e-4  # A larger gap is not what a coarse grid leaves, but a descent that has failed.
_FIRST_GAP = 0.2  # of `tol`: enough to keep the iteration's error out of the first estimate
_RESIDUAL = 0.3  # times the root of `tol`, since the objective is quadratic in the control's error
_STEPS, _SWITCHING_STEPS = 32, 96  # at first. A flat control has a third of the freedom.
_SCOUTING_SHARE, _RESUMED_SHARE = 0.25, 0.5  # of the effort that is left, for one start
_STEADYINGS = 8  # rounds of shorter steps for one control: the stiff part of a course shows only once it is reached
_RESTARTS = 6  # of a descent on shorter steps


class _TooManySteps(SolveError):
    pass


class Sweep:
    def __init__(self, system: System, tol: float, relaxation: float | None = None) -> None:
        self._system, self._tol, self._relaxation = system, tol, relaxation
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
        if (
            len(grid.widths) <= len(start.values) <= most_steps(spec)
            and np.isin(spec.all_hold_edges(), start.edges).all()
        ):
            grid = Grid(system, resolved(system, start.edges))
        return [self._rough(self.begin(grid, start), self._goal, _RESUMED_SHARE)]

    def _scout(self) -> list[Pass]:
        spec, grid = self._system.spec, self.first_grid()
        found: list[Pass] = []
        faults: list[SolveError] = []
        for values in self._system.constant_starts():
            try:
                first = self.begin(grid, Policy.constant(spec.start, spec.end, values))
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
        self.context.latest = first
        try:
            with sharing(share):
                return self._optimise(first, goal)
        except OutOfTime:
            return self.context.latest

    def begin(self, grid: Grid, policy: Policy) -> Pass:
        return self._steadied(Pass(self.context, grid, grid.fit(policy), self.context.free))

    def _steadied(self, current: Pass) -> Pass:
        """Add steps until RK4 can follow this control."""
        for attempt in range(_STEADYINGS):
            if current.sound and np.isfinite(current.gap):
                return current
            if attempt == 0 and not current.finite:
                raise_if_model_fails(current)
            if not current.unstable:
                break
            current = self._split(current, current.stable_parts())
        raise SolveError(explain_undefined(current))

    def _split(self, current: Pass, parts: Indices) -> Pass:
        grid = current.grid.split(parts)
        if grid is None:
            raise _TooManySteps(
                f"RK4 would need more than the limit of {most_steps(self._system.spec):,} steps: "
                "the model is too stiff, or tol too small"
            )
        return current.on(grid)

    def _optimise(self, current: Pass, goal: Goal) -> Pass:
        report_progress(f"sweep on {len(current.grid.widths)} steps")
        return (
            meet_constraints(current, goal, self._descend)
            if self.context.priced.any()
            else self._descend(current, goal)
        )

    def _descend(self, current: Pass, goal: Goal) -> Pass:
        for _ in range(_RESTARTS):
            descent = Descent(current, goal)
            if self._relaxation:
                descent.relaxed(self._relaxation)
            else:
                descent.accelerated()
            current = descent.best
            if descent.done or descent.unstable is None:
                break
            current = self._steadied(self._split(current, descent.unstable.stable_parts()))
        if self._relaxation and not descent.done:
            raise SolveError(
                "the relaxed update did not settle: the control still moves by "
                f"{current.residual:.1e} a pass; leave `relaxation` out"
            )
        return current

    def _converge(self, current: Pass) -> tuple[Pass, Solution]:
        """Estimate, decide, refine and solve again. If that is cut short, the most accurate round stands."""
        rounds: dict[Pass, Round] = {}
        try:
            if not (self._system.switching.any() or self.context.priced.any()):
                # What a rough iteration left undone would look like the grid's fault, and double the steps.
                current = self._optimise(current, Goal(_FIRST_GAP * self._tol, np.inf))
            while True:
                current = self._within_scope(current)
                rounds[current], parts = self._check(current)
                if reason := reason_to_stop(list(rounds.values()), self._tol):
                    return current, self._conclude(current, rounds[current], reason)
                current = self._optimise(self._steadied(self._resolved(self._split(current, parts))), self._goal)
        except (OutOfTime, _TooManySteps) as error:
            with finishing():
                current = min(rounds, key=lambda each: rounds[each].error, default=current)
                return current, self._conclude(current, rounds.get(current) or self._check(current)[0], error)

    def _resolved(self, current: Pass) -> Pass:
        """What is narrow through a state moves with the control."""
        edges = resolved(self._system, current.grid.edges, current.course)
        return current if len(edges) == len(current.grid.edges) else current.on(Grid(self._system, edges))

    def _check(self, current: Pass) -> tuple[Round, Indices]:
        """The error, and into how many parts to split each step."""
        tol, errors, at_switches = self._tol, estimate(current), parts_at_switches(current)
        checked = Round(errors.total + UNSEEN * tol, settled=current.gap <= max(tol, _UNSETTLED))
        if checked.error <= tol and errors.drift.sum() <= drift_tolerance(tol) and at_switches.max() == 1:
            # The estimate found nothing. If the replay does, it cannot tell where, so all steps are halved.
            return checked.with_replay(self._replay(current)), np.full(len(at_switches), 2)
        return checked, np.maximum(parts_for(current, errors, tol), at_switches)

    def _within_scope(self, current: Pass) -> Pass:
        """Raise as soon as a rough optimum shows an active path constraint or a singular arc."""
        current, singular = resolve_arcs(current, self._tol)
        check_paths(current, _ROUGHLY_MET)
        if singular:
            raise NotApplicable(singular)
        return current

    def _replay(self, current: Pass) -> Replay:
        check_paths(current, FEASIBILITY * self._tol)
        return replay(self._system, current.grid.policy(current.values), current.objective, self._tol)

    def _conclude(self, current: Pass, last: Round, reason: Stop | SolveError) -> Solution:
        replayed = last.replayed or self._replay(current)
        solution = solution_from(current, FAILED, f"{len(current.grid.widths)} steps")
        solution = concluded(solution, last.error, replayed, reason, self._tol)
        missed = violations(current)
        if isinstance(reason, Stop) and not replayed.model_at_fault and missed.max(initial=0.0) > _UNMET * self._tol:
            return replace(solution, status=FAILED, message=_unmet(current, missed))
        return solution


def _unmet(current: Pass, missed: Array) -> str:
    constraint = describe_constraint(current.context.system, int(missed.argmax()))
    return f"no multiplier was found at which {constraint} is met; it may be infeasible"


def _distinct(found: list[Pass]) -> list[Pass]:
    """Those that meet the constraints, best first, and one of each group with all but equal objectives."""
    missed = [violations(current) for current in found]
    feasible = [current for current, excess in zip(found, missed, strict=True) if excess.max(initial=0) < _ROUGHLY_MET]
    if not feasible:
        check_time()
        raise SolveError(_unmet(found[0], min(missed, key=np.max)))
    kept: list[Pass] = []
    for current in sorted(feasible, key=lambda current: current.merit):
        if not kept or current.merit - kept[-1].merit > _SAME_OPTIMUM * current.size:
            kept.append(current)
    return kept
