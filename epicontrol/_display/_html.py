"""Render blocks as HTML that needs no network: mathematics is MathML, and figures are embedded as SVG."""

import base64
import re
from collections.abc import Callable, Sequence
from html import escape, unescape
from xml.etree.ElementTree import tostring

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
from epicontrol._display._latex import RELATIONS
from epicontrol._display._notation import lines
from epicontrol._display._prose import KINDS, numbered
from epicontrol._display._templates import render

_LINE = 66  # A line of an equation holds this many letters.
_MOST_PIECES = 600  # A group of equations with more pieces is shown as text: a browser would be slow to typeset it.


def html_fragment(blocks: Sequence[Block]) -> str:
    return "\n".join(_block(block) for block in blocks if not isinstance(block, Picture))


def html_page(title: str, blocks: Sequence[Block], svg_of: Callable[[Picture], bytes]) -> str:
    def figure(picture: Picture) -> str:
        source = base64.b64encode(svg_of(picture)).decode("ascii")
        shown = f'<img src="data:image/svg+xml;base64,{source}" alt="{escape(picture.caption)}">'
        return f'<figure id="figure-{picture.number}">{shown}<figcaption>{_caption(picture)}</figcaption></figure>'

    parts = [figure(block) if isinstance(block, Picture) else _block(block) for block in numbered(blocks)]
    return render("page.html.jinja", title=escape(title), parts=parts)


def _block(block: Heading | Paragraph | Table | EquationBlock) -> str:
    if isinstance(block, Heading):
        return f"<h{block.level}>{_text(block.text)}</h{block.level}>"
    if isinstance(block, Paragraph):
        text = "".join(map(_inline, block.parts or [block.text]))
        return f'<p class="{block.tone}"><b>{text}</b></p>' if block.tone else f"<p>{text}</p>"
    return _table(block) if isinstance(block, Table) else _equations(block)


def _inline(part: Inline) -> str:
    if isinstance(part, Link):
        return f'<a href="#{part.anchor}">{part.text}</a>'
    return _math(part.latex, part.text, inline=True) if isinstance(part, Math) else _text(str(part))


def _caption(block: Table | Picture) -> str:
    return f"<b>{KINDS[type(block)].title()} {block.number}.</b> {_text(block.caption)}"


def _text(text: str) -> str:
    """Escape text. Each $ gets its own element, or a notebook would typeset what stands between two of them."""
    return escape(text).replace("$", "<span>$</span>")


def _table(table: Table) -> str:
    def row(cells: Sequence[Cell], tag: str) -> str:
        elements = []
        for index, cell in enumerate(cells):
            side = "right" if table.side(index) == "r" else "left"
            elements.append(f'<{tag} style="text-align:{side}">{_cell(cell)}</{tag}>')
        return "<tr>" + "".join(elements) + "</tr>"

    body = "\n".join(row(cells, "td") for cells in table.rows)
    head = row(table.header, "th")
    caption = f'<p class="caption" id="table-{table.number}">{_caption(table)}</p>' if table.number else ""
    return f'{caption}<div class="wide"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def _cell(cell: Cell) -> str:
    if isinstance(cell, Math):
        return _math(cell.latex, cell.text, inline=True)
    if isinstance(cell, str):
        return _text(cell)
    return "".join("▁▂▃▄▅▆▇█"[round(7 * share)] for share in cell.shares)


def _equations(block: EquationBlock) -> str:
    too_long = sum(len(right.pieces) for _, _, right in block.rows) > _MOST_PIECES
    rows = []
    for number, (left, relation, right) in enumerate(block.rows, block.number):
        if too_long:
            text = _text(f"{left.text} {relation} {right.text}")
            sides = [("", f"<code>{text}</code>")]
        else:
            sides = _typeset_lines(left, relation, right)
        rows += [
            f'<td style="text-align:right">{before}</td><td style="text-align:left">{after}</td>'
            for before, after in sides
        ]
        if block.number:
            rows[-1] += f'<td class="tag" id="equation-{number}">({number})</td>'
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="wide"><table class="equations">{body}</table></div>'


def _typeset_lines(left: Math, relation: str, right: Math) -> list[tuple[str, str]]:
    """Return the left and the right cell of each line of an equation."""
    first, *rest = lines(right, _LINE)
    left_side = _math(left.latex, left.text)
    right_side = _math(f"{{}} {RELATIONS[relation]} {first}", f"{relation} {right.text}")
    continued = [("", _math(rf"\quad {{}} {line}", "")) for line in rest]
    return [(left_side, right_side), *continued]


def _math(latex: str, text: str, inline: bool = False) -> str:
    from latex2mathml.converter import convert_to_element

    if r"\text{" in latex:  # A name is in another script, which the browser's own fonts show better.
        return f"<code>{_text(text)}</code>"
    math = convert_to_element(("" if inline else r"\displaystyle ") + re.sub(r"\\big[lr]", "", latex))
    math.attrib = {"aria-label": text}
    # The converter leaves characters as references, and its own writer would unescape all else along with them.
    for node in math.iter():
        node.text = node.text and unescape(node.text)
    return tostring(math, encoding="unicode", short_empty_elements=False)
