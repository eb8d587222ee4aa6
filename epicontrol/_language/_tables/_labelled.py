"""A table as the labels of a group, or as values for its members: a vector or a matrix."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice, product
from typing import NamedTuple

from epicontrol._base import limits, nearest, quoted
from epicontrol._language._tables._cells import Cell, Reading, TableError, as_cell, numbered, readings
from epicontrol._language._tables._dates import is_date
from epicontrol._language._tables._numbers import is_number
from epicontrol._language._tables._request import Entry, Request, cell_at, chosen_rows, numbers_in
from epicontrol._language._tables._table import Table, key_of, tables_with, text_of

_TOTALS = ("total", "totals", "sum", "all", "jumlah", "gesamt", "summe")  # a last row or column, unless it is a member
_DAY_AND_MONTH = re.compile(r"\d\d?[-. ]+[^\W\d]{3,4}\.?|[^\W\d]{3,4}[-. ]+\d\d")
_PLACEHOLDER = re.compile(r"(?:[vx]|col(?:umn)? ?)?(\d+)")  # what R and pandas write where there are no labels
_FIRST_ROWS = 200  # by which the separator and the sheet are chosen

Row = tuple[int, list[Cell]]


class Axis(NamedTuple):
    group: str
    labels: Sequence[str]


class Values(NamedTuple):
    numbers: dict[tuple[str, ...], float]  # by the members' labels
    notes: list[str]


def read_labels(data: bytes, request: Request) -> list[str]:
    """Each once, in the order in which they first appear."""
    table = next(tables_with(data, [request.column, *request.where], request.sheet, dated=False))
    column = table.column(request.column)
    cells = [Entry(number, column, cell_at(row, column)) for number, row in _body(table, request)]
    _refuse_dates(table, cells)
    labels = list({key_of(cell): text_of(cell) for _, _, cell in cells if cell != ""}.values())
    return labels[: -1 if len(labels) > 1 and labels[-1].lower() in _TOTALS else None]


def read_values(data: bytes, request: Request, axes: Sequence[Axis]) -> Values:
    """From a column, beside the labels; or without one, from a block of numbers."""
    if request.column:
        table = next(tables_with(data, [request.column, *request.where], request.sheet, dated=False))
        return _from_column(table, request, axes)
    if len(axes) > 2:
        raise TableError("needs `column`, and a column of labels for each group")
    return _from_block(data, request, axes)


def _body(table: Table, request: Request) -> list[Row]:
    """Without empty rows, and without remarks, which fill one cell only or follow a gap."""
    rows: list[Row] = []
    wide = sum(cell != "" for cell in table.header) > 1
    for number, row in chosen_rows(table, request):
        cells = [as_cell(value) for value in row]
        if any(cell != "" for cell in cells):
            rows.append((number, cells))
        if len(rows) > limits.NAMES:
            raise TableError(f"has more than the limit of {limits.NAMES:,} rows; `where` can pick some")
    while len(rows) > 1 and (wide or rows[-1][0] > rows[-2][0] + 1) and _is_remark(rows[-1][1]):
        rows.pop()
    return rows


def _is_remark(cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return not any(map(is_number, filled)) and (len(filled) == 1 or ":" in text_of(filled[0]))


def _from_column(table: Table, request: Request, axes: Sequence[Axis]) -> Values:
    column, rows, notes = table.column(request.column), _body(table, request), list[str]()
    names, first = list(map(key_of, table.header)), next(i for i, cell in enumerate(table.header) if cell != "")
    if len({axis.group for axis in axes}) < len(axes):  # as in: from, to, contacts
        beside = [index for index in range(first, len(names)) if index != column][: len(axes)]
    else:
        first = 0 if any(cell_at(row, 0) != "" for _, row in rows) else first
        beside = [table.column(axis.group) if key_of(axis.group) in names else first for axis in axes]
    if len(set(beside) - {column}) < len(axes) > 1:
        raise TableError(f"needs a column of labels for each of {', '.join(axis.group for axis in axes)}")
    rows = [
        (number, row)
        for number, row in rows
        if not any(_is_total(cell_at(row, i), a) for i, a in zip(beside, axes, strict=True))
    ]
    labels = [[Entry(number, index, cell_at(row, index)) for number, row in rows] for index in beside]
    members = [
        _members(table, cells if index != column else None, len(rows), axis, "rows", notes)
        for index, cells, axis in zip(beside, labels, axes, strict=True)
    ]
    entries = [Entry(number, column, cell_at(row, column)) for number, row in rows]
    return Values(_complete(table, list(zip(*members, strict=True)), entries, request, axes), notes)


def _from_block(data: bytes, request: Request, axes: Sequence[Axis]) -> Values:
    reading = max(_readings(data, request.sheet), key=_count_numbers)
    header, rows = _block(reading, axes)
    table, notes = Table(reading, header[0], header[1]), list[str]()
    across = axes[1] if len(axes) > 1 else Axis("", [""])
    columns = [i for i in range(max(len(row) for _, row in rows)) if any(cell_at(row, i) != "" for _, row in rows)]
    table.header[:0] = [""] * (bool(table.header) and len(table.header) == columns[-1])  # R has no corner.
    columns = [i for i in columns if not _is_total(cell_at(table.header, i), across)]
    named = [i for i in columns if key_of(cell_at(table.header, i)) == key_of(axes[0].group)]
    labelled = (
        named or len(columns) > len(across.labels) or not all(is_number(cell_at(row, columns[0])) for _, row in rows)
    )
    side = columns.pop(columns.index((named or columns)[0])) if labelled else None
    rows = [(number, row) for number, row in rows if side is None or not _is_total(cell_at(row, side), axes[0])]
    cells = None if side is None else [Entry(number, side, cell_at(row, side)) for number, row in rows]
    down = _members(table, cells, len(rows), axes[0], "rows", notes)
    if len(axes) == 1 and len(columns) != 1:
        raise TableError(f"has {len(columns)} columns of values; name one with `column`")
    heads = [Entry(table.header_row, i, cell_at(table.header, i)) for i in columns] if table.header else None
    keys = [down, _members(table, heads, len(columns), across, "columns", notes)] if len(axes) > 1 else [down]
    entries = [Entry(number, i, cell_at(row, i)) for number, row in rows for i in columns]
    return Values(_complete(table, list(product(*keys)), entries, request, axes), notes)


def _readings(data: bytes, sheet: str | None) -> Iterator[Reading]:
    found = list(readings(data))
    if sheet and found[0].sheet and key_of(sheet) not in (key_of(reading.sheet) for reading in found):
        raise TableError(f"has no sheet {quoted(sheet)}{nearest(sheet, (reading.sheet for reading in found))}")
    return (reading for reading in found if not (sheet and reading.sheet) or key_of(reading.sheet) == key_of(sheet))


def _count_numbers(reading: Reading) -> tuple[bool, int]:
    """A separator that parts the cells at all goes before the comma, which may be a decimal mark."""
    rows = [[as_cell(value) for value in row] for _, row in islice(numbered(reading), _FIRST_ROWS)]
    parted = reading.separator in (";", "\t") and 2 * sum(len(row) > 1 for row in rows) > sum(map(bool, rows))
    return parted, sum(is_number(cell) for row in rows for cell in row)


def _block(reading: Reading, axes: Sequence[Axis]) -> tuple[Row, list[Row]]:
    """The header, which may be empty; and the rows of numbers, without titles and remarks."""
    rows = [(number, [as_cell(value) for value in row]) for number, row in islice(numbered(reading), limits.NAMES + 1)]
    filled = {number: [cell for cell in row if cell != ""] for number, row in rows}
    counts = [len(cells) for cells in filled.values() if any(map(is_number, cells[-2:]))]
    if not counts:
        raise TableError("has no numbers")
    rows = [(number, row) for number, row in rows if len(filled[number]) >= max(max(counts) - 1, min(max(counts), 2))]
    body = [
        index for index, (number, _) in enumerate(rows) if any(map(is_number, filled[number][1:] or filled[number]))
    ]
    first, cells = body[0], filled[rows[body[0]][0]]
    if not first and len(axes) > 1 and len(body) > len(axes[0].labels):  # The header may be numbers too.
        first += _are_labels(cells[-len(axes[1].labels) :], axes[1])
    return rows[first - 1] if first else (0, []), rows[first : body[-1] + 1]


def _are_labels(cells: Sequence[Cell], axis: Axis) -> bool:
    return set(map(key_of, cells)) == set(map(key_of, axis.labels)) or _only_count(cells)


def _only_count(cells: Sequence[Cell]) -> bool:
    counts = [int(found[1]) if (found := _PLACEHOLDER.fullmatch(key_of(cell))) else -1 for cell in cells]
    return counts in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def _is_total(cell: Cell, axis: Axis) -> bool:
    return key_of(cell) in _TOTALS and key_of(cell) not in map(key_of, axis.labels)


def _members(table: Table, cells: list[Entry] | None, count: int, axis: Axis, what: str, notes: list[str]) -> list[str]:
    """The member of each row, or of each column: by its label, or where there are none, by its position."""
    known: Mapping[str, str] = {key_of(label): label for label in axis.labels}
    strange = [entry for entry in cells or () if key_of(entry.cell) not in known]
    if cells is None or (strange and _only_count([entry.cell for entry in cells]) and not _only_count(axis.labels)):
        if count != len(axis.labels):
            raise TableError(f"has {count} {what} of values, but {axis.group} has {len(axis.labels)} members")
        notes.append(f"its {what} have no labels, and are taken in the order of {axis.group}")
        return list(axis.labels)
    _refuse_dates(table, strange, known)
    for row, column, cell in strange:
        raise table.fault(
            row, column, f"{quoted(text_of(cell))} is no member of {axis.group}{nearest(text_of(cell), axis.labels)}"
        )
    return [known[key_of(entry.cell)] for entry in cells]


def _refuse_dates(table: Table, entries: list[Entry], others: Mapping[str, str] | None = None) -> None:
    """Among ranges such as 0-4, a date was once a range too."""
    labels = [*(others or ()), *(text_of(entry.cell) for entry in entries if not is_date(entry.cell))]
    ranges = any(re.fullmatch(r"\d+ ?[-–] ?\d+", label) for label in labels)
    for row, column, cell in entries:
        if (isinstance(cell, datetime) and labels) or (
            ranges and (is_date(cell) or _DAY_AND_MONTH.fullmatch(text_of(cell)))
        ):
            cause = "looks like a label that Excel has turned into a date, as it turns 5-9 into 9-May"
            raise table.fault(
                row, column, f"{quoted(text_of(cell))} {cause}; format the cells as text, and type it again"
            )


def _complete(
    table: Table, members: list[tuple[str, ...]], entries: list[Entry], request: Request, axes: Sequence[Axis]
) -> dict[tuple[str, ...], float]:
    found: dict[tuple[str, ...], Entry] = {}
    for member, entry in zip(members, entries, strict=True):
        if found.setdefault(member, entry) is not entry:
            where = "rows" if entry.row != found[member].row else "columns"
            raise table.fault(entry.row, entry.column, f"{quoted(', '.join(member))} is repeated among the {where}")
    for member in product(*(axis.labels for axis in axes)):
        if member not in found:
            absent = [f"{quoted(label)}" for place, label in enumerate(member) if all(m[place] != label for m in found)]
            raise TableError(f"has no value for {absent[0] if absent else quoted(', '.join(member))}")
    return dict(zip(members, numbers_in(table, entries, request), strict=True))
