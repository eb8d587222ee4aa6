"""Users can write regression tests of their own models with this module."""

from collections.abc import Sequence

from compare._verdict import DEFAULT_METHODS, Comparison, converged, run
from epicontrol import Problem

__all__ = ["assert_objective"]


def assert_objective(
    problem: Problem,
    expected: float,
    rtol: float = 1e-6,
    *,
    atol: float = 0.0,
    methods: Sequence[str] = DEFAULT_METHODS,
) -> Comparison:
    """Raise AssertionError unless there is an answer, and each converged objective is close to `expected`.

    An objective is close if it is within `atol + rtol*|expected|`.
    """
    __tracebackhide__ = True
    result = run(problem, methods, tol=min(max(rtol / 2, 1e-10), 1e-6))
    allowed = atol + rtol * abs(expected)
    errors = (abs((solution.objective or 0.0) - expected) for solution in converged(result))
    if result.objective is None or not all(error <= allowed for error in errors):
        raise AssertionError(f"expected an objective of {expected:.10g}, give or take {allowed:.2g}, but got\n{result}")
    return result
