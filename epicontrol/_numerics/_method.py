"""What every method does around its own work."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epicontrol._base import ProblemError, SolveError, solving
from epicontrol._numerics._equations import System
from epicontrol._numerics._integrate import resolved
from epicontrol._numerics._solution import CONVERGED, Solution, solution_of
from epicontrol._problem import Problem, spec_of

_APART, _LEAST_APART = 10, 1e-5  # times `tol`, and relative: closer objectives are one optimum, solved twice
_WORK = 2.4e7  # about half a minute for a small model; a larger one gets more, by its weight
_USUAL_PIECES = 300  # A problem whose holds and pulses force more pieces on a method gets more work in proportion.


def allowance(system: System, tol: float) -> float:
    """The work after which a solve ends with what it has. A fourth-order method needs tol^(-1/4) steps."""
    spec, pieces = system.spec, len(system.spec.all_hold_edges())
    with suppress(SolveError):  # The method will say why.
        pieces += len(resolved(system, np.array([spec.start, spec.end])))
    return float(_WORK * system.equations.weight * max(pieces / _USUAL_PIECES, 1) * max(1e-6 / tol, 1) ** (1 / 4))


def run_method(
    problem: Problem, method: str, tol: float, time_limit: float | None, solve: Callable[[System], Solution]
) -> Solution:
    """Time a method's work, and raise unless it converged."""
    started = time.perf_counter()
    spec, cause = spec_of(problem), None
    with solving(time_limit), np.errstate(all="ignore"):
        try:
            system = System(spec)
            with solving(work=allowance(system, tol)):
                solution = solve(system)
        except ProblemError:
            raise
        except Exception as error:
            solution, cause = solution_of(error, method), error
    solution = replace(solution, seconds=time.perf_counter() - started)
    if solution.status != CONVERGED:
        raise SolveError(solution.message, solution) from cause
    return solution


def distinct_worse(sign: int, best: float, others: Iterable[float], tol: float) -> tuple[float, ...]:
    """The other local optima: those clearly worse than `best`, and than each other."""
    kept, margin = [best], max(_APART * tol, _LEAST_APART)
    for value in sorted(others, key=lambda value: sign * value):
        if sign * (value - kept[-1]) > margin * max(abs(value), abs(kept[-1])):
            kept.append(value)
    return tuple(kept[1:])
