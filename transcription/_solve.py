"""`solve`: the direct method from start to end."""

from dataclasses import replace
from functools import cache

import numpy as np

from epicontrol._base import check_settings, finishing, must_stop
from epicontrol._numerics import CONVERGED, Solution, System, policy_of, replay, run_method, start_policy, with_replay
from epicontrol._problem import Problem, Spec
from transcription._model import end_windows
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

    def work(system: System) -> Solution:
        if start is not None:
            start_policy(system.spec, start)
        windows = end_windows(system.spec)
        if len(windows) > 1:
            return _best_window(system.spec, windows, tol, route)
        return _search(System(windows[0]), tol, route, start)

    return run_method(problem, "direct", tol, time_limit, work)


def _search(system: System, tol: float, route: str, start: Solution | None) -> Solution:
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


def _best_window(spec: Spec, windows: list[Spec], tol: float, route: str) -> Solution:
    """Begin where the problem without holds ends, and move to a neighbouring window while that is better."""
    unheld = replace(spec, controls={name: replace(control, hold=None) for name, control in spec.controls.items()})
    relaxed = Search(System(end_windows(unheld)[0]), max(tol, 1e-3), route).run(None)
    if relaxed.status != CONVERGED:
        return relaxed

    @cache
    def solved(index: int) -> Solution:
        return Search(System(windows[index]), tol, route).run(None)

    def cost(index: int) -> float:
        solution = solved(index)
        return spec.sign * (solution.objective or 0.0) if solution.status == CONVERGED else np.inf

    index = min(int(np.searchsorted([window.end for window in windows], relaxed.time[-1])), len(windows) - 1)
    while True:
        nearby = [other for other in (index, index - 1, index + 1, index + 2) if 0 <= other < len(windows)]
        if (best := min(nearby, key=cost)) == index:
            return solved(index)
        index = best
