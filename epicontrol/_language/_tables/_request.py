"""What a problem asks of a table; and the rows and numbers that it then gets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from epicontrol._base import nearest, quoted
from epicontrol._language._tables._cells import Cell, TableError, as_cell
from epicontrol._language._tables._numbers import decimal_mark, in_doubt, is_number, number_in
from epicontrol._language._tables._table import Table, key_of, text_of

_SAMPLED_ROWS = 200  # whose other cells may show the decimal mark
_HINTS = 5  # values that are named when `where` matches none


@dataclass(frozen=True)
class Request:
    """The keys beside `file`."""

    time: str = ""  # a column; or "columns", where the dates are the header
    column: str = ""
    where: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    dated: bool = False  # whether the problem has a `start`


class Entry(NamedTuple):
    row: int
    column: int
    cell: Cell


def cell_at(row: Sequence[object], column: int) -> Cell:
    return as_cell(row[column]) if column < len(row) else ""


def chosen_rows(table: Table, request: Request) -> Iterator[tuple[int, Sequence[object]]]:
    filters = {table.column(name): wanted for name, wanted in request.where.items()}
    seen: dict[int, dict[Cell, bool]] = {column: {} for column in filters}
    for number, row in table.rows():
        for column, wanted in filters.items():
            if (cell := cell_at(row, column)) not in seen[column]:
                seen[column][cell] = key_of(cell) == key_of(wanted)
            if not seen[column][cell]:
                break
        else:
            yield number, row
    for column, wanted in filters.items():
        if not any(seen[column].values()):
            hint = nearest(wanted, map(text_of, seen[column]), most=_HINTS)
            raise TableError(f"no row has {quoted(wanted)} under {quoted(table.header[column])}{hint}")


def numbers_in(table: Table, entries: list[Entry], request: Request) -> list[float]:
    others = (as_cell(value) for _, row in islice(table.rows(), _SAMPLED_ROWS) for value in row)
    mark = request.decimal or decimal_mark([entry.cell for entry in entries], others, table.reading.separator)
    values = []
    for row, column, cell in entries:
        if mark is None and in_doubt(cell):
            cause = f'could be {number_in(cell, "."):g} or {number_in(cell, ","):g}; add decimal = "." or decimal = ","'
            raise table.fault(row, column, f"{quoted(cell)} {cause}")
        if (value := number_in(cell, mark or ".")) is None:
            cause = f"does not fit the decimal mark {quoted(mark)}" if is_number(cell) else "is not a number"
            raise table.fault(row, column, f"{quoted(text_of(cell))} {cause}" if cell != "" else "is empty")
        values.append(value)
    return values
