"""What is left to report of a problem with so many local optima that the work ends before one is pinned down."""

from dataclasses import replace

from epicontrol._base import OutOfTime, finishing
from epicontrol._numerics import (
    FAILED,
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
    """The control that replays best and passes every check; None if the shots did not really end far apart."""
    try:
        with finishing():
            courses = [(attempt(system, policy, _ROUGH), policy) for policy in (*shots, *reached[-_LATEST:])]
            ends = [course.objective for course, _ in courses[: len(shots)] if course]
            known = {course.objective: policy for course, policy in courses if course}
            for objective in sorted(known, key=lambda value: system.spec.sign * value) if len(ends) > 1 else ():
                course = attempt(system, known[objective], _FINE)
                if course and not (replayed := checked(system, course, objective, USABLE / 10)).fault:
                    solution = as_solution(system.spec, course, known[objective])
                    message = (
                        f"{NO_OPTIMUM}, and this is only the best control that was found. The starts led to "
                        f"{', '.join(f'{end:.3g}' for end in ends)}, so other local optima, and better ones, are likely"
                    )
                    solution = replace(solution, method="direct", status=FAILED, message=message, solver="shooting")
                    return with_replay(replace(solution, error_estimate=USABLE), replayed)
    except OutOfTime:
        pass
    return None
