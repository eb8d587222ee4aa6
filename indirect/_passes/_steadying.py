"""Steps that can follow a control: shorter ones; or implicit ones, where stability alone would set their length."""

import numpy as np

from epicontrol._base import SolveError
from epicontrol._numerics import Array, Indices, Policy, at_rows, integrate
from indirect._passes._diagnosis import explain_undefined, raise_if_model_fails
from indirect._passes._grid import Grid
from indirect._passes._pass import STABLE, Context, Pass

_ROUNDS = 8  # of shorter steps for one control: the stiff part of a course shows only once it is reached
_MOST_EXPLICIT = 5000  # steps for RK4's stability. Implicit steps cost six times as much, and follow growth no better.
_MOST_STATES = 60  # for an implicit step, whose cost grows as their cube
_LAYERS = 12  # rounds of splitting along one course; enough to reach into a layer of 1e-10 of a step


def steadied(current: Pass) -> Pass:
    for attempt in range(_ROUNDS):
        if current.sound and np.isfinite(current.gap):
            return current
        if attempt == 0 and not current.finite:
            raise_if_model_fails(current)
        if not current.unstable:
            break
        current = current.on(grid_for(current))
    raise SolveError(explain_undefined(current))


def grid_for(unstable: Pass) -> Grid:
    """A grid on which this control can be followed, as far as can be told. It may make the solve implicit."""
    context, grid = unstable.context, unstable.grid
    if context.steps is context.pontryagin.explicit:
        parts = _stable_parts(unstable.strain, grid.widths)
        if parts.sum() <= max(_MOST_EXPLICIT, 2 * len(parts)) or len(context.system.initial) > _MOST_STATES:
            return grid.split(parts)
        context.steps = context.pontryagin.implicit
    return _along_true_course(context, grid, unstable.policy)


def _stable_parts(strain: Array, widths: Array) -> Indices:
    """After the first unstable step the states mean nothing, so its turnover is taken to last."""
    strain = np.nan_to_num(strain, nan=0.0, posinf=1e3)
    first = int(np.argmax(strain > STABLE))
    strain[first:] = strain[first] / widths[first] * widths[first:]
    return np.asarray(np.ceil(strain).clip(1, 64).astype(np.intp))


def _along_true_course(context: Context, grid: Grid, policy: Policy) -> Grid:
    """Take each step from the state that an adaptive integrator finds there, and split those under strain."""
    system = context.system
    for _ in range(_LAYERS):
        states = integrate(system, policy, 1e-6, time=np.union1d(grid.edges, policy.edges))
        starts = states.states[np.searchsorted(states.time, grid.edges[:-1])]
        controls = policy.sampled(grid.edges).reshape(len(starts), -1)
        *_, strain = at_rows(context.steps.forward, starts, grid.steps, controls, system.parameters)
        parts = np.ceil(np.nan_to_num(strain[:, 0], nan=np.inf).clip(1, 8)).astype(np.intp)
        if parts.max() == 1:
            break
        grid = grid.split(parts)
    return grid
