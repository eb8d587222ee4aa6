"""This folder has the forward-backward sweep, with its iterations, its error estimate and its refinement."""

from indirect._sweep._descent import LawIteration
from indirect._sweep._estimate import estimate
from indirect._sweep._method import SweepMethod
from indirect._sweep._settings import SweepSettings
from indirect._sweep._sweep import Sweep

__all__ = ["LawIteration", "Sweep", "SweepMethod", "SweepSettings", "estimate"]
