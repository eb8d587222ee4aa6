"""The best of several descents."""

from contextlib import suppress

import numpy as np

from epicontrol._base import OutOfBudget, SolveError, report_progress
from epicontrol._fitting import Optimum, Point, Task, concluded
from epicontrol._numerics import Array
from indirect._fit._course import Course, Undefined
from indirect._fit._descent import EXACT, ROUGH, Descent, Found

_SOLVER = "SciPy's least_squares on DOP853 steps with exact sensitivities"
_TRIED = 12  # points for each unknown, spread over the bounds. The best of them are the starts.
_MOST_STARTS = 40
_APART = 0.01  # in -log L: two descents that end nearer have found one optimum
_SCREEN = 1e-4  # the error in a step of the course, at the points that are only tried
_NEAR, _THERE = 1e-3, 1e-10  # gains in -log L at which a descent stops
_HOPELESS = 10  # in -log L, behind the best
_RESUMED = 4  # times, if a descent runs out of steps


def shoot(task: Task, tol: float, start: Array | None = None) -> Optimum:
    ends: list[Found] = []
    with suppress(OutOfBudget):
        for index, position in enumerate(_starts(task) if start is None else [task.scale.position(start)]):
            report_progress(f"start {index + 1}")
            with suppress(Undefined):
                ends.append(_descended(task, position, ends))
            if _enough([end.cost for end in ends]):
                break
    if not ends:
        raise SolveError(task.budget.exhausted() or "the model cannot be followed from there")
    ends.sort(key=lambda end: end.cost)
    best, *others = (Point(end.cost, task.scale.values(end.position)) for end in ends if end.settled or end is ends[0])
    doubt = "" if ends[0].settled else task.budget.exhausted() or "it did not settle"
    return concluded(task, "shooting", _SOLVER, best, others, tol, doubt)


def _enough(costs: list[float]) -> bool:
    """The more optima have turned up, the more starts it takes to expect no other (Boender and Rinnooy Kan 1987)."""
    optima = 1 + int((np.diff(sorted(costs)) > _APART).sum())
    return len(costs) >= 2 * optima**2 + 3 * optima + 2


def _starts(task: Task) -> list[Array]:
    typed, causes, tried = task.scale.beside(task.typed), [], list[Found]()
    descent = Descent(task, Course(task, _SCREEN))
    for values in (typed, *task.guesses, *task.scale.spread_out(_TRIED * len(typed), seed=1)):
        try:
            found = descent.at(task.scale.position(values))
            tried.append(found._replace(cost=-float("inf")) if values is typed else found)
        except Undefined as cause:
            causes.append(str(cause))
    if not tried:
        raise SolveError(f"at the typed values and {len(causes) - 1} others, {causes[0]}")
    return [found.position for found in sorted(tried, key=lambda found: found.cost)[:_MOST_STARTS]]


def _same(task: Task, found: Found, end: Found) -> bool:
    near = np.abs(found.position - end.position) < _APART * task.scale.widths
    return bool(near.all() and abs(found.cost - end.cost) < _APART)


def _descended(task: Task, position: Array, ends: list[Found]) -> Found:
    """Roughly first. That is enough if it leads to a known optimum, or is slow and far behind."""
    found = Descent(task, Course(task, ROUGH)).run(position, _NEAR)
    for end in ends:
        if end.settled and _same(task, found, end):
            return end
    descent = Descent(task, Course(task, EXACT))
    for _ in range(_RESUMED):
        if not found.settled and any(found.cost > end.cost + _HOPELESS for end in ends):
            break
        if (found := descent.run(found.position, _THERE)).settled:
            break
    return found
