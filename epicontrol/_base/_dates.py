"""Convert between the dates in a problem file and the model's time."""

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
    days: float  # One unit of time has this many days.
    origin: float = 0.0  # This is the model's time at `start`.

    def time_of(self, date: datetime) -> float:
        return self.origin + (date.replace(tzinfo=None) - self.start) / timedelta(self.days)

    def date_of(self, time: float) -> datetime:
        """Return the date, rounded to the second and clipped to the years that Python can represent."""
        days = min(max((time - self.origin) * self.days, -1e7), 1e7)
        elapsed = timedelta(seconds=round(days * 86_400))
        return self.start + min(max(elapsed, datetime.min - self.start), datetime.max - self.start)

    def day_of(self, time: float) -> str:
        return self.date_of(time).date().isoformat()
