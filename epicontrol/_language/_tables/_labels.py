"""Match the labels in a table to the members of a group."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from epicontrol._base import nearest, number_text, quoted
from epicontrol._language._tables._cells import Cell, TableError
from epicontrol._language._tables._dates import is_date
from epicontrol._language._tables._request import Entry
from epicontrol._language._tables._table import DataTable, key_of, text_of

TOTALS = ("total", "totals", "sum", "all", "jumlah", "gesamt", "summe")  # Such a row or column is no member.
_DAY_AND_MONTH = re.compile(r"\d\d?[-. ]+[^\W\d]{3,4}\.?|[^\W\d]{3,4}[-. ]+\d\d")
_PLACEHOLDER = re.compile(r"(?:[vx]|col(?:umn)? ?)?(\d+)")  # R and pandas write these where there are no labels.
_RANGE = re.compile(r"(\d+) ?(?:to|[-–]) ?(\d+)")
_DECIMAL = re.compile(r"\d+\.\d+(?:e[-+]\d\d)?")


class Axis:
    """An axis is a group whose members lie along the rows or the columns of a table."""

    def __init__(self, group: str, labels: Sequence[str]) -> None:
        self.group = group
        self.labels = labels
        self._by_key = {_plain(label): label for label in labels} | {key_of(label): label for label in labels}

    def member(self, cell: Cell) -> str | None:
        return self._by_key.get(key_of(cell), self._by_key.get(_plain(cell)))

    def is_total(self, cell: Cell) -> bool:
        return key_of(cell) in TOTALS and not self.member(cell)

    def likeness(self, cells: Iterable[Cell]) -> int:
        """Count the members among the cells, less the different cells that are none."""
        found = [self.member(cell) for cell in set(cells) if not self.is_total(cell)]
        return len(set(found) - {None}) - found.count(None)


class Side(NamedTuple):
    """A side is the rows or the columns of a block of numbers."""

    name: str  # This is "rows" or "columns".
    size: int
    labels: list[Entry] | None


def _plain(cell: Cell) -> str:
    """Write 00 to 04 as 0-4, and 1.000000 as 1."""
    key = key_of(cell)
    ages = _RANGE.fullmatch(key)
    if ages:
        return f"{int(ages[1])}-{int(ages[2])}"
    return number_text(float(key)) if _DECIMAL.fullmatch(key) else key


def only_count(cells: Sequence[Cell]) -> bool:
    """Say whether the cells merely count from 0 or from 1."""
    matches = (_PLACEHOLDER.fullmatch(_plain(cell)) for cell in cells)
    counts = [int(match[1]) if match else -1 for match in matches]
    return counts in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def members_along(table: DataTable, side: Side, axis: Axis) -> list[str]:
    """Return the member of each row or column: by its label, or by its position if there are no labels."""
    if side.labels is None:
        return _in_order(table, side.name, side.size, axis)
    strange = [entry for entry in side.labels if not axis.member(entry.cell)]
    distinct = list(dict.fromkeys(entry.cell for entry in side.labels))
    # Members that are named 0, 1, 2 are likely to be ages. A table that has 1, 2, 3 may then be of other ages.
    if strange and only_count(distinct) and not (only_count(axis.labels) and axis.member("0")):
        by_count = dict(zip(distinct, _in_order(table, side.name, len(distinct), axis), strict=True))
        return [by_count[entry.cell] for entry in side.labels]
    refuse_dates(table, strange, axis.labels)
    if strange:
        row, column, cell = strange[0]
        table.refuse_formula(row, column, cell)
        hint = nearest(text_of(cell), axis.labels)
        raise table.fault(row, column, f"{quoted(text_of(cell))} is no member of {axis.group}{hint}")
    return [axis.member(entry.cell) or "" for entry in side.labels]


def _in_order(table: DataTable, what: str, count: int, axis: Axis) -> list[str]:
    if count != len(axis.labels):
        raise TableError(f"has {count} {what} of values, but {axis.group} has {len(axis.labels)} members")
    table.notes.append(f"its {what} have no labels, and are taken in the order of {axis.group}")
    return list(axis.labels)


def refuse_dates(table: DataTable, entries: list[Entry], known: Sequence[str] = ()) -> None:
    """Refuse a label that Excel has turned into a date. Among ranges such as 0-4, a date was once a range too."""
    labels = [*known, *(text_of(entry.cell) for entry in entries if not is_date(entry.cell))]
    ranges = any(_RANGE.fullmatch(label) for label in labels)
    for row, column, cell in entries:
        like_a_date = is_date(cell) or _DAY_AND_MONTH.fullmatch(text_of(cell))
        if (isinstance(cell, datetime) and labels) or (ranges and like_a_date):
            cause = "looks like a label that Excel has turned into a date, as it turns 5-9 into 9-May"
            advice = "format the cells as text, and type it again"
            raise table.fault(row, column, f"{quoted(text_of(cell))} {cause}; {advice}")
