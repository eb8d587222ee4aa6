"""Blocks as a LaTeX document for pdflatex, with packages that every installation has."""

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

_LINE, _TABLE_LINE, _WORDY = 72, 92, 22  # letters: of an equation, of a table, and of a column that may wrap
_SHORT, _PAGE = 14, 45  # rows: a table that is never broken, and a page of one


def latex_document(blocks: Sequence[Block]) -> str:
    parts = [("" if isinstance(block, EquationBlock) else "\n") + _block(block) for block in numbered(blocks)]
    return render("document.tex.jinja", parts=parts)


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        return rf"\{('headline', 'section', 'subsection')[block.level - 1]}{{{escape(block.text)}}}"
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
    return rf"\caption{{{escape(block.caption)}}}\label{{{KINDS[type(block)]}-{block.number}}}" * bool(block.number)


def _equations(block: EquationBlock) -> str:
    """At most a page's worth to each environment, which TeX must hold in memory at once."""
    room = _LINE - min(max(width(left.latex) for left, _, _ in block.rows), 30) - 6
    rows = []
    for number, (left, relation, right) in enumerate(block.rows, block.number):
        first, *rest = lines(right, room)
        *early, last = f"{left.latex} &{RELATIONS[relation]} {first}", *(rf"&\quad {line}" for line in rest)
        rows += [*(rf"{line} \notag" for line in early), rf"{last} \label{{equation-{number}}}"]
    groups = (" \\\\\n".join(rows[start : start + 60]) for start in range(0, len(rows), 60))
    return "\n".join(f"\\begin{{align}}\n{group}\n\\end{{align}}" for group in groups)


RELATIONS = {"=": "=", "==": "=", "<=": r"\le", ">=": r"\ge"}


def _table(table: Table) -> str:
    """Columns of words wrap; if the table is still too wide, it is scaled to the line. Each page has the header."""
    columns = list(zip(table.header, *table.rows, strict=True))
    widths = [max(width(it.latex) if isinstance(it, Math) else len(str(it)) for it in column) for column in columns]
    words = [size > _WORDY and table.side(index) == "l" for index, size in enumerate(widths)]
    spare = _TABLE_LINE - sum(2 + size * (not wordy) for size, wordy in zip(widths, words, strict=True))
    room = max(spare / (sum(words) or 1), _WORDY)
    kinds = [
        rf">{{\raggedright\arraybackslash}}p{{{room / _TABLE_LINE:.2f}\linewidth}}"
        if wordy and size > room
        else table.side(index)
        for index, (size, wordy) in enumerate(zip(widths, words, strict=True))
    ]
    header, *rows = (" & ".join(map(_cell, row)) + r" \\" for row in (table.header, *table.rows))
    head, layout, caption = rf"\toprule {header} \midrule", f"{{{''.join(kinds)}}}", _caption(table)
    if sum(words) * room <= spare + 1e-9 and len(rows) > _SHORT:
        first = rf"{caption} \\ {head} \endfirsthead" * bool(caption)
        return "\n".join(
            [
                rf"\begin{{longtable}}{layout}",
                first,
                rf"{head} \endhead \bottomrule \endfoot",
                *rows,
                r"\end{longtable}",
            ]
        )
    pages = ("\n".join([head, *rows[start : start + _PAGE], r"\bottomrule"]) for start in range(0, len(rows), _PAGE))
    return "\n\n".join(
        rf"\placed{{table}}{{{caption * (not index)}\fitted{{\begin{{tabular}}{layout}{page}\end{{tabular}}}}}}"
        for index, page in enumerate(pages)
    )


def numeral(text: str) -> Math | None:
    found = re.fullmatch(r"(-?[0-9.]+)(?:e([-+][0-9]+))?", text)
    return found and Math.of(text, rf"{found[1]} \times 10^{{{int(found[2])}}}" if found[2] else found[1])


def _cell(cell: Cell) -> str:
    cell = (numeral(cell) or cell) if isinstance(cell, str) else cell
    return _inline(cell) if isinstance(cell, str | Math) else ""
