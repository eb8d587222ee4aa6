"""From a file's bytes to rows of cells, in each way in which they could be meant."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime, time
from functools import partial
from typing import NamedTuple

from epicontrol._base import limits, marked_encoding

Cell = str | float | datetime  # An empty one is "".
_SEPARATORS = (",", ";", "\t", "|", " ")
# Those of Windows and old Macs. One is taken only if the names that were asked for appear in it.
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "gbk", "cp949",
    "big5", "mac_roman", "cp850",
)  # fmt: skip
_HEAD = 1 << 20  # bytes that are decoded to look for the header


class TableError(Exception):
    """A table that cannot be read. The caller adds the file's name."""


class Reading(NamedTuple):
    """A sheet of a workbook, or text in one encoding with one separator."""

    rows: Callable[[], Iterable[Sequence[object]]]
    sheet: str = ""
    separator: str = ""


def as_cell(value: object) -> Cell:
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    return float(value) if isinstance(value, int | float) else "" if value is None else str(value).strip()


def readings(data: bytes) -> Iterator[Reading]:
    """The contents decide, not the name: a web site's .xls is often text."""
    if len(data) > limits.TABLE_BYTES:
        raise TableError(f"is larger than the limit of {limits.TABLE_BYTES:,} bytes")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    return _old_workbook(data) if data.startswith(b"\xd0\xcf\x11\xe0") else _text(data)


def numbered(reading: Reading) -> Iterator[tuple[int, Sequence[object]]]:
    """The rows, counted as a spreadsheet shows them."""
    cells = 0
    with _damage_named():
        for number, row in enumerate(reading.rows(), start=1):
            cells += len(row)
            if number > limits.TABLE_ROWS or cells > limits.TABLE_CELLS:
                raise TableError(f"is past the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_CELLS:,} cells")
            yield number, row


@contextmanager
def _damage_named() -> Iterator[None]:
    """The libraries raise errors of every kind for a damaged file, and warn of styles that do not matter here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except TableError:
        raise
    except Exception as error:
        raise TableError(
            f"is damaged, locked, or neither text nor an Excel workbook ({type(error).__name__}); save it as CSV"
        ) from None


def _text(data: bytes) -> Iterator[Reading]:
    if max(data.count(b"\n"), data.count(b"\r")) > limits.TABLE_ROWS:
        raise TableError(f"is past the limit of {limits.TABLE_ROWS:,} rows")
    encodings = marked_encoding(data)
    with suppress(UnicodeDecodeError):
        data.decode()
        encodings += ["utf-8-sig"]
    for encoding in encodings or _CODE_PAGES:
        head = data[:_HEAD].decode(encoding, errors="replace")
        if re.match(r"\s*(<[?!a-z]|%PDF)", head):
            raise TableError("is a web page, XML or a PDF, not a table; save it as CSV")
        for separator in (each for each in _SEPARATORS if each in head or each == ","):
            yield Reading(partial(_split, data, encoding, separator), separator=separator)


def _split(data: bytes, encoding: str, separator: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _workbook(data: bytes) -> Iterator[Reading]:
    import openpyxl

    with _damage_named():
        with zipfile.ZipFile(io.BytesIO(data)) as archive:  # It never unpacks more than a member declares.
            if sum(member.file_size for member in archive.infolist()) > limits.TABLE_BYTES:
                raise TableError(f"unpacks to more than the limit of {limits.TABLE_BYTES:,} bytes")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state them wrongly.
        yield Reading(partial(sheet.iter_rows, values_only=True), sheet.title)


def _old_workbook(data: bytes) -> Iterator[Reading]:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(name: str) -> Iterator[list[object]]:
        return (list(map(value, row)) for row in book.sheet_by_name(name).get_rows())

    with _damage_named():
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), on_demand=True, ragged_rows=True)
    return (Reading(partial(rows, name), name) for name in book.sheet_names())
