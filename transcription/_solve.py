"""`solve`: the direct method from start to end."""

from functools import partial

from epicontrol._base import check_settings, finishing, must_stop
from epicontrol._numerics import CONVERGED, Solution, System, policy_of, replay, with_replay
from epicontrol._problem import Problem
from epicontrol._solving import run_method
from transcription._search import Search, in_logarithms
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
    route = choose_route(ipopt)

    return run_method(problem, "direct", partial(_search, route), tol, start, time_limit)


def _search(route: str, system: System, tol: float, start: Solution | None) -> Solution:
    """In logarithms where there are deep troughs. If that fails, the problem as given may do, or say why not."""
    if not (logarithms := in_logarithms(system, start)):
        return Search(system, tol, route).run(start)
    solution = logarithms.as_given(Search(logarithms, tol, route).run(start))
    if solution.objective is not None:
        with finishing():
            solution = with_replay(solution, replay(system, policy_of(solution), solution.objective, tol))
    if solution.status == CONVERGED or must_stop():
        return solution
    plain = Search(system, tol, route).run(start)
    return plain if plain.status == CONVERGED or solution.objective is None else solution
