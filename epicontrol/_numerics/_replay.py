"""Replay: check a solution by integrating its control with a method that took no part in finding it."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import casadi
import numpy as np

from epicontrol._base import OutOfTime, SolveError, solving
from epicontrol._numerics._compiled import Array
from epicontrol._numerics._equations import Equations, System
from epicontrol._numerics._integrate import Trajectory, integrate
from epicontrol._numerics._policy import Policy
from epicontrol._numerics._solution import CONVERGED, FAILED, Solution, policy_of, solution_of
from epicontrol._problem import Problem, compartments, spec_of, turned_negative

FEASIBILITY = 10  # A constraint may be exceeded by this many times `tol`, relative to its size.


class Yardstick:
    """The size against which an objective's error is measured: its own, unless it cancels or is all but 0."""

    def __init__(self, system: System) -> None:
        self._system = system

    def __call__(self, objective: float, gross: float) -> float:
        size = max(abs(objective), 1e-3 * gross)
        return size if size > 1e-6 * self._frozen else max(size, 1e-6 * self._typical)

    @cached_property
    def _frozen(self) -> float:
        """The least cost of a constant effort, if the states stayed where they start."""
        system, spec = self._system, self._system.spec
        efforts = np.array(system.constant_starts())
        times, states = np.full(len(efforts), spec.start), np.tile(system.initial, (len(efforts), 1))
        _, running, terminal, *_ = system.evaluate(system.equations.pointwise, times, states, efforts)
        return _least_positive(((spec.end - spec.start) * np.abs(running) + np.abs(terminal)).ravel())

    @cached_property
    def _typical(self) -> float:
        spec, costs = self._system.spec, [self._frozen]
        for values in self._system.constant_starts():
            trajectory = attempt(self._system, Policy.constant(spec.start, spec.end, values), 1e-4)
            costs.append(trajectory.gross if trajectory else 0.0)
        return least if np.isfinite(least := _least_positive(costs)) else 1.0


def _least_positive(values: Iterable[float]) -> float:
    return float(min((value for value in values if value > 0), default=np.inf))


def attempt(system: System, policy: Policy, rtol: float, time: Array | None = None) -> Trajectory | None:
    """The trajectory, or None where the model cannot be integrated under this control."""
    try:
        return integrate(system, policy, rtol, time=time)
    except OutOfTime:
        raise
    except SolveError:
        return None


@lru_cache(maxsize=16)
def _sensitivity(equations: Equations) -> Any:
    variables = casadi.vertcat(equations.t, equations.x, equations.u)
    slopes = casadi.jacobian(equations.left - equations.right, variables)
    return equations.function(casadi.mtimes(casadi.fabs(slopes), casadi.fabs(variables)))


def constraint_sizes(system: System, time: Array, states: Array, controls: Array) -> Array:
    """What each constraint's excess is relative to: its limit, or if that is 0, the size of what it limits."""
    if not system.spec.constraints:
        return np.empty(0)
    *_, left, right = system.evaluate(system.equations.pointwise, time, states, controls)
    (moved,) = system.evaluate(_sensitivity(system.equations), time, states, controls)
    constant_left = (left == left[0]).all(axis=0) & ~(right == right[0]).all(axis=0)
    limit, reach = (
        np.nan_to_num(np.abs(v), posinf=0).max(axis=0) for v in (np.where(constant_left, left, right), moved)
    )
    reach *= np.where(system.constraints_of("integral"), time[-1] - time[0], 1.0)
    return np.asarray(np.where(limit > 0, limit, np.where(reach > 0, reach, 1.0)))


def excesses(system: System, trajectory: Trajectory) -> Array:
    """Each constraint's relative excess at each time; negative where it is slack."""
    constraints = system.spec.constraints.values()
    course = (trajectory.time, trajectory.states, trajectory.controls)
    *_, left, right = system.evaluate(system.equations.pointwise, *course)
    signs = np.array([constraint.sign for constraint in constraints])
    excess = signs * (left - right)
    excess = np.where(system.constraints_of("terminal"), excess[-1], excess)
    excess = np.where(system.constraints_of("integral"), trajectory.budgets - signs * right[-1], excess)
    excess = np.where([constraint.equality for constraint in constraints], np.abs(excess), excess)
    return np.asarray(np.nan_to_num(excess, nan=np.inf) / constraint_sizes(system, *course))


@dataclass(frozen=True, eq=False)
class Replay:
    trajectory: Trajectory | None
    gap: float  # between the replayed and the claimed objective, relative
    violation: float
    fault: str  # empty if the solution passes
    model_at_fault: bool = False  # so that a finer mesh cannot help


def replay(system: System, policy: Policy, objective: float, tol: float) -> Replay:
    try:
        trajectory = integrate(system, policy, rtol=min(max(tol * 1e-4, 1e-13), 1e-8))
    except OutOfTime:
        raise
    except SolveError as error:
        return Replay(None, np.inf, np.inf, f"in the replay, {error}")
    gap = abs(trajectory.objective - objective) / Yardstick(system)(trajectory.objective, trajectory.gross)
    worst = excesses(system, trajectory).max(axis=0)
    violation = float(worst.max(initial=0.0))
    if not gap <= tol:
        fault = f"its control replays to an objective of {trajectory.objective:.10g}, not {objective:.10g}"
    elif violation > FEASIBILITY * tol:
        fault = f"in the replay, {describe_constraint(system, int(worst.argmax()))} is exceeded by {violation:.1e}"
    else:
        fault = negative_compartment(system, trajectory, tol)
        return Replay(trajectory, gap, violation, fault, model_at_fault=bool(fault))
    return Replay(trajectory, gap, violation, fault)


def describe_constraint(system: System, index: int) -> str:
    name, constraint = list(system.spec.constraints.items())[index]
    return f"constraint {name} ({constraint.text})"


def negative_compartment(system: System, trajectory: Trajectory, tol: float) -> str:
    """Name the first compartment to fall below 0, and the cause; empty if none does."""
    spec, states = system.spec, trajectory.states
    below = states < -max(FEASIBILITY * tol, 1e-7) * np.abs(states).max(axis=0)
    if below.any():
        counted = compartments(spec)
        below &= [name in counted for name in spec.states]
    if not below.any():
        return ""
    row, index = np.argwhere(below)[0]
    return turned_negative(spec, int(index), trajectory.time[row], states[row], trajectory.controls[row])


def with_replay(solution: Solution, replayed: Replay) -> Solution:
    """The solution with its replay's figures, and marked as failed if it was converged and did not pass."""
    if replayed.fault and solution.status == CONVERGED:
        solution = replace(solution, status=FAILED, message=replayed.fault)
    if replayed.trajectory is None:
        return solution
    return replace(solution, replayed_objective=replayed.trajectory.objective, constraint_violation=replayed.violation)


def replayed(system: System, solution: Solution, tol: float) -> Solution:
    if solution.objective is None:
        return solution
    return with_replay(solution, replay(system, policy_of(solution), solution.objective, tol))


def run_method(
    problem: Problem, method: str, time_limit: float | None, solve: Callable[[System], Solution]
) -> Solution:
    """Time a method's work, and raise unless it converged."""
    started = time.perf_counter()
    spec = spec_of(problem)
    with solving(time_limit), np.errstate(all="ignore"):
        try:
            solution = solve(System(spec))
        except SolveError as error:
            solution = solution_of(error, method)
    solution = replace(solution, seconds=time.perf_counter() - started)
    if solution.status != CONVERGED:
        raise SolveError(solution.message, solution)
    return solution


def distinct_worse(sign: int, best: float, others: Iterable[float], margin: float) -> tuple[float, ...]:
    """The other local optima: those worse than `best`, and than each other, by more than `margin`."""
    kept = [best]
    for value in sorted(others, key=lambda value: sign * value):
        if sign * (value - kept[-1]) > margin * max(abs(value), abs(kept[-1])):
            kept.append(value)
    return tuple(kept[1:])
