"""Find the header among titles and sheets, and give the cells under it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice

from epicontrol._base import fold, nearest, number_text, one_line, quoted
from epicontrol._language._tables._cells import Cell, Reading, TableError, as_cell, numbered, readings
from epicontrol._language._tables._dates import is_date

TITLE_ROWS = 100  # above the header, at most


def text_of(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return one_line(cell) if isinstance(cell, str) else number_text(cell)


def key_of(cell: Cell) -> str:
    """What is left of a label without its case and spacing."""
    return fold(text_of(cell)).casefold()


class NoColumn(TableError):
    """The table may be sound, and have what is wanted in another layout."""


@dataclass(frozen=True)
class Table:
    reading: Reading
    header_row: int
    header: list[Cell]

    def column(self, name: str) -> int:
        alike = [index for index, cell in enumerate(self.header) if key_of(cell) == key_of(name)]
        exact = [index for index in alike if text_of(self.header[index]) == name]
        if len(exact or alike) > 1:
            raise TableError(f"row {self.header_row} has the column {quoted(name)} twice")
        return (exact or alike)[0]

    def rows(self) -> Iterator[tuple[int, Sequence[object]]]:
        return islice(numbered(self.reading), self.header_row, None)

    def fault(self, row: int, column: int, cause: str) -> TableError:
        sheet = f"sheet {quoted(self.reading.sheet)}, " * bool(self.reading.sheet)
        name = (
            quoted(text_of(self.header[column])) if self.header[column : column + 1] not in ([], [""]) else column + 1
        )
        return TableError(f"{sheet}row {row}, column {name}: {cause}")


def tables_with(data: bytes, names: Sequence[str], sheet: str | None, dated: bool) -> Iterator[Table]:
    """Each reading in which a row has all these names; and dates, if the header is `dated`. Raises if there is none."""
    wanted, closest, sheets, found = set(map(key_of, names)), (0, 0, list[Cell]()), [], False
    for reading in readings(data):
        sheets += [reading.sheet] * bool(reading.sheet)
        if sheet and reading.sheet and key_of(sheet) != key_of(reading.sheet):
            continue
        for number, row in islice(numbered(reading), TITLE_ROWS):
            cells = [as_cell(value) for value in row]
            shared = len(wanted.intersection(map(key_of, cells)))
            if shared == len(wanted) and (not dated or sum(map(is_date, cells[:TITLE_ROWS])) > 1):
                found = True
                yield Table(reading, number, cells)
                break
            words = sum(isinstance(cell, str) and cell[:1].isalpha() for cell in cells) * (reading.separator != " ")
            closest = max(closest, (shared, words, cells), key=lambda each: each[:2])
    if sheet and sheets and key_of(sheet) not in map(key_of, sheets):
        raise TableError(f"has no sheet {quoted(sheet)}{nearest(sheet, sheets)}")
    if not found:
        raise _no_header(names, closest[2])


def _no_header(names: Sequence[str], header: list[Cell]) -> TableError:
    known = [text_of(cell)[:40] for cell in header if cell != ""]
    for name in names:
        if key_of(name) not in map(key_of, header):
            return NoColumn(f"has no column {quoted(name)}{nearest(name, known)}")
    return TableError('has no header of dates, which time = "columns" asks for')
