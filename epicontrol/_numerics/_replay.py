"""Replay: check a solution by integrating its control with a method that took no part in finding it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epicontrol._base import OutOfTime, SolveError
from epicontrol._numerics._compiled import Array
from epicontrol._numerics._equations import System
from epicontrol._numerics._integrate import Trajectory, integrate, with_crests
from epicontrol._numerics._policy import Policy
from epicontrol._numerics._sizes import Yardstick, constraint_sizes
from epicontrol._numerics._solution import CONVERGED, FAILED, Solution
from epicontrol._problem import Spec, compartments, turned_negative

FEASIBILITY = 10  # A constraint may be exceeded by this many times `tol`, relative to its size.
_FINER = 1e-4  # The integrator's tolerance as a share of `tol`, so that its own error takes no part in the check.
_RTOL_RANGE = (1e-13, 1e-8)  # LSODA cannot do better than the first, and gains little time above the second.
_NOISE = 1e-7  # of a compartment's peak: how far below 0 the integrator alone may take it
_GAP_MARGIN = 1.5  # The gap to the replay is one part of an error, so an estimate is at least this many times it.
_last: list[tuple[Spec, object, Trajectory]] = []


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

    excess = np.nan_to_num(np.max([under(controls) for *_, controls in trajectory.sides], axis=0), nan=np.inf)
    holding = system.timetable.holding(trajectory.time, np.asarray(system.limited.any(axis=1)))
    return np.where(holding, excess / constraint_sizes(system, *course), -np.inf)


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
    """Of the problem as it was posed, so that nothing rests on how a method has recast it."""
    rtol, (system, policy) = float(np.clip(_FINER * tol, *_RTOL_RANGE)), system.as_posed(policy)
    try:
        trajectory = _followed(system, policy, rtol, tol)
    except OutOfTime:
        raise
    except SolveError as error:
        return Replay(None, np.inf, np.inf, f"in the replay, {error}")
    replayed = checked(system, trajectory, objective, tol)
    return replace(replayed, fault=replayed.fault or too_abrupt(system, policy, tol))


def _followed(system: System, policy: Policy, rtol: float, tol: float) -> Trajectory:
    """A method and then the verdict check the same control. They share the course, which is LSODA's work alone."""
    asked = (tol, *(part if part is None else part.tobytes() for part in vars(policy).values()))
    if _last and _last[0][0] is system.typed and _last[0][1] == asked:
        return _last[0][2]
    trajectory = integrate(system, policy, rtol)
    if system.constraints_of("path").any():
        again = partial(integrate, system, policy, rtol, False, None)
        trajectory = with_crests(trajectory, partial(excesses, system), tol, again, floor=0.0)
    _last[:] = [(system.typed, asked, trajectory)]
    return trajectory


def too_abrupt(system: System, policy: Policy, tol: float) -> str:
    """Name a control that does not keep to its `max_change` and `initial`; empty if all do."""
    for index, (name, control) in enumerate(system.spec.controls.items()):
        if control.max_change is None:
            continue
        shown = system.timetable.switched_off(policy)
        values = shown.values[:, :, index].clip(control.lower, control.upper)
        slack = FEASIBILITY * tol * (np.abs(values).max() or 1.0)
        allowed = control.max_change * np.outer(np.diff(shown.edges), [0, 0.5, 0.5]) + slack
        allowed[:, 0] += control.max_change * (control.hold or 0)
        first = values[0, 0] if control.initial is None else control.initial
        if (np.abs(np.diff(values.ravel(), prepend=values[0, 0])) > allowed.ravel()).any() or abs(
            values[0, 0] - first
        ) > slack:
            return f"in the replay, {name} does not keep to its `max_change`"
    return ""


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
