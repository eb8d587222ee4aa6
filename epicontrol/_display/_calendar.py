"""Write model times as text, with their dates if the problem has a `start`."""

from collections.abc import Iterable

from epicontrol._display._blocks import number
from epicontrol._spec import Spec

_MOST_TIMES = 6  # A sentence lists at most this many times.


def when(spec: Spec, time: float, digits: int = 6) -> str:
    text = number(time, digits)
    if spec.annotations.dates and abs(time) < float("inf"):
        text += f" ({spec.annotations.dates.day_of(time)})"
    return text


def several_times(spec: Spec, times: Iterable[float], digits: int = 6) -> str:
    listed = list(times)
    text = ", ".join(when(spec, time, digits) for time in listed[:_MOST_TIMES])
    if len(listed) > _MOST_TIMES:
        text += f" and {len(listed) - _MOST_TIMES} more times"
    return text


def window_text(spec: Spec, window: tuple[float, float]) -> str:
    return f"from t = {when(spec, max(window[0], spec.start))} to {when(spec, min(window[1], spec.end))}"


def when_it_holds(spec: Spec, name: str) -> str:
    """Return the words that follow a constraint's text to say when it applies, or "" if it always does."""
    constraint = spec.constraints[name]
    if constraint.at:
        return f" at t = {several_times(spec, constraint.at)}"
    return f" {window_text(spec, constraint.during)}" if constraint.during else ""
