"""Read a whole column of times: numbers, dates, weeks or months. What one cell leaves open, the column decides."""

import calendar
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from epicontrol._base import UNIT_DAYS, quoted
from epicontrol._language._tables._cells import Cell, Month
from epicontrol._language._tables._dates import (
    MONTH,
    ORDERS,
    WEEK,
    WEEK_OR_MONTH,
    PeriodLabel,
    date_in,
    full_year,
    is_date,
    label_in,
    without_accents,
)
from epicontrol._language._tables._numbers import is_number, number_in
from epicontrol._language._tables._request import Entry, Request, numbers_in
from epicontrol._language._tables._table import DataTable, text_of

ISO, EPIDEMIOLOGICAL = "iso", "epidemiological"
_SYSTEMS = {ISO: "ISO weeks, Monday to Sunday", EPIDEMIOLOGICAL: "epidemiological weeks, Sunday to Saturday"}
_ASK_FOR_WEEKS = f'add weeks = "{ISO}" (Monday to Sunday) or "{EPIDEMIOLOGICAL}" (Sunday to Saturday)'
_SERIALS = (20_000, 70_000)  # These are Excel's numbers for 1954 and 2091. No model runs for so many days.
_FAR_YEARS = 20  # The century of a date that is further from the problem's own is worth a note.
_QUARTER = 3  # Rows that are labelled by months are seldom more months apart.
# These words in a column's name say what it counts. Their languages are those of the months' names.
_UNIT_WORDS = {
    WEEK: re.compile(r"week|woche|seman|semaine|settiman|minggu|pekan|\b(?:wk|kw|ew|se|sem)\b"),
    MONTH: re.compile(r"month|monat|maand|bulan|\b(?:mois|mes|mese)\b"),
    "year": re.compile(r"year|jahr|jaar|annee|tahun|\b(?:yr|ano|anio|anno)\b"),
}


class Times(NamedTuple):
    """The times of the rows are all numbers or all dates."""

    times: Sequence[float | datetime]
    covers: str  # This is "week" or "month" if every row is labelled with one, and otherwise empty.
    notes: list[str]


def named_unit(name: str) -> str:
    """Return "week", "month" or "year" if a column's name says so, as `epi_week` does; otherwise ""."""
    words = re.sub(r"[\W\d_]+", " ", without_accents(name))
    return next((unit for unit, pattern in _UNIT_WORDS.items() if pattern.search(words)), "")


def times_in(table: DataTable, entries: list[Entry], request: Request, month_ends: bool) -> Times:
    """Read the entries as times.

    A week stands for its last day. A month stands for its last day with `month_ends`, and else for its first.
    """
    if request.calendar or request.weeks:
        entries = _with_compact_labels(entries)
    dated = sum(is_date(entry.cell) for entry in entries)
    if 2 * dated <= len(entries) and any(is_number(entry.cell) for entry in entries):
        return _plain_numbers(table, entries, request)
    notes: list[str] = []
    labels = _labels(table, entries, request, notes)
    weeks = {entry: label for entry, label in labels.items() if label.kind == WEEK}
    dates = _week_ends(table, weeks, request, notes) if weeks else {}
    for entry, (kind, year, month) in labels.items():
        if kind == MONTH:
            dates[entry] = datetime(year, month, calendar.monthrange(year, month)[1] if month_ends else 1)
    dates |= _days(table, [entry for entry in entries if entry not in labels], request)
    notes += _notes_on_century(dates, request)
    kinds = {labels[entry].kind if entry in labels else "" for entry in entries}
    covers = kinds.pop() if len(kinds) == 1 else ""
    return Times([dates[entry] for entry in entries], covers, notes)


def _near_year(request: Request) -> int:
    return request.calendar.start.year if request.calendar else 2000


def _with_compact_labels(entries: list[Entry]) -> list[Entry]:
    """Write 202344 as 2023-44, if the whole column is of that form."""
    numbers = [number_in(entry.cell, ".") or 0.0 for entry in entries]
    if not all(number.is_integer() and 190_000 < number < 210_000 and number % 100 <= 53 for number in numbers):
        return entries
    texts = (f"{number // 100:.0f}-{number % 100:02.0f}" for number in numbers)
    return [entry._replace(cell=text) for entry, text in zip(entries, texts, strict=True)]


def _plain_numbers(table: DataTable, entries: list[Entry], request: Request) -> Times:
    numbers = numbers_in(table, entries, request)
    name = " ".join(request.time_columns)
    if request.weeks:
        cause = 'has no year, which `weeks` needs; name both columns, as in time = ["year", "week"]'
        raise table.fault(entries[0].row, entries[0].column, f"{quoted(text_of(entries[0].cell))} {cause}")
    if request.calendar and all(_SERIALS[0] < number < _SERIALS[1] for number in numbers):
        dates = [table.reading.epoch + timedelta(number) for number in numbers]
        return Times(dates, "", [f"its times are read as Excel's numbers for dates, from {min(dates):%Y-%m-%d} on"])
    unit = named_unit(name)
    if request.calendar and unit and UNIT_DAYS[unit] != request.calendar.days:
        own = next(word for word, days in UNIT_DAYS.items() if days == request.calendar.days)
        advice = 'for dates, name a year too, as in time = ["year", "week"] or ["year", "month"]'
        return Times(numbers, "", [f"{quoted(name)} is read as the model's time, in {own}s and not {unit}s; {advice}"])
    return Times(numbers, "", [])


def _labels(table: DataTable, entries: list[Entry], request: Request, notes: list[str]) -> dict[Entry, PeriodLabel]:
    """Find the cells that name a week or a month, and give each its kind and its full year."""
    months = {entry: entry.cell for entry in entries if isinstance(entry.cell, Month)}
    if len(months) == len(entries):
        return {entry: PeriodLabel(MONTH, month.year, month.month) for entry, month in months.items()}
    found = {}
    for entry in entries:
        label = label_in(entry.cell)
        if label:
            found[entry] = label
    short = {entry: label for entry, label in found.items() if label.year < 100}
    found |= {entry: label._replace(year=full_year(label.year, _near_year(request))) for entry, label in short.items()}
    _refuse_days_without_year(table, {entry: found[entry] for entry in short})
    open_labels = {entry: label for entry, label in found.items() if label.kind == WEEK_OR_MONTH}
    if open_labels:
        kind = _week_or_month(table, open_labels, request, notes)
        found |= {entry: label._replace(kind=kind) for entry, label in open_labels.items()}
    for entry, label in found.items():
        if label.kind == MONTH and not 1 <= label.number <= 12:
            advice = f"; if these are weeks, {_ASK_FOR_WEEKS}" if entry in open_labels and label.number <= 53 else ""
            raise table.fault(entry.row, entry.column, f"{quoted(text_of(entry.cell))} is not a month{advice}")
    return found


def _refuse_days_without_year(table: DataTable, labels: dict[Entry, PeriodLabel]) -> None:
    """Refuse labels with a year of two digits that are more likely to be days without a year.

    Jan-20 is a month where Feb-20 follows it. Where Jan-21 follows, they are days.
    """
    months = sorted({12 * label.year + label.number for label in labels.values()})
    close = sum(later - earlier <= _QUARTER for earlier, later in pairwise(months))
    if labels and 2 * close < len(months):
        row, column, cell = next(iter(labels))
        raise table.fault(row, column, f"{quoted(text_of(cell))} has no clear year; write it with four digits")


def _week_or_month(table: DataTable, labels: dict[Entry, PeriodLabel], request: Request, notes: list[str]) -> str:
    """Decide what 2020-03 is: by the key `weeks`, or by the column's name. Otherwise it is a month."""
    row, column, cell = next(iter(labels))
    if len(set(labels.values())) > 1 and all(number == (year + 1) % 100 for _, year, number in labels.values()):
        raise table.fault(row, column, f"{quoted(text_of(cell))} is a season of two years; give each row's last day")
    units = set(map(named_unit, request.time_columns))
    if request.weeks and MONTH in units:
        raise table.fault(row, column, "the column's name says months, but `weeks` is given; remove one of them")
    if request.weeks or WEEK in units:
        return WEEK
    if MONTH not in units:
        notes.append(f"{quoted(text_of(cell))} is read as a month; if it is a week, {_ASK_FOR_WEEKS}")
    return MONTH


def _week_ends(
    table: DataTable, weeks: dict[Entry, PeriodLabel], request: Request, notes: list[str]
) -> dict[Entry, datetime]:
    """Return the last day of each week.

    Without the key `weeks`, a week 53 that only one system has decides the system. Otherwise the weeks are ISO's.
    """
    labels = set(weeks.values())
    ends = {}
    for system in _SYSTEMS:
        ends[system] = {label: _week_end(label, system) for label in labels}
    fitting = [system for system in _SYSTEMS if all(ends[system].values())]
    system = request.weeks or next(iter(fitting), ISO)
    dates = {}
    for entry, label in weeks.items():
        end = ends[system][label]
        if not end:
            advice = f'; all rows fit weeks = "{fitting[0]}"' if fitting else ""
            cause = f"is none of the {_SYSTEMS[system]}{advice}"
            raise table.fault(entry.row, entry.column, f"{quoted(text_of(entry.cell))} {cause}")
        dates[entry] = end
    if not request.weeks:
        other = f'; weeks = "{EPIDEMIOLOGICAL}" reads them as the CDC and PAHO do, Sunday to Saturday'
        reason = other if len(fitting) > 1 else "; its week 53 decides that, as `weeks` is not given"
        notes.append(f"its weeks are read as {_SYSTEMS[system]}, and each stands for its last day{reason}")
    return dates


def _week_end(label: PeriodLabel, system: str) -> datetime | None:
    from epiweeks import Week

    try:
        last_day = Week(label.year, label.number, "iso" if system == ISO else "cdc").enddate()
    except (ValueError, OverflowError):
        return None
    return datetime(last_day.year, last_day.month, last_day.day)


def _days(table: DataTable, entries: list[Entry], request: Request) -> dict[Entry, datetime]:
    """Read the dates in the one order of day, month and year that fits them all."""
    orders = [request.date_order] if request.date_order else ORDERS
    near_year = _near_year(request)
    found = {}
    for order in orders:
        found[order] = [date_in(entry.cell, order, near_year) for entry in entries]
    best = min(found, key=lambda order: found[order].count(None))
    for (row, column, cell), date in zip(entries, found[best], strict=True):
        if date is None:
            table.refuse_formula(row, column, cell)
            hint = f", read {best.replace('-', ' ')}" if is_date(cell) else ""
            raise table.fault(row, column, f"{quoted(text_of(cell))} is not a date{hint}")
    fitting = {order: list(filter(None, dates)) for order, dates in found.items() if all(dates)}
    # Most dates with short years also fit year first. That is a real rival only if it brings them closer together.
    if best != "year-first" and _span(fitting.get("year-first", [])) >= _span(fitting[best]):
        fitting.pop("year-first", None)
    for index, (row, column, cell) in enumerate(entries):
        # The orders are reversed so that, of those that give the same date, the first is named.
        rivals = {dates[index]: order for order, dates in reversed(fitting.items())}
        if len(rivals) > 1:
            choices = " or ".join(f'"{order}" ({date:%Y-%m-%d})' for date, order in reversed(rivals.items()))
            cause = f"and all other dates can be read in more than one order; add date_order = {choices}"
            raise table.fault(row, column, f"{quoted(cell)} {cause}")
    return dict(zip(entries, fitting[best], strict=True))


def _span(dates: list[datetime]) -> timedelta:
    return max(dates) - min(dates) if dates else timedelta.max


def _notes_on_century(dates: dict[Entry, datetime], request: Request) -> list[str]:
    def has_short_year(cell: Cell) -> bool:
        return isinstance(cell, str) and not re.search(r"\d{4}", cell)

    for entry, date in dates.items():
        if abs(date.year - _near_year(request)) > _FAR_YEARS and has_short_year(entry.cell):
            return [f"{quoted(entry.cell)} is read as of {date.year}, the nearest such year to the problem's date"]
    return []
