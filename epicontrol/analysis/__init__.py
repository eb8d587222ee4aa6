"""What the papers work out by hand: populations, equilibria, R0, stability and controllability."""

from epicontrol.analysis._analyze import analyze
from epicontrol.analysis._reproduction import r0_of

__all__ = ["analyze", "r0_of"]
