"""Define what a method of fitting returns. Time its search, and check its answer by a replay."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epicontrol._base import ProblemError, why_stopped
from epicontrol._fitting._replay import replayed
from epicontrol._fitting._task import Task
from epicontrol._numerics import Array
from epicontrol._simulation import CONVERGED, FAILED

_MEAN_ERROR = 1e-9  # A mean that has been integrated has about this relative error.
_WORK = 6e7  # This is about a minute for a small model. A larger one gets more, by its weight.


class Point(NamedTuple):
    cost: float  # This is -log L plus the penalty of any priors.
    values: Array


@dataclass(frozen=True, eq=False)
class Optimum:
    method: str
    status: str
    message: str = ""
    points: Sequence[Point] = ()  # The method's starts ended at these points. The best comes first.
    replayed: float = math.inf  # Another integrator gives this cost at the best point.
    margin: float = 0.0  # Costs that differ by less are equal.
    solver: str = ""
    seconds: float = 0.0
    stopped: str = ""  # This says why the search ended before it had tried all its starts.


def run_fit(task: Task, method: str, search: Callable[[], Optimum]) -> Optimum:
    """Time a method's work. Whatever stops it, other than bad input, is the failure of this method alone."""
    started = time.perf_counter()
    with task.budget.at_most(_WORK * task.system.equations.weight), np.errstate(all="ignore"):
        try:
            optimum = search()
        except ProblemError:
            raise
        except Exception as error:
            optimum = Optimum(method, FAILED, why_stopped(error), stopped=task.budget.exhausted())
    return replace(optimum, seconds=time.perf_counter() - started)


def concluded(
    task: Task, method: str, solver: str, best: Point, others: Iterable[Point], tol: float, doubt: str
) -> Optimum:
    """Return the optimum. It has converged unless there is a `doubt`, or the replay of `best` gives another cost."""
    stopped = task.budget.exhausted()
    points = [best, *sorted(others, key=lambda point: point.cost)]
    with task.budget.grace():
        means = replayed(task, best.values).means
    cost = task.cost(best.values, means)
    margin = tol * max(abs(cost), 1) + _MEAN_ERROR * task.likelihood.sensitivity(means)
    impossible = task.likelihood.impossible(means)
    if len(impossible):
        rows = task.rows
        row = impossible[0]
        doubt = (
            f"{list(task.fit.observed)[rows.column[row]]} is {rows.seen[row]:g} at t = {rows.time[row]:g}, where the "
            "model expects none at all; check the initial values, or start the horizon earlier"
        )
        cost = math.inf
    elif not doubt and not abs(cost - best.cost) <= margin:
        doubt = stopped or f"it finds -log L = {best.cost:.10g}, but the replay of its estimates gives {cost:.10g}"
    status = FAILED if doubt else CONVERGED
    return Optimum(method, status, doubt or stopped, points, cost, margin, solver, stopped=stopped)
