"""The model's means and their exact slopes, by Dormand and Prince's steps of order 8, compiled with derivatives."""

from functools import lru_cache

import casadi
import numpy as np
from scipy.integrate import DOP853

from epicontrol._base import ProblemError
from epicontrol._fitting import Steps, Task, Timeline
from epicontrol._language import Expr
from epicontrol._numerics import Array, Equations, Kernel, along_rows, compile_function

_SMALL = 1e-4  # of the smallest initial value: the error of a state below that is taken as absolute
_FIRST_STEPS = 12
_MOST_STEPS = 10_000  # beside those that the rows force. A model that needs more is stiff, or blows up.
_ORDERS = (8,) * 3 + (3,) * 17  # assumed in each round. A step that stays too coarse has a corner in it.
_AIM = 0.05  # of the tolerance, so that a grid serves for nearby values too


class Undefined(Exception):
    """The model cannot be followed at these values."""


class Course:
    """Keeps its grid from call to call, for as long as that is fine enough."""

    def __init__(self, task: Task, rtol: float) -> None:
        self._task, self._rtol = task, rtol
        self._first, self._step = _compiled(
            task.system.equations, task.first_states, tuple(task.columns), tuple(task.is_rate.tolist())
        )
        self._density = np.array([task.system.spec.start, task.end]), np.array([0.0, _FIRST_STEPS])
        self._laid: tuple[Timeline, Steps, Array] | None = None

    def means(self, values: Array) -> tuple[Array, Array]:
        """With their slopes, as [row, unknown]."""
        try:
            timeline = self._task.timeline(values)
        except (ProblemError, ArithmeticError, ValueError) as error:
            raise Undefined(str(error)) from None
        constants, density = self._task.constants(values), self._density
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
                self._laid, self._density = laid, density
                return self._by_row(steps, outputs)
            density = steps.edges, np.append(0, np.cumsum(_wanted(errors[:, 0], order)))
            if density[1][-1] > _MOST_STEPS + len(timeline.edges):
                break
            laid = _laid_out(timeline, density)
        raise Undefined("the model is undefined, blows up or is too stiff for explicit steps")

    def _by_row(self, steps: Steps, outputs: Array) -> tuple[Array, Array]:
        task, count = self._task, len(outputs)
        by_column = (
            outputs.reshape(count, -1, len(task.is_rate)).transpose(2, 0, 1).reshape(count * len(task.is_rate), -1)
        )
        sums = np.add.reduceat(by_column, (steps.ranges + count * task.rows.column[:, None]).ravel())[::2]
        sums[task.is_rate[task.rows.column] & (steps.ranges[:, 0] == steps.ranges[:, 1])] = 0
        return sums[:, 0], sums[:, 1:]


def _wanted(errors: Array, order: int) -> Array:
    """Steps in place of each. After a step that went wild, the errors mean nothing."""
    wild = np.maximum.accumulate(~(errors < 1e10))
    return np.where(wild, 3.0, ((errors / _AIM) ** (1 / np.where(errors > 1, order, 8))).clip(0.5, 32 / order))


def _laid_out(timeline: Timeline, density: tuple[Array, Array]) -> tuple[Timeline, Steps, Array]:
    steps = timeline.divided(*density)
    starts, widths = steps.edges[:-1], np.diff(steps.edges)
    table = np.column_stack([starts, steps.levels, widths, steps.slopes[:-1], np.diff(steps.slopes, axis=0)])
    return timeline, steps, table


@lru_cache(maxsize=8)
def _compiled(
    equations: Equations, first: tuple[Expr, ...], columns: tuple[int, ...], is_rate: tuple[bool, ...]
) -> tuple[Kernel, casadi.Function]:
    """p -> the first states; and (states, step, constants) -> the next, the outputs, the error. All with slopes."""
    eq, count = equations, len(columns)
    unknowns, initial = eq.p[list(columns)], eq.column(first)
    width, small = casadi.SX.sym("width"), casadi.SX.sym("small")
    slopes, moves = casadi.SX.sym("slopes", eq.x.numel(), count), casadi.SX.sym("moves", count, 2)
    observed = eq.column(eq.spec.outputs.values())
    last, integrals, error = _step(eq, observed * casadi.DM(is_rate), width, small)
    results = casadi.vertcat(
        eq.across_event(eq.later(width), last, eq.costate)[0], integrals + observed * (1 - casadi.DM(is_rate))
    )
    seeds = casadi.vertcat(slopes, moves.T, casadi.SX.eye(count))
    both = casadi.horzcat(results, casadi.jtimes(results, casadi.vertcat(eq.x, eq.t, width, unknowns), seeds))
    inputs = [(eq.x, casadi.vec(slopes)), (eq.exogenous, width, casadi.vec(moves)), (eq.p, small)]
    outputs = [casadi.vec(both[: eq.x.numel(), :]), casadi.vec(both[eq.x.numel() :, :]), error]
    return (
        Kernel(compile_function([eq.p], [casadi.vertcat(initial, casadi.vec(casadi.jacobian(initial, unknowns)))])),
        compile_function([casadi.vertcat(*parts) for parts in inputs], outputs, merge=False),
    )


def _step(eq: Equations, summed: casadi.SX, width: casadi.SX, small: casadi.SX) -> list[casadi.SX]:
    """The states at its end, the integrals over it, and its relative error."""
    rates, size = eq.function(casadi.vertcat(eq.rates, summed)), eq.x.numel()
    stages: list[casadi.SX] = []

    def change(weights: Array) -> casadi.SX:
        terms = (weight * stage for weight, stage in zip(weights.tolist(), stages, strict=False) if weight)
        return width * sum(terms, casadi.SX(size + summed.numel(), 1))

    for weights, share in zip(DOP853.A, DOP853.C.tolist(), strict=True):
        stages.append(rates(eq.later(share * width), eq.x + change(weights)[:size], eq.u, eq.p))
    before, whole = casadi.vertcat(eq.x, 0 * summed), change(DOP853.B)
    sizes = casadi.fabs(before) + casadi.fabs(before + whole) + small
    fifth, third = (casadi.sumsqr(change(weights) / sizes) for weights in (DOP853.E5, DOP853.E3))
    return [eq.x + whole[:size], whole[size:], fifth / casadi.sqrt(fifth + 0.01 * third + 1e-300)]
