"""This folder compiles any Pyomo model as a sparse nonlinear program, and solves that with IPOPT."""

from transcription._solver._ipopt import Ipopt, IpoptResult, Options, row_factors
from transcription._solver._nlp import Program, evaluate_definitions
from transcription._solver._routes import choose_route, describe_route

__all__ = [
    "Ipopt", "IpoptResult", "Options", "Program", "choose_route", "describe_route", "evaluate_definitions",
    "row_factors",
]  # fmt: skip
