"""Find steps that can follow a control: shorter ones, or implicit ones where stability alone would set their length."""

import numpy as np

from epicontrol._base import SolveError
from epicontrol._numerics import Array, Indices, Plan
from epicontrol._simulation import integrate
from indirect._passes._diagnosis import explain_undefined, raise_if_model_fails
from indirect._passes._discretisation import discretisation_of
from indirect._passes._grid import Grid
from indirect._passes._pass import STABLE, Pass, SweepContext

_ROUNDS = 8  # The steps are shortened this often at most. The stiff part of a trajectory shows only once it is reached.
# RK4 may take this many steps for stability's sake. Implicit steps cost six times as much, and follow growth no better.
_MOST_EXPLICIT = 5000
_MOST_STATES = 60  # An implicit step takes no more states than this, since its cost grows as their cube.
_LAYERS = 12  # This many rounds of splitting reach into a layer of 1e-10 of a step.


def refined_until_stable(current: Pass) -> Pass:
    for attempt in range(_ROUNDS):
        if current.usable and np.isfinite(current.gap):
            return current
        if attempt == 0 and not current.finite:
            raise_if_model_fails(current)
        if not current.unstable:
            break
        current = current.on(stable_grid_for(current))
    raise SolveError(explain_undefined(current))


def stable_grid_for(unstable: Pass) -> Grid:
    """Return a grid on which this control can be followed, as far as can be told. It may have implicit steps."""
    grid = unstable.grid
    if not grid.implicit:
        parts = _stable_parts(unstable.step_ratios, grid.widths)
        if parts.sum() <= max(_MOST_EXPLICIT, 2 * len(parts)) or len(grid.system.initial) > _MOST_STATES:
            return grid.split(parts)
        grid = Grid(grid.system, grid.edges, grid.flat, implicit=True)
    return _along_true_trajectory(unstable.context, grid, unstable.plan)


def _stable_parts(ratios: Array, widths: Array) -> Indices:
    """After the first unstable step the states mean nothing. So that step's rate of turnover is taken to last."""
    ratios = np.nan_to_num(ratios, nan=0.0, posinf=1e3)
    first = int(np.argmax(ratios > STABLE))
    ratios[first:] = ratios[first] / widths[first] * widths[first:]
    return np.asarray(np.ceil(ratios).clip(1, 64).astype(np.intp))


def _along_true_trajectory(context: SweepContext, grid: Grid, plan: Plan) -> Grid:
    """Take each implicit step from the state that an adaptive integrator finds there, and split those that are long."""
    system, forward = context.system, discretisation_of(context.pontryagin, implicit=True).forward
    for _ in range(_LAYERS):
        trajectory = integrate(system, plan, 1e-6, time=np.union1d(grid.edges, plan.edges))
        starts = trajectory.states[np.searchsorted(trajectory.time, grid.edges[:-1])]
        controls = plan.sampled(grid.edges).reshape(len(starts), -1)
        *_, ratios = system.at_rows(forward, starts, grid.steps, controls)
        parts = np.ceil(np.nan_to_num(ratios[:, 0], nan=np.inf).clip(1, 8)).astype(np.intp)
        if parts.max() == 1:
            break
        grid = grid.split(parts)
    return grid
