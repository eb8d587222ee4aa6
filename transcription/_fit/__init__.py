"""Fit by collocation: the unknowns and the whole trajectory form one Pyomo model, which IPOPT solves."""

from transcription._fit._search import collocate

__all__ = ["collocate"]
