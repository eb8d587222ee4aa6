"""The replay checks an answer by following its plan in the problem as it was posed, with LSODA.

That integrator takes no part in finding a plan, and the posed problem has passed through no rewrite. The checks are:

1. The replayed objective is within `tol` of the claimed one.
2. No constraint is exceeded by more than FEASIBILITY*tol.
3. No compartment turns negative.
4. Each control keeps to its limit on change.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from epicontrol._base import OutOfBudget, SolveError, Stop
from epicontrol._numerics import Array, Plan, System
from epicontrol._simulation._admissible import (
    FEASIBILITY,
    broken_rate_limit,
    describe_constraint,
    negative_compartment,
    relative_excess,
)
from epicontrol._simulation._integrate import Trajectory, integrate, with_maxima_resolved
from epicontrol._simulation._scales import ObjectiveScale
from epicontrol._simulation._solution import CONVERGED, Solution, solution_failed
from epicontrol._spec import ODE_FEATURES, Consumer

_FINER = 1e-4  # The integrator's tolerance is this share of `tol`, so that its own error takes no part in the check.
_RTOL_RANGE = (1e-13, 1e-8)  # LSODA cannot do better than the first, and gains little time above the second.
_GAP_MARGIN = 1.5  # The gap to the replay is one part of an error, so an estimate is at least this many times the gap.
REPLAY = Consumer("the replay", ODE_FEATURES)


@dataclass(frozen=True, eq=False)
class Replay:
    """The figures are missing if the plan could not be followed."""

    stop: Stop | None  # It is None if the answer passes.
    fault: str
    objective: float | None = None
    size: float = 0.0  # The objective's error is relative to this.
    gap: float = math.inf  # This is the relative difference between the replayed and the claimed objective.
    violation: float = math.inf
    lowest_states: Array = field(default_factory=lambda: np.empty(0))

    @property
    def model_at_fault(self) -> bool:
        """A plan that cannot be followed at all may be the mesh's fault. So only a trajectory convicts the model."""
        return self.stop is Stop.MODEL and self.objective is not None

    def at_least(self, error: float) -> float:
        """Raise an error estimate to what this replay shows."""
        return max(error, _GAP_MARGIN * min(self.gap, 1.0))


class Replayer:
    """This replays plans in a posed problem, or in each of several draws of one. Their objective is then the mean.

    A draw may start before the plan does. Its controls then need a window that opens when the plan begins.
    """

    def __init__(self, draws: Sequence[System]) -> None:
        self.draws = draws
        self._scales = [ObjectiveScale(system) for system in draws]
        # A method and then the verdict ask about the same plan. They share its trajectories, which are LSODA's alone.
        self._last_asked: object = None
        self._last_trajectories: list[Trajectory] = []

    def replay(self, plan: Plan, objective: float, tol: float) -> Replay:
        try:
            trajectories = self._trajectories(plan, tol)
        except OutOfBudget:
            raise
        except SolveError as error:
            return Replay(Stop.MODEL, f"in the replay, {error}")
        replayed = self.compare(trajectories, objective, tol)
        too_fast = broken_rate_limit(self.draws[0], plan, tol)
        if too_fast and replayed.stop is None:
            return replace(replayed, stop=Stop.CONTRADICTED, fault=too_fast)
        return replayed

    def _trajectories(self, plan: Plan, tol: float) -> list[Trajectory]:
        asked = (tol, *(None if array is None else array.tobytes() for array in vars(plan).values()))
        if asked != self._last_asked:
            self._last_trajectories = [_trajectory(system, plan, tol) for system in self.draws]
            self._last_asked = asked
        return self._last_trajectories

    def compare(self, trajectories: Sequence[Trajectory], objective: float, tol: float) -> Replay:
        """Make the first three checks, in order, on one trajectory for each draw."""
        replayed = float(np.mean([each.objective for each in trajectories]))
        sizes = [scale(each.objective, each.gross) for scale, each in zip(self._scales, trajectories, strict=True)]
        size = float(np.mean(sizes))
        pairs = list(zip(self.draws, trajectories, strict=True))
        excess = np.array([relative_excess(*pair).max(axis=0) for pair in pairs])  # (draws, constraints)
        gap, violation = abs(replayed - objective) / size, float(excess.max(initial=0.0))
        lowest = np.concatenate([each.states.min(axis=0) for each in trajectories])
        passed = Replay(None, "", replayed, size, gap, violation, lowest)
        if not gap <= tol:
            fault = f"its control replays to an objective of {replayed:.10g}, not {objective:.10g}"
            return replace(passed, stop=Stop.CONTRADICTED, fault=fault)
        if violation > FEASIBILITY * tol:
            draw, index = np.unravel_index(excess.argmax(), excess.shape)
            constraint = describe_constraint(self.draws[int(draw)], int(index))
            fault = f"in the replay{self._of_draw(int(draw))}, {constraint} is exceeded by {violation:.1e}"
            return replace(passed, stop=Stop.VIOLATION, fault=fault)
        for pair in pairs:
            fault = negative_compartment(*pair, tol)
            if fault:
                return replace(passed, stop=Stop.MODEL, fault=fault)
        return passed

    def _of_draw(self, index: int) -> str:
        return f" of draw {index + 1}" if len(self.draws) > 1 else ""

    def model_fault(self, plan: Plan) -> str:
        """Say what goes wrong with the model itself under this plan. The text is empty if nothing does."""
        for system in self.draws:
            try:
                trajectory = integrate(system, plan.extended_back(system.spec.start), 1e-8)
            except OutOfBudget:
                raise
            except SolveError as error:
                return str(error)
            fault = negative_compartment(system, trajectory, 1e-6)
            if fault:
                return fault
        return ""


def _trajectory(system: System, plan: Plan, tol: float) -> Trajectory:
    follow = partial(
        integrate, system, plan.extended_back(system.spec.start), float(np.clip(_FINER * tol, *_RTOL_RANGE))
    )
    trajectory = follow()
    if not system.constraints_of("path").any():
        return trajectory
    return with_maxima_resolved(trajectory, partial(relative_excess, system), tol, follow, floor=0.0)


def with_replay(solution: Solution, replayed: Replay) -> Solution:
    """Give the solution its replay's figures. If it had converged and does not pass, it has failed."""
    if replayed.stop and solution.status == CONVERGED:
        solution = solution_failed(solution, replayed.stop, replayed.fault)
    if replayed.objective is None:
        return solution
    return replace(solution, replayed_objective=replayed.objective, constraint_violation=replayed.violation)
