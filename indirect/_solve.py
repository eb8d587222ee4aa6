"""`solve`: the indirect method from start to end."""

import numbers

from epicontrol._base import ProblemError, check_settings, must_stop, sharing
from epicontrol._numerics import CONVERGED, Policy, Solution, System
from epicontrol._problem import Problem
from epicontrol._solving import run_method
from indirect._recast import FixedEnd, has_corners, without_corners
from indirect._sweep import Sweep

_PLAIN_SHARE = 0.3  # of the effort, for a problem with corners as it stands. Most optima only cross them.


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

    def work(system: System, tol: float, start: Solution | None) -> Solution:
        policy = start._policy if start else None
        if method == "sweep":
            return _sweep(system, tol, relaxation, policy)
        from indirect._bvp import solve_boundary_values

        return solve_boundary_values(system, tol, policy)

    return run_method(problem, method, work, tol, start, time_limit)


def _sweep(system: System, tol: float, relaxation: float | None, start: Policy | None) -> Solution:
    """Recast what the sweep cannot take as it is."""
    if system.spec.free_end:
        fixed = FixedEnd(system)
        return fixed.as_given(_sweep(fixed, tol, relaxation, start and fixed.resumed(start)))
    if not has_corners(system.spec):
        return Sweep(system, tol, relaxation).run(start)
    with sharing(_PLAIN_SHARE):
        plain = Sweep(system, tol, relaxation).run(start)
    if plain.status == CONVERGED or plain._policy is None or must_stop():
        return plain
    if lifted := without_corners(system, plain):
        smooth, start = lifted
        later = smooth.as_given(Sweep(smooth, tol).run(start))
    else:
        later = Sweep(system, tol, relaxation).run(plain._policy)
    return min(later, plain, key=lambda each: (each.objective is None, each.error_estimate or 0.0))
