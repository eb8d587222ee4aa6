"""Say how far -log L may rise within a 95% interval.

In a large sample the rise is half the 95% point of chi-squared, or 1.92. With few rows an estimated sigma is too
small, and so are the intervals. The thresholds here are exact for a linear model with normal noise (Bates and Watts
1988, section 6.1). In each, n counts the rows that share a sigma, and p the unknowns that these rows pay for.
"""

import math

import numpy as np
from scipy.special import chdtri, stdtrit

LARGE_SAMPLE = 1.920729410347062
_QUANTILES = (np.arange(4000) + 0.5) / 4000  # These give the coverage of sigma's interval to 0.03 points.


def rise_for_unknown(n: int, p: float) -> float:
    """Return n/2*log(1 + F/(n - p)), where F = t^2 is the 95% point of F(1, n - p)."""
    freedom = max(n - p, 1)
    return max(n / 2 * math.log1p(float(stdtrit(freedom, 0.975)) ** 2 / freedom), LARGE_SAMPLE)


def rise_for_sigma(n: int, p: float) -> float:
    """At the true sigma the rise is n/2*(r - 1 - log r), where n*r is chi-squared with n - p degrees of freedom."""
    ratios = chdtri(max(n - p, 1), _QUANTILES) / n
    return float(np.quantile(n / 2 * (ratios - 1 - np.log(ratios)), 0.95))
