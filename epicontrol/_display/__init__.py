"""Results describe themselves once, as blocks; one renderer each makes text, HTML, LaTeX and figures of them."""

from typing import TYPE_CHECKING

from epicontrol._base import lazy_attributes
from epicontrol._display._blocks import (
    Block,
    Cell,
    Equations,
    Heading,
    Math,
    Paragraph,
    Picture,
    Profile,
    Table,
    number,
    small,
    strict,
)
from epicontrol._display._calendar import several_times, when, when_it_holds, window_text
from epicontrol._display._families import Whole, assignments, mean_bounds, totals, wholes, with_totals_first
from epicontrol._display._notation import Notation
from epicontrol._display._presentable import JSON_FORMAT, Json, Presentable
from epicontrol._display._tex_text import verbatim

if TYPE_CHECKING:
    from epicontrol._display._canvas import (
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
    from epicontrol._display._html import html_page
    from epicontrol._display._latex import latex_document
    from epicontrol._display._text import as_text, print_blocks
    from epicontrol._display._time_axis import mark_calendar
else:
    __getattr__ = lazy_attributes(
        __name__,
        _canvas="BASELINE Labels Sheet image legend panels picture_files show_bounds style",
        _html="html_page",
        _latex="latex_document",
        _text="as_text print_blocks",
        _time_axis="mark_calendar",
    )

__all__ = [
    "BASELINE", "JSON_FORMAT", "Block", "Cell", "Equations", "Heading", "Json", "Labels", "Math", "Notation",
    "Paragraph", "Picture", "Presentable", "Profile", "Sheet", "Table", "Whole", "as_text", "assignments", "html_page",
    "image", "latex_document", "legend", "mark_calendar", "mean_bounds", "number", "panels", "picture_files",
    "print_blocks", "several_times", "show_bounds", "small", "strict", "style", "totals", "verbatim", "when",
    "when_it_holds", "wholes", "window_text", "with_totals_first",
]  # fmt: skip
