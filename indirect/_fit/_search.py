"""Descend from several starts, and keep the best end.

The search stops after 2*w^2 + 3*w + 2 descents, where w is the number of distinct optima that they have found.
"""

from contextlib import suppress

import numpy as np

from epicontrol._base import OutOfBudget, SolveError, report_progress
from epicontrol._fitting import Optimum, Point, Task, concluded
from epicontrol._numerics import Array
from indirect._fit._descent import EXACT, ROUGH, Descent, Found
from indirect._fit._sensitivities import ShootingModel, Undefined

_SOLVER = "SciPy's least_squares on DOP853 steps with exact sensitivities"
_TRIED = 12  # So many points for each unknown are spread over the bounds. The best of them are the starts.
_MOST_STARTS = 40
_APART = 0.01  # Two descents that end nearer than this in -log L have found one optimum.
_SCREEN = 1e-4  # This is the integrator's tolerance at the points that are only tried.
_NEAR, _THERE = 1e-3, 1e-10  # A rough descent and an exact one stop at these gains in -log L.
_HOPELESS = 10  # A descent that has not settled is given up if it is so far behind the best in -log L.
_RESUMED = 4  # An exact descent is run up to so many times, if it runs out of steps.


def shoot(task: Task, tol: float, start: Array | None = None) -> Optimum:
    ends: list[Found] = []
    with suppress(OutOfBudget):
        starts = _starts(task) if start is None else [task.scale.position(start)]
        for index, position in enumerate(starts):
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
    """Return the positions to start from: the typed one first, and then the best of those that were tried."""
    typed = task.scale.beside(task.typed)
    causes = []
    tried: list[Found] = []
    descent = Descent(task, ShootingModel(task, _SCREEN))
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
    """Descend roughly, and then exactly. The first is enough if it finds a known optimum, or is slow and far behind."""
    found = Descent(task, ShootingModel(task, ROUGH)).run(position, _NEAR)
    for end in ends:
        if end.settled and _same(task, found, end):
            return end
    descent = Descent(task, ShootingModel(task, EXACT))
    for _ in range(_RESUMED):
        if not found.settled and any(found.cost > end.cost + _HOPELESS for end in ends):
            break
        found = descent.run(found.position, _THERE)
        if found.settled:
            break
    return found
