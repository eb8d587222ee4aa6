"""`fit`: estimate by both methods and judge; the intervals, with what should be said of them; and the result."""

from compare._fit._result import Fit
from compare._fit._run import fit, fit_within

__all__ = ["Fit", "fit", "fit_within"]
