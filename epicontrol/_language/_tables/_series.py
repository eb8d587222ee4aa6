"""Find the time and the value in each row of a table, and read them as an input."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from epicontrol._base import limits, number_text, quoted
from epicontrol._language._tables._cells import Cell, TableError, Uncomputed, as_cell
from epicontrol._language._tables._dates import WEEK, is_date
from epicontrol._language._tables._numbers import is_missing, is_number, number_in
from epicontrol._language._tables._request import Entry, Request, cell_at, chosen_rows, numbers_in
from epicontrol._language._tables._table import DataTable, tables_with, text_of
from epicontrol._language._tables._times import named_unit, times_in

_YEARS = (1800, 2200)  # A column of years holds whole numbers between these.


class TimeSeries(NamedTuple):
    """The values are in the order of time. The times are all numbers or all dates."""

    times: Sequence[float | datetime]
    values: list[float]
    notes: list[str]


class Record(NamedTuple):
    time: Entry
    value: Entry


def read_series(data: bytes, request: Request) -> TimeSeries:
    """Read one value for each time, as an input needs."""
    table = table_for(data, request)
    records = records_in(table, request, limits.INPUT_VALUES)
    empty = [record.value for record in records if is_missing(record.value.cell)]
    records = filled(table, records)
    times, _, notes = times_in(table, [record.time for record in records], request, month_ends=False)
    values = numbers_in(table, [record.value for record in records], request)
    if empty:
        notes.append(f"{len(empty)} times have no value and are left out, the first in row {empty[0].row}")
    first: dict[float | datetime, int] = {}
    for index, (time, record) in enumerate(zip(times, records, strict=True)):
        earlier = first.setdefault(time, index)
        if values[earlier] != values[index]:
            cause = f"{quoted(text_of(record.time.cell))} has another value in row {records[earlier].value.row}"
            advice = "`where` can pick the rows that are meant"
            raise table.fault(record.value.row, record.value.column, f"{cause}; {advice}")
    ordered = sorted(first)
    return TimeSeries(ordered, [values[first[time]] for time in ordered], [*table.notes, *notes])


def table_for(data: bytes, request: Request) -> DataTable:
    """Find the table that has the columns of the request."""
    names = [*request.time_columns, *request.where]
    if request.column and not request.is_wide:
        names.insert(len(request.time_columns), request.column)
    tables = tables_with(data, names, request.sheet, request.is_wide)
    table = next(tables)
    other = next(tables, None) if table.reading.sheet else None
    if other:
        table.notes.append(
            f"sheet {quoted(table.reading.sheet)} is read, not {quoted(other.reading.sheet)}; `sheet` picks one"
        )
    return table


def records_in(table: DataTable, request: Request, most: int) -> list[Record]:
    """Return the records without empty rows and remarks. A total below the rows is left out too, with a note."""
    kept: list[Record] = []
    values = 0
    records = _across(table, request) if request.is_wide else _down(table, request)
    for record in records:
        if is_number(record.value.cell) or is_time(record.time.cell) or isinstance(record.time.cell, Uncomputed):
            kept.append(record)
            if not is_missing(record.value.cell):
                values += 1
        if values > most:
            raise TableError(f"has more than the limit of {most:,} values; `where` can pick some")
    while kept and _is_footer(kept[-1].time.cell):
        footer = kept.pop()
        table.notes.append(f"row {footer.time.row} has no time, and is left out")
    return kept


def filled(table: DataTable, records: list[Record]) -> list[Record]:
    """Keep the records that have a value. There must be one."""
    found = [record for record in records if not is_missing(record.value.cell)]
    if not found:
        raise TableError(f"has no row with a time and a value below its header in row {table.header_row}")
    return found


def is_time(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def timed_rows(table: DataTable, request: Request) -> Iterator[tuple[Entry, Sequence[object]]]:
    """Yield each chosen row with its time. A time in several columns is joined into one cell, as in 2023/44."""
    columns = [table.column(name) for name in request.time_columns]
    if len(columns) == 3 and named_unit(request.time_columns[1]) == WEEK:
        raise TableError("`time` takes a year and a week without a day, or a year, a month and a day")
    year_column = _year_beside(table, columns[0]) if len(columns) == 1 else None
    by_year: set[tuple[float, float]] = set()
    for number, row in chosen_rows(table, request, note_blanks=True):
        cells = [cell_at(row, column) for column in columns]
        time = Entry(number, columns[-1], cells[0] if len(cells) == 1 else _joined(cells))
        surplus = any(is_number(as_cell(value)) for value in row[len(table.header) :])
        if surplus and table.reading.separator in (",", " ") and is_time(time.cell):
            cause = "the row has more cells than the header; a number or date that holds the separator needs quotes"
            raise table.fault(number, time.column, cause)
        if year_column is not None:
            by_year.add((number_in(cell_at(row, year_column), ".") or 0, number_in(time.cell, ".") or 0))
        yield time, row
    if year_column is not None and _begins_again_each_year(by_year):
        year = text_of(table.header[year_column])
        own = request.time_columns[0]
        raise TableError(f'{quoted(own)} begins again in each {quoted(year)}; write time = ["{year}", "{own}"]')


def _joined(cells: list[Cell]) -> str:
    if all(map(is_missing, cells)):
        return ""
    numbers = [number_in(cell, ".") for cell in cells]
    return "/".join(
        text_of(cell) if number is None or len(text_of(cell)) == 2 else number_text(number)
        for cell, number in zip(cells, numbers, strict=True)
    )


def _year_beside(table: DataTable, time_column: int) -> int | None:
    others = (index for index in range(len(table.header)) if index != time_column)
    return next((index for index in others if named_unit(text_of(table.header[index])) == "year"), None)


def _begins_again_each_year(by_year: set[tuple[float, float]]) -> bool:
    """Say whether the times are numbers of weeks or months, which alone would put a later year before an earlier."""
    times = [time for year, time in sorted(by_year) if _YEARS[0] < year < _YEARS[1] and time]
    return times != sorted(times) and all(time in range(1, 54) for time in times)


def _down(table: DataTable, request: Request) -> Iterator[Record]:
    column = table.column(request.column)
    for time, row in timed_rows(table, request):
        yield Record(time, Entry(time.row, column, cell_at(row, column)))


def _across(table: DataTable, request: Request) -> Iterator[Record]:
    times = [Entry(table.header_row, column, cell) for column, cell in enumerate(table.header) if is_date(cell)]
    for number, row in chosen_rows(table, request):
        yield from (Record(time, Entry(number, time.column, cell_at(row, time.column))) for time in times)


def _is_footer(time: Cell) -> bool:
    return not (text_of(time)[:1].isdigit() or is_time(time) or isinstance(time, Uncomputed))
