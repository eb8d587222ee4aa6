"""Budgets and terminal conditions: find the multipliers at which the sweep's control meets them."""

from collections.abc import Callable

import numpy as np

from epicontrol._numerics import Array, constraint_sizes
from indirect._sweep._descent import Goal
from indirect._sweep._pass import Pass

_ROUNDS = 20
_FIRST_PENALTY = 10  # with the objective and the constraint both at size 1
_FASTER = 10  # An excess must fall by this factor in a round, or its penalty rises by it (Nocedal and Wright, 17.4).
_NEWTON_RANGE, _NEWTON_STEPS = 0.1, 6  # the relative excess below which the constraints are all but linear
_SLACK = 10  # times the goal's gap: what is left to the constraints and to the correction
_HEAVIEST = 1e9  # penalty: past it, the constraint is taken to be out of reach


def sizes_of(current: Pass) -> Array:
    return constraint_sizes(
        current.context.system, current.grid.times[:, 2], current.states[:, 2], current.controls[:, 2]
    )


def violations(current: Pass) -> Array:
    """Each constraint's relative excess; one with a multiplier must hold exactly."""
    context = current.context
    binding = (current.multipliers != 0) | (context.least_multipliers < 0)
    excess = np.where(binding, np.abs(current.excess), current.excess.clip(0))
    return np.asarray(excess / sizes_of(current) * context.priced)


def slackness(current: Pass) -> float:
    """The relative error in the objective that comes of not meeting the constraints exactly."""
    return float(np.abs(current.multipliers * current.excess).sum()) / current.size


def meet_constraints(current: Pass, goal: Goal, descend: Callable[[Pass, Goal], Pass]) -> Pass:
    """The method of multipliers, ended by a correction that meets the constraints exactly."""
    if not current.prices.penalties.any():
        scale = np.maximum(sizes_of(current), np.abs(current.excess) * (violations(current) > 0))
        current = current.with_prices(penalties=_FIRST_PENALTY * current.size / scale**2 * current.context.priced)
    missed = np.full(len(current.excess), np.inf)
    for _ in range(_ROUNDS):
        current = descend(current, goal._replace(known=()))
        previous, missed = missed, violations(current)
        current = current.with_prices(multipliers=current.multipliers)
        exact = _corrected(current) if 0 < violations(current).max() < _NEWTON_RANGE else current
        if max(violations(exact).max(), exact.gap + slackness(exact)) <= _SLACK * goal.gap:
            return exact
        penalties = current.prices.penalties * np.where(missed > np.maximum(previous / _FASTER, goal.gap), _FASTER, 1)
        if (penalties * sizes_of(current) ** 2 > _HEAVIEST * current.size).any():
            break
        current = current.with_prices(penalties=penalties)
    return min(exact, current, key=lambda candidate: violations(candidate).max())


def _corrected(current: Pass) -> Pass:
    """Newton's method on the binding constraints, moving the controls as a change of multiplier would."""
    grid, step = current.grid, current.context.pontryagin.backward
    binding = np.flatnonzero(violations(current) > 0)
    inside = (grid.lower < current.values) & (current.values < grid.upper)
    freedom = np.nan_to_num(inside / current.minimum.curvatures, posinf=0)
    nudges = current.size / sizes_of(current)[binding]
    nudged = current.multipliers + nudges[:, None] * np.eye(len(current.excess))[binding]
    slopes = np.array([grid.mean(current.backward(multipliers, step).derivatives[0]) for multipliers in nudged])
    slopes = np.nan_to_num(slopes - current.minimum.slopes)
    response = (slopes * freedom * grid.durations) @ slopes.T
    if not np.isfinite(response).all():
        return current
    inverse = np.linalg.pinv(response, rcond=1e-12)
    for _ in range(_NEWTON_STEPS):
        trial = current.with_values(current.values - freedom * (inverse @ (nudges * current.excess[binding]) @ slopes))
        if not (trial.sound and violations(trial).max() < 0.5 * violations(current).max()):
            break
        current = trial
    return current
