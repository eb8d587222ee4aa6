"""Fit by collocation: the unknowns and the whole course as one Pyomo model, solved by IPOPT."""

from transcription._fit._search import collocate

__all__ = ["collocate"]
