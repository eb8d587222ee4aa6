"""Replay: check a solution by integrating its control with a method that took no part in finding it."""

from dataclasses import dataclass, replace

import numpy as np

from epicontrol._base import OutOfTime, SolveError
from epicontrol._numerics._compiled import Array
from epicontrol._numerics._equations import System
from epicontrol._numerics._integrate import Trajectory, integrate
from epicontrol._numerics._policy import Policy
from epicontrol._numerics._sizes import Yardstick, constraint_sizes
from epicontrol._numerics._solution import CONVERGED, FAILED, Solution
from epicontrol._problem import compartments, turned_negative

FEASIBILITY = 10  # A constraint may be exceeded by this many times `tol`, relative to its size.
_FINER = 1e-4  # The integrator's tolerance as a share of `tol`, so that its own error takes no part in the check.
_RTOL_RANGE = (1e-13, 1e-8)  # LSODA cannot do better than the first, and gains little time above the second.
_NOISE = 1e-7  # of a compartment's peak: how far below 0 the integrator alone may take it
_GAP_MARGIN = 1.5  # The gap to the replay is one part of an error, so an estimate is at least this many times it.


def excesses(system: System, trajectory: Trajectory) -> Array:
    """Each constraint's relative excess at each time; negative where it is slack."""
    constraints = system.spec.constraints.values()
    course = (trajectory.time, trajectory.states, trajectory.controls)
    signs, equal = np.array([(c.sign, c.equality) for c in constraints]).reshape(-1, 2).T

    def under(controls: Array) -> Array:
        *_, left, right = system.evaluate(system.equations.strict.pointwise, *course[:2], controls)
        excess = signs * (left - right)
        excess = np.where(system.constraints_of("terminal"), excess[-1], excess)
        excess = np.where(system.constraints_of("integral"), trajectory.budgets - signs * right[-1], excess)
        return np.asarray(np.where(equal, np.abs(excess), excess))

    excess = np.max([under(each) for each in (course[2], trajectory.controls_after) if each is not None], axis=0)
    return np.asarray(np.nan_to_num(excess, nan=np.inf) / constraint_sizes(system, *course))


@dataclass(frozen=True, eq=False)
class Replay:
    trajectory: Trajectory | None
    gap: float  # between the replayed and the claimed objective, relative
    violation: float
    fault: str  # empty if the solution passes
    model_at_fault: bool = False  # so that a finer mesh cannot help

    def at_least(self, error: float) -> float:
        """An error estimate, raised to what this replay shows."""
        return max(error, _GAP_MARGIN * min(self.gap, 1.0))


def replay(system: System, policy: Policy, objective: float, tol: float) -> Replay:
    rtol = float(np.clip(_FINER * tol, *_RTOL_RANGE))
    try:
        trajectory = integrate(system, policy, rtol)
        if system.constraints_of("path").any() and len(crests := _crests(system, trajectory, tol)):
            trajectory = integrate(system, policy, rtol, time=np.union1d(trajectory.time, crests))
    except OutOfTime:
        raise
    except SolveError as error:
        return Replay(None, np.inf, np.inf, f"in the replay, {error}")
    return checked(system, trajectory, objective, tol)


def _crests(system: System, trajectory: Trajectory, tol: float) -> Array:
    """Times between the samples, at which a parabola through three of them shows a larger excess than any sample."""
    excess, time = excesses(system, trajectory), trajectory.time[:, None]
    before, middle, after = time[:-2], time[1:-1], time[2:]
    with np.errstate(all="ignore"):
        slopes = np.diff(excess, axis=0) / np.diff(time, axis=0)
        bends = np.diff(slopes, axis=0) / (after - before)
        crests = (before + middle - slopes[:-1] / bends) / 2
        tops = excess[1:-1] - bends * (crests - middle) ** 2
        return np.unique(crests[(before < crests) & (crests < after) & (tops > excess.max(initial=0.0) + tol)])


def checked(system: System, trajectory: Trajectory, objective: float, tol: float) -> Replay:
    """The three checks, in order: the objective, the constraints, and the compartments' signs."""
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
    below = states < -max(FEASIBILITY * tol, _NOISE) * np.abs(states).max(axis=0)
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
