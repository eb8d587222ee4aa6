"""Sweep from several starts on a coarse grid, then add steps until the best optimum meets the tolerance."""

from dataclasses import replace

import numpy as np

from epicontrol._base import NotApplicable, OutOfTime, SolveError, report_progress
from epicontrol._numerics import (
    CONVERGED,
    FAILED,
    FEASIBILITY,
    Array,
    Indices,
    Policy,
    Replay,
    Solution,
    System,
    describe_constraint,
    distinct_worse,
    replay,
    solution_of,
    with_replay,
)
from indirect._sweep._descent import Descent, Goal
from indirect._sweep._diagnosis import check_paths, explain_undefined, raise_if_model_fails
from indirect._sweep._estimate import corners, drift_tolerance, estimate, parts_for
from indirect._sweep._grid import Grid, most_steps, uniform_grid
from indirect._sweep._multipliers import meet_constraints, violations
from indirect._sweep._pass import Context, Pass
from indirect._sweep._report import solution_from
from indirect._sweep._switching import parts_at_switches, resolve_arcs, sharpened

_ROUNDS = 12
_SCOUTING = Goal(gap=1e-5, residual=5e-2)
_SAME_OPTIMUM = 1e-3


class Sweep:
    def __init__(self, system: System, tol: float, relaxation: float | None = None) -> None:
        self._system, self._tol, self._relaxation = system, tol, relaxation
        self._goal = Goal(gap=1e-2 * tol, residual=0.3 * tol**0.5)
        self.context = Context(system)
        self.optimum: Pass | None = None

    def run(self, start: Policy | None) -> Solution:
        try:
            solution = self._best(start)
        except SolveError as error:
            solution = solution_of(error, "sweep")
            if self.context.latest is not None:
                solution = replace(
                    solution_from(self.context.latest, solution.status, solution.message), objective=None
                )
        return replace(solution, iterations=len(self.context.history), history=tuple(self.context.history))

    def _best(self, start: Policy | None) -> Solution:
        """The best rough optimum decides the outcome; others are refined only to be listed, or to overtake it."""
        first, *others = self._resumed(start) if start else self._scout()
        results = [self._converge(first)]
        for other in others if results[0][1].status == CONVERGED else ():
            try:
                results.append(self._converge(other))
            except OutOfTime:
                raise
            except SolveError:
                continue
        converged = [result for result in results if result[1].status == CONVERGED] or results
        best, solution = min(converged, key=lambda result: result[0].cost)
        found = [current.objective for current, _ in converged]
        worse = distinct_worse(self._system.spec.sign, best.objective, found, max(10 * self._tol, 1e-5))
        self.optimum = best
        return replace(solution, local_optima=worse)

    def first_grid(self) -> Grid:
        system = self._system
        seasonal = "t" in system.spec.reads(*system.spec.model_expressions())
        return uniform_grid(system, 256 if seasonal else 96 if system.switching.any() else 32)

    def _resumed(self, start: Policy) -> list[Pass]:
        """An earlier sweep's grid is kept, since it is likely to suit this problem too."""
        system, spec = self._system, self._system.spec
        start, grid = start.stretched(spec.start, spec.end), self.first_grid()
        if (
            len(grid.widths) <= len(start.values) <= most_steps(spec)
            and np.isin(spec.all_hold_edges(), start.edges).all()
        ):
            grid = Grid(system, start.edges)
        return [self._optimise(self.begin(grid, start), self._goal)]

    def _scout(self) -> list[Pass]:
        spec, grid = self._system.spec, self.first_grid()
        found: list[Pass] = []
        faults: list[SolveError] = []
        for values in self._system.constant_starts():
            try:
                first = self.begin(grid, Policy.constant(spec.start, spec.end, values))
                current = self._optimise(first, _SCOUTING._replace(known=tuple(found)))
            except OutOfTime:
                raise
            except SolveError as error:
                faults.append(error)
                continue
            grid = current.grid
            if not _SCOUTING._replace(known=tuple(found)).arrives(current):
                found.append(current)
        if not found:
            raise faults[0]
        return _distinct(found)

    def begin(self, grid: Grid, policy: Policy) -> Pass:
        return self._steadied(Pass(self.context, grid, grid.fit(policy), self.context.free))

    def _steadied(self, current: Pass) -> Pass:
        """Add steps until RK4 can follow this control."""
        for attempt in range(8):
            if current.sound and np.isfinite(current.gap):
                return current
            if attempt == 0 and not current.finite:
                raise_if_model_fails(current)
            if not current.unstable and attempt > 1:
                break
            current = current.on(self._split(current, current.stable_parts() if current.unstable else 4))
        raise SolveError(explain_undefined(current))

    def _split(self, current: Pass, parts: Indices | int) -> Grid:
        grid = current.grid.split(np.broadcast_to(parts, current.grid.widths.shape))
        if grid is None:
            raise SolveError(
                f"RK4 would need more than the limit of {most_steps(self._system.spec):,} steps: "
                "the model is too stiff, or tol too small"
            )
        return grid

    def _optimise(self, current: Pass, goal: Goal) -> Pass:
        report_progress(f"sweep on {len(current.grid.widths)} steps")
        return (
            meet_constraints(current, goal, self._descend)
            if self.context.priced.any()
            else self._descend(current, goal)
        )

    def _descend(self, current: Pass, goal: Goal) -> Pass:
        for _ in range(6):
            descent = Descent(current, goal)
            if self._relaxation:
                descent.relaxed(self._relaxation)
            else:
                descent.accelerated()
            current = descent.best
            if descent.done or descent.unstable is None:
                break
            current = self._steadied(current.on(self._split(current, descent.unstable.stable_parts().clip(max=4))))
        if self._relaxation and not descent.done:
            raise SolveError(
                "the relaxed update did not settle: the control still moves by "
                f"{current.residual:.1e} a pass; leave `relaxation` out"
            )
        return current

    def _converge(self, current: Pass) -> tuple[Pass, Solution]:
        tol, replayed, replays = self._tol, None, False
        seen: list[float] = []
        # What a rough iteration left undone would look like the grid's fault.
        if current.gap > 0.2 * tol and not (self._system.switching.any() or self.context.priced.any()):
            current = self._optimise(current, Goal(0.2 * tol, 1.0))
        for round_ in range(_ROUNDS):
            current = self._within_scope(current)
            errors, at_switches = estimate(current), parts_at_switches(current)
            error, replayed = errors.total + 1e-2 * tol, None
            parts = np.maximum(parts_for(current, errors, tol), at_switches)
            sharp = errors.drift.sum() <= drift_tolerance(tol) and (at_switches.max() == 1 or round_ > 5)
            if error <= tol and sharp and (round_ > 0 or self._goal.met(current)):
                replayed = self._replay(current)
                error = max(error, 1.5 * min(replayed.gap, 1.0))
                if replayed.model_at_fault or (error <= tol and not replayed.fault):
                    break
                parts = np.maximum(parts, np.where(corners(current), 4, 2))
                if not replays:  # The replay measures more than the estimate, so progress is counted anew.
                    seen, replays = [], True
            seen.append(error)
            stalled = len(seen) > 2 and tol < error > max(seen[-3:-1]) / 2
            unsettled = round_ > 0 and current.gap > max(tol, 0.1 * error, 1e-4)
            if stalled or unsettled or round_ == _ROUNDS - 1:
                break
            current = self._refined(current, parts)
        return current, self._conclude(current, error, replayed)

    def _within_scope(self, current: Pass) -> Pass:
        """Raise as soon as a rough optimum shows an active path constraint or a singular arc."""
        current, singular = resolve_arcs(current, self._tol)
        check_paths(current, 1e-2)
        if singular:
            raise NotApplicable(singular)
        return current

    def _refined(self, current: Pass, parts: Indices) -> Pass:
        grid = self._split(current, parts)
        start = Pass(self.context, grid, sharpened(current, grid, parts), current.prices)
        return self._optimise(self._steadied(start), self._goal)

    def _replay(self, current: Pass) -> Replay:
        check_paths(current, FEASIBILITY * self._tol)
        return replay(self._system, current.grid.policy(current.values), current.objective, self._tol)

    def _conclude(self, current: Pass, error: float, replayed: Replay | None) -> Solution:
        replayed = replayed or self._replay(current)
        status, message = CONVERGED, f"{len(current.grid.widths)} steps"
        if replayed.model_at_fault:
            status, message = FAILED, replayed.fault
        elif (missed := violations(current)).max(initial=0.0) > 1e3 * self._tol:
            status, message = FAILED, _unmet(current, missed)
        elif not error <= self._tol:
            status, message = FAILED, f"did not reach tol = {self._tol:g}: the error is about {error:.1e} on {message}"
        return with_replay(replace(solution_from(current, status, message), error_estimate=error), replayed)


def _unmet(current: Pass, missed: Array) -> str:
    constraint = describe_constraint(current.context.system, int(missed.argmax()))
    return f"no multiplier was found at which {constraint} is met; it may be infeasible"


def _distinct(found: list[Pass]) -> list[Pass]:
    """Those that meet the constraints, best first, and one of each group with all but equal objectives."""
    missed = [violations(current) for current in found]
    feasible = [current for current, excess in zip(found, missed, strict=True) if excess.max(initial=0) < 1e-2]
    if not feasible:
        raise SolveError(_unmet(found[0], min(missed, key=np.max)))
    kept: list[Pass] = []
    for current in sorted(feasible, key=lambda current: current.merit):
        if not kept or current.merit - kept[-1].merit > _SAME_OPTIMUM * current.size:
            kept.append(current)
    return kept
