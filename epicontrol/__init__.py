"""What an optimal control problem is: its file, its simulation and its analysis."""

from typing import TYPE_CHECKING

from epicontrol import catalog
from epicontrol._errors import ProblemError, SolveError
from epicontrol._lazy import lazy_attributes
from epicontrol._problem import Problem, load

if TYPE_CHECKING:
    from epicontrol._simulation import simulate
    from epicontrol._solution import Solution
    from epicontrol.analysis import analyze
else:
    __getattr__ = lazy_attributes(__name__, simulate="_simulation", Solution="_solution", analyze="analysis")

__all__ = ["Problem", "ProblemError", "Solution", "SolveError", "analyze", "catalog", "load", "simulate"]
