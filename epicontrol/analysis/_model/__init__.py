"""What the form of the equations tells: their terms, new infections, populations and flows; and the field itself."""

from epicontrol.analysis._model._field import Field
from epicontrol.analysis._model._flows import Arrow, Flow, flows_of
from epicontrol.analysis._model._frozen import CYCLES, what_is_frozen
from epicontrol.analysis._model._monomials import Monomial, Monomials, summed
from epicontrol.analysis._model._structure import structure_of

__all__ = [
    "CYCLES", "Arrow", "Field", "Flow", "Monomial", "Monomials", "flows_of", "structure_of", "summed", "what_is_frozen",
]  # fmt: skip
