"""The second-order backward pass of differential dynamic programming (Jacobson and Mayne 1970).

The best change of each step's unknowns v is linear in the change of z = (states, the budgets so far, the last
controls). Quadratic forms are over (z, 1, v), so that one matrix holds their slopes too.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from epicontrol._base import spend
from epicontrol._numerics import Array, along_rows, at_rows
from indirect._passes import Pass

_RICCATI_WORK, _EXPANSION_WORK = 15, 10  # for each step


class Terms(NamedTuple):
    """The slopes and curvatures of what is added to the cost, for each unknown or each constraint."""

    slopes: Array
    bends: Array


class Feedback(NamedTuple):
    gains: Array  # [step, sample and control, (z, 1)]
    fall: float  # of the cost, if the step is taken in full; infinite along a direction of negative curvature
    excess: Array  # its change to first order: of the totals, then of the path constraints


class Expansion:
    """The cost to second order, and the steps and path constraints to first, about one pass."""

    def __init__(self, current: Pass) -> None:
        self._current, grid, (totals, densities) = current, current.grid, current.prices
        (count, _, controls), size = grid.unknown.shape, current.states.shape[2]
        spend(_EXPANSION_WORK * count)
        self._one = one = size + len(totals) + controls
        costates, constants = current.hamiltonian.costates, current.hamiltonian.constants
        duals = np.hstack([current.later_costates, (grid.weights[..., None] * densities).reshape(count, -1)])
        tables = (current.states[:, 0], grid.steps, current.controls, duals)
        slopes, bends = at_rows(current.steps.expansion, *tables, constants)
        # In a deep trough a costate is so large that its square overflows, so the states get units in which it is not.
        self._units = np.ones((count + 1, one + 1))
        self._units[:-1, :size] /= np.maximum(np.abs(costates[:, 0]), 1)
        self._reads = reads = _reading(grid.fresh, size, one)
        reads[..., : one + 1] *= self._units[:-1, None]
        after, cost, spent, self._limits = np.split(
            slopes.reshape(count, -1, reads.shape[1]) @ reads, np.cumsum([size, 1, len(totals)]), axis=1
        )
        self._forms = reads.transpose(0, 2, 1) @ bends.reshape(count, -1, reads.shape[1]) @ reads
        self._forms[:, one] = self._forms[:, :, one] = cost[:, 0]
        kept = np.broadcast_to(np.eye(one + 1, reads.shape[2]), (count, one + 1, reads.shape[2]))
        moves = [after, kept[:, size : one - controls] + spent, reads[:, -controls:], kept[:, one:]]
        self._moves = np.concatenate(moves, axis=1) / self._units[1:, :, None]
        (bends,) = at_rows(current.context.pontryagin.bends_at_end, grid.clocks[-1:], current.after[-1:], constants)
        self._end_bends = bends.reshape(size, size)
        self._totals = np.zeros((len(totals) + 1, one + 1))  # the slopes of the cost and the totals by the last z
        self._totals[:, :size], self._totals[1:, size : one - controls] = current.end_slopes, np.eye(len(totals))
        self.finite = all(np.isfinite(table).all() for table in (self._forms, self._moves, self._limits, bends))

    def solve(self, unknowns: Terms, totals: Terms, paths: Terms) -> Feedback:
        """The model's minimum. Cholesky's method finds out, step by step, whether it has one."""
        forms, value, z = self._charged(unknowns, paths), self._at_end(totals), self._one + 1
        gains = np.empty((len(forms), forms.shape[1] - z, z))
        for step in reversed(range(len(forms))):
            form = self._moves[step].T @ value @ self._moves[step] + forms[step]
            _, gains[step], failed = dposv(form[z:, z:], form[z:, :z])
            if failed:
                spend(_RICCATI_WORK * (len(forms) - step))
                return self._downhill(gains, step, form[z:, z:])
            value = form[:z, :z] - form[z:, :z].T @ gains[step]
            value = (value + value.T) / 2
        spend(_RICCATI_WORK * len(forms))
        return Feedback(self._for_samples(gains), -value[-1, -1] / 2, self._change_of_excess(gains))

    def _change_of_excess(self, gains: Array) -> Array:
        if not self._current.context.equalities.size:
            return np.empty(0)
        z = self._one + 1
        moves, limits = (table[..., :z] - table[..., z:] @ gains for table in (self._moves, self._limits))
        course = np.array([*accumulate(moves, lambda before, move: move @ before, initial=np.eye(z)[-1])])
        return np.append(self._totals[1:] @ course[-1], limits @ course[:-1, :, None])

    def _charged(self, unknowns: Terms, paths: Terms) -> Array:
        """Each step's form, with what is added for its unknowns and its path constraints."""
        grid, one, limits = self._current.grid, self._one, self._limits
        forms = self._forms + limits.transpose(0, 2, 1) @ (paths.bends.reshape(len(limits), -1, 1) * limits)
        fresh, own = (table.reshape(len(forms), -1) for table in (grid.fresh, grid.unknown))
        v = one + 1 + np.arange(fresh.shape[1])
        forms[:, v, v] += np.where(fresh, unknowns.bends[own], 1.0)
        slopes = (paths.slopes.reshape(len(limits), 1, -1) @ limits)[:, 0]
        slopes[:, v] += fresh * unknowns.slopes[own]
        forms[:, one] += slopes
        forms[:, :, one] += slopes
        return np.asarray(forms)

    def _downhill(self, gains: Array, step: int, bends: Array) -> Feedback:
        """A direction of negative curvature: this step's own, to which the later steps respond."""
        gains[: step + 1] = gains[..., -1] = 0.0
        spans = np.tile(self._current.spans, 3)
        gains[step, :, -1] = spans * np.linalg.eigh(np.nan_to_num(bends * np.outer(spans, spans)))[1][:, 0]
        return Feedback(self._for_samples(gains), np.inf, np.empty(0))

    def _for_samples(self, gains: Array) -> Array:
        reads = self._reads[:, len(self._end_bends) :]
        return np.asarray((reads[..., : self._one + 1] - reads[..., self._one + 1 :] @ gains) / self._units[:-1, None])

    def _at_end(self, totals: Terms) -> Array:
        size, rows, one = len(self._end_bends), self._totals, self._one
        value = rows[1:].T @ (totals.bends[:, None] * rows[1:])
        value[:size, :size] += self._end_bends
        value[one] = value[:, one] = np.append(1.0, totals.slopes) @ rows
        return np.asarray(value)


def _reading(fresh: Array, size: int, one: int) -> Array:
    """[step, (x, the samples), (z, 1, v)]: a sample is its own unknown, or repeats the sample before it."""
    count, _, controls = fresh.shape
    own = np.where(fresh, one + 1 + np.arange(3 * controls).reshape(3, controls), one - controls + np.arange(controls))
    columns = np.hstack([np.tile(np.arange(size), (count, 1)), np.maximum.accumulate(own, axis=1).reshape(count, -1)])
    return np.asarray(np.eye(one + 1 + 3 * controls)[columns])


def _carried(current: Pass) -> Array:
    """z at each edge."""
    tables = (current.after, np.cumsum(current.integrals[:, 1:], axis=0), current.controls[:, 2])
    first = (current.states[0, 0], np.zeros(len(current.excess)), current.controls[0, 0])
    return np.vstack([np.concatenate(first), np.hstack(tables)])


def steered(current: Pass, feedback: Feedback, share: float, low: Array, high: Array) -> Array:
    """The unknowns after that share of the step, as they respond to the course that they bring about."""
    grid, planned = current.grid, _carried(current)
    own = grid.unknown.reshape(len(grid.widths), -1)
    wanted = current.values[own] + share * feedback.gains[..., -1]
    tables = (grid.steps, planned[:-1], wanted, feedback.gains[..., :-1], low[own], high[own])
    values = current.values.copy()
    values[own] = along_rows(current.steps.steered, planned[0], *tables, current.context.system.parameters)[1]
    return values
