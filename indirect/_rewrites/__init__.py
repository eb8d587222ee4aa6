"""These rewrites turn a free end and corners into what the sweep knows: controls and constraints in a fixed horizon."""

from indirect._rewrites._corners import SmoothCorners, has_corners
from indirect._rewrites._free_end import FixedEnd

__all__ = ["FixedEnd", "SmoothCorners", "has_corners"]
