"""Blocks as a Word document. Pandoc gets them as its own tree, so that no user's text is ever read as markup."""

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
from epicontrol._display._latex import RELATIONS, numeral
from epicontrol._display._notation import lines, width
from epicontrol._display._prose import numbered

Node = dict[str, Any]
WITHOUT_WORD = 'For report.docx, run: pip install ".[word]"'
_LINE, _TABLE_LINE = 66, 92  # letters
_TAG = 0.1  # of the line, for an equation's number
_MOST_PIECES = 600  # in a group of equations; more are written as text
_STYLES = (
    (rb"<w:rFonts [^>]*Theme[^>]*>", rb'<w:rFonts w:ascii="Times New Roman" w:hAnsi="Times New Roman"/>'),
    (rb"<w:color [^>]*>", b""),
    (rb'(<w:rPrDefault>.*?<w:sz w:val=)"24"', rb'\1"22"'),
    (rb'(w:styleId="Compact".*?)(</w:style>)', rb'\1<w:rPr><w:sz w:val="18"/></w:rPr>\2'),
    (rb'(w:styleId="CaptionedFigure".*?)(</w:pPr>)', rb'\1<w:jc w:val="center"/>\2'),
)
_API = [1, 23, 1]  # of the tree, since pandoc 3.0


def has_word() -> bool:
    return find_spec("pypandoc") is not None


def word_document(blocks: Sequence[Block], png_of: Callable[[Picture], bytes]) -> bytes:
    """Raises OSError if pandoc cannot be run."""
    import pypandoc

    logger = logging.getLogger("pypandoc")
    if not logger.handlers:  # pypandoc would add a handler that prints a traceback for a broken pandoc.
        logger.addHandler(logging.NullHandler())
    title, *body = numbered(blocks)
    meta = {"title": _node("MetaInlines", _words(getattr(title, "text", "")))}
    tree = {"pandoc-api-version": _API, "meta": meta, "blocks": [it for block in body for it in _block(block, png_of)]}
    with tempfile.TemporaryDirectory() as folder:
        path, options = Path(folder) / "report.docx", ["--number-sections", "--quiet"]
        try:
            pypandoc.convert_text(
                json.dumps(tree), "docx+native_numbering", "json", options, outputfile=path, verify_format=False
            )
        except RuntimeError as error:
            raise OSError(f"pandoc failed: {error}") from None
        return _restyled(path)


def _restyled(path: Path) -> bytes:
    """Pandoc's own styles are too large for a table of numbers."""
    output = io.BytesIO()
    with zipfile.ZipFile(path) as given, zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as changed:
        for name in given.namelist():
            data = given.read(name)
            for old, new in _STYLES if name == "word/styles.xml" else ():
                data = re.sub(old, new, data, flags=re.DOTALL)
            changed.writestr(name, data)
    return output.getvalue()


def _node(kind: str, *content: Any) -> Node:
    return {"t": kind} | ({"c": content[0] if len(content) == 1 else list(content)} if content else {})


def _named(anchor: str = "") -> list[Any]:
    return [anchor, [], []]


def _words(text: str) -> list[Node]:
    return [_node("Str", text)] if text else []


def _math(latex: str, text: str, display: bool = False) -> Node:
    """A name in another script, or with signs in it, is set as text."""
    if re.search(r"\\text", latex):
        return _node("Str", text)
    latex = re.sub(r"\\mathrm\{(?=[^{}]{2})", r"\\text{", _paired(latex))  # or each letter is a symbol
    return _node("Math", _node("DisplayMath" if display else "InlineMath"), latex)


def _paired(latex: str) -> str:
    """Brackets that both lie on this line stretch. One whose partner is on another line can only be a letter."""
    parts, opened = re.split(r"(\\big[lr].)", latex), list[int]()
    for index in range(1, len(parts), 2):
        side, bracket = parts[index][-2], parts[index][-1]
        parts[index] = rf"\text{{{bracket}}}"
        if side == "l":
            opened.append(index)
        elif opened:
            first = opened.pop()
            parts[first], parts[index] = rf"\left{parts[first][-2]}", rf"\right{bracket}"
    return "".join(parts)


def _inline(part: Inline | Cell) -> list[Node]:
    if isinstance(part, Link):
        return [_node("Link", _named(), _words(part.text), [f"#{part.anchor}", ""])]
    return [_math(part.latex, part.text)] if isinstance(part, Math) else _words(part if isinstance(part, str) else "")


def _block(block: Block, png_of: Callable[[Picture], bytes]) -> Iterator[Node]:
    if isinstance(block, Heading):
        yield _node("Header", max(block.level - 1, 1), _named(), _words(block.text))
    elif isinstance(block, Paragraph):
        parts = [node for part in block.parts or [block.text] for node in _inline(part)]
        yield _node("Para", [_node("Strong", parts)] if block.tone else parts)
    elif isinstance(block, Picture):
        source = "data:image/png;base64," + base64.b64encode(png_of(block)).decode("ascii")
        image = _node("Plain", [_node("Image", _named(), _words(block.caption), [source, ""])])
        yield _node("Figure", _named(f"figure-{block.number}"), _caption(block.caption), [image])
    else:
        yield _table(block) if isinstance(block, Table) else _equations(block)


def _caption(text: str) -> list[Any]:
    return [None, [_node("Plain", _words(text))] * bool(text)]


def _grid(
    anchor: str, caption: str, columns: list[tuple[str, float]], head: list[Any], rows: list[list[list[Node]]]
) -> Node:
    def row(cells: list[list[Node]]) -> list[Any]:
        return [
            _named(),
            [[_named(), _node("AlignDefault"), 1, 1, [_node("Plain" if head else "Para", cell)]] for cell in cells],
        ]

    specs = [[_node("AlignRight" if side == "r" else "AlignLeft"), _node("ColWidth", share)] for side, share in columns]
    body = [[_named(), 0, [], list(map(row, rows))]]
    return _node(
        "Table", _named(anchor), _caption(caption), specs, [_named(), list(map(row, head))], body, [_named(), []]
    )


def _table(table: Table) -> Node:
    cells = [
        [(numeral(it) if "e" in it else None) or it if isinstance(it, str) else it for it in row]
        for row in (table.header, *table.rows)
    ]
    sizes = [
        4 + min(max(width(it.latex) if isinstance(it, Math) else len(str(it)) for it in column), 30)
        for column in zip(*cells, strict=True)
    ]
    columns = [(table.side(index), size / max(sum(sizes), _TABLE_LINE)) for index, size in enumerate(sizes)]
    head, *rows = ([_inline(cell) for cell in row] for row in cells)
    return _grid(f"table-{table.number}" * bool(table.number), table.caption, columns, [head], rows)


def _equations(block: EquationBlock) -> Node:
    """A table without lines, which is how Word's users set a number beside an equation."""
    long, rows = sum(len(right.pieces) for _, _, right in block.rows) > _MOST_PIECES, []
    for number, (left, relation, right) in enumerate(block.rows, block.number):
        first, *rest = lines(right, _LINE - min(width(left.latex), 20))
        text, own = f"{left.text} {relation} {right.text}", [f"{left.latex} {RELATIONS[relation]} {first}"]
        own += [rf"\mathrm{{\ \ }} {line}" for line in rest]  # A sign needs something before it.
        parts = [_math(line, text, display=True) for line in own]
        parts = [_node("Str", text)] if long or any(part["t"] == "Str" for part in parts) else parts
        tag = _node("Span", _named(f"equation-{number}"), _words(f"({number})"))
        rows += [[[part], [tag] * (part is parts[-1])] for part in parts]
    return _grid("", "", [("l", 1 - _TAG), ("r", _TAG)], [], rows)
