"""Represent the cells and rows of a table, whatever kind of file they come from."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time
from typing import NamedTuple

from epicontrol._base import limits

Cell = str | float | datetime  # An empty cell is "".


class TableError(Exception):
    """A table cannot be read. The caller adds the file's name."""


class Reading(NamedTuple):
    """A reading is one way to read a file: a sheet of a workbook, or text in one encoding with one separator."""

    rows: Callable[[], Iterable[Sequence[object]]]
    sheet: str = ""
    separator: str = ""
    epoch: datetime = datetime(1899, 12, 30)  # Excel counts its dates in days from here; on old Macs, from 1904.


class Repeated(float):
    """This number fills a lower row of a merged cell. It can label that row, but a count must not be added again."""


class Month(datetime):
    """This is the first day of a month, in a cell that the workbook shows without the day, as in Jan-20."""


class Uncomputed(str):
    """This is a formula whose value the workbook does not hold. It is neither empty nor a number."""


def as_cell(value: object) -> Cell:
    if isinstance(value, datetime | float | Uncomputed):
        return value
    if isinstance(value, date):
        return datetime.combine(value, time())
    if isinstance(value, int):
        return float(value)
    return "" if value is None else str(value).strip()


def numbered(reading: Reading) -> Iterator[tuple[int, Sequence[object]]]:
    """Yield each row with its number, counted from 1 as a spreadsheet shows it."""
    cells = 0
    with damage_named():
        for number, row in enumerate(reading.rows(), start=1):
            cells += len(row)
            if number > limits.TABLE_ROWS or cells > limits.TABLE_CELLS:
                raise TableError(f"is past the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_CELLS:,} cells")
            yield number, row


@contextmanager
def damage_named() -> Iterator[None]:
    """Turn any error into a TableError, and silence warnings.

    The libraries raise errors of every kind for a damaged file, and warn of styles that do not matter here.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except TableError:
        raise
    except Exception as error:
        raise TableError(
            f"is damaged, locked, or neither text nor an Excel workbook ({type(error).__name__}); save it as CSV"
        ) from None
