"""Errors and violations are relative. These are the sizes to which they are related."""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import casadi
import numpy as np

from epicontrol._numerics import Array, Equations, System
from epicontrol._simulation._integrate import try_integrate

_CANCELLED = 1e-3  # An objective that cancels to less than this share of its parts is measured against that share.
_NEGLIGIBLE = 1e-6  # An objective below this share of a typical cost is all but 0.
_A_LITTLE = 1e-3  # This fraction of a control's range keeps a state from staying at exactly 0.


def typical_fractions(system: System) -> tuple[float, ...]:
    """Return the fractions of the controls' ranges that stand for all plans: a half, all, and none.

    If the model has a root of a state, the last is a little. The state might else stay at 0 and hide its derivative.
    """
    if system.fixed.all() and not system.spec.free_end:
        return (0.5,)
    return 0.5, 1.0, _A_LITTLE if system.equations.has_roots else 0.0


class ObjectiveScale:
    """An objective's error is measured against its own size, unless the objective cancels or is all but 0."""

    def __init__(self, system: System) -> None:
        self._system = system

    def __call__(self, objective: float, gross: float) -> float:
        """`gross` is the objective with each part counted as positive."""
        size = max(abs(objective), _CANCELLED * gross)
        if size > _NEGLIGIBLE * self._cost_at_rest:  # This test is cheap, and nearly always settles it.
            return size
        return max(size, _NEGLIGIBLE * self._typical_cost)

    @cached_property
    def _cost_at_rest(self) -> float:
        """This is the least cost of a constant plan, if the states stayed where they start."""
        system, spec = self._system, self._system.spec
        controls = np.array([system.at_fraction(fraction) for fraction in typical_fractions(system)])
        time, states = np.full(len(controls), spec.start), np.tile(system.initial, (len(controls), 1))
        _, running, terminal, *_ = system.evaluate(system.equations.pointwise, time, states, controls)
        return _least_positive((spec.duration * np.abs(running) + np.abs(terminal)).ravel())

    @cached_property
    def _typical_cost(self) -> float:
        costs = [self._cost_at_rest]
        for fraction in typical_fractions(self._system):
            trajectory = try_integrate(self._system, self._system.constant_plan(fraction), 1e-4)
            costs.append(trajectory.gross if trajectory else 0.0)
        least = _least_positive(costs)
        return least if np.isfinite(least) else 1.0


def _least_positive(values: Iterable[float]) -> float:
    return float(min((value for value in values if value > 0), default=np.inf))


def constraint_sizes(system: System, time: Array, states: Array, controls: Array) -> Array:
    """Return the size of each constraint along a trajectory: its limit, or if that is 0, the size of what it limits.

    A limit that varies counts no further than that size. Otherwise one that is briefly lifted would excuse anything.
    """
    if not system.spec.constraints:
        return np.empty(0)
    tables = system.evaluate(_limit_and_reach(system.equations), time, states, controls)
    limit, reach = (np.nan_to_num(table, posinf=0) for table in tables)
    reach = reach.max(axis=0) * np.where(system.constraints_of("integral"), time[-1] - time[0], 1.0)
    highest = limit.max(axis=0)
    choices = [np.minimum(highest, np.maximum(limit.min(axis=0), reach)), highest, reach]
    return np.asarray(np.select([choice > 0 for choice in choices], choices, 1.0))


@lru_cache(maxsize=16)
def _limit_and_reach(equations: Equations) -> casadi.Function:
    """Compile two numbers for each constraint g = left - right: the size of its given side, and sum |dg/dv|*|v|.

    The variables v are the states and the controls, and for a terminal constraint also the end time.
    """
    given_sides, reaches = [], []
    for index, constraint in enumerate(equations.spec.constraints.values()):
        left, right = equations.left[index], equations.right[index]
        variables = casadi.vertcat(equations.x, equations.u)
        if constraint.kind == "terminal":
            variables = casadi.vertcat(variables, equations.t)
        given_on_left = casadi.depends_on(right, variables) and not casadi.depends_on(left, variables)
        given_sides.append(casadi.fabs(left if given_on_left else right))
        reaches.append(casadi.dot(casadi.fabs(casadi.gradient(left - right, variables)), casadi.fabs(variables)))
    return equations.function(casadi.vertcat(*given_sides), casadi.vertcat(*reaches))
