"""Fit by shooting, with exact sensitivities and SciPy's least squares. Profiles and refits build on that."""

from indirect._fit._branches import Profile
from indirect._fit._profile import Better, Profiler
from indirect._fit._resample import Resampled, resampled
from indirect._fit._search import shoot
from indirect._fit._thresholds import LARGE_SAMPLE

__all__ = ["LARGE_SAMPLE", "Better", "Profile", "Profiler", "Resampled", "resampled", "shoot"]
