"""Times as a reader knows them: with their dates, if the problem has a `start`."""

from collections.abc import Iterable

from epicontrol._display._blocks import number
from epicontrol._spec import Spec

_MOST_TIMES = 6  # in a sentence


def when(spec: Spec, time: float, digits: int = 6) -> str:
    return number(time, digits) + (
        f" ({spec.annotations.dates.day_of(time)})" if spec.annotations.dates and abs(time) < float("inf") else ""
    )


def several_times(spec: Spec, times: Iterable[float], digits: int = 6) -> str:
    listed = list(times)
    more = f" and {len(listed) - _MOST_TIMES} more times" * (len(listed) > _MOST_TIMES)
    return ", ".join(when(spec, time, digits) for time in listed[:_MOST_TIMES]) + more


def window_text(spec: Spec, window: tuple[float, float]) -> str:
    return f"from t = {when(spec, max(window[0], spec.start))} to {when(spec, min(window[1], spec.end))}"


def when_it_holds(spec: Spec, name: str) -> str:
    """For a constraint, to follow its text; empty if that is always."""
    constraint = spec.constraints[name]
    if constraint.at:
        return f" at t = {several_times(spec, constraint.at)}"
    return f" {window_text(spec, constraint.during)}" if constraint.during else ""
