"""This folder has the Pyomo model in the user's hands. Whatever is added to it takes effect, or is refused by name."""

from transcription._user_model._build import build_model
from transcription._user_model._solve import read_solution, solve_model

__all__ = ["build_model", "read_solution", "solve_model"]
