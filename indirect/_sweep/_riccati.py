"""Find Newton's step by a Riccati recursion, as in differential dynamic programming (Jacobson and Mayne 1970).

Each step of the grid has three samples of the controls: at its start, middle and end. Samples that must be equal share
one unknown. An endpoint constraint is an integral plus a terminal term, either of which may be 0.
With n states, m controls and e endpoint constraints, two vectors describe a change of one step:

    z   (n + e + m)   the change at the step's start: of the states, of the constraints' integrals so far, and of the
                      last sample of the controls, which a smooth or a held control shares with the step before
    v   (3*m)         the change of the step's three samples. An entry counts only if it is a new unknown

A constant 1 is put between them, so that one symmetric matrix holds both a Hessian and a gradient. With y = (z, 1, v),
step k adds y'G_k y/2 to the cost, and the next (z, 1) is A_k y. Let (z, 1)'V_k (z, 1)/2 be the least cost from k on.
G_k has the gradient of the step's cost, and the Hessian of its Lagrangian. That weighs the next states and the
constraints by the costates and multipliers of the present pass, so G_k holds their curvature too, and this is exactly
Newton's method. Starting from the terminal cost, the recursion goes backward:

    Q = G_k + A_k' V_(k+1) A_k,        K_k = inverse(Q_vv) Q_vz,        V_k = Q_zz - Q_vz' K_k,

where the index z stands for (z, 1). The best change is then the feedback law v = -K_k (z, 1). At the start z = 0, so
the whole cost changes by half the last entry of V_0. If some Q_vv is not positive definite, there is no minimum.
The cost of all this is linear in the number of steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from epicontrol._numerics import Array, Mask, at_rows
from indirect._passes import Pass

_RICCATI_WORK, _EXPANSION_WORK = 15, 10  # These are charged to the budget for each step of the grid.


class AddedTerms(NamedTuple):
    """These are the first and second derivatives of what is added to the cost, for each unknown or each constraint."""

    gradient: Array
    curvature: Array


class NewtonStep(NamedTuple):
    # These have the shape (steps, 3*m, n + e + m + 1). Each sample changes by its row times (z, 1), so this is -K.
    gains: Array
    fall: float  # The cost is predicted to fall by this. It is infinite for a direction of negative curvature.
    # The constraints are predicted to change by this: first the endpoint ones, then the path ones at each sample.
    excess_change: Array  # It is empty for a direction of negative curvature.


class QuadraticModel:
    """This expands the cost to second order about one pass, and the steps and the constraints to first order."""

    def __init__(self, current: Pass) -> None:
        self._current = current
        steps, _, self._m = current.grid.unknown.shape
        self._n, self._e = current.states.shape[2], len(current.endpoint_excess)
        self._one = self._n + self._e + self._m  # This is the index of the constant 1 in y.
        current.system.budget.spend(_EXPANSION_WORK * steps)

        # Where the infected fall to next to nothing, their costate is so large that its square overflows.
        # So each state's change is measured in units in which its costate is at most 1.
        self._units = np.ones((steps + 1, self._one + 1))
        self._units[:-1, : self._n] /= np.maximum(np.abs(current.hamiltonian.costates[:, 0]), 1)
        # This maps y to the change of (x, the three samples), by which the step's own derivatives are taken.
        self._selection = _selection(current.grid.first_free, self._n, self._one)
        self._selection[..., : self._one + 1] *= self._units[:-1, None]

        jacobians, hessians = self._step_derivatives()
        next_x, cost, integrals, self._path_jacobians = np.split(jacobians, np.cumsum([self._n, 1, self._e]), axis=1)
        self._costs = hessians  # These are the G_k.
        # The constant's row and column hold the gradient.
        self._costs[:, self._one] = self._costs[:, :, self._one] = cost[:, 0]
        self._transitions = self._transitions_from(next_x, integrals)  # These are the A_k.
        self._terminal_hessian, self._terminal_gradients = self._terminal_derivatives()
        tables = (self._costs, self._transitions, self._path_jacobians, self._terminal_hessian)
        self.finite = all(np.isfinite(table).all() for table in tables)

    def _step_derivatives(self) -> tuple[Array, Array]:
        """Return the Jacobian of each step's results, and the Hessian of its Lagrangian, both by y.

        The results are the next states, the cost, the e integrals, and the path constraints at the three samples.
        """
        current, grid, selection = self._current, self._current.grid, self._selection
        steps, variables, _ = selection.shape
        path_weights = (grid.weights[..., None] * current.multipliers.path).reshape(steps, -1)
        tables = (current.states[:, 0], grid.steps, current.controls, np.hstack([current.next_costates, path_weights]))
        jacobians, hessians = at_rows(
            current.discretisation.derivatives, *tables, current.hamiltonian.constants, budget=current.system.budget
        )
        jacobians, hessians = (table.reshape(steps, -1, variables) for table in (jacobians, hessians))
        return jacobians @ selection, selection.transpose(0, 2, 1) @ hessians @ selection

    def _transitions_from(self, next_x: Array, integrals: Array) -> Array:
        steps, _, size = self._selection.shape
        unchanged = np.broadcast_to(np.eye(self._one + 1, size), (steps, self._one + 1, size))
        integrals_so_far = unchanged[:, self._n : self._n + self._e] + integrals
        last_sample = self._selection[:, -self._m :]
        constant = unchanged[:, self._one :]
        return np.asarray(
            np.concatenate([next_x, integrals_so_far, last_sample, constant], axis=1) / self._units[1:, :, None]
        )

    def _terminal_derivatives(self) -> tuple[Array, Array]:
        """Return the terminal Lagrangian's Hessian by x, and the gradients of the cost and constraints by (z, 1)."""
        current, n, e = self._current, self._n, self._e
        point = (current.grid.exogenous[-1:], current.next_states[-1:], current.hamiltonian.constants)
        (hessian,) = at_rows(current.context.pontryagin.hessian_at_end, *point, budget=current.system.budget)
        gradients = np.zeros((1 + e, self._one + 1))
        gradients[:, :n] = current.terminal_gradients
        gradients[1:, n : n + e] = np.eye(e)
        return hessian.reshape(n, n), gradients

    def minimum(self, unknowns: AddedTerms, endpoints: AddedTerms, paths: AddedTerms) -> NewtonStep:
        """Run the recursion, with these terms added to the cost. Cholesky's method finds out if there is a minimum."""
        costs, value = self._costs_with(unknowns, paths), self._terminal_value(endpoints)
        z, v = slice(None, self._one + 1), slice(self._one + 1, None)
        gains = np.empty((len(costs), 3 * self._m, self._one + 1))
        for k in reversed(range(len(costs))):
            q = self._transitions[k].T @ value @ self._transitions[k] + costs[k]
            _, gains[k], not_positive_definite = dposv(q[v, v], q[v, z])
            if not_positive_definite:
                self._current.system.budget.spend(_RICCATI_WORK * (len(costs) - k))
                return self._negative_curvature(gains, k, q[v, v])
            value = q[z, z] - q[v, z].T @ gains[k]
            value = (value + value.T) / 2  # Rounding would otherwise make it drift from symmetry.
        self._current.system.budget.spend(_RICCATI_WORK * len(costs))
        return NewtonStep(self._for_samples(gains), -value[-1, -1] / 2, self._excess_change(gains))

    def _costs_with(self, unknowns: AddedTerms, paths: AddedTerms) -> Array:
        """Return each G_k with the terms for its unknowns and its path constraints."""
        grid, jacobians, steps = self._current.grid, self._path_jacobians, len(self._costs)
        costs = self._costs + jacobians.transpose(0, 2, 1) @ (paths.curvature.reshape(steps, -1, 1) * jacobians)
        gradients = (paths.gradient.reshape(steps, 1, -1) @ jacobians)[:, 0]
        is_free, unknown = grid.first_free.reshape(steps, -1), grid.unknown.reshape(steps, -1)
        v = self._one + 1 + np.arange(3 * self._m)
        # An entry of v that is no free unknown has no effect. A 1 on the diagonal keeps Q_vv regular.
        costs[:, v, v] += np.where(is_free, unknowns.curvature[unknown], 1.0)
        gradients[:, v] += is_free * unknowns.gradient[unknown]
        costs[:, self._one] += gradients
        costs[:, :, self._one] += gradients
        return np.asarray(costs)

    def _terminal_value(self, endpoints: AddedTerms) -> Array:
        of_constraints = self._terminal_gradients[1:]
        value = of_constraints.T @ (endpoints.curvature[:, None] * of_constraints)
        value[: self._n, : self._n] += self._terminal_hessian
        value[self._one] = value[:, self._one] = np.append(1.0, endpoints.gradient) @ self._terminal_gradients
        return np.asarray(value)

    def _under_feedback(self, matrices: Array, gains: Array) -> Array:
        """Turn maps of y into maps of (z, 1), given that v = -K (z, 1)."""
        return np.asarray(matrices[..., : self._one + 1] - matrices[..., self._one + 1 :] @ gains)

    def _excess_change(self, gains: Array) -> Array:
        if not self._current.system.spec.constraints:
            return np.empty(0)
        z = [np.eye(self._one + 1)[-1]]
        for transition in self._under_feedback(self._transitions, gains):
            z.append(transition @ z[-1])
        of_paths = self._under_feedback(self._path_jacobians, gains) @ np.array(z[:-1])[..., None]
        return np.append(self._terminal_gradients[1:] @ z[-1], of_paths)

    def _negative_curvature(self, gains: Array, k: int, q_vv: Array) -> NewtonStep:
        """Move step k along the lowest eigenvector of Q_vv, and let the later steps only respond.

        The sign of this direction is arbitrary, so the caller tries both.
        """
        gains[: k + 1] = 0.0
        gains[..., -1] = 0.0
        spans = np.tile(self._current.spans, 3)
        _, eigenvectors = np.linalg.eigh(np.nan_to_num(q_vv * np.outer(spans, spans)))
        gains[k, :, -1] = spans * eigenvectors[:, 0]
        return NewtonStep(self._for_samples(gains), np.inf, np.empty(0))

    def _for_samples(self, gains: Array) -> Array:
        """Return the gains of all three samples, shared ones too, in the problem's own units."""
        return np.asarray(self._under_feedback(self._selection[:, self._n :], gains) / self._units[:-1, None])


def _selection(first_free: Mask, n: int, one: int) -> Array:
    """Return, for each step, the matrix of 0s and 1s that picks the changes of (x, the three samples) from y.

    A sample is its own entry of v if it begins a free unknown. Otherwise it repeats the sample before it, and before
    the first sample comes the last one of the previous step, which is in z.
    """
    steps, _, m = first_free.shape
    in_v, in_z = one + 1 + np.arange(3 * m).reshape(3, m), one - m + np.arange(m)
    of_samples = np.maximum.accumulate(np.where(first_free, in_v, in_z), axis=1)
    picked = np.hstack([np.tile(np.arange(n), (steps, 1)), of_samples.reshape(steps, -1)])
    return np.asarray(np.eye(one + 1 + 3 * m)[picked])


def values_after(current: Pass, step: NewtonStep, fraction: float, low: Array, high: Array) -> Array:
    """Take this fraction of Newton's step, and return the unknowns, each between `low` and `high`.

    The true equations are integrated, and the controls respond by the feedback law to the trajectory that comes about:

        controls = clip(planned + gains @ (z - planned z), low, high).
    """
    grid = current.grid
    first_z = np.concatenate([current.states[0, 0], np.zeros(len(current.endpoint_excess)), current.controls[0, 0]])
    later_z = np.hstack([current.next_states, np.cumsum(current.integrals[:, 1:], axis=0), current.controls[:, 2]])
    planned_z = np.vstack([first_z, later_z[:-1]])
    unknown = grid.unknown.reshape(len(grid.widths), -1)
    planned = current.values[unknown] + fraction * step.gains[..., -1]
    tables = (grid.steps, planned_z, planned, step.gains[..., :-1], low[unknown], high[unknown])
    values = current.values.copy()
    values[unknown] = current.system.along_rows(current.discretisation.closed_loop, first_z, *tables)[1]
    return values
