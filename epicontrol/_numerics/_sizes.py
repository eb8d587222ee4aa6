"""The sizes against which an objective's error and a constraint's excess are measured."""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import casadi
import numpy as np

from epicontrol._numerics._compiled import Array
from epicontrol._numerics._equations import Equations, System
from epicontrol._numerics._integrate import attempt
from epicontrol._numerics._policy import Policy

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
        efforts = np.array(system.constant_starts())
        times, states = np.full(len(efforts), spec.start), np.tile(system.initial, (len(efforts), 1))
        _, running, terminal, *_ = system.evaluate(system.equations.pointwise, times, states, efforts)
        return _least_positive(((spec.end - spec.start) * np.abs(running) + np.abs(terminal)).ravel())

    @cached_property
    def _typical(self) -> float:
        spec, costs = self._system.spec, [self._frozen]
        for values in self._system.constant_starts():
            trajectory = attempt(self._system, Policy.constant(spec.start, spec.end, values), 1e-4)
            costs.append(trajectory.gross if trajectory else 0.0)
        return least if np.isfinite(least := _least_positive(costs)) else 1.0


def _least_positive(values: Iterable[float]) -> float:
    return float(min((value for value in values if value > 0), default=np.inf))


@lru_cache(maxsize=16)
def _sensitivity(equations: Equations) -> casadi.Function:
    variables = casadi.vertcat(equations.t, equations.x, equations.u)
    slopes = casadi.jacobian(equations.left - equations.right, variables)
    return equations.function(casadi.mtimes(casadi.fabs(slopes), casadi.fabs(variables)))


def constraint_sizes(system: System, time: Array, states: Array, controls: Array) -> Array:
    """What each constraint's excess is relative to: its limit, or if that is 0, the size of what it limits."""
    if not system.spec.constraints:
        return np.empty(0)
    *_, left, right = system.evaluate(system.equations.pointwise, time, states, controls)
    (moved,) = system.evaluate(_sensitivity(system.equations), time, states, controls)
    constant_left = (left == left[0]).all(axis=0) & ~(right == right[0]).all(axis=0)
    limit, reach = (
        np.nan_to_num(np.abs(v), posinf=0).max(axis=0) for v in (np.where(constant_left, left, right), moved)
    )
    reach *= np.where(system.constraints_of("integral"), time[-1] - time[0], 1.0)
    return np.asarray(np.where(limit > 0, limit, np.where(reach > 0, reach, 1.0)))
