"""The sizes against which an objective's error and a constraint's excess are measured."""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import casadi
import numpy as np

from epicontrol._numerics._compiled import Array
from epicontrol._numerics._equations import Equations, System
from epicontrol._numerics._integrate import attempt

_CANCELLED = 1e-3  # of its parts: an objective that cancels further is measured against that much
_NEGLIGIBLE = 1e-6  # of a typical cost: an objective below it is all but 0


class Yardstick:
    """The size against which an objective's error is measured: its own, unless it cancels or is all but 0."""

    def __init__(self, system: System) -> None:
        self._system = system

    def __call__(self, objective: float, gross: float) -> float:
        size = max(abs(objective), _CANCELLED * gross)
        return size if size > _NEGLIGIBLE * self._frozen else max(size, _NEGLIGIBLE * self._typical)

    @cached_property
    def _frozen(self) -> float:
        """The least cost of a constant effort, if the states stayed where they start."""
        system, spec = self._system, self._system.spec
        efforts = np.array([system.at_effort(effort) for effort in system.efforts])
        times, states = np.full(len(efforts), spec.start), np.tile(system.initial, (len(efforts), 1))
        _, running, terminal, *_ = system.evaluate(system.equations.pointwise, times, states, efforts)
        return _least_positive(((spec.end - spec.start) * np.abs(running) + np.abs(terminal)).ravel())

    @cached_property
    def _typical(self) -> float:
        costs = [self._frozen]
        for effort in self._system.efforts:
            trajectory = attempt(self._system, self._system.steady(effort), 1e-4)
            costs.append(trajectory.gross if trajectory else 0.0)
        return least if np.isfinite(least := _least_positive(costs)) else 1.0


def _least_positive(values: Iterable[float]) -> float:
    return float(min((value for value in values if value > 0), default=np.inf))


@lru_cache(maxsize=16)
def _limit_and_reach(equations: Equations) -> casadi.Function:
    """The side that is given, and how far the variables move the constraint. Time is one only at the end."""
    e, spec, limits, reaches = equations, equations.structure, [], []
    for index, constraint in enumerate(spec.constraints.values()):
        left, right = e.left[index], e.right[index]
        variables = casadi.vertcat(e.x, e.u, *[e.t] * (constraint.kind == "terminal"))
        given_on_left = casadi.depends_on(right, variables) and not casadi.depends_on(left, variables)
        limits.append(casadi.fabs(left if given_on_left else right))
        reaches.append(casadi.dot(casadi.fabs(casadi.gradient(left - right, variables)), casadi.fabs(variables)))
    return e.function(casadi.vertcat(*limits), casadi.vertcat(*reaches))


def constraint_sizes(system: System, time: Array, states: Array, controls: Array) -> Array:
    """What each constraint's excess is relative to: its limit, or if that is 0, the size of what it limits.

    A limit that varies counts no further than that size, or one that is lifted for a while would excuse anything.
    """
    if not system.spec.constraints:
        return np.empty(0)
    tables = system.evaluate(_limit_and_reach(system.equations), time, states, controls)
    limit, moved = (np.nan_to_num(table, posinf=0) for table in tables)
    reach = moved.max(axis=0) * np.where(system.constraints_of("integral"), time[-1] - time[0], 1.0)
    highest = limit.max(axis=0)
    choices = [np.minimum(highest, np.maximum(limit.min(axis=0), reach)), highest, reach]
    return np.asarray(np.select([choice > 0 for choice in choices], choices, 1.0))
