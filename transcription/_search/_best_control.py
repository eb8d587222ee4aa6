"""What is left to report of a problem with so many local optima that the work ends before one is pinned down."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epicontrol._base import OutOfTime, finishing, must_stop
from epicontrol._numerics import (
    FAILED,
    FEASIBILITY,
    NO_OPTIMUM,
    USABLE,
    Policy,
    Solution,
    System,
    as_solution,
    attempt,
    checked,
    with_replay,
)

_ROUGH, _FINE = 1e-7, 1e-10  # the integrator's tolerances. Their results must agree, or the course is chaotic.
_LATEST = 4  # of IPOPT's controls, that are tried beside the shots


def best_control(system: System, shots: list[Policy], reached: list[Policy]) -> Solution | None:
    """The control that replays best and passes every check. None with an unbounded control, as there may be no best."""
    if not np.isfinite(system.upper - system.lower).all():
        return None
    reason = must_stop()
    with suppress(OutOfTime), finishing():
        courses = [(attempt(system, policy, _ROUGH), policy) for policy in (*shots, *reached[-_LATEST:])]
        ends = [f"{course.objective:.3g}" for course, _ in courses[: len(shots)] if course]
        known = {course.objective: policy for course, policy in courses if course}
        for objective in sorted(known, key=lambda value: system.spec.sign * value) if len(set(ends)) > 1 else ():
            if solution := _confirmed(system, known[objective], objective):
                message = (
                    f"{NO_OPTIMUM}, and this is only the best control found. The starts led to {', '.join(ends)}, "
                    f"so other local optima, and better ones, are likely. It {reason}"
                )
                return replace(solution, method="direct", status=FAILED, message=message, error_estimate=USABLE)
    return None


def _confirmed(system: System, policy: Policy, objective: float) -> Solution | None:
    course = attempt(system, policy, _FINE)
    if course is None or (replayed := checked(system, course, objective, USABLE / FEASIBILITY)).fault:
        return None
    return with_replay(as_solution(system, course, policy), replayed)
