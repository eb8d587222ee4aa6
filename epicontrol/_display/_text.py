"""Render blocks for a terminal of any width and code page."""

import io
from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table as RichTable
from rich.text import Text

from epicontrol._display._blocks import Block, Cell, EquationBlock, Heading, Math, Paragraph, Picture, Sparkline, Table

_TONES = {"": "", "good": "bold green", "doubtful": "bold yellow", "bad": "bold red"}
_BARS = "▁▂▃▄▅▆▇█"
_ASCII_BARS = "_.:-=+*#"


def print_blocks(blocks: Sequence[Block], console: Console) -> None:
    previous: Block | None = None
    for block in blocks:
        if isinstance(block, Picture):
            continue
        if previous and (isinstance(block, Heading | Table) or isinstance(previous, Table)):
            console.print()
        for part in _parts(block, console):
            console.print(part)
        previous = block


def as_text(blocks: Sequence[Block]) -> str:
    output = io.StringIO()
    print_blocks(blocks, Console(file=output, width=120, color_system=None, force_jupyter=False, legacy_windows=False))
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines())


def _parts(block: Heading | Paragraph | Table | EquationBlock, console: Console) -> Iterator[RenderableType]:
    if isinstance(block, Heading):
        yield Text(block.text, style="bold underline" if block.level == 1 else "bold")
    elif isinstance(block, Paragraph):
        yield Text(block.text, style=_TONES[block.tone])
    elif isinstance(block, EquationBlock):
        for left, relation, right in block.rows:
            yield Padding(Text(f"{left.text} {relation} {right.text}"), (0, 0, 0, 2), expand=False)
    else:
        yield from _table(block, console)


def _table(table: Table, console: Console) -> Iterator[RenderableType]:
    """Lay out a table. If the columns do not fit, each row becomes a paragraph, so that no number is cut."""
    bars = _BARS if console.encoding.startswith("utf") else _ASCII_BARS
    header, *rows = ([_cell(cell, bars) for cell in row] for row in (table.header, *table.rows))
    columns = list(zip(header, *rows, strict=True))
    needed = [_longest_word(column) for column in columns]
    if sum(needed) + 2 * (len(needed) - 1) > console.width:
        for first, *rest in rows:
            entries = (f"{title} {cell}".strip() for title, cell in zip(header[1:], rest, strict=True) if cell)
            yield Text(f"{first}: {', '.join(entries)}")
        return
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    widths = _fitted(needed, [max(map(len, column)) for column in columns], console.width)
    for index, (title, width) in enumerate(zip(header, widths, strict=True)):
        side = "right" if table.side(index) == "r" else "left"
        grid.add_column(Text(title), justify=side, overflow="fold", max_width=width)  # type: ignore[arg-type]
    for row in rows:
        grid.add_row(*map(Text, row))
    yield grid


def _longest_word(column: Sequence[str]) -> int:
    return max((len(word) for cell in column for word in cell.split()), default=0)


def _fitted(needed: list[int], wanted: list[int], width: int) -> list[int]:
    """Narrow the columns that can best spare it, never below their longest word."""
    widths = wanted.copy()
    for _ in range(sum(wanted) + 2 * (len(wanted) - 1) - width):
        roomiest = max(range(len(widths)), key=lambda index: widths[index] - needed[index])
        widths[roomiest] -= 1
    return widths


def _cell(cell: Cell, bars: str) -> str:
    if isinstance(cell, Sparkline):
        return "".join(bars[round(share * (len(bars) - 1))] for share in cell.shares)
    return cell.text if isinstance(cell, Math) else cell
