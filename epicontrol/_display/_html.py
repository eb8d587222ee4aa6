"""Blocks as HTML that needs no network: mathematics is MathML, and figures are embedded as SVG."""

import base64
import re
from collections.abc import Callable, Sequence
from html import escape, unescape
from xml.etree.ElementTree import tostring

from epicontrol._display._blocks import Block, Cell, Equations, Heading, Math, Paragraph, Picture, Table
from epicontrol._display._latex import RELATIONS
from epicontrol._display._notation import lines
from epicontrol._display._templates import render

_LINE = 66  # letters
_MOST_PIECES = 600  # in a group of equations; more would take a browser long to typeset, and are shown as text


def html_fragment(blocks: Sequence[Block]) -> str:
    return "\n".join(_block(block) for block in blocks if not isinstance(block, Picture))


def html_page(title: str, blocks: Sequence[Block], svg_of: Callable[[Picture], bytes]) -> str:
    def figure(picture: Picture) -> str:
        source, caption = base64.b64encode(svg_of(picture)).decode("ascii"), escape(picture.caption)
        return (
            f'<figure><img src="data:image/svg+xml;base64,{source}" '
            f'alt="{caption}"><figcaption>{caption}</figcaption></figure>'
        )

    parts = [figure(block) if isinstance(block, Picture) else _block(block) for block in blocks]
    return render("page.html.jinja", title=escape(title), parts=parts)


def _block(block: Heading | Paragraph | Table | Equations) -> str:
    if isinstance(block, Heading):
        return f"<h{block.level}>{_text(block.text)}</h{block.level}>"
    if isinstance(block, Paragraph):
        return (
            f'<p class="{block.tone}"><b>{_text(block.text)}</b></p>' if block.tone else f"<p>{_text(block.text)}</p>"
        )
    return _table(block) if isinstance(block, Table) else _equations(block)


def _text(text: str) -> str:
    """A notebook would typeset what stands between two dollar signs in one element."""
    return escape(text).replace("$", "<span>$</span>")


def _table(table: Table) -> str:
    def row(cells: Sequence[Cell], tag: str) -> str:
        sides = ("right" if table.side(index) == "r" else "left" for index in range(len(cells)))
        pairs = zip(sides, cells, strict=True)
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{side}">{_cell(cell)}</{tag}>' for side, cell in pairs)
            + "</tr>"
        )

    body = "\n".join(row(cells, "td") for cells in table.rows)
    return f'<div class="wide"><table><thead>{row(table.header, "th")}</thead><tbody>{body}</tbody></table></div>'


def _cell(cell: Cell) -> str:
    if isinstance(cell, Math):
        return _math(cell.latex, cell.text, inline=True)
    return _text(cell) if isinstance(cell, str) else "".join("▁▂▃▄▅▆▇█"[round(7 * share)] for share in cell.shares)


def _equations(block: Equations) -> str:
    if sum(len(right.pieces) for _, _, right in block.rows) > _MOST_PIECES:
        return "\n".join(
            f"<p><code>{_text(f'{left.text} {sign} {right.text}')}</code></p>" for left, sign, right in block.rows
        )
    rows = []
    for left, relation, right in block.rows:
        first, *rest = lines(right, _LINE)
        rows.append(
            (_math(left.latex, left.text), _math(f"{{}} {RELATIONS[relation]} {first}", f"{relation} {right.text}"))
        )
        rows += [("", _math(rf"\quad {{}} {line}", "")) for line in rest]
    cells = (
        f'<tr><td style="text-align:right">{left}</td><td style="text-align:left">{right}</td></tr>'
        for left, right in rows
    )
    return '<div class="wide"><table class="equations">' + "\n".join(cells) + "</table></div>"


def _math(latex: str, text: str, inline: bool = False) -> str:
    from latex2mathml.converter import convert_to_element

    if r"\text{" in latex:  # A name in another script, which the browser's own fonts show better.
        return f"<code>{_text(text)}</code>"
    math = convert_to_element(("" if inline else r"\displaystyle ") + re.sub(r"\\big[lr]", "", latex))
    math.attrib = {"aria-label": text}
    for node in math.iter():  # It has characters as references, and its own writer would unescape all else too.
        node.text = node.text and unescape(node.text)
    return tostring(math, encoding="unicode", short_empty_elements=False)
