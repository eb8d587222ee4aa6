"""Read whole columns of numbers, as samplers write them: among comment lines, and beside other columns."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import islice

from epicontrol._language._tables._cells import TableError, as_cell, numbered
from epicontrol._language._tables._request import Entry, Request, cell_at, numbers_in
from epicontrol._language._tables._table import TITLE_ROWS, DataTable, readings, text_of, with_row_names

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # A spreadsheet's error, such as #DIV/0!, is no comment.
_WARMED_UP = "# Adaptation terminated"  # Stan's rows above this line are the warm-up, and not draws.


def read_columns(
    data: bytes, wanted: Callable[[list[str]], Collection[str]]
) -> tuple[list[str], dict[str, list[float]]]:
    """Return the header, and the columns that `wanted` picks from it."""
    table = with_row_names(_table_with_most_wanted(data, wanted))
    header = _column_names(table)
    rows: list[tuple[int, Sequence[object]]] = []
    for number, row in table.rows():
        if text_of(cell_at(row, 0)).startswith(_WARMED_UP):
            rows.clear()
        elif any(cell_at(row, column) != "" for column in range(len(row))) and not _is_comment(row):
            rows.append((number, row))
    columns = {name: table.column(name) for name in wanted(header)}
    numbers = {}
    for name, column in columns.items():
        entries = [Entry(number, column, cell_at(row, column)) for number, row in rows]
        numbers[name] = numbers_in(table, entries, Request())
    return header, numbers


def _column_names(table: DataTable) -> list[str]:
    return list(map(text_of, table.header))


def _is_comment(row: Sequence[object]) -> bool:
    return bool(_COMMENT.match(text_of(cell_at(row, 0))))


def _table_with_most_wanted(data: bytes, wanted: Callable[[list[str]], Collection[str]]) -> DataTable:
    """Take as the header the row that names the most wanted columns.

    If no row names any, take the first that has several cells.
    """
    tables = []
    for reading in readings(data):
        rows = ((number, row) for number, row in numbered(reading) if row and not _is_comment(row))
        for number, row in islice(rows, TITLE_ROWS):
            table = DataTable(reading, number, list(map(as_cell, row)))
            tables.append(table)
            if wanted(_column_names(table)):
                break
    if not tables:
        raise TableError("is empty")
    return max(tables, key=lambda table: (len(wanted(_column_names(table))), len(table.header) > 1))
