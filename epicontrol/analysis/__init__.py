"""What the papers work out by hand: populations, equilibria, R0, stability and controllability."""

from epicontrol.analysis._analyze import analyze

__all__ = ["analyze"]
