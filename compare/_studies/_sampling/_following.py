"""Follow a plan in a problem other than the one that it was made for."""

from collections.abc import Sequence
from typing import NamedTuple

from epicontrol import Solution
from epicontrol._display import number
from epicontrol._numerics import System
from epicontrol._simulation import FEASIBILITY, as_rows, broken_rate_limit, plan_of, relative_excess, try_integrate


class Outcome(NamedTuple):
    """This is how one plan fares in one draw. `breaks` names what the plan does not keep to."""

    objective: float | None
    breaks: Sequence[str]

    def __str__(self) -> str:
        objective = number(self.objective, 7)
        return f"{objective} (breaks {', '.join(self.breaks)})" if self.breaks else objective


def followed(system: System, solution: Solution | None, tol: float, start: float) -> Outcome:
    """Integrate the solution's plan in this system, and return its objective and what it breaks.

    The plan must begin at `start`. If the problem starts earlier, its controls must be off until then.
    The objective is None if there is no plan, if the plan does not fit the horizon, or if the integration fails.
    """
    if solution is None:
        return Outcome(None, ())
    spec = system.spec
    plan = plan_of(solution)
    fits_horizon = plan.start == start and spec.earliest_end <= plan.end <= spec.end
    if not fits_horizon:
        return Outcome(None, ())
    trajectory = try_integrate(system, plan.extended_back(spec.start), min(1e-9, tol / 100))
    if trajectory is None:
        return Outcome(None, ())
    worst = relative_excess(system, trajectory).max(axis=0)
    broken = [name for name, excess in zip(spec.constraints, worst, strict=True) if excess > FEASIBILITY * tol]
    controls = as_rows(solution.controls)
    slack = 1e-9 * system.control_spans(controls)
    outside = ((controls < system.lower - slack) | (controls > system.upper + slack)) & (controls != system.off)
    broken += [f"the bounds of {name}" for name, out in zip(spec.controls, outside.any(axis=0), strict=True) if out]
    if broken_rate_limit(system, plan, tol):
        broken.append("a limit on change")
    return Outcome(trajectory.objective, tuple(broken))
