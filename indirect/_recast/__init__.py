"""Free ends and corners, recast as what the sweep knows: controls and constraints over a fixed horizon."""

from indirect._recast._corners import has_corners, without_corners
from indirect._recast._free_end import FixedEnd
from indirect._recast._recast import Recast

__all__ = ["FixedEnd", "Recast", "has_corners", "without_corners"]
