"""What every method does around its own work."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from epicontrol._base import SolveError, solving
from epicontrol._numerics._equations import System
from epicontrol._numerics._solution import CONVERGED, Solution, solution_of
from epicontrol._problem import Problem, spec_of

_APART, _LEAST_APART = 10, 1e-5  # times `tol`, and relative: closer objectives are one optimum, solved twice


def run_method(
    problem: Problem, method: str, time_limit: float | None, solve: Callable[[System], Solution]
) -> Solution:
    """Time a method's work, and raise unless it converged."""
    started = time.perf_counter()
    spec = spec_of(problem)
    with solving(time_limit), np.errstate(all="ignore"):
        try:
            solution = solve(System(spec))
        except SolveError as error:
            solution = solution_of(error, method)
    solution = replace(solution, seconds=time.perf_counter() - started)
    if solution.status != CONVERGED:
        raise SolveError(solution.message, solution)
    return solution


def distinct_worse(sign: int, best: float, others: Iterable[float], tol: float) -> tuple[float, ...]:
    """The other local optima: those clearly worse than `best`, and than each other."""
    kept, margin = [best], max(_APART * tol, _LEAST_APART)
    for value in sorted(others, key=lambda value: sign * value):
        if sign * (value - kept[-1]) > margin * max(abs(value), abs(kept[-1])):
            kept.append(value)
    return tuple(kept[1:])
