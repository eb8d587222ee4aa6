"""This folder holds what all figures share. Importing it loads Matplotlib."""

from epicontrol._drawing._canvas import (
    BASELINE,
    Labels,
    Sheet,
    image,
    legend,
    panels,
    picture_files,
    show_bounds,
    style,
)
from epicontrol._drawing._time_axis import mark_calendar

__all__ = [
    "BASELINE", "Labels", "Sheet", "image", "legend", "mark_calendar", "panels", "picture_files", "show_bounds",
    "style",
]  # fmt: skip
