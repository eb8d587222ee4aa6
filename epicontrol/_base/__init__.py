"""What all else rests on: errors, limits, the clock, and users' text."""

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
from epicontrol._base._errors import Faults, NotApplicable, ProblemError, SolveError
from epicontrol._base._lazy import lazy_attributes
from epicontrol._base._text import (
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
    "Count", "Faults", "NotApplicable", "OutOfTime", "ProblemError", "SolveError", "check_settings", "check_time",
    "deferred_interrupt", "finishing", "fold", "interrupted", "lazy_attributes", "limits", "listening",
    "marked_encoding", "must_stop", "nearest", "number_text", "one_line", "plain_spaces", "printable", "quoted",
    "report_count", "report_progress", "sharing", "skippable", "solving", "spend", "stage", "stopped_by", "time_left",
    "winding_down",
]  # fmt: skip
