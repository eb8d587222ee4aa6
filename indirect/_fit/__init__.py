"""Fit by shooting: exact sensitivities under SciPy's least squares; and profiles and refits, which need many fits."""

from indirect._fit._profile import ROOT, Better, Profile, Profiler
from indirect._fit._resample import Resampled, resampled
from indirect._fit._search import shoot

__all__ = ["ROOT", "Better", "Profile", "Profiler", "Resampled", "resampled", "shoot"]
