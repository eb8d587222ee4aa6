"""The direct method: Radau collocation in Pyomo, solved by IPOPT."""

from transcription._given import build_model, read_solution, solve_model
from transcription._solve import solve

__all__ = ["build_model", "read_solution", "solve", "solve_model"]
