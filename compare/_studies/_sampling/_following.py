"""Follow a plan in a problem other than the one that it was made for."""

from collections.abc import Sequence
from typing import NamedTuple

from epicontrol import Solution
from epicontrol._display import number
from epicontrol._numerics import FEASIBILITY, System, as_rows, attempt, excesses, policy_of, too_abrupt
from epicontrol._problem import Spec


class Outcome(NamedTuple):
    """Of one plan in one draw."""

    objective: float | None
    breaks: Sequence[str]

    def __str__(self) -> str:
        return number(self.objective, 7) + f" (breaks {', '.join(self.breaks)})" * bool(self.breaks)


def followed(spec: Spec, plan: Solution | None, tol: float) -> Outcome:
    if plan is None:
        return Outcome(None, ())
    system, policy = System(spec), policy_of(plan)
    fits = policy.edges[0] == spec.start and spec.earliest_end <= policy.edges[-1] <= spec.end
    if not fits or (course := attempt(system, policy, min(1e-9, tol / 100))) is None:
        return Outcome(None, ())
    worst, controls = excesses(system, course).max(axis=0), as_rows(plan.controls)
    broken = [name for name, excess in zip(spec.constraints, worst, strict=True) if excess > FEASIBILITY * tol]
    slack = 1e-9 * system.control_spans(controls)
    outside = ((controls < system.lower - slack) | (controls > system.upper + slack)) & (controls != system.off)
    broken += [f"the bounds of {name}" for name, out in zip(spec.controls, outside.any(axis=0), strict=True) if out]
    broken += ["a limit on change"] * bool(too_abrupt(system, policy, tol))
    return Outcome(course.objective, tuple(broken))
