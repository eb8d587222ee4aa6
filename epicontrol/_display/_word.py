"""Render blocks as a Word document.

Pandoc gets them as its own syntax tree, in JSON, so that no user's text is ever read as markup.
"""

import base64
import io
import json
import logging
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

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
from epicontrol._display._latex import RELATIONS, cell_width, numeral
from epicontrol._display._notation import lines, width
from epicontrol._display._prose import numbered

Node = dict[str, Any]
WITHOUT_WORD = 'For report.docx, run: pip install ".[word]"'
_LINE = 66  # A line of an equation holds this many letters.
_TABLE_LINE = 92  # A line of a table holds this many letters.
_TAG = 0.1  # An equation's number takes this fraction of the line.
_MOST_PIECES = 600  # A group of equations with more pieces is written as text.
_STYLES = (
    (rb"<w:rFonts [^>]*Theme[^>]*>", rb'<w:rFonts w:ascii="Times New Roman" w:hAnsi="Times New Roman"/>'),
    (rb"<w:color [^>]*>", b""),
    (rb'(<w:rPrDefault>.*?<w:sz w:val=)"24"', rb'\1"22"'),
    (rb'(w:styleId="Compact".*?)(</w:style>)', rb'\1<w:rPr><w:sz w:val="18"/></w:rPr>\2'),
    (rb'(w:styleId="CaptionedFigure".*?)(</w:pPr>)', rb'\1<w:jc w:val="center"/>\2'),
)
_API = [1, 23, 1]  # Pandoc reads this version of the tree since its release 3.0.


def has_word() -> bool:
    return find_spec("pypandoc") is not None


def word_document(blocks: Sequence[Block], png_of: Callable[[Picture], bytes]) -> bytes:
    """Return the bytes of a .docx file. Raise OSError if pandoc cannot be run."""
    import pypandoc

    logger = logging.getLogger("pypandoc")
    if not logger.handlers:  # pypandoc would add a handler that prints a traceback for a broken pandoc.
        logger.addHandler(logging.NullHandler())
    title, *body = numbered(blocks)
    meta = {"title": _node("MetaInlines", _words(getattr(title, "text", "")))}
    nodes = [node for block in body for node in _block(block, png_of)]
    tree = {"pandoc-api-version": _API, "meta": meta, "blocks": nodes}
    options = ["--number-sections", "--quiet"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.docx"
        try:
            pypandoc.convert_text(
                json.dumps(tree), "docx+native_numbering", "json", options, outputfile=path, verify_format=False
            )
        except RuntimeError as error:
            raise OSError(f"pandoc failed: {error}") from None
        return _restyled(path)


def _restyled(path: Path) -> bytes:
    """Return the file with our styles, because pandoc's own are too large for a table of numbers."""
    output = io.BytesIO()
    with zipfile.ZipFile(path) as given, zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as changed:
        for name in given.namelist():
            data = given.read(name)
            if name == "word/styles.xml":
                for old, new in _STYLES:
                    data = re.sub(old, new, data, flags=re.DOTALL)
            changed.writestr(name, data)
    return output.getvalue()


def _node(kind: str, *content: Any) -> Node:
    if not content:
        return {"t": kind}
    return {"t": kind, "c": content[0] if len(content) == 1 else list(content)}


def _attributes(anchor: str = "") -> list[Any]:
    """Return a node's identifier, classes and key-value pairs. Only the first is ever set."""
    return [anchor, [], []]


def _words(text: str) -> list[Node]:
    return [_node("Str", text)] if text else []


def _math(latex: str, text: str, display: bool = False) -> Node:
    """Typeset a formula, or give its plain text if it has a name in another script or with signs in it."""
    if re.search(r"\\text", latex):
        return _node("Str", text)
    latex = re.sub(r"\\mathrm\{(?=[^{}]{2})", r"\\text{", _paired(latex))  # Otherwise each letter is a symbol.
    return _node("Math", _node("DisplayMath" if display else "InlineMath"), latex)


def _paired(latex: str) -> str:
    """Brackets that both lie on this line stretch. One whose partner is on another line can only be a letter."""
    parts = re.split(r"(\\big[lr].)", latex)  # The brackets are at the odd indices.
    opened: list[int] = []
    for index in range(1, len(parts), 2):
        side, bracket = parts[index][-2], parts[index][-1]
        parts[index] = rf"\text{{{bracket}}}"
        if side == "l":
            opened.append(index)
        elif opened:
            first = opened.pop()
            parts[first] = rf"\left{parts[first][-2]}"
            parts[index] = rf"\right{bracket}"
    return "".join(parts)


def _inline(part: Inline | Cell) -> list[Node]:
    if isinstance(part, Link):
        return [_node("Link", _attributes(), _words(part.text), [f"#{part.anchor}", ""])]
    if isinstance(part, Math):
        return [_math(part.latex, part.text)]
    return _words(part) if isinstance(part, str) else []


def _block(block: Block, png_of: Callable[[Picture], bytes]) -> Iterator[Node]:
    if isinstance(block, Heading):
        yield _node("Header", max(block.level - 1, 1), _attributes(), _words(block.text))
    elif isinstance(block, Paragraph):
        parts = [node for part in block.parts or [block.text] for node in _inline(part)]
        yield _node("Para", [_node("Strong", parts)] if block.tone else parts)
    elif isinstance(block, Picture):
        source = "data:image/png;base64," + base64.b64encode(png_of(block)).decode("ascii")
        image = _node("Plain", [_node("Image", _attributes(), _words(block.caption), [source, ""])])
        yield _node("Figure", _attributes(f"figure-{block.number}"), _caption(block.caption), [image])
    else:
        yield _table(block) if isinstance(block, Table) else _equations(block)


def _caption(text: str) -> list[Any]:
    return [None, [_node("Plain", _words(text))] if text else []]


def _grid(
    anchor: str, caption: str, columns: list[tuple[str, float]], head: list[Any], rows: list[list[list[Node]]]
) -> Node:
    """Build pandoc's table. Each column is given as its side and its fraction of the line."""
    cell_kind = "Plain" if head else "Para"

    def row(cells: list[list[Node]]) -> list[Any]:
        # Each cell spans one row and one column.
        return [
            _attributes(),
            [[_attributes(), _node("AlignDefault"), 1, 1, [_node(cell_kind, cell)]] for cell in cells],
        ]

    specs = [[_node("AlignRight" if side == "r" else "AlignLeft"), _node("ColWidth", share)] for side, share in columns]
    header = [_attributes(), list(map(row, head))]
    body = [[_attributes(), 0, [], list(map(row, rows))]]
    footer = [_attributes(), []]
    return _node("Table", _attributes(anchor), _caption(caption), specs, header, body, footer)


def _table(table: Table) -> Node:
    cells = [[_with_power_of_ten(cell) for cell in row] for row in (table.header, *table.rows)]
    sizes = [4 + min(max(map(cell_width, column)), 30) for column in zip(*cells, strict=True)]
    columns = [(table.side(index), size / max(sum(sizes), _TABLE_LINE)) for index, size in enumerate(sizes)]
    head, *rows = ([_inline(cell) for cell in row] for row in cells)
    anchor = f"table-{table.number}" if table.number else ""
    return _grid(anchor, table.caption, columns, [head], rows)


def _with_power_of_ten(cell: Cell) -> Cell:
    """Typeset a number that has an exponent, and leave any other cell as it is."""
    if isinstance(cell, str) and "e" in cell:
        return numeral(cell) or cell
    return cell


def _equations(block: EquationBlock) -> Node:
    """Set equations in a table without lines, which is how Word's users put a number beside an equation."""
    too_long = sum(len(right.pieces) for _, _, right in block.rows) > _MOST_PIECES
    rows: list[list[list[Node]]] = []
    for number, (left, relation, right) in enumerate(block.rows, block.number):
        first, *rest = lines(right, _LINE - min(width(left.latex), 20))
        text = f"{left.text} {relation} {right.text}"
        latex_lines = [f"{left.latex} {RELATIONS[relation]} {first}"]
        latex_lines += [rf"\mathrm{{\ \ }} {line}" for line in rest]  # A sign needs something before it.
        parts = [_math(line, text, display=True) for line in latex_lines]
        if too_long or any(part["t"] == "Str" for part in parts):
            parts = [_node("Str", text)]
        tag = _node("Span", _attributes(f"equation-{number}"), _words(f"({number})"))
        rows += [[[part], []] for part in parts[:-1]]
        rows.append([[parts[-1]], [tag]])
    return _grid("", "", [("l", 1 - _TAG), ("r", _TAG)], head=[], rows=rows)
