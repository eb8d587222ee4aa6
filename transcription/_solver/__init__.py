"""Any Pyomo model as a sparse nonlinear program, solved by IPOPT."""

from transcription._solver._ipopt import Ipopt, Outcome, choose_route, describe_route, row_factors
from transcription._solver._nlp import Program

__all__ = ["Ipopt", "Outcome", "Program", "choose_route", "describe_route", "row_factors"]
