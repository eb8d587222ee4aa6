"""For regression tests of users' own models."""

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
    """Raise AssertionError unless each method that converges is within `atol + rtol*|expected|`, and one does."""
    __tracebackhide__ = True
    result = run(problem, methods, tol=min(max(rtol / 2, 1e-10), 1e-6))
    allowed = atol + rtol * abs(expected)
    if result.objective is None or not all(abs((s.objective or 0.0) - expected) <= allowed for s in converged(result)):
        raise AssertionError(f"expected an objective of {expected:.10g}, give or take {allowed:.2g}, but got\n{result}")
    return result
