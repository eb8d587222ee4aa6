"""Load an optimal control problem from its file, simulate it and analyse it."""

from typing import TYPE_CHECKING

from epicontrol._base import lazy_attributes

if TYPE_CHECKING:
    from epicontrol import catalog
    from epicontrol._base import ProblemError, SolveError
    from epicontrol._problem import Problem, load
    from epicontrol._simulation import Solution, simulate
    from epicontrol.analysis import analyze
else:
    __getattr__ = lazy_attributes(
        __name__,
        _base="ProblemError SolveError",
        _problem="Problem load",
        _simulation="Solution simulate",
        analysis="analyze",
        catalog="catalog",
    )

__all__ = ["Problem", "ProblemError", "Solution", "SolveError", "analyze", "catalog", "load", "simulate"]


def __dir__() -> list[str]:
    return __all__
