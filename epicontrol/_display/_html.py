"""Blocks as HTML that needs no network: mathematics is MathML, and figures are embedded as SVG."""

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

_LINE = 66  # letters
_MOST_PIECES = 600  # in a group of equations; more would take a browser long to typeset, and are shown as text


def html_fragment(blocks: Sequence[Block]) -> str:
    return "\n".join(_block(block) for block in blocks if not isinstance(block, Picture))


def html_page(title: str, blocks: Sequence[Block], svg_of: Callable[[Picture], bytes]) -> str:
    def figure(picture: Picture) -> str:
        source, caption = base64.b64encode(svg_of(picture)).decode("ascii"), escape(picture.caption)
        shown = f'<img src="data:image/svg+xml;base64,{source}" alt="{caption}">'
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
    caption = f'<p class="caption" id="table-{table.number}">{_caption(table)}</p>' * bool(table.number)
    return (
        f'{caption}<div class="wide"><table><thead>{row(table.header, "th")}</thead><tbody>{body}</tbody></table></div>'
    )


def _cell(cell: Cell) -> str:
    if isinstance(cell, Math):
        return _math(cell.latex, cell.text, inline=True)
    return _text(cell) if isinstance(cell, str) else "".join("▁▂▃▄▅▆▇█"[round(7 * share)] for share in cell.shares)


def _equations(block: EquationBlock) -> str:
    long, rows = sum(len(right.pieces) for _, _, right in block.rows) > _MOST_PIECES, []
    for number, (left, relation, right) in enumerate(block.rows, block.number):
        first, *rest = lines(right, _LINE)
        if long:
            own = [("", f"<code>{_text(f'{left.text} {relation} {right.text}')}</code>")]
        else:
            own = [
                (_math(left.latex, left.text), _math(f"{{}} {RELATIONS[relation]} {first}", f"{relation} {right.text}"))
            ]
            own += [("", _math(rf"\quad {{}} {line}", "")) for line in rest]
        tag = f'<td class="tag" id="equation-{number}">({number})</td>' * bool(block.number)
        cells = [
            f'<td style="text-align:right">{one}</td><td style="text-align:left">{other}</td>' for one, other in own
        ]
        rows += [*cells[:-1], cells[-1] + tag]
    return (
        '<div class="wide"><table class="equations">' + "\n".join(f"<tr>{row}</tr>" for row in rows) + "</table></div>"
    )


def _math(latex: str, text: str, inline: bool = False) -> str:
    from latex2mathml.converter import convert_to_element

    if r"\text{" in latex:  # A name in another script, which the browser's own fonts show better.
        return f"<code>{_text(text)}</code>"
    math = convert_to_element(("" if inline else r"\displaystyle ") + re.sub(r"\\big[lr]", "", latex))
    math.attrib = {"aria-label": text}
    for node in math.iter():  # It has characters as references, and its own writer would unescape all else too.
        node.text = node.text and unescape(node.text)
    return tostring(math, encoding="unicode", short_empty_elements=False)
