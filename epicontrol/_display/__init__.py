"""Results describe themselves once, as blocks; four renderers turn those into text, HTML, LaTeX and Word."""

from typing import TYPE_CHECKING

from epicontrol._base import lazy_attributes
from epicontrol._display._blocks import (
    Block,
    Cell,
    EquationBlock,
    Heading,
    Inline,
    Math,
    Paragraph,
    Picture,
    Reference,
    Sparkline,
    Table,
    number,
    small,
    strict,
)
from epicontrol._display._calendar import several_times, when, when_it_holds, window_text
from epicontrol._display._families import Whole, assignments, mean_bounds, totals, wholes, with_totals_first
from epicontrol._display._notation import Notation, width
from epicontrol._display._presentable import JSON_FORMAT, Json, Presentable
from epicontrol._display._prose import numbered, with_names_set
from epicontrol._display._tex_text import verbatim

if TYPE_CHECKING:
    from epicontrol._display._html import html_page
    from epicontrol._display._latex import latex_document
    from epicontrol._display._text import as_text, print_blocks
    from epicontrol._display._word import WITHOUT_WORD, has_word, word_document
else:
    __getattr__ = lazy_attributes(
        __name__,
        _html="html_page",
        _latex="latex_document",
        _word="WITHOUT_WORD has_word word_document",
        _text="as_text print_blocks",
    )

__all__ = [
    "JSON_FORMAT", "WITHOUT_WORD", "Block", "Cell", "EquationBlock", "Heading", "Inline", "Json", "Math", "Notation",
    "Paragraph", "Picture", "Presentable", "Reference", "Sparkline", "Table", "Whole", "as_text", "assignments",
    "has_word", "html_page", "latex_document", "mean_bounds", "number", "numbered", "print_blocks", "several_times",
    "small", "strict", "totals", "verbatim", "when", "when_it_holds", "wholes", "width", "window_text",
    "with_names_set", "with_totals_first", "word_document",
]  # fmt: skip
