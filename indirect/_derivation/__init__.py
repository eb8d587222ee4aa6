"""Pontryagin's conditions by SymPy, as a paper would print them."""

from indirect._derivation._conditions import Conditions, conditions, notation_for
from indirect._derivation._derivation import Derivation, gather

__all__ = ["Conditions", "Derivation", "conditions", "gather", "notation_for"]
