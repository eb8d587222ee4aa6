"""Derive Pontryagin's conditions with SymPy, as a paper would print them."""

from indirect._derivation._conditions import Conditions, notation_for
from indirect._derivation._derivation import Derivation, gather
from indirect._derivation._derive import conditions, conditions_within, for_each_member

__all__ = ["Conditions", "Derivation", "conditions", "conditions_within", "for_each_member", "gather", "notation_for"]
