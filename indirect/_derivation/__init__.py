"""Pontryagin's conditions by SymPy, as a paper would print them."""

from indirect._derivation._conditions import Conditions, notation_for
from indirect._derivation._derivation import Derivation, gather
from indirect._derivation._derive import conditions, for_each_member

__all__ = ["Conditions", "Derivation", "conditions", "for_each_member", "gather", "notation_for"]
