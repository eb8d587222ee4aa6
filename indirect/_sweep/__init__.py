"""The RK4 forward-backward sweep, on costates from automatic differentiation."""

from indirect._sweep._estimate import estimate
from indirect._sweep._sweep import Sweep

__all__ = ["Sweep", "estimate"]
