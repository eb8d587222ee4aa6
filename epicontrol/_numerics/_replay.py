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
    *_, left, right = system.evaluate(system.equations.strict.pointwise, *course)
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

    def at_least(self, error: float) -> float:
        """An error estimate, raised to what this replay shows."""
        return max(error, _GAP_MARGIN * min(self.gap, 1.0))


def replay(system: System, policy: Policy, objective: float, tol: float) -> Replay:
    try:
        trajectory = integrate(system, policy, rtol=float(np.clip(_FINER * tol, *_RTOL_RANGE)))
    except OutOfTime:
        raise
    except SolveError as error:
        return Replay(None, np.inf, np.inf, f"in the replay, {error}")
    return checked(system, trajectory, objective, tol)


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
