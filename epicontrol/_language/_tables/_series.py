"""A table as values over time."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from epicontrol._base import limits, quoted
from epicontrol._language._tables._cells import Cell, TableError, as_cell
from epicontrol._language._tables._dates import ORDERS, date_in, is_date, is_week
from epicontrol._language._tables._numbers import is_missing, is_number
from epicontrol._language._tables._request import Entry, Request, cell_at, chosen_rows, numbers_in
from epicontrol._language._tables._table import Table, tables_with, text_of

_EXCEL_ZERO, _SERIALS = datetime(1899, 12, 30), (20_000, 70_000)  # 1954 to 2091. No model runs for so many days.
_NEARLY = 0.02  # of a total: what its parts may lack, as for cases of unknown age


class Series(NamedTuple):
    """In the order of time, which is of one kind throughout."""

    times: Sequence[float | datetime]
    values: list[float]
    notes: list[str]


_Record = tuple[Entry, Entry]  # time and value


def read_series(data: bytes, request: Request) -> Series:
    """One value for each time, as an input needs."""
    table, found, notes = _records(data, request)
    records = _with_times(found, notes, limits.INPUT_VALUES)
    empty = [value for _, value in records if is_missing(value.cell)]
    records = _or_refused(table, [record for record in records if not is_missing(record[1].cell)])
    times = _dated(table, records, request, notes)
    values = numbers_in(table, [value for _, value in records], request)
    notes += [f"{len(empty)} times have no value and are left out, the first in row {it.row}" for it in empty[:1]]
    first: dict[float | datetime, int] = {}
    for index, (time, (entry, value)) in enumerate(zip(times, records, strict=True)):
        if values[first.setdefault(time, index)] != values[index]:
            cause = f"{quoted(text_of(entry.cell))} has another value in row {records[first[time]][1].row}"
            raise table.fault(value.row, value.column, f"{cause}; `where` can pick the rows that are meant")
    ordered = sorted(first)
    return Series(ordered, [values[first[time]] for time in ordered], notes)


def read_counts(data: bytes, request: Request) -> Series:
    """What was observed: rows that share a time are summed, and a time without any value has NaN."""
    table, found, notes = _records(data, request)
    records = _with_times(found, notes, limits.TABLE_ROWS)
    filled = _or_refused(table, [record for record in records if not is_missing(record[1].cell)])
    numbers = iter(numbers_in(table, [value for _, value in filled], request))
    by_time: dict[float | datetime, list[float]] = {}
    for time, (_, value) in zip(_dated(table, records, request, notes), records, strict=True):
        by_time.setdefault(time, []).append(math.nan if is_missing(value.cell) else next(numbers))
    if len(by_time) > limits.INPUT_VALUES:
        raise TableError(f"has more than the limit of {limits.INPUT_VALUES:,} values; `where` can pick some")
    known = {time: [value for value in by_time[time] if not math.isnan(value)] for time in sorted(by_time)}
    sums = [math.fsum(values) if values else math.nan for values in known.values()]
    return Series(list(known), sums, [*notes, *_on_summing([by_time[time] for time in known], list(known.values()))])


def _on_summing(rows: list[list[float]], known: list[list[float]]) -> Iterator[str]:
    if (most := max(map(len, rows))) > 1:
        yield f"up to {most} rows share a time, and are summed; `where` can pick some"
    if partial := sum(0 < len(values) < len(cells) for cells, values in zip(rows, known, strict=True)):
        yield f"at {partial} times some of those rows are empty, so the sum may be too low"
    several = [values for values in known if sum(value > 0 for value in values) > 2]
    totals = sum(abs(2 * max(values) - sum(values)) <= _NEARLY * max(values) for values in several)
    if 2 * totals > len(several):
        yield "one of those rows looks like the total of the others, so each case may be counted twice"


def _records(data: bytes, request: Request) -> tuple[Table, Iterator[_Record], list[str]]:
    wide = request.time.lower() == "columns"
    names = [*([] if wide else [request.time, request.column]), *request.where]
    tables = tables_with(data, names, request.sheet, wide)
    table, notes = next(tables), list[str]()
    if table.reading.sheet and (other := next(tables, None)):
        notes.append(
            f"sheet {quoted(table.reading.sheet)} is read, not {quoted(other.reading.sheet)}; `sheet` picks one"
        )
    return table, _across(table, request) if wide else _down(table, request), notes


def _dated(table: Table, records: list[_Record], request: Request, notes: list[str]) -> Sequence[float | datetime]:
    times = _times(table, [time for time, _ in records], request)
    if request.dated and all(isinstance(time, float) and _SERIALS[0] < time < _SERIALS[1] for time in times):
        times = [_EXCEL_ZERO + timedelta(time) for time in times if isinstance(time, float)]
        notes.append(f"its times are read as Excel's numbers for dates, from {min(times):%Y-%m-%d} on")
    notes += ["each week stands for its last day, a Sunday"] * is_week(records[0][0].cell)
    return times


def _down(table: Table, request: Request) -> Iterator[_Record]:
    time, value = table.column(request.time), table.column(request.column)
    for number, row in chosen_rows(table, request):
        surplus = table.reading.separator in (",", " ") and any(map(is_number, map(as_cell, row[len(table.header) :])))
        if surplus and _is_time(cell_at(row, time)):
            cause = "the row has more cells than the header; a number or date that holds the separator needs quotes"
            raise table.fault(number, value, cause)
        yield Entry(number, time, cell_at(row, time)), Entry(number, value, cell_at(row, value))


def _across(table: Table, request: Request) -> Iterator[_Record]:
    times = [Entry(table.header_row, column, cell) for column, cell in enumerate(table.header) if is_date(cell)]
    for number, row in chosen_rows(table, request):
        yield from ((time, Entry(number, time.column, cell_at(row, time.column))) for time in times)


def _is_time(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def _with_times(records: Iterator[_Record], notes: list[str], most: int) -> list[_Record]:
    """Without empty rows, remarks, and totals below. What is left out of note is noted."""
    kept, values = list[_Record](), 0
    for time, value in records:
        if is_number(value.cell) or _is_time(time.cell):
            kept.append((time, value))
            values += not is_missing(value.cell)
        if values > most:
            raise TableError(f"has more than the limit of {most:,} values; `where` can pick some")
    while kept and not any(map(str.isdigit, text_of(kept[-1][0].cell)[:1])) and not _is_time(kept[-1][0].cell):
        notes.append(f"row {kept.pop()[0].row} has no time, and is left out")
    return kept


def _or_refused(table: Table, records: list[_Record]) -> list[_Record]:
    if not records:
        raise TableError(f"has no row with a time and a value below its header in row {table.header_row}")
    return records


def _times(table: Table, entries: list[Entry], request: Request) -> Sequence[float | datetime]:
    if 2 * sum(is_date(entry.cell) for entry in entries) <= len(entries) and any(is_number(e.cell) for e in entries):
        return numbers_in(table, entries, request)
    orders = [request.date_order] if request.date_order else ORDERS
    found = {order: [date_in(entry.cell, order) for entry in entries] for order in orders}
    order = min(found, key=lambda each: found[each].count(None))
    for (row, column, cell), date in zip(entries, found[order], strict=True):
        if date is None:
            hint = f", read {order.replace('-', ' ')}" * is_date(cell)
            raise table.fault(row, column, f"{quoted(text_of(cell))} is not a date{hint}")
    whole = [dates for dates in found.values() if all(dates)]
    for (row, column, cell), one, other in zip(entries, whole[0], whole[-1], strict=True):
        if one != other:
            advice = 'add date_order = "day-first" or "month-first"'
            raise table.fault(
                row, column, f"{quoted(cell)} and all other dates fit day first and month first; {advice}"
            )
    return [date for date in found[order] if date]
