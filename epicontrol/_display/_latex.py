"""Render blocks as a LaTeX document for pdflatex, with packages that every installation has."""

import re
from collections.abc import Sequence

from epicontrol._display._blocks import (
    Block,
    Cell,
    EquationBlock,
    Heading,
    Inline,
    Link,
    Math,
    Paragraph,
    Picture,
    Table,
)
from epicontrol._display._notation import lines, width
from epicontrol._display._prose import KINDS, numbered
from epicontrol._display._templates import render
from epicontrol._display._tex_text import escape

RELATIONS = {"=": "=", "==": "=", "<=": r"\le", ">=": r"\ge"}
_LINE = 72  # A line of an equation holds this many letters.
_TABLE_LINE = 92  # A line of a table holds this many letters.
_WORDY = 22  # A left-aligned column of more letters than this may wrap.
_SHORT = 14  # A table of at most this many rows is never broken.
_PAGE = 45  # A page holds this many rows of a table.


def latex_document(blocks: Sequence[Block]) -> str:
    parts = []
    for block in numbered(blocks):
        blank_line = "" if isinstance(block, EquationBlock) else "\n"  # Equations continue their paragraph.
        parts.append(blank_line + _block(block))
    return render("document.tex.jinja", parts=parts)


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        command = ("headline", "section", "subsection")[block.level - 1]
        return rf"\{command}{{{escape(block.text)}}}"
    if isinstance(block, Paragraph):
        text = "".join(map(_inline, block.parts or [block.text]))
        return rf"\textbf{{{text}}}" if block.tone else text
    if isinstance(block, Picture):
        return rf"\placed{{figure}}{{\illustration{{{block.name}.pdf}}{_caption(block)}}}"
    return _table(block) if isinstance(block, Table) else _equations(block)


def _inline(part: Inline) -> str:
    if isinstance(part, Link):
        return rf"\ref{{{part.anchor}}}"
    return f"${part.latex}$" if isinstance(part, Math) else escape(str(part))


def _caption(block: Table | Picture) -> str:
    if not block.number:
        return ""
    return rf"\caption{{{escape(block.caption)}}}\label{{{KINDS[type(block)]}-{block.number}}}"


def _equations(block: EquationBlock) -> str:
    """Put at most a page of lines into each `align`, because TeX must hold a whole environment in memory."""
    room = _LINE - min(max(width(left.latex) for left, _, _ in block.rows), 30) - 6
    rows = []
    for number, (left, relation, right) in enumerate(block.rows, block.number):
        first, *rest = lines(right, room)
        *early, last = f"{left.latex} &{RELATIONS[relation]} {first}", *(rf"&\quad {line}" for line in rest)
        rows += [*(rf"{line} \notag" for line in early), rf"{last} \label{{equation-{number}}}"]
    groups = (" \\\\\n".join(rows[start : start + 60]) for start in range(0, len(rows), 60))
    return "\n".join(f"\\begin{{align}}\n{group}\n\\end{{align}}" for group in groups)


def _table(table: Table) -> str:
    """Columns of words wrap; if the table is still too wide, it is scaled to the line. Each page has the header."""
    layout, fits = _column_layout(table)
    header, *rows = (" & ".join(map(_cell, row)) + r" \\" for row in (table.header, *table.rows))
    head = rf"\toprule {header} \midrule"
    caption = _caption(table)
    if fits and len(rows) > _SHORT:
        first_head = rf"{caption} \\ {head} \endfirsthead" if caption else ""
        on_each_page = rf"{head} \endhead \bottomrule \endfoot"
        return "\n".join([rf"\begin{{longtable}}{layout}", first_head, on_each_page, *rows, r"\end{longtable}"])
    pages = []
    for start in range(0, len(rows), _PAGE):
        body = "\n".join([head, *rows[start : start + _PAGE], r"\bottomrule"])
        above = caption if start == 0 else ""
        pages.append(rf"\placed{{table}}{{{above}\fitted{{\begin{{tabular}}{layout}{body}\end{{tabular}}}}}}")
    return "\n\n".join(pages)


def _column_layout(table: Table) -> tuple[str, bool]:
    """Return LaTeX's specification of the columns, and whether they fit the line without scaling."""
    widths = [max(map(cell_width, column)) for column in zip(table.header, *table.rows, strict=True)]
    may_wrap = [size > _WORDY and table.side(index) == "l" for index, size in enumerate(widths)]
    spare = _TABLE_LINE - sum(2 if wraps else 2 + size for size, wraps in zip(widths, may_wrap, strict=True))
    room = max(spare / (sum(may_wrap) or 1), _WORDY)  # The columns that may wrap share what the others leave.
    wrapping = rf">{{\raggedright\arraybackslash}}p{{{room / _TABLE_LINE:.2f}\linewidth}}"
    kinds = [wrapping if may_wrap[index] and size > room else table.side(index) for index, size in enumerate(widths)]
    return "{" + "".join(kinds) + "}", sum(may_wrap) * room <= spare + 1e-9


def cell_width(cell: Cell) -> float:
    return width(cell.latex) if isinstance(cell, Math) else len(str(cell))


def numeral(text: str) -> Math | None:
    """Typeset the text if it is a number, and return None if it is not."""
    found = re.fullmatch(r"(-?[0-9.]+)(?:e([-+][0-9]+))?", text)
    if not found:
        return None
    mantissa, exponent = found.groups()
    return Math.of(text, rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa)


def _cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return _inline(numeral(cell) or cell)
    return _inline(cell) if isinstance(cell, Math) else ""
