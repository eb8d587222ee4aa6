"""Dates in a problem file, and the model's time that they are worth."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

DATE = re.compile(r"(?<![\w.])\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?(?![\w.])")
UNIT_DAYS = {"day": 1.0, "week": 7.0, "month": 30.4375, "year": 365.25}


def unit_days(time_unit: str) -> float | None:
    return UNIT_DAYS.get(time_unit.lower().removesuffix("s") or "day")


def date_text(date: datetime) -> str:
    return date.isoformat().removesuffix("T00:00:00")


@dataclass(frozen=True)
class Dates:
    start: datetime
    days: float  # in one unit of time
    origin: float = 0.0  # the time on that date

    def time_of(self, date: datetime) -> float:
        return self.origin + (date.replace(tzinfo=None) - self.start) / timedelta(self.days)

    def date_of(self, time: float) -> datetime:
        """To the second, and within the years that Python has."""
        seconds = round(min(max((time - self.origin) * self.days, -1e7), 1e7) * 86_400)
        return self.start + min(max(timedelta(0, seconds), datetime.min - self.start), datetime.max - self.start)

    def day_of(self, time: float) -> str:
        return self.date_of(time).date().isoformat()
