"""Call CasADi functions straight on NumPy arrays, which is far cheaper than converting each argument."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike, NDArray

from epicontrol._base import spend

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
# Rows for each call. CasADi takes longer to lay out a loop than to run it, so one loop serves every length.
_BLOCK = 32
_CALL = 100  # the work of the Python around one call
_OPERATIONS = 250  # in a compiled function, that are one unit of work


def compile_function(inputs: Sequence[casadi.SX], outputs: Sequence[casadi.SX], merge: bool = True) -> casadi.Function:
    """`merge` looks for repeated subexpressions, which is wasted on a function made of merged ones."""
    return casadi.Function("f", list(inputs), [casadi.densify(casadi.SX(output)) for output in outputs], {"cse": merge})


def column(entries: Sequence[casadi.SX | float]) -> casadi.SX:
    return casadi.SX(casadi.vertcat(*entries)) if entries else casadi.SX(0, 1)


class Kernel:
    """A function with its own work space. CasADi's columns are NumPy's rows."""

    def __init__(self, function: casadi.Function, row_work: float = 0.0) -> None:
        self._function, self._row_work = function, row_work  # The buffer does not keep the function alive.
        self._buffer, self._evaluate = function.buffer()
        outputs = map(function.sparsity_out, range(function.n_out()))
        self._shapes = [output.size()[::-1] if output.is_dense() else (output.nnz(),) for output in outputs]

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        inputs = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        outputs = [np.empty(shape) for shape in self._shapes]
        self.bind(inputs, outputs)()
        return outputs

    def bind(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> Callable[[], None]:
        """A call without arguments that reads and writes these arrays, which the caller keeps alive."""
        for index, array in enumerate(inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(outputs):
            self._buffer.set_res(index, array.data)
        return self._evaluate  # type: ignore[no-any-return]

    def over_blocks(self, carried: Array | None, tables: Sequence[Array], constants: Array) -> list[Array]:
        """Run a function of `_BLOCK` rows over tables of any length, padded to whole blocks."""
        count, shift = len(tables[0]), int(carried is not None)
        blocks = -(-count // _BLOCK)
        spend(count * self._row_work + _CALL)
        inputs = [_padded(table, blocks * _BLOCK) for table in tables]
        outputs = [np.empty((blocks * _BLOCK, shape[-1])) for shape in self._shapes]
        shared = np.empty((_BLOCK, len(constants)))
        shared[:] = constants
        set_argument, set_result = self._buffer.set_arg, self._buffer.set_res
        set_argument(shift + len(inputs), shared.data)
        sources, targets = [array.data for array in inputs], [array.data for array in outputs]
        for start in range(0, count, _BLOCK):
            rows = slice(start, start + _BLOCK)
            if carried is not None:
                carried = outputs[0][start - 1] if start else np.ascontiguousarray(carried)
                set_argument(0, carried.data)
            for index, view in enumerate(sources, shift):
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
def _single_kernel(function: casadi.Function) -> Kernel:
    return Kernel(function)


@lru_cache(maxsize=128)
def _block_kernel(function: casadi.Function, chained: bool) -> Kernel:
    return Kernel(function.mapaccum(_BLOCK, {"base": -1}) if chained else function.map(_BLOCK), 1 + work_of(function))


def work_of(function: casadi.Function) -> float:
    return float(function.n_instructions() / _OPERATIONS)


def at_rows(function: casadi.Function, *arguments: Array) -> list[Array]:
    """`function` at each of many rows. Its last argument holds the constants, which all rows share."""
    if len(arguments[0]) == 1:
        return [row.reshape(1, -1) for row in _single_kernel(function)(*arguments)]
    return _block_kernel(function, False).over_blocks(None, arguments[:-1], arguments[-1])


def along_rows(function: casadi.Function, first: Array, *arguments: Array) -> list[Array]:
    """As `at_rows`, but each row's first result is the next row's first argument."""
    return _block_kernel(function, True).over_blocks(first, arguments[:-1], arguments[-1])
