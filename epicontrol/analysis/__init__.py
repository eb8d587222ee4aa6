"""Find what the papers work out by hand: populations, equilibria, R0, stability and controllability."""

from epicontrol.analysis._along import reproduction_along as _reproduction_along
from epicontrol.analysis._analyze import analyze
from epicontrol.analysis._analyze import analyze_within as _analyze_within
from epicontrol.analysis._r0 import r0_of
from epicontrol.analysis._r0 import r0_within as _r0_within

__all__ = ["_analyze_within", "_r0_within", "_reproduction_along", "analyze", "r0_of"]
