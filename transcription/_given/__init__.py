"""The Pyomo model in the user's hands: whatever is added to it takes effect, or is refused by name."""

from transcription._given._build import build_model
from transcription._given._given import read_solution, solve_model

__all__ = ["build_model", "read_solution", "solve_model"]
