"""What the form of the equations tells: their terms, new infections, populations and flows; and the field itself."""

from epicontrol.analysis._model._arrows import Arrow
from epicontrol.analysis._model._field import Field
from epicontrol.analysis._model._frozen import CYCLES, what_is_frozen
from epicontrol.analysis._model._structure import structure_of

__all__ = ["CYCLES", "Arrow", "Field", "structure_of", "what_is_frozen"]
