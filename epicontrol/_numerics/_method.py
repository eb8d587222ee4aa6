"""What every method does around its own work."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from epicontrol._base import SolveError, solving
from epicontrol._numerics._equations import System
from epicontrol._numerics._solution import CONVERGED, Solution, solution_of
from epicontrol._problem import Problem, spec_of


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


def distinct_worse(sign: int, best: float, others: Iterable[float], margin: float) -> tuple[float, ...]:
    """The other local optima: those worse than `best`, and than each other, by more than `margin`."""
    kept = [best]
    for value in sorted(others, key=lambda value: sign * value):
        if sign * (value - kept[-1]) > margin * max(abs(value), abs(kept[-1])):
            kept.append(value)
    return tuple(kept[1:])
