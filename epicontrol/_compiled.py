"""Call CasADi functions straight on NumPy arrays, which is far cheaper than converting each argument."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def compile_function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    return casadi.Function("f", list(inputs), [casadi.densify(casadi.SX(output)) for output in outputs], {"cse": True})


def column(entries: Sequence[Any]) -> Any:
    return casadi.SX(casadi.vertcat(*entries)) if entries else casadi.SX(0, 1)


class Kernel:
    """A function with its own work space. CasADi's columns are NumPy's rows."""

    def __init__(self, function: Any) -> None:
        self._function = function  # The buffer does not keep it alive.
        self._buffer, self._evaluate = function.buffer()
        outputs = map(function.sparsity_out, range(function.n_out()))
        self._shapes = [output.size()[::-1] if output.is_dense() else (output.nnz(),) for output in outputs]

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        inputs = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        outputs = [np.empty(shape) for shape in self._shapes]
        self.bind(inputs, outputs)()
        return outputs

    def bind(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> Any:
        """A call without arguments that reads and writes these arrays, which the caller keeps alive."""
        for index, array in enumerate(inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(outputs):
            self._buffer.set_res(index, array.data)
        return self._evaluate

    def stats(self) -> dict[str, Any]:
        return dict(self._buffer.stats())


@lru_cache(maxsize=128)
def row_kernel(function: Any, rows: int) -> Kernel:
    """`function` at each of many rows. Its last argument holds the constants, which all rows share."""
    shared = [index == function.n_in() - 1 for index in range(function.n_in())]
    return Kernel(function.map(rows, shared, [False] * function.n_out()))


def at_rows(function: Any, *arguments: ArrayLike) -> list[Array]:
    return row_kernel(function, len(np.asarray(arguments[0])))(*arguments)
