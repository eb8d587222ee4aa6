"""`fit` estimates parameters by both methods and judges them. It adds intervals, and any reasons to doubt those."""

from compare._fit._result import Fit
from compare._fit._run import fit, fit_within

__all__ = ["Fit", "fit", "fit_within"]
