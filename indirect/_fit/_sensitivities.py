"""Compute the model's mean for each row of the data, and its exact Jacobian by the unknowns.

The integrator is DOP853, Dormand and Prince's Runge-Kutta method of order 8 (Hairer, Nørsett and Wanner 1993).
One step is x_next = F(x, t, h, p), with the width h and the unknowns p. It is compiled with its derivative, which
carries the sensitivities S = dx/dp along:

    S_next = F_x S + F_t dt/dp + F_h dh/dp + F_p.

The terms in t and h arise where an unknown is a time, and so moves the grid.
S has the shape (states, unknowns). The means have the shape (rows,), and their Jacobian (rows, unknowns).
"""

from functools import lru_cache

import casadi
import numpy as np
from scipy.integrate import DOP853

from epicontrol._base import ProblemError
from epicontrol._fitting import Steps, Task, Timeline
from epicontrol._language import Expr
from epicontrol._numerics import Array, Equations, Kernel, along_rows, compile_function

_SMALL = 1e-4  # Below this share of the smallest initial value, a state's error is taken as absolute.
_FIRST_STEPS = 12
# So many steps are allowed beside those that the rows force. A model that needs more is stiff, or blows up.
_MOST_STEPS = 10_000
# Each round of refinement assumes one of these orders. A step that stays too coarse has a corner in it.
_ORDERS = (8,) * 3 + (3,) * 17
_AIM = 0.05  # A new grid aims at this share of the tolerance, so that it serves for nearby values too.


class Undefined(Exception):
    """The model cannot be followed at these values."""


class ShootingModel:
    """This integrates the model. It keeps its grid from call to call, for as long as that is fine enough."""

    def __init__(self, task: Task, rtol: float) -> None:
        self._task = task
        self._rtol = rtol
        self._first, self._step = _compiled(
            task.system.equations, task.first_states, tuple(task.columns), tuple(task.is_rate.tolist())
        )
        # This holds some times, and the number of steps that are wanted up to each.
        self._density = np.array([task.system.spec.start, task.end]), np.array([0.0, _FIRST_STEPS])
        self._laid: tuple[Timeline, Steps, Array] | None = None

    def means(self, values: Array) -> tuple[Array, Array]:
        """Return the means and their Jacobian. Refine the grid until each step meets the tolerance."""
        try:
            timeline = self._task.timeline(values)
        except (ProblemError, ArithmeticError, ValueError) as error:
            raise Undefined(str(error)) from None
        constants = self._task.constants(values)
        density = self._density
        first = self._first(constants)[0][0]
        sizes = np.abs(first[: len(self._task.system.initial)])
        constants = np.append(constants, _SMALL * min(sizes[sizes > 0], default=1.0))
        laid = self._laid if self._laid and self._laid[0] is timeline else _laid_out(timeline, density)
        for order in _ORDERS:
            self._task.budget.check()
            _, steps, table = laid
            _, outputs, errors = along_rows(self._step, first, table, constants, budget=self._task.budget)
            errors /= self._rtol
            if errors.max() <= 1 and np.isfinite(outputs).all():
                self._laid = laid
                self._density = density
                return self._by_row(steps, outputs)
            density = steps.edges, np.append(0, np.cumsum(_wanted(errors[:, 0], order)))
            if density[1][-1] > _MOST_STEPS + len(timeline.edges):
                break
            laid = _laid_out(timeline, density)
        raise Undefined("the model is undefined, blows up or is too stiff for explicit steps")

    def _by_row(self, steps: Steps, outputs: Array) -> tuple[Array, Array]:
        """Turn the steps' outputs into the rows' means and their Jacobian. A rate is summed over its period."""
        task = self._task
        count = len(outputs)
        columns = len(task.is_rate)
        # This has the shape (columns*steps, 1 + unknowns). Each value is followed by its gradient.
        by_column = outputs.reshape(count, -1, columns).transpose(2, 0, 1).reshape(count * columns, -1)
        ranges = steps.ranges + count * task.rows.column[:, None]
        # For an empty range, reduceat gives the entry at its start. That is right for a level, but a rate needs 0.
        sums = np.add.reduceat(by_column, ranges.ravel())[::2]
        sums[task.is_rate[task.rows.column] & (steps.ranges[:, 0] == steps.ranges[:, 1])] = 0
        return sums[:, 0], sums[:, 1:]


def _wanted(errors: Array, order: int) -> Array:
    """Return how many steps should replace each one. After a step that went wild, the errors mean nothing."""
    wild = np.maximum.accumulate(~(errors < 1e10))
    orders = np.where(errors > 1, order, 8)
    counts = (errors / _AIM) ** (1 / orders)
    return np.where(wild, 3.0, counts.clip(0.5, 32 / order))


def _laid_out(timeline: Timeline, density: tuple[Array, Array]) -> tuple[Timeline, Steps, Array]:
    """Divide the timeline into steps, and tabulate the inputs of the compiled step for each."""
    steps = timeline.divided(*density)
    starts, widths = steps.edges[:-1], np.diff(steps.edges)
    table = np.column_stack(
        [starts, steps.phase_parameters, widths, steps.jacobian[:-1], np.diff(steps.jacobian, axis=0)]
    )
    return timeline, steps, table


@lru_cache(maxsize=8)
def _compiled(
    equations: Equations, first: tuple[Expr, ...], columns: tuple[int, ...], is_rate: tuple[bool, ...]
) -> tuple[Kernel, casadi.Function]:
    """Compile two functions, whose states and outputs all come with their sensitivities.

    The first maps the parameters to the initial states.
    The second maps (states, step, constants) to the next states, the outputs and the step's error.
    """
    eq = equations
    count = len(columns)
    unknowns = eq.p[list(columns)]
    initial = eq.column(first)
    width = casadi.SX.sym("width")
    small = casadi.SX.sym("small")
    sensitivities = casadi.SX.sym("sensitivities", eq.x.numel(), count)
    moves = casadi.SX.sym("moves", count, 2)  # These are dt/dp and dh/dp.
    observed = eq.column(eq.spec.outputs.values())
    last, integrals, error = _step(eq, observed * casadi.DM(is_rate), width, small)
    next_x = eq.across_event(eq.later(width), last, eq.costate)[0]
    results = casadi.vertcat(next_x, integrals + observed * (1 - casadi.DM(is_rate)))
    seeds = casadi.vertcat(sensitivities, moves.T, casadi.SX.eye(count))
    both = casadi.horzcat(results, casadi.jtimes(results, casadi.vertcat(eq.x, eq.t, width, unknowns), seeds))
    inputs = [(eq.x, casadi.vec(sensitivities)), (eq.exogenous, width, casadi.vec(moves)), (eq.p, small)]
    outputs = [casadi.vec(both[: eq.x.numel(), :]), casadi.vec(both[eq.x.numel() :, :]), error]
    return (
        Kernel(compile_function([eq.p], [casadi.vertcat(initial, casadi.vec(casadi.jacobian(initial, unknowns)))])),
        compile_function([casadi.vertcat(*parts) for parts in inputs], outputs, merge=False),
    )


def _step(eq: Equations, summed: casadi.SX, width: casadi.SX, small: casadi.SX) -> list[casadi.SX]:
    """Take one step. Return the states at its end, the integrals of `summed` over it, and its relative error."""
    rates = eq.function(casadi.vertcat(eq.rates, summed))
    size = eq.x.numel()
    stages: list[casadi.SX] = []

    def change(weights: Array) -> casadi.SX:
        terms = (weight * stage for weight, stage in zip(weights.tolist(), stages, strict=False) if weight)
        return width * sum(terms, casadi.SX(size + summed.numel(), 1))

    for weights, share in zip(DOP853.A, DOP853.C.tolist(), strict=True):
        stages.append(rates(eq.later(share * width), eq.x + change(weights)[:size], eq.u, eq.p))
    before = casadi.vertcat(eq.x, 0 * summed)
    whole = change(DOP853.B)
    sizes = casadi.fabs(before) + casadi.fabs(before + whole) + small
    fifth, third = (casadi.sumsqr(change(weights) / sizes) for weights in (DOP853.E5, DOP853.E3))
    return [eq.x + whole[:size], whole[size:], fifth / casadi.sqrt(fifth + 0.01 * third + 1e-300)]
