"""Find the header among titles and sheets, and give the cells under it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice, pairwise

from epicontrol._base import fold, limits, nearest, number_text, one_line, quoted
from epicontrol._language._tables._cells import Cell, Reading, TableError, Uncomputed, as_cell, numbered
from epicontrol._language._tables._dates import is_date
from epicontrol._language._tables._delimited import text_readings
from epicontrol._language._tables._numbers import is_number
from epicontrol._language._tables._workbooks import xls_readings, xlsx_readings

TITLE_ROWS = 100  # The header is sought among so many rows.
_SAMPLED_ROWS = 200  # So many rows are enough to show whether each has a name.


def readings(data: bytes) -> Iterator[Reading]:
    """Return each way to read the file. Its contents decide, and not its name: a web site's .xls is often text."""
    if len(data) > limits.TABLE_BYTES:
        raise TableError(f"is larger than the limit of {limits.TABLE_BYTES:,} bytes")
    if data.startswith(b"PK\x03\x04"):
        return xlsx_readings(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return xls_readings(data)
    return text_readings(data)


def text_of(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return one_line(cell) if isinstance(cell, str) else number_text(cell)


def key_of(cell: Cell) -> str:
    """Return the form in which labels are compared, which ignores their case and spacing."""
    return fold(text_of(cell)).casefold()


class NoColumn(TableError):
    """A column is missing. The table may still be sound, and have what is wanted in another layout."""


@dataclass(frozen=True)
class DataTable:
    reading: Reading
    header_row: int
    header: list[Cell]
    notes: list[str] = field(default_factory=list)  # Each step of the reading adds what the user should know.

    def column(self, name: str) -> int:
        alike = [index for index, cell in enumerate(self.header) if key_of(cell) == key_of(name)]
        exact = [index for index in alike if text_of(self.header[index]) == name]
        if len(exact or alike) > 1:
            raise TableError(f"row {self.header_row} has the column {quoted(name)} twice")
        return (exact or alike)[0]

    def rows(self) -> Iterator[tuple[int, Sequence[object]]]:
        return islice(numbered(self.reading), self.header_row, None)

    def fault(self, row: int, column: int, cause: str) -> TableError:
        sheet = f"sheet {quoted(self.reading.sheet)}, " if self.reading.sheet else ""
        has_name = column < len(self.header) and self.header[column] != ""
        name = quoted(text_of(self.header[column])) if has_name else column + 1
        return TableError(f"{sheet}row {row}, column {name}: {cause}")

    def refuse_formula(self, row: int, column: int, cell: Cell) -> None:
        if isinstance(cell, Uncomputed):
            advice = "open the workbook in Excel or LibreOffice, let it calculate, and save it"
            raise self.fault(row, column, f"the formula {quoted(cell)} has no stored value; {advice}")


def with_row_names(table: DataTable) -> DataTable:
    """R's write.table begins each row with its name, and writes no header for that. Add the missing header."""
    rows = [[as_cell(value) for value in row] for _, row in islice(table.rows(), _SAMPLED_ROWS) if len(row) > 1]
    longer = all(len(row) == len(table.header) + 1 for row in rows) and any(row[-1] != "" for row in rows)
    if not table.reading.separator or not longer:
        return table
    names = [text_of(row[0]) for row in rows]
    ends_in_numbers = any(is_number(row[-1]) for row in rows)
    counted = all(map(str.isdecimal, names)) and all(int(a) < int(b) for a, b in pairwise(["0", *names]))
    worded = not any(is_number(name) or is_date(name) for name in names) and len(set(names)) == len(names)
    # Among commas, the cell too many may be what follows a decimal comma.
    if table.reading.separator != "," and (counted or (worded and ends_in_numbers)):
        note = "each row has one cell more than the header, so its first is taken as a row name, as R writes it"
        return DataTable(table.reading, table.header_row, ["", *table.header], [note])
    if ends_in_numbers:
        raise TableError(
            f"from row {table.header_row + 1} on, each row has more cells than the header; give each column a name "
            "(R leaves out that of its row names), and put quotes around a number that holds the separator"
        )
    return table


def tables_with(data: bytes, names: Sequence[str], sheet: str | None, dated: bool) -> Iterator[DataTable]:
    """Yield a table for each reading in which a row has all these names, and also dates if `dated`.

    Raise a TableError if there is none.
    """
    wanted = set(map(key_of, names))
    sheets = []
    found = False
    closest_row: list[Cell] = []  # This row is the most like the header. An error message suggests its names.
    closest_score = (0, 0)
    for reading in readings(data):
        if reading.sheet:
            sheets.append(reading.sheet)
        if sheet and reading.sheet and key_of(sheet) != key_of(reading.sheet):
            continue
        for number, row in islice(numbered(reading), TITLE_ROWS):
            cells = [as_cell(value) for value in row]
            shared = len(wanted.intersection(map(key_of, cells)))
            if shared == len(wanted) and (not dated or sum(map(is_date, cells[:TITLE_ROWS])) > 1):
                found = True
                yield with_row_names(DataTable(reading, number, cells))
                break
            words = 0  # Parted at its spaces, any title has many words, so they do not count then.
            if reading.separator != " ":
                words = sum(isinstance(cell, str) and cell[:1].isalpha() for cell in cells)
            if (shared, words) > closest_score:
                closest_score = (shared, words)
                closest_row = cells
    if sheet and sheets and key_of(sheet) not in map(key_of, sheets):
        raise TableError(f"has no sheet {quoted(sheet)}{nearest(sheet, sheets)}")
    if not found:
        raise _no_header(names, closest_row)


def _no_header(names: Sequence[str], header: list[Cell]) -> TableError:
    known = [text_of(cell)[:40] for cell in header if cell != ""]
    for name in names:
        if key_of(name) not in map(key_of, header):
            return NoColumn(f"has no column {quoted(name)}{nearest(name, known)}")
    return TableError('has no header of dates, which time = "columns" asks for')
