"""Describe what a problem asks of a table, and pick the rows and numbers that it then gets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from epicontrol._base import Dates, nearest, quoted
from epicontrol._language._tables._cells import Cell, TableError, as_cell
from epicontrol._language._tables._numbers import decimal_mark, in_doubt, is_number, number_in
from epicontrol._language._tables._table import DataTable, key_of, text_of

_SAMPLED_ROWS = 200  # The cells of so many rows are searched for a sign of the decimal mark.
_HINTS = 5  # So many values are suggested when `where` matches none.


@dataclass(frozen=True)
class Request:
    """A request holds the keys that stand beside `file` in a problem."""

    time: str | Sequence[str] = ""  # It names one column or several. It is "columns" where the dates are the header.
    column: str = ""
    where: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    weeks: str | None = None
    calendar: Dates | None = None  # The problem has one if it has `start` or `day_zero`.

    @property
    def is_wide(self) -> bool:
        return isinstance(self.time, str) and self.time.lower() == "columns"

    @property
    def time_columns(self) -> list[str]:
        if self.is_wide:
            return []
        return [self.time] if isinstance(self.time, str) else list(self.time)


class NoRow(TableError):
    """No row has a value that `where` asks for."""


class Entry(NamedTuple):
    row: int
    column: int
    cell: Cell


def cell_at(row: Sequence[object], column: int) -> Cell:
    return as_cell(row[column]) if column < len(row) else ""


def chosen_rows(
    table: DataTable, request: Request, note_blanks: bool = False
) -> Iterator[tuple[int, Sequence[object]]]:
    """Yield the rows that `where` picks.

    Reports often give a region in its first row only. With `note_blanks`, a row that is lost in this way gets a note.
    """
    filters = {table.column(name): wanted for name, wanted in request.where.items()}
    seen: dict[int, dict[Cell, bool]] = {column: {} for column in filters}  # This says whether each cell matches.
    last_chosen = -1
    for number, row in table.rows():
        for column, wanted in filters.items():
            cell = cell_at(row, column)
            if cell not in seen[column]:
                table.refuse_formula(number, column, cell)
                seen[column][cell] = key_of(cell) == key_of(wanted)
            if not seen[column][cell]:
                if note_blanks and cell == "" and number == last_chosen + 1 and any(map(is_number, map(as_cell, row))):
                    note_blanks = False  # One note is enough.
                    table.notes.append(
                        f"row {number} is left out, as are others that are empty under {quoted(table.header[column])}; "
                        f"if they belong to {quoted(wanted)} like the row above, fill that in"
                    )
                break
        else:
            last_chosen = number
            yield number, row
    for column, wanted in filters.items():
        if not any(seen[column].values()):
            hint = nearest(wanted, map(text_of, seen[column]), most=_HINTS)
            raise NoRow(f"no row has {quoted(wanted)} under {quoted(table.header[column])}{hint}")


def numbers_in(table: DataTable, entries: list[Entry], request: Request) -> list[float]:
    others = (as_cell(value) for _, row in islice(table.rows(), _SAMPLED_ROWS) for value in row)
    mark = request.decimal or decimal_mark([entry.cell for entry in entries], others, table.reading.separator)
    values = []
    for row, column, cell in entries:
        table.refuse_formula(row, column, cell)
        if mark is None and in_doubt(cell):
            cause = f'could be {number_in(cell, "."):g} or {number_in(cell, ","):g}; add decimal = "." or decimal = ","'
            raise table.fault(row, column, f"{quoted(cell)} {cause}")
        value = number_in(cell, mark or ".")
        if value is None:
            cause = f"does not fit the decimal mark {quoted(mark)}" if is_number(cell) else "is not a number"
            raise table.fault(row, column, f"{quoted(text_of(cell))} {cause}" if cell != "" else "is empty")
        values.append(value)
    return values
