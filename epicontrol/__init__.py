"""What an optimal control problem is: its file, its simulation and its analysis."""

from typing import TYPE_CHECKING

from epicontrol._lazy import lazy_attributes

if TYPE_CHECKING:
    from epicontrol import catalog
    from epicontrol._errors import ProblemError, SolveError
    from epicontrol._problem import Problem, load
    from epicontrol._simulation import simulate
    from epicontrol._solution import Solution
    from epicontrol.analysis import analyze
else:
    __getattr__ = lazy_attributes(
        __name__,
        Problem="_problem",
        ProblemError="_errors",
        Solution="_solution",
        SolveError="_errors",
        analyze="analysis",
        catalog="catalog",
        load="_problem",
        simulate="_simulation",
    )

__all__ = ["Problem", "ProblemError", "Solution", "SolveError", "analyze", "catalog", "load", "simulate"]


def __dir__() -> list[str]:
    return __all__
