"""Compute the model's means at given estimates, from the problem as typed and by LSODA. This checks both methods.

A row that observes a level h has the mean h(time, x(time)).
A row that observes a rate h has the mean c(time) - c(since), where c' = h(t, x) is a further state.
"""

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
    means: Array  # The shape is (rows,).
    time: Array
    states: Array  # The shape is (times, states).
    curves: Array  # These are the observed levels or rates, with the shape (times, columns).


def replayed(task: Task, values: Array, rtol: float = 1e-11, times: Array | None = None) -> Replayed:
    """Integrate the model at these values of the unknowns. The trajectory also includes any given `times`."""
    system = _with_totals(task, values)
    spec = system.spec
    rows = task.rows
    size = len(task.problem.states)
    periods = np.maximum(np.column_stack([rows.since, rows.time]), spec.start)
    fixed = np.array([spec.start, *spec.break_times, spec.end])
    # A row's time that is all but on a break, or on an end of the horizon, is moved onto it.
    closest = fixed[np.searchsorted((fixed[:-1] + fixed[1:]) / 2, periods)]
    periods = np.where(np.abs(closest - periods) <= SAME_TIME * np.ptp(fixed), closest, periods)
    time = np.union1d(np.append(fixed, periods), [] if times is None else times.clip(spec.start, spec.end))
    time = time[np.append(np.diff(time) > 1e-13 * np.abs(time).max(), True)]  # LSODA refuses a step within rounding.
    trajectory = integrate(system, system.constant_plan(0), rtol, time=time)
    observables = system.equations.function(system.equations.column(spec.outputs.values()))
    (curves,) = system.evaluate(observables, time, trajectory.states, trajectory.controls)
    first, last = np.searchsorted(time, periods).T
    sums = np.zeros_like(curves)
    sums[:, task.is_rate] = trajectory.states[:, size:]
    means = np.where(
        task.is_rate[rows.column], sums[last, rows.column] - sums[first, rows.column], curves[last, rows.column]
    )
    return Replayed(means, time, trajectory.states[:, :size], curves)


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
    """Return the system at these values, with one more state for each observed rate, which integrates that rate."""
    spec = spec_of(task.alone.replace(task.named(values)))
    observed = task.fit.observed
    for name, column in observed.items():
        if column.is_rate:
            spec = spec.with_state(f"total of {name}", 0.0, column.expr)
    outputs = {name: column.expr for name, column in observed.items()}
    return System(replace(spec, outputs=outputs, end=task.end, earliest_end=task.end), task.budget)
