"""`solve`: the indirect method from start to end."""

import numbers

from epicontrol._base import ProblemError, check_settings
from epicontrol._numerics import NOT_APPLICABLE, Solution, System, run_method, start_policy
from epicontrol._problem import Problem
from indirect._sweep import Sweep, obstacle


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

    def work(system: System) -> Solution:
        policy = None if start is None else start_policy(system.spec, start)
        if reason := obstacle(system, method):
            return Solution(method=method, status=NOT_APPLICABLE, message=reason)
        if method == "sweep":
            return Sweep(system, tol, relaxation).run(policy)
        from indirect._bvp import solve_boundary_values

        return solve_boundary_values(system, tol, policy)

    return run_method(problem, method, tol, time_limit, work)
