"""Compile a Pyomo model with continuous variables x as a nonlinear program with exact sparse derivatives.

Row 0 is the objective, whose sense is left to the caller. The other rows are the constraints. `Decomposition` gives

    rows = offset + linear @ x + mixing @ terms(x, given).

Each term is nonlinear and reads few variables. `mixing` has its coefficient in each row, and `given` its constants.
So the derivatives are

    the Jacobian of the rows      linear + mixing @ (the terms' gradients),
    the Hessian of weights.rows   the sum of the terms' Hessians, each times its entry of  mixing' @ weights.

Two terms have the same shape if they differ only in their variables and constants, as S[1]*I[1] and S[2]*I[2] do.
All terms of one shape are evaluated by one mapped function.

Pyomo's own route to derivatives, PyNumero, needs a compiled library that pip does not supply.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import casadi
import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray
from scipy import sparse

from epicontrol._base import Budget, ProblemError
from epicontrol._numerics import Array, Indices, Kernel
from transcription._solver._shapes import Decomposition, Derivatives, differentiate


class Pattern(NamedTuple):
    """These are the places of a sparse matrix's entries, by columns."""

    rows: Indices
    columns: Indices
    shape: tuple[int, int]

    def sparsity(self) -> casadi.Sparsity:
        starts = np.searchsorted(self.columns, np.arange(self.shape[1] + 1))
        return casadi.Sparsity(*self.shape, starts.tolist(), self.rows.tolist())


def _pattern(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Pattern, Indices]:
    """Return the distinct places, and the index among them of each given place."""
    keys, which = np.unique(columns * max(shape[0], 1) + rows, return_inverse=True)
    return Pattern(keys % max(shape[0], 1), keys // max(shape[0], 1), shape), which


def _matrix(triples: list[tuple[int, int, float]], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, values = np.fromiter(chain.from_iterable(triples), float, 3 * len(triples)).reshape(-1, 3).T
    return sparse.csr_array((values, (rows.astype(np.intp), columns.astype(np.intp))), shape=shape)


def _times(given: sparse.csr_array | sparse.csc_array | sparse.coo_array, vector: casadi.MX) -> casadi.MX:
    """Multiply a constant sparse matrix by a symbolic vector."""
    matrix = sparse.csc_array(given)
    matrix.sum_duplicates()
    sparsity = casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return casadi.densify(casadi.mtimes(casadi.DM(sparsity, matrix.data.tolist()), vector))


def _gathered(vector: casadi.MX, places: Indices) -> casadi.MX:
    """Pick entries of the vector, into a column for each row of `places`."""
    return casadi.reshape(vector.nz[places.ravel().tolist()], *places.shape[::-1])


def _stack(parts: list[casadi.MX]) -> casadi.MX:
    return casadi.vertcat(casadi.MX(0, 1), *map(casadi.vec, parts))


def _joined(parts: list[NDArray[np.integer]]) -> Indices:
    return np.concatenate([np.empty(0, np.intp), *(part.ravel() for part in parts)])


@dataclass(frozen=True)
class _Batch:
    """A batch has all terms of one shape."""

    derivatives: Derivatives
    terms: Indices
    columns: Indices  # (terms, variables of each). An index is negative where a constant stands for a variable.
    arguments: tuple[casadi.MX, casadi.MX]  # These are the terms' variables and their constants.

    def apply(self, function: casadi.Function, *more: casadi.MX) -> casadi.MX:
        return function.map(len(self.terms))(*self.arguments, *more)


class Program:
    """A program is the active part of a model. Each `variable == formula` among `definitions` is substituted."""

    def __init__(self, model: pyo.Block, budget: Budget, definitions: Sequence[pyo.Constraint] = ()) -> None:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise ProblemError(f"the model needs exactly one active objective, not {len(objectives)}")
        self.objective = objectives[0]
        substituted = set(map(id, definitions))
        active = model.component_data_objects(pyo.Constraint, active=True)
        self.constraints = [constraint for constraint in active if id(constraint) not in substituted]
        parts = Decomposition({id(equation.expr.args[0]): equation.expr.args[1] for equation in definitions})
        limits = [_add_row(parts, row, budget) for row in (self.objective, *self.constraints)]
        self.variables, self._changeable = parts.variables, parts.changeable
        self.given = np.array(parts.given, dtype=float)  # These are the constants within the terms.
        self.lower, self.upper = np.array(limits, dtype=float).T  # These limit the rows, not the variables.
        for variable in self.variables:
            if variable.domain is not pyo.Reals and not variable.is_continuous():
                raise ProblemError(f"{variable.name} is an integer variable, which IPOPT cannot treat")
        self._compile(parts, budget)

    def read_parameters(self) -> None:
        """Take the present values of the Params inside nonlinear terms and formulas.

        A Param in a linear coefficient, an offset or a limit keeps the value that it had when it was compiled.
        """
        self.given[list(self._changeable)] = [pyo.value(node) for node in self._changeable.values()]

    def _compile(self, parts: Decomposition, budget: Budget) -> None:
        """Make functions for the rows, their Jacobian, and the Hessian of a weighted sum of them."""
        shape = (len(parts.offsets), len(self.variables))
        x, weights = casadi.MX.sym("x", shape[1]), casadi.MX.sym("weights", shape[0])
        given = casadi.MX.sym("given", len(parts.given))
        batches, both = [], casadi.vertcat(x, given)
        for key, group in parts.groups.items():
            budget.check()
            columns, places = np.array(group.columns, dtype=np.intp), np.array(group.constants, dtype=np.intp)
            # The index -1 - i stands for given[i], and `given` comes after x.
            gathered, constants = (_gathered(both, np.where(at < 0, shape[1] - 1 - at, at)) for at in (columns, places))
            batches.append(_Batch(differentiate(key), np.array(group.terms), columns, (gathered, constants)))
        order = _joined([batch.terms for batch in batches])
        linear, mixing = _matrix(parts.linear, shape), _matrix(parts.mixing, (shape[0], len(order)))[:, order]
        terms = _stack([x, *(batch.apply(batch.derivatives.value) for batch in batches)])
        rows = _times(sparse.hstack([linear, mixing]), terms) + casadi.DM(parts.offsets)
        self.rows = casadi.Function("rows", [x, given], [rows])
        self.jacobian_pattern, entries = _jacobian(batches, linear, mixing)
        self.constant_rows = np.bincount(self.jacobian_pattern.rows, minlength=shape[0]) == 0
        self.jacobian = casadi.Function("jacobian", [x, given], [entries])
        self.hessian_pattern, entries = _hessian(batches, _times(mixing.T, weights), shape[1])
        self.hessian = casadi.Function("hessian", [x, given, weights], [entries])

    @cached_property
    def _kernels(self) -> tuple[Kernel, Kernel]:
        return Kernel(self.rows), Kernel(self.jacobian)

    def values_at(self, x: Array) -> tuple[Array, Array]:
        """Return the rows, and the entries of their Jacobian."""
        return self._kernels[0](x, self.given)[0].ravel(), self._kernels[1](x, self.given)[0].ravel()

    def point(self) -> tuple[Array, Array, Array]:
        """Return the variables' values and bounds, as the model has them now. A variable without a value is 0."""
        table = np.array([(v.value, *v.bounds) for v in self.variables], dtype=float).reshape(-1, 3)
        missing = np.isnan(table)
        values, lower, upper = np.where(missing, [0.0, -np.inf, np.inf], table).T
        return values, lower, upper

    def store(self, x: Array) -> None:
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def by_row(self, duals: Array) -> dict[int, float]:
        """Key the duals by the id of their Pyomo constraint. The objective has none."""
        return dict(zip(map(id, self.constraints), duals.tolist(), strict=True))


def evaluate_definitions(definitions: Sequence[pyo.Constraint]) -> None:
    """Give the variable of each equation `variable == formula` its value, in order."""
    for equation in definitions:
        variable, formula = equation.expr.args
        variable.set_value(pyo.value(formula, exception=False), skip_validation=True)


def _add_row(parts: Decomposition, row: pyo.Objective | pyo.Constraint, budget: Budget) -> tuple[float, float]:
    """Add the row, and return its lower and upper limits."""
    budget.check()
    try:
        unlimited = row.ctype is pyo.Objective
        lower, body, upper = (None, row.expr, None) if unlimited else row.to_bounded_expression(evaluate_bounds=True)
        parts.add_row(body)
    except (ValueError, ArithmeticError) as error:
        raise ProblemError(f"{row.name} cannot be passed to IPOPT: {error}") from None
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def _jacobian(batches: list[_Batch], linear: sparse.csr_array, mixing: sparse.csr_array) -> tuple[Pattern, casadi.MX]:
    """Each entry is a constant plus a combination of the entries of the terms' gradients."""
    columns = _joined([batch.columns for batch in batches])
    sizes = _joined([np.full(len(batch.terms), batch.columns.shape[1]) for batch in batches])
    # `spread` repeats each term's coefficients once for each entry of its gradient.
    spread, plain = mixing[:, np.repeat(np.arange(len(sizes)), sizes)].tocoo(), linear.tocoo()
    # The entry `sources` of the stacked gradients goes into `rows`, times `factors`.
    rows, sources, factors = (part[columns[spread.col] >= 0] for part in (spread.row, spread.col, spread.data))
    pattern, which = _pattern(_joined([plain.row, rows]), _joined([plain.col, columns[sources]]), linear.shape)
    constant = np.bincount(which[: linear.nnz], plain.data, len(pattern.rows))
    combination = sparse.coo_array((factors, (which[linear.nnz :], sources)), (len(constant), len(columns)))
    gradients = _stack([batch.apply(batch.derivatives.gradient) for batch in batches])
    return pattern, _times(combination, gradients) + casadi.DM(constant.tolist())


def _hessian(batches: list[_Batch], term_weights: casadi.MX, size: int) -> tuple[Pattern, casadi.MX]:
    """Return the upper triangle, summed from those of the terms."""
    one = _joined([batch.columns[:, batch.derivatives.rows] for batch in batches])
    other = _joined([batch.columns[:, batch.derivatives.columns] for batch in batches])
    (kept,) = np.nonzero((one >= 0) & (other >= 0))
    pattern, which = _pattern(np.minimum(one, other)[kept], np.maximum(one, other)[kept], (size, size))
    starts = np.cumsum([0, *(len(batch.terms) for batch in batches)]).tolist()
    weights = casadi.horzsplit(term_weights.T, starts) if batches else []
    entries = _stack([batch.apply(batch.derivatives.hessian, w) for batch, w in zip(batches, weights, strict=True)])
    summing = sparse.coo_array((np.ones(len(which)), (which, kept)), (len(pattern.rows), len(one)))
    return pattern, _times(summing, entries)
