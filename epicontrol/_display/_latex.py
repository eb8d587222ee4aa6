"""Blocks as a LaTeX document for pdflatex, with packages that every installation has."""

import re
from collections.abc import Sequence

from epicontrol._display._blocks import Block, Cell, Equations, Heading, Math, Paragraph, Picture, Table
from epicontrol._display._notation import lines, width
from epicontrol._display._templates import render
from epicontrol._display._tex_text import escape

_LINE = 78  # letters


def latex_document(blocks: Sequence[Block]) -> str:
    return render(
        "document.tex.jinja", parts=[("" if isinstance(block, Equations) else "\n") + _block(block) for block in blocks]
    )


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        command = ("section*", "subsection*", "subsubsection*")[block.level - 1]
        return rf"\{command}{{{escape(block.text)}}}"
    if isinstance(block, Paragraph):
        return rf"\textbf{{{escape(block.text)}}}" if block.tone else escape(block.text)
    if isinstance(block, Picture):
        picture = rf"\includegraphics[width=\linewidth,height=0.85\textheight,keepaspectratio]{{{block.name}.pdf}}"
        return "\n".join(
            [
                r"\begin{center}\begin{minipage}{\linewidth}\centering",
                picture,
                rf"\par\small {escape(block.caption)}",
                r"\end{minipage}\end{center}",
            ]
        )
    return _table(block) if isinstance(block, Table) else _equations(block)


def _equations(block: Equations) -> str:
    """At most a page's worth to each environment, which TeX must hold in memory at once."""
    room = _LINE - min(max(width(left.latex) for left, _, _ in block.rows), 30) - 6
    rows = []
    for left, relation, right in block.rows:
        first, *rest = lines(right, room)
        rows += [f"{left.latex} &{RELATIONS[relation]} {first}", *(rf"&\quad {line}" for line in rest)]
    groups = (" \\\\\n".join(rows[start : start + 60]) for start in range(0, len(rows), 60))
    return "\n".join(f"\\begin{{align*}}\n{group}\n\\end{{align*}}" for group in groups)


RELATIONS = {"=": "=", "==": "=", "<=": r"\le", ">=": r"\ge"}


def _table(table: Table) -> str:
    """Columns of words wrap; if the table is still too wide, it is scaled to the line."""
    columns = list(zip(table.header, *table.rows, strict=True))
    widths = [
        max(width(cell.latex) if isinstance(cell, Math) else len(str(cell)) for cell in column) for column in columns
    ]
    kinds = [r"p{0.4\linewidth}" if size > 40 else table.side(index) for index, size in enumerate(widths)]
    header, *rows = (" & ".join(map(_cell, row)) + r" \\" for row in (table.header, *table.rows))
    body = "\n".join([r"\toprule", header, r"\midrule", "{}", r"\bottomrule"]).split("\n{}\n")
    layout = f"{{{''.join(kinds)}}}\n"
    if sum(min(size, 40) + 2 for size in widths) <= _LINE + 12:
        return "\n".join([r"\begin{longtable}" + layout + body[0], *rows, body[1], r"\end{longtable}"])
    pages = ("\n".join([body[0], *rows[start : start + 45], body[1]]) for start in range(0, len(rows), 45))
    return "\n\n".join(rf"\fitted{{\begin{{tabular}}{layout}{page}\end{{tabular}}}}" for page in pages)


def _cell(cell: Cell) -> str:
    if isinstance(cell, Math):
        return f"${cell.latex}$"
    if numeral := re.fullmatch(r"(-?[0-9.]+)(?:e([-+][0-9]+))?", str(cell)):
        return rf"${numeral[1]} \times 10^{{{int(numeral[2])}}}$" if numeral[2] else f"${numeral[1]}$"
    return escape(cell) if isinstance(cell, str) else ""
