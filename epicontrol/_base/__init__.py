"""This folder holds what all else rests on: errors, limits, the budget of a solve, dates, and users' text."""

from epicontrol._base import limits
from epicontrol._base._budget import Budget, OutOfBudget, check_settings, solving
from epicontrol._base._dates import DATE, UNIT_DAYS, Dates, date_text, unit_days
from epicontrol._base._errors import Faults, NotApplicable, ProblemError, SolveError, why_stopped
from epicontrol._base._lazy import lazy_attributes
from epicontrol._base._process import deferred_interrupt, interrupted, stopped_by
from epicontrol._base._progress import Count, listening, report_count, report_progress, stage
from epicontrol._base._stop import Stop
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
    "DATE", "UNIT_DAYS", "Budget", "Count", "Dates", "Faults", "NotApplicable", "OutOfBudget", "ProblemError",
    "SolveError", "Stop", "check_settings", "counted", "date_text", "deferred_interrupt", "fold", "interrupted",
    "lazy_attributes", "limits", "listening", "marked_encoding", "nearest", "number_text", "one_line", "plain_spaces",
    "printable", "quoted", "report_count", "report_progress", "solving", "stage", "stopped_by", "unit_days",
    "why_stopped",
]  # fmt: skip
