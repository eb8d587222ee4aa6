"""Read the new infections and populations from the form of the equations, and evaluate their vector field."""

from epicontrol.analysis._model._arrows import Arrow
from epicontrol.analysis._model._field import Field
from epicontrol.analysis._model._frozen import CYCLES, what_is_frozen
from epicontrol.analysis._model._structure import structure_of

__all__ = ["CYCLES", "Arrow", "Field", "structure_of", "what_is_frozen"]
