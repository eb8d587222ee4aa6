"""Whole columns of numbers, as samplers write them: among comment lines, and beside other columns."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import islice

from epicontrol._language._tables._cells import TableError, as_cell, numbered
from epicontrol._language._tables._request import Entry, Request, cell_at, numbers_in
from epicontrol._language._tables._table import TITLE_ROWS, DataTable, readings, text_of, with_row_names

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # but not a spreadsheet's error, such as #DIV/0!
_WARMED_UP = "# Adaptation terminated"  # Stan's rows above this line are no draws yet.


def read_columns(
    data: bytes, wanted: Callable[[list[str]], Collection[str]]
) -> tuple[list[str], dict[str, list[float]]]:
    """The header, and the columns that are `wanted` from it."""
    table = with_row_names(_with_most(data, wanted))
    header, rows = list(map(text_of, table.header)), list[tuple[int, Sequence[object]]]()
    for number, row in table.rows():
        if text_of(cell_at(row, 0)).startswith(_WARMED_UP):
            rows.clear()
        elif any(cell_at(row, column) != "" for column in range(len(row))) and not _is_comment(row):
            rows.append((number, row))
    columns = {name: table.column(name) for name in wanted(header)}
    entries = {name: [Entry(number, at, cell_at(row, at)) for number, row in rows] for name, at in columns.items()}
    return header, {name: numbers_in(table, own, Request()) for name, own in entries.items()}


def _is_comment(row: Sequence[object]) -> bool:
    return bool(_COMMENT.match(text_of(cell_at(row, 0))))


def _with_most(data: bytes, wanted: Callable[[list[str]], Collection[str]]) -> DataTable:
    """Or, if no row names anything wanted, the first that has several cells."""
    tables = []
    for reading in readings(data):
        rows = ((number, row) for number, row in numbered(reading) if row and not _is_comment(row))
        for number, row in islice(rows, TITLE_ROWS):
            tables.append(table := DataTable(reading, number, list(map(as_cell, row))))
            if wanted(list(map(text_of, table.header))):
                break
    if not tables:
        raise TableError("is empty")
    return max(tables, key=lambda table: (len(wanted(list(map(text_of, table.header)))), len(table.header) > 1))
