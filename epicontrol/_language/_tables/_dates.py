"""Read one cell as a date, or as the label of a week or a month."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from epicontrol._base import fold
from epicontrol._language._tables._cells import Cell

ORDERS = ("day-first", "month-first", "year-first")
WEEK, MONTH, WEEK_OR_MONTH = "week", "month", "week or month"
# The months are in English, Indonesian, German, Dutch, French, Spanish, Portuguese and Italian.
# Any clear beginning of a name will do.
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
_TIME_OF_DAY = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap])?(?:\.?m\.?)? ?(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$"
)
_FILLERS = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b")
_YEAR, _NUMBER = r"(?P<year>\d{4})", r"(?P<number>\d\d?)"
_WEEK_NUMBER = rf"(?:[ke]?w|wk|week|se|semana|minggu)[-. ]*{_NUMBER}"
_LABELS = (
    (WEEK, re.compile(rf"{_YEAR}[-_/, ]*{_WEEK_NUMBER}")),
    (WEEK, re.compile(rf"{_WEEK_NUMBER}[-_/, ]+(?:of )?{_YEAR}")),
    (MONTH, re.compile(rf"{_YEAR}(?:[-/ ]?m|年){_NUMBER}月?")),
    (WEEK_OR_MONTH, re.compile(rf"{_YEAR}[-_/]{_NUMBER}")),
    (WEEK_OR_MONTH, re.compile(rf"{_NUMBER}[-_/]{_YEAR}")),
)
_DAY_OF_ISO_WEEK = re.compile(r"(\d{4})[- ]?k?w ?(\d\d?)-([1-7])")
_LONGEST = 60  # No date has more characters.


class PeriodLabel(NamedTuple):
    """This names a week or a month of a year, as in 2020-W11, March 2020, or 2020-03, which could be either."""

    kind: str
    year: int  # It is below 100 if the cell gives two digits only.
    number: int


@lru_cache(maxsize=4096)  # A long table repeats its dates for each place.
def date_in(cell: Cell, order: str, near_year: int = 2000) -> datetime | None:
    """Read a day, with any time of day but without a time zone. A year of two digits is taken near `near_year`."""
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return cell if isinstance(cell, datetime) else None
    text = without_accents(cell)
    with suppress(ValueError, OverflowError):
        week = _DAY_OF_ISO_WEEK.fullmatch(text)
        if week:
            return datetime.fromisocalendar(int(week[1]), int(week[2]), int(week[3]))
        time = _TIME_OF_DAY.search(text)
        year, month, day = _year_month_day(text[: time.start()] if time else text, order)
        midnight = datetime(full_year(year, near_year), month, day)
        return midnight + _time_of_day(*time.groups("")) if time else midnight
    return None


@lru_cache(maxsize=4096)
def label_in(cell: Cell) -> PeriodLabel | None:
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return None
    text = without_accents(cell)
    for kind, pattern in _LABELS:
        found = pattern.fullmatch(text)
        if found:
            return PeriodLabel(kind, int(found["year"]), int(found["number"]))
    with suppress(ValueError):  # The unpacking fails unless there is one number and one word, as in March 2020.
        (year,), (word,) = _numbers_and_words(text)
        if len(year) in (2, 4):
            return PeriodLabel(MONTH, int(year), _month_named(word))
    return None


def is_date(cell: Cell) -> bool:
    """Say whether the cell can be read as a day, a week or a month."""
    return any(date_in(cell, order) for order in ORDERS) or bool(label_in(cell))


def full_year(year: int, near_year: int) -> int:
    """Put a year of two digits into the century in which it is nearest to `near_year`."""
    return year if year >= 100 else near_year + (year - near_year + 50) % 100 - 50


def without_accents(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", fold(text).lower()) if not unicodedata.combining(c))


def _numbers_and_words(text: str) -> tuple[list[str], list[str]]:
    parts = re.findall(r"\d+|[^\d\s,./年月日-]+", _FILLERS.sub(" ", text))
    return [part for part in parts if part.isdecimal()], [part for part in parts if not part.isdecimal()]


def _month_named(word: str) -> int:
    """Return the month's number. Raise ValueError unless the word begins the name of exactly one month."""
    (month,) = (number for number, names in enumerate(_MONTHS, 1) if len(word) > 2 and f" {word}" in f" {names}")
    return month


def _year_month_day(text: str, order: str) -> tuple[int, int, int]:
    """Split a date, or raise ValueError if the text is none. The order matters only where the text leaves it open."""
    compact = re.fullmatch(r"(19\d\d|20\d\d)(\d\d)(\d\d)", text)
    numbers, words = (list(compact.groups()), []) if compact else _numbers_and_words(text)
    if words:
        (word,) = words  # Each unpacking raises ValueError if the text has too many or too few parts.
        first, last = numbers
        numbers = [first, str(_month_named(word)), last]
    first, second, third = numbers
    if len(first) == 4 or (order == "year-first" and len(third) <= 2):
        year, month, day = first, second, third
    elif order == "month-first" and not words:
        month, day, year = first, second, third
    elif order == "day-first" or words:
        day, month, year = first, second, third
    else:
        raise ValueError(text)
    if len(year) not in (2, 4):
        raise ValueError(year)
    return int(year), int(month), int(day)


def _time_of_day(hour: str, minute: str, second: str, half: str) -> timedelta:
    if int(hour) > 24 or int(minute) > 59:
        raise ValueError(hour)
    hours = int(hour)
    if half:
        hours = hours % 12 + (12 if half == "p" else 0)
    return timedelta(hours=hours, minutes=int(minute), seconds=float(second or 0))
