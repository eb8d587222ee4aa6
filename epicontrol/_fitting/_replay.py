"""The model's means at given estimates, from the problem as typed and by LSODA: a check on both methods."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epicontrol._base import OutOfBudget, ProblemError, SolveError
from epicontrol._fitting._task import Task
from epicontrol._numerics import Array, System
from epicontrol._problem import spec_of
from epicontrol._simulation import integrate
from epicontrol._spec import SAME_TIME


class Replayed(NamedTuple):
    means: Array
    time: Array
    states: Array
    curves: Array  # [time, column]: each level, or rate


def replayed(task: Task, values: Array, rtol: float = 1e-11, times: Array | None = None) -> Replayed:
    """The course also has these `times`."""
    system, rows = _with_totals(task, values), task.rows
    spec, size = system.spec, len(task.problem.states)
    periods = np.maximum(np.column_stack([rows.since, rows.time]), spec.start)
    fixed = np.array([spec.start, *spec.break_times, spec.end])
    closest = fixed[np.searchsorted((fixed[:-1] + fixed[1:]) / 2, periods)]
    periods = np.where(np.abs(closest - periods) <= SAME_TIME * np.ptp(fixed), closest, periods)
    time = np.union1d(np.append(fixed, periods), [] if times is None else times.clip(spec.start, spec.end))
    time = time[np.append(np.diff(time) > 1e-13 * np.abs(time).max(), True)]  # LSODA refuses a step within rounding.
    course = integrate(system, system.constant_plan(0), rtol, time=time)
    observables = system.equations.function(system.equations.column(spec.outputs.values()))
    (curves,) = system.evaluate(observables, time, course.states, course.controls)
    first, last = np.searchsorted(time, periods).T
    sums = np.zeros_like(curves)
    sums[:, task.is_rate] = course.states[:, size:]
    means = np.where(
        task.is_rate[rows.column], sums[last, rows.column] - sums[first, rows.column], curves[last, rows.column]
    )
    return Replayed(means, time, course.states[:, :size], curves)


def replayed_cost(task: Task, values: Array, rtol: float = 1e-11) -> float:
    """Return the cost at these values. It is infinite where the model cannot be followed."""
    try:
        cost = task.cost(values, replayed(task, values, rtol).means)
    except OutOfBudget:
        raise
    except (SolveError, ProblemError):
        return math.inf
    return math.inf if math.isnan(cost) else cost


def _with_totals(task: Task, values: Array) -> System:
    """With one more state for each rate, which sums it."""
    spec, observed = spec_of(task.alone.replace(task.named(values))), task.fit.observed
    for name, column in observed.items():
        if column.is_rate:
            spec = spec.with_state(f"total of {name}", 0.0, column.expr)
    outputs = {name: column.expr for name, column in observed.items()}
    return System(replace(spec, outputs=outputs, end=task.end, earliest_end=task.end), task.budget)
