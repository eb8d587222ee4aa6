"""Dates in cells. Whether day or month comes first is decided for a whole column."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache

from epicontrol._base import fold
from epicontrol._language._tables._cells import Cell

ORDERS = ("day-first", "month-first")
# In English, Indonesian, German, Dutch, French, Spanish, Portuguese and Italian. Any clear beginning will do.
_MONTHS = (
    "january januari januar janvier enero janeiro gennaio",
    "february februari februar fevrier febrero fevereiro febbraio",
    "march maret marz mrz maart mrt mars marzo marco",
    "april avril abril aprile",
    "may mei mai mayo maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august agustus agt ags augustus aout agosto",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november nopember novembre noviembre novembro",
    "december desember dezember decembre diciembre dezembro dicembre",
)
_CLOCK = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap])?(?:\.?m\.?)? ?(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$"
)
_FILLERS = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b")
_WEEK = re.compile(r"(\d{4})[- ]?k?w ?(\d\d?)(?:-([1-7]))?")
_PIVOT = 69  # Later two-digit years are of the 1900s, as in C and Python.


def is_week(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_WEEK.fullmatch(cell.lower()))


@lru_cache(maxsize=4096)  # A long table repeats its dates for each place.
def date_in(cell: Cell, order: str) -> datetime | None:
    """A week stands for its last day, and a month for its first. A time zone is ignored."""
    if not isinstance(cell, str) or len(cell) > 60:
        return cell if isinstance(cell, datetime) else None
    text = "".join(c for c in unicodedata.normalize("NFD", fold(cell).lower()) if not unicodedata.combining(c))
    with suppress(ValueError, OverflowError):
        if week := _WEEK.fullmatch(text):
            return datetime.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 7))
        clock = _CLOCK.search(text)
        day = datetime(*_year_month_day(text[: clock.start()] if clock else text, order))
        return day + _time_of_day(*clock.groups("")) if clock else day
    return None


def is_date(cell: Cell) -> bool:
    return any(date_in(cell, order) for order in ORDERS)


def _year_month_day(text: str, order: str) -> tuple[int, int, int]:
    """Raises ValueError."""
    if compact := re.fullmatch(r"(19\d\d|20\d\d)(\d\d)(\d\d)", text) or re.fullmatch(r"(\d{4})[-/](\d\d)", text):
        year, month, day, *_ = (*compact.groups(), "1")
        return int(year), int(month), int(day)
    parts = re.findall(r"\d+|[^\d\s,./年月日-]+", _FILLERS.sub(" ", text))
    numbers = [part for part in parts if part.isdecimal()]
    if len(numbers) < len(parts):
        (word,) = (part for part in parts if not part.isdecimal())
        (month,) = (str(i) for i, names in enumerate(_MONTHS, 1) if len(word) > 2 and f" {word}" in f" {names}")
        day, year = sorted(["1", *numbers] if [*map(len, numbers)] == [4] else numbers, key=lambda n: len(n) > 2)
    elif len(numbers) == 3 and len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "day-first" else numbers[1::-1] + numbers[2:]
    if len(year) not in (2, 4):
        raise ValueError(year)
    return int(year) + (0 if len(year) == 4 else 2000 if int(year) < _PIVOT else 1900), int(month), int(day)


def _time_of_day(hour: str, minute: str, second: str, half: str) -> timedelta:
    if int(hour) > 24 or int(minute) > 59:
        raise ValueError(hour)
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    return timedelta(hours=hours, minutes=int(minute), seconds=float(second or 0))
