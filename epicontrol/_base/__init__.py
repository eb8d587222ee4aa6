"""What all else rests on: errors, limits, the clock, dates, and users' text."""

from epicontrol._base import limits
from epicontrol._base._clock import (
    Count,
    OutOfTime,
    check_settings,
    check_time,
    deferred_interrupt,
    finishing,
    interrupted,
    listening,
    must_stop,
    report_count,
    report_progress,
    sharing,
    skippable,
    solving,
    spend,
    stage,
    stopped_by,
    time_left,
    winding_down,
)
from epicontrol._base._dates import DATE, UNIT_DAYS, Dates, date_text, unit_days
from epicontrol._base._errors import Faults, NotApplicable, ProblemError, SolveError, why_stopped
from epicontrol._base._lazy import lazy_attributes
from epicontrol._base._text import (
    counted,
    fold,
    marked_encoding,
    nearest,
    number_text,
    one_line,
    plain_spaces,
    printable,
    quoted,
)

__all__ = [
    "DATE", "UNIT_DAYS", "Count", "Dates", "Faults", "NotApplicable", "OutOfTime", "ProblemError", "SolveError",
    "check_settings", "check_time", "counted", "date_text", "deferred_interrupt", "finishing", "fold", "interrupted",
    "lazy_attributes", "limits", "listening", "marked_encoding", "must_stop", "nearest", "number_text", "one_line",
    "plain_spaces", "printable", "quoted", "report_count", "report_progress", "sharing", "skippable", "solving",
    "spend", "stage", "stopped_by", "time_left", "unit_days", "why_stopped", "winding_down",
]  # fmt: skip
