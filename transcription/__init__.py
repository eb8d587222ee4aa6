"""This is the direct method: Radau collocation in Pyomo, solved by IPOPT."""

from transcription._solve import solve
from transcription._user_model import build_model, read_solution, solve_model

__all__ = ["build_model", "read_solution", "solve", "solve_model"]
