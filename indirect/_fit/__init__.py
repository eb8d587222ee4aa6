"""Fit by shooting: exact sensitivities under SciPy's least squares; and profiles and refits, which need many fits."""

from indirect._fit._branches import Profile
from indirect._fit._profile import Better, Profiler
from indirect._fit._resample import Resampled, resampled
from indirect._fit._search import shoot
from indirect._fit._thresholds import LARGE_SAMPLE

__all__ = ["LARGE_SAMPLE", "Better", "Profile", "Profiler", "Resampled", "resampled", "shoot"]
