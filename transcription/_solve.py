"""`solve` runs the direct method from start to end."""

from epicontrol._base import check_settings
from epicontrol._problem import Problem
from epicontrol._simulation import Solution
from epicontrol._solving import solve_or_raise
from transcription._search import DirectMethod
from transcription._solver import choose_route


def solve(
    problem: Problem,
    tol: float = 1e-6,
    *,
    start: Solution | None = None,
    ipopt: str | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Find a local optimum whose objective is within `tol`, relative, by refining the mesh; or raise `SolveError`.

    Without `start`, the best of three starts is kept. `ipopt` is "cyipopt" or "bundled"; by default the first if
    it is installed.
    """
    check_settings(tol, time_limit)
    return solve_or_raise(DirectMethod(tol, choose_route(ipopt)), problem, start, time_limit)
