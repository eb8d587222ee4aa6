"""Solve from several starts on a coarse mesh; then refine the best until its replay bears it out."""

import math

import numpy as np
import pyomo.core as pyo

from epicontrol._base import Budget, ProblemError, SolveError, report_progress
from epicontrol._fitting import Optimum, Point, Task, concluded, replayed_cost
from epicontrol._numerics import Array
from transcription._fit._model import FitModel
from transcription._solver import Ipopt, IpoptResult, Options, Program, choose_route, describe_route

_STARTS = 2  # Beside the typed values, so many of the best points that were tried are starts.
_TRIED = 8  # So many points for each unknown are spread over the bounds and tried.
_FIRST_ELEMENTS = 24
_MOST_VALUES = 50_000  # Refinement stops before elements times states would exceed this.
_LAYOUTS = 8  # The mesh is laid out at most so often in a row, while an unknown time is passing the rows.
_SHARE = 0.1  # The mesh's error may be this share of the tolerance.
_OPTIONS: Options = {
    "tol": 1e-9,
    "max_iter": 200,
    "mu_strategy": "adaptive",
    "bound_push": 1e-8,  # The start is a trajectory of the model, and must stay one.
    "bound_frac": 1e-8,
}
_ITERATION_WORK = 4  # This is the work of one iteration for each variable.


def collocate(task: Task, tol: float, ipopt: str | None, start: Array | None = None) -> Optimum:
    route = choose_route(ipopt)
    ends = []
    cause = "the model cannot be followed from any start"
    starts = _starts(task) if start is None else [start]
    for index, values in enumerate(starts):
        report_progress(f"start {index + 1}")
        try:
            ends.append(_solved(task, route, values, _FIRST_ELEMENTS))
        except (SolveError, ProblemError) as error:
            cause = str(error)
    if not ends:
        raise SolveError(task.budget.exhausted() or cause)
    with task.budget.grace():
        (best, elements), *others = sorted(ends, key=lambda end: replayed_cost(task, end[0].values))
        rivals = [Point(replayed_cost(task, point.values), point.values) for point, _ in others]
    while True:
        optimum = concluded(task, "collocation", describe_route(route), best, rivals, tol, doubt="")
        close = abs(optimum.replayed - best.cost) <= _SHARE * optimum.margin
        if close or math.isinf(optimum.replayed) or 2 * elements * len(task.system.initial) > _MOST_VALUES:
            return optimum
        report_progress(f"{2 * elements} elements")
        try:
            best, elements = _solved(task, route, best.values, 2 * elements)
        except (SolveError, ProblemError):
            return concluded(task, "collocation", describe_route(route), best, rivals, tol, doubt="")


def _starts(task: Task) -> list[Array]:
    """Return the typed values and the best of the points that are tried. The seed differs from that of shooting."""
    spread = [*task.guesses, *task.scale.spread_out(_TRIED * len(task.names), seed=2)]
    return [
        task.scale.beside(task.typed),
        *sorted(spread, key=lambda values: replayed_cost(task, values, 1e-4))[:_STARTS],
    ]


def _solved(task: Task, route: str, values: Array, elements: int) -> tuple[Point, int]:
    """Solve, and lay the mesh out anew until the edges that move are where the model has them.

    Return the optimum and the number of elements.
    """
    seen: list[list[int]] = []
    for _ in range(_LAYOUTS):
        timeline = task.timeline(values)
        steps = timeline.divided(timeline.edges[[0, -1]], np.array([0.0, elements]))
        moving_edges = np.flatnonzero(timeline.jacobian.any(axis=1)).tolist()
        # Once an order of the edges comes back, they are kept in that order.
        built = FitModel(task, values, steps, ordered=moving_edges in seen)
        seen.append(moving_edges)
        outcome = _run(built, route, task.budget)
        expected = timeline.edges + timeline.jacobian @ (built.values - values)
        values = built.values
        edges = task.timeline(values).edges
        if len(edges) == len(expected) and np.abs(edges - expected).max() <= 1e-7 * np.ptp(edges):
            if not outcome.solved:
                raise SolveError(f"IPOPT ended with: {outcome.reason}")
            return Point(pyo.value(built.model.cost), values), max(elements, len(steps.jumps))
    raise SolveError("the times that are estimated did not settle")


def _run(built: FitModel, route: str, budget: Budget) -> IpoptResult:
    program = Program(built.model, budget)
    sizes = np.array([built.size_of(variable) for variable in program.variables])
    factor = 1 / max(abs(pyo.value(built.model.cost, exception=False) or 0) / 100, 1)
    return Ipopt(program, route, _OPTIONS).solve(sizes, factor, budget, _ITERATION_WORK * len(sizes))
