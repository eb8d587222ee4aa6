"""With many local optima, the work can end before one is pinned down. The best control so far is then reported."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epicontrol._base import OutOfBudget, Stop
from epicontrol._numerics import Plan
from epicontrol._simulation import FEASIBILITY, Solution, as_solution, solution_failed, try_integrate, with_replay
from epicontrol._solving import USABLE, Formulation
from epicontrol._spec import PhasedSpec

_ROUGH, _FINE = 1e-7, 1e-10  # The integrator's results at these two tolerances must agree, or the model is chaotic.
_LATEST = 4  # This many of IPOPT's latest controls are tried beside the shots.


def best_control(problem: Formulation[PhasedSpec], shots: list[Plan], reached: list[Plan]) -> Solution | None:
    """Return the control that replays best and passes every check.

    There is none if the shots all ended alike, or if a control is unbounded, since then there may be no best.
    """
    system = problem.system
    if not np.isfinite(system.upper - system.lower).all():
        return None
    reason = problem.budget.exhausted()
    with suppress(OutOfBudget), problem.budget.grace():
        plans = [*shots, *reached[-_LATEST:]]
        trajectories = [try_integrate(system, plan, _ROUGH) for plan in plans]
        ends = [f"{each.objective:.3g}" for each in trajectories[: len(shots)] if each]
        if len(set(ends)) < 2:
            return None
        by_objective = {each.objective: plan for each, plan in zip(trajectories, plans, strict=True) if each}
        for objective in sorted(by_objective, key=lambda value: system.spec.sign * value):
            solution = _confirmed(problem, by_objective[objective], objective)
            if solution:
                message = (
                    f"{Stop.NO_OPTIMUM.value}, and this is only the best control found. The starts led to "
                    f"{', '.join(ends)}, so other local optima, and better ones, are likely. It {reason}"
                )
                solution = replace(solution, method="direct", error_estimate=USABLE)
                return solution_failed(solution, Stop.NO_OPTIMUM, message)
    return None


def _confirmed(problem: Formulation[PhasedSpec], plan: Plan, objective: float) -> Solution | None:
    trajectory = try_integrate(problem.system, plan, _FINE)
    if trajectory is None or abs(trajectory.objective - objective) > USABLE / FEASIBILITY * abs(objective):
        return None
    replayed = problem.replay(plan, trajectory.objective, USABLE / FEASIBILITY)
    return None if replayed.stop else with_replay(as_solution(problem.system, trajectory, plan), replayed)
