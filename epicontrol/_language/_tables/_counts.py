"""Read what was observed, for a fit: a column of counts or levels, or a line list with a row for each case."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from itertools import pairwise
from typing import NamedTuple

from epicontrol._base import limits, quoted
from epicontrol._language._tables._cells import Repeated, TableError, as_cell
from epicontrol._language._tables._numbers import is_number
from epicontrol._language._tables._request import Entry, Request, numbers_in
from epicontrol._language._tables._series import Record, filled, is_time, records_in, table_for, timed_rows
from epicontrol._language._tables._table import DataTable, text_of
from epicontrol._language._tables._times import times_in

_NEARLY = 0.02  # The parts of a total may lack this share of it, as for cases of unknown age.
_FEWEST_IDS = 10  # Fewer counts may well be distinct and close together by chance.
_DAY = timedelta(1)
_ABOUT_A_DAY = 0.2  # Rows are whole days apart if their usual gap is off by less than this share of a day.
_NEAR_MIDNIGHT = timedelta(hours=3)  # A late bulletin may slip so far into the next day.
_LINE_LIST = "if each row is one case, add line_list = true"


class Counts(NamedTuple):
    """The observations are in the order of time. A time without any value has NaN."""

    times: Sequence[float | datetime]
    values: list[float]
    covers: str  # This is "week" or "month" if the rows are labelled so. Each time is then the last day.
    notes: list[str]


def read_counts(data: bytes, request: Request, whole_days: bool) -> Counts:
    """Sum the rows that share a time. With `whole_days`, rows about whole days apart lose their time of day."""
    table = table_for(data, request)
    records = records_in(table, request, limits.TABLE_ROWS)
    numbers = _numbers(table, filled(table, records), request)
    times, covers, notes = times_in(table, [record.time for record in records], request, month_ends=True)
    if whole_days:
        times = _as_whole_days(times, request, notes)
    rows: dict[float | datetime, list[float]] = {}
    for when, record in zip(times, records, strict=True):
        rows.setdefault(when, []).append(numbers.get(record, math.nan))
    _refuse_too_many(len(rows))
    if len(rows) < len(records) and _are_ids(list(numbers.values())):
        raise TableError(f"{quoted(request.column)} numbers the rows, so its sums would be no counts; {_LINE_LIST}")
    ordered = sorted(rows)
    groups = [rows[when] for when in ordered]
    known = [_without_nan(group) for group in groups]
    sums = [math.fsum(values) if values else math.nan for values in known]
    notes += _notes_on_summing(groups, known)
    return Counts(ordered, sums, covers, [*table.notes, *notes])


def read_line_list(data: bytes, request: Request, whole_days: bool) -> Counts:
    """Count the rows at each time. With `whole_days`, a case belongs to its date whatever its time of day."""
    if request.is_wide:
        raise TableError("a line list needs the name of its column of dates as `time`")
    table = table_for(data, request)
    entries: list[Entry] = []
    undated: list[int] = []
    for entry, row in timed_rows(table, request):
        if is_time(entry.cell) or re.match(r"\d|=", text_of(entry.cell)):
            entries.append(entry)
        elif any(as_cell(value) != "" for value in row):
            undated.append(entry.row)
    if not entries:
        raise TableError(f"has no row with a time below its header in row {table.header_row}")
    times, covers, notes = times_in(table, entries, request, month_ends=True)
    if undated:
        rows = "1 row has" if len(undated) == 1 else f"{len(undated)} rows have"
        notes.append(f"{rows} no time and cannot be counted, beginning with row {undated[0]}")
    if whole_days:
        times = [_on_its_date(when, request) if isinstance(when, datetime) else when for when in times]
    cases = Counter(times)
    _refuse_too_many(len(cases))
    return Counts(sorted(cases), [float(cases[when]) for when in sorted(cases)], covers, [*table.notes, *notes])


def _numbers(table: DataTable, records: list[Record], request: Request) -> dict[Record, float]:
    for _, (row, column, cell) in records:
        if isinstance(cell, Repeated):
            raise table.fault(row, column, "is merged with the cell above, so it is unclear which row has the count")
    if len(records) >= _FEWEST_IDS and not any(is_number(record.value.cell) for record in records):
        row, column, cell = records[0].value
        if not text_of(cell).startswith(("=", "#")):
            raise table.fault(row, column, f"{quoted(text_of(cell))} is not a number; {_LINE_LIST}")
    return dict(zip(records, numbers_in(table, [record.value for record in records], request), strict=True))


def _without_nan(values: list[float]) -> list[float]:
    return [value for value in values if not math.isnan(value)]


def _refuse_too_many(times: int) -> None:
    if times > limits.INPUT_VALUES:
        raise TableError(f"has more than the limit of {limits.INPUT_VALUES:,} values; `where` can pick some")


def _are_ids(values: list[float]) -> bool:
    """Say whether these are whole numbers that are all different, and leave few gaps between them."""
    distinct = len(set(values)) == len(values) >= _FEWEST_IDS
    return distinct and all(map(float.is_integer, values)) and max(values) - min(values) < 1.5 * len(values)


def _notes_on_summing(rows: list[list[float]], known: list[list[float]]) -> Iterator[str]:
    """Warn of sums that may be wrong. `rows` has the values at each time, and `known` has those that are not NaN."""
    most = max(map(len, rows))
    if most > 1:
        values = [value for each in known for value in each]
        like_ids = len(set(values)) == len(values) >= _FEWEST_IDS and min(map(len, rows)) < most
        advice = _LINE_LIST if like_ids else "`where` can pick some"
        yield f"up to {most} rows share a time, and are summed; {advice}"
    partial = sum(0 < len(values) < len(cells) for cells, values in zip(rows, known, strict=True))
    if partial:
        yield f"at {partial} times some of those rows are empty, so the sum may be too low"
    several = [values for values in known if sum(value > 0 for value in values) > 2]
    totals = sum(abs(2 * max(values) - sum(values)) <= _NEARLY * max(values) for values in several)
    if 2 * totals > len(several):
        yield "one of those rows looks like the total of the others, so each case may be counted twice"


def _as_whole_days(times: Sequence[float | datetime], request: Request, notes: list[str]) -> Sequence[float | datetime]:
    """Drop the times of day if the rows are about whole days apart, and add a note on that to `notes`.

    A daily bulletin counts a whole day, even if it moves from 18:00 to 17:00.
    """
    stamps = sorted({when for when in times if isinstance(when, datetime)})
    gaps = [(later - earlier) / _DAY for earlier, later in pairwise(stamps)]
    if not gaps or statistics.median(abs(gap - max(round(gap), 1)) for gap in gaps) > _ABOUT_A_DAY:
        return times
    shift = _shift_from_midnight(stamps)
    days = {stamp: _on_its_date(stamp + shift, request) for stamp in stamps}
    if all(stamp.time() == time() for stamp in stamps) or all(stamp == day for stamp, day in days.items()):
        return times
    if len(set(days.values())) < len(stamps):
        notes.append("some dates have several rows at different times of day, so the times of day are kept")
        return times
    notes.append(f"its times of day are dropped: the row of {stamps[0]} counts up to the day {days[stamps[0]].date()}")
    return [days[when] for when in times if isinstance(when, datetime)]


def _shift_from_midnight(stamps: list[datetime]) -> timedelta:
    """If rows come both just before and just after midnight, return a shift that puts all on the side of most."""
    times_of_day = [stamp - datetime.combine(stamp.date(), time()) for stamp in stamps]
    early = sum(time_of_day < _NEAR_MIDNIGHT for time_of_day in times_of_day)
    late = sum(time_of_day >= _DAY - _NEAR_MIDNIGHT for time_of_day in times_of_day)
    if not early or not late:
        return timedelta()
    return _NEAR_MIDNIGHT if early > late else -_NEAR_MIDNIGHT


def _on_its_date(stamp: datetime, request: Request) -> datetime:
    """Move a stamp to the time of day at which the model's days begin.

    That is the time of day of the problem's own date, which is midnight unless the date gives another.
    """
    return datetime.combine(stamp.date(), request.calendar.start.time() if request.calendar else time())
