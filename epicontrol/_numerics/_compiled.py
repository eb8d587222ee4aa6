"""Call CasADi functions directly on NumPy arrays, which is far cheaper than to convert each argument.

A function of one point is applied to a table with a row for each point. Its last argument holds the constants, such as
the parameters, which all rows share:

    at_rows:     results[k] = f(tables[k], constants)
    along_rows:  y[k + 1], results[k] = f(y[k], tables[k], constants),  which is how a step of an integrator is chained.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import casadi
import numpy as np
from casadi import SX
from numpy.typing import ArrayLike, NDArray

from epicontrol._base import Budget

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

# CasADi takes longer to lay out a loop than to run it. So one loop over this many rows serves tables of every length.
_BLOCK = 32
_CALL_WORK = 100  # This is the work of the Python around one call.
_OPERATIONS_PER_WORK = 250  # This many operations in a compiled function are one unit of work.


def compile_function(inputs: Sequence[SX], outputs: Sequence[SX], *, merge: bool = True) -> casadi.Function:
    """`merge` looks for repeated subexpressions. That is wasted on a function that is made of merged ones."""
    return casadi.Function("f", list(inputs), [casadi.densify(SX(output)) for output in outputs], {"cse": merge})


def column(entries: Sequence[SX | float]) -> SX:
    return SX(casadi.vertcat(*entries)) if entries else SX(0, 1)


def work_of(function: casadi.Function) -> float:
    return float(function.n_instructions() / _OPERATIONS_PER_WORK)


class Kernel:
    """A kernel is a function with its own work space. CasADi's columns are NumPy's rows."""

    def __init__(self, function: casadi.Function) -> None:
        self._function = function  # The buffer does not keep the function alive.
        self._buffer, self._evaluate = function.buffer()
        outputs = map(function.sparsity_out, range(function.n_out()))
        self._shapes = [output.size()[::-1] if output.is_dense() else (output.nnz(),) for output in outputs]

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        inputs = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        outputs = [np.empty(shape) for shape in self._shapes]
        self.bind(inputs, outputs)()
        return outputs

    def bind(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> Callable[[], None]:
        """Return a call without arguments that reads and writes these arrays. The caller must keep them alive."""
        for index, array in enumerate(inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(outputs):
            self._buffer.set_res(index, array.data)
        return self._evaluate  # type: ignore[no-any-return]

    def over_blocks(self, first: Array | None, tables: Sequence[Array], constants: Array) -> list[Array]:
        """Run a function of `_BLOCK` rows over tables of any length, which are padded to whole blocks.

        If `first` is given, it is the first block's leading argument. Each later block gets the last row's result.
        """
        count = len(tables[0])
        padded_count = math.ceil(count / _BLOCK) * _BLOCK
        inputs = [_padded(table, padded_count) for table in tables]
        outputs = [np.empty((padded_count, shape[-1])) for shape in self._shapes]
        shared = np.empty((_BLOCK, len(constants)))
        shared[:] = constants
        first_table = 0 if first is None else 1
        set_argument, set_result = self._buffer.set_arg, self._buffer.set_res
        set_argument(first_table + len(inputs), shared.data)
        sources = [array.data for array in inputs]
        targets = [array.data for array in outputs]
        for start in range(0, count, _BLOCK):
            rows = slice(start, start + _BLOCK)
            if first is not None:
                carried = outputs[0][start - 1] if start else np.ascontiguousarray(first)
                set_argument(0, carried.data)
            for index, view in enumerate(sources, first_table):
                set_argument(index, view[rows])
            for index, view in enumerate(targets):
                set_result(index, view[rows])
            self._evaluate()
        return [output[:count] for output in outputs]

    def stats(self) -> dict[str, Any]:
        return dict(self._buffer.stats())


def _padded(table: Array, rows: int) -> Array:
    if len(table) == rows:
        return np.ascontiguousarray(table, dtype=float)
    padded = np.zeros((rows, *table.shape[1:]))
    padded[: len(table)] = table
    return padded


@lru_cache(maxsize=128)
def _row_kernel(function: casadi.Function) -> Kernel:
    return Kernel(function)


@lru_cache(maxsize=128)
def _block_kernel(function: casadi.Function, *, chained: bool) -> tuple[Kernel, float]:
    """Return the kernel for a block of rows, and the work of one row."""
    loop = function.mapaccum(_BLOCK, {"base": -1}) if chained else function.map(_BLOCK)
    return Kernel(loop), 1 + work_of(function)


def at_rows(function: casadi.Function, *arguments: Array, budget: Budget) -> list[Array]:
    """Evaluate the function at each row of the tables. The last argument holds the constants."""
    *tables, constants = arguments
    if len(tables[0]) == 1:
        return [row.reshape(1, -1) for row in _row_kernel(function)(*arguments)]
    kernel, row_work = _block_kernel(function, chained=False)
    budget.spend(len(tables[0]) * row_work + _CALL_WORK)
    return kernel.over_blocks(None, tables, constants)


def along_rows(function: casadi.Function, first: Array, *arguments: Array, budget: Budget) -> list[Array]:
    """Evaluate as `at_rows` does, but pass each row's first result to the next row as its first argument."""
    *tables, constants = arguments
    kernel, row_work = _block_kernel(function, chained=True)
    budget.spend(len(tables[0]) * row_work + _CALL_WORK)
    return kernel.over_blocks(first, tables, constants)
