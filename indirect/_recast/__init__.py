"""Free ends and corners, recast as what the sweep knows: controls and constraints over a fixed horizon."""

from indirect._recast._corners import has_corners, without_corners
from indirect._recast._free_end import FixedEnd

__all__ = ["FixedEnd", "has_corners", "without_corners"]
