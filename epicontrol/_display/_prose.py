"""Make blocks a document: numbers, references to them, and names as mathematics among the words."""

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
_WORDS = re.compile(r"`[^`]*`|\[[a-z_.]+\]|--\w+|(?<![\w.'’])[^\W\d]\w*(?:\[[^]]*\])?")  # or what is quoted, or a table
_ARTICLE = re.compile(r" (?!(?:is|can|stays|switches|gains|and|at|on|to|has)\b)\w")  # as it follows the word "a"


def numbered(blocks: Sequence[Block]) -> list[Block]:
    counts, done, targets = Counter[type](), list[Block](), dict[str, list[Inline]]()
    for block in blocks:
        if isinstance(block, EquationBlock | Picture) or (isinstance(block, Table) and block.caption):
            block = replace(block, number=counts[type(block)] + 1)
            counts[type(block)] += len(block.rows) if isinstance(block, EquationBlock) else 1
            targets.setdefault(block.label, _mention(block))
        done.append(block)
    return [_resolved(block, targets) if isinstance(block, Paragraph) and block.parts else block for block in done]


def _mention(block: EquationBlock | Table | Picture) -> list[Inline]:
    kind = KINDS[type(block)]
    if not isinstance(block, EquationBlock):
        return [f"{kind.title()}\N{NO-BREAK SPACE}", Link(str(block.number), f"{kind}-{block.number}")]
    first, *last = (Link(str(it), f"{kind}-{it}") for it in sorted({block.number, block.number + len(block.rows) - 1}))
    return ["(", first, ")–(", *last, ")"] if last else ["(", first, ")"]


def _resolved(paragraph: Paragraph, targets: Mapping[str, list[Inline]]) -> Paragraph:
    parts = (it for part in paragraph.parts for it in (targets[part.label] if isinstance(part, Reference) else [part]))
    return replace(Paragraph.of(*parts), tone=paragraph.tone)


def with_names_set(block: Block, names: Mapping[str, Math]) -> Block:
    """In a table, only where a cell is all names."""
    if isinstance(block, Paragraph) and not block.parts:
        return replace(block, parts=tuple(_parts(block.text, names)))
    if not isinstance(block, Table):
        return block
    free = [title in ("meaning", "unit", "source") for title in block.header]
    rows = [[cell if own else _cell(cell, names) for cell, own in zip(row, free, strict=True)] for row in block.rows]
    return replace(block, rows=rows)


def _cell(cell: Cell, names: Mapping[str, Math]) -> Cell:
    if not isinstance(cell, str) or not all(name in names for name in cell.split("+")):
        return cell
    return Math.of(cell, " + ".join(names[name].latex for name in cell.split("+")))


def _parts(text: str, names: Mapping[str, Math]) -> Iterator[Inline]:
    done = 0
    for word in _WORDS.finditer(text):
        if word[0] in names and not (word[0] in "aA" and _ARTICLE.match(text, word.end())):
            yield from (text[done : word.start()], names[word[0]])
            done = word.end()
    yield text[done:]
