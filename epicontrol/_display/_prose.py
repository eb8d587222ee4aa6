"""Turn blocks into a document: number them, resolve references, and typeset the names among the words."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from epicontrol._display._blocks import (
    Block,
    Cell,
    EquationBlock,
    Inline,
    Link,
    Math,
    Paragraph,
    Picture,
    Reference,
    Table,
)

KINDS = {EquationBlock: "equation", Table: "table", Picture: "figure"}
# This matches a word. It also matches quoted code, a [table] or an --option whole, so that no name is found in them.
_WORDS = re.compile(r"`[^`]*`|\[[a-z_.]+\]|--\w+|(?<![\w.'’])[^\W\d]\w*(?:\[[^]]*\])?")
# This matches what follows "a" where that is the article and not a name.
_AFTER_ARTICLE = re.compile(r" (?!(?:is|can|stays|switches|gains|and|at|on|to|has)\b)\w")


def numbered(blocks: Sequence[Block]) -> list[Block]:
    """Number the equations, figures and captioned tables, and replace each reference by links."""
    counts = Counter[type]()
    done: list[Block] = []
    targets: dict[str, list[Inline]] = {}
    for block in blocks:
        if isinstance(block, EquationBlock | Picture) or (isinstance(block, Table) and block.caption):
            block = replace(block, number=counts[type(block)] + 1)
            counts[type(block)] += len(block.rows) if isinstance(block, EquationBlock) else 1
            targets.setdefault(block.label, _mention(block))
        done.append(block)
    return [_resolved(block, targets) if isinstance(block, Paragraph) and block.parts else block for block in done]


def _mention(block: EquationBlock | Table | Picture) -> list[Inline]:
    """Return the words that refer to a block, as in "Table 2" or "(3)–(5)"."""
    kind = KINDS[type(block)]
    if not isinstance(block, EquationBlock):
        return [f"{kind.title()}\N{NO-BREAK SPACE}", Link(str(block.number), f"{kind}-{block.number}")]
    last_number = block.number + len(block.rows) - 1
    first, *last = (Link(str(number), f"{kind}-{number}") for number in sorted({block.number, last_number}))
    return ["(", first, ")–(", *last, ")"] if last else ["(", first, ")"]


def _resolved(paragraph: Paragraph, targets: Mapping[str, list[Inline]]) -> Paragraph:
    parts: list[Inline] = []
    for part in paragraph.parts:
        parts += targets[part.label] if isinstance(part, Reference) else [part]
    return replace(Paragraph.of(*parts), tone=paragraph.tone)


def with_names_set(block: Block, names: Mapping[str, Math]) -> Block:
    """Typeset the names in a paragraph or a table. A cell is typeset only if it is a name or a sum of names."""
    if isinstance(block, Paragraph) and not block.parts:
        return replace(block, parts=tuple(_parts(block.text, names)))
    if not isinstance(block, Table):
        return block
    free_text = [title in ("meaning", "unit", "source") for title in block.header]
    rows = []
    for row in block.rows:
        rows.append([cell if is_free else _cell(cell, names) for cell, is_free in zip(row, free_text, strict=True)])
    return replace(block, rows=rows)


def _cell(cell: Cell, names: Mapping[str, Math]) -> Cell:
    if not isinstance(cell, str) or not all(name in names for name in cell.split("+")):
        return cell
    return Math.of(cell, " + ".join(names[name].latex for name in cell.split("+")))


def _parts(text: str, names: Mapping[str, Math]) -> Iterator[Inline]:
    """Split the text into plain stretches and the names between them."""
    done = 0
    for word in _WORDS.finditer(text):
        if word[0] in names and not (word[0] in "aA" and _AFTER_ARTICLE.match(text, word.end())):
            yield text[done : word.start()]
            yield names[word[0]]
            done = word.end()
    yield text[done:]
