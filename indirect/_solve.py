"""`solve` runs the indirect method from start to end."""

import numbers

from epicontrol._base import ProblemError, check_settings
from epicontrol._problem import Problem
from epicontrol._simulation import Solution
from epicontrol._solving import solve_or_raise
from indirect._sweep import SweepMethod


def solve(
    problem: Problem,
    tol: float = 1e-6,
    method: str = "sweep",
    *,
    start: Solution | None = None,
    relaxation: float | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Solve Pontryagin's conditions until the objective is within `tol`, relative; or raise `SolveError`.

    `method` is "sweep" or "bvp". Without `start`, the best of three starts is kept. `relaxation=0.5` selects the
    textbook's update, the mean of the old control and the new, in place of the accelerated one.
    """
    check_settings(tol, time_limit)
    if method not in ("sweep", "bvp"):
        raise ProblemError(f"method must be 'sweep' or 'bvp', not {method!r}")
    if relaxation is not None and not (isinstance(relaxation, numbers.Real) and 0 < relaxation <= 1):
        raise ProblemError(f"relaxation must be a number above 0 and at most 1, not {relaxation!r}")
    if method == "sweep":
        return solve_or_raise(SweepMethod(tol, relaxation), problem, start, time_limit)
    from indirect._boundary import BoundaryValueMethod

    return solve_or_raise(BoundaryValueMethod(tol), problem, start, time_limit)
