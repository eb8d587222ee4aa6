"""Any Pyomo model as a sparse nonlinear program, solved by IPOPT."""

from transcription._solver._ipopt import Ipopt, Options, Outcome, row_factors
from transcription._solver._nlp import Program, evaluate_definitions
from transcription._solver._routes import choose_route, describe_route

__all__ = [
    "Ipopt", "Options", "Outcome", "Program", "choose_route", "describe_route", "evaluate_definitions", "row_factors",
]  # fmt: skip
