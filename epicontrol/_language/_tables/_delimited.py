"""Read a table that is saved as text, in each encoding and with each separator that it could have."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

from epicontrol._base import limits, marked_encoding
from epicontrol._language._tables._cells import Reading, TableError

_SEPARATORS = (",", ";", "\t", "|", " ")
# These are the code pages of Windows and old Macs. One is taken only if the names that were asked for appear in it.
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "gbk", "cp949",
    "big5", "mac_roman", "cp850",
)  # fmt: skip
_HEAD = 1 << 20  # So many bytes are decoded to look for the header.
_END = "\uffff"  # This follows the last line. It lands inside a cell only if a quote is still open there.
_NUMBER_OR_DATE = re.compile(r"\s*-?\d[\d.,/:TW -]*")


def text_readings(data: bytes) -> Iterator[Reading]:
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
        for separator in _SEPARATORS:
            if separator in head or separator == ",":
                yield Reading(partial(_split, data, encoding, separator), separator=separator)


def _split(data: bytes, encoding: str, separator: str) -> Iterator[list[str]]:
    # A cell may be very long, as when a region's boundary stands beside its counts.
    csv.field_size_limit(max(csv.field_size_limit(), limits.TABLE_BYTES))
    lines = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace", newline=None)
    reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    first_line = 1
    for row in reader:
        if row == [_END]:
            return
        if reader.line_num > first_line:
            if any(_swallows_rows(cell, separator, len(row)) for cell in row):
                raise TableError(f'line {first_line} opens a quote (") that hides the rows below; close or remove it')
            row[-1] = row[-1].removesuffix(_END)
        first_line = reader.line_num + 1
        yield row


def _swallows_rows(cell: str, separator: str, width: int) -> bool:
    """Say whether a quoted cell of several lines holds rows of the table, rather than a long remark."""
    lines = [line for line in cell.removesuffix(_END).split("\n")[1:] if line.strip()]
    if cell.endswith(_END):
        return bool(lines)
    for line in lines:
        cells = line.split(separator)
        numbers = sum(bool(_NUMBER_OR_DATE.fullmatch(each)) for each in cells)
        if separator != " " and (numbers > 1 or (numbers == 1 and len(cells) >= width > 1)):
            return True
    return False
