"""Define the errors that the library raises, and collect the faults of an input."""

from collections.abc import Callable
from typing import Any

from epicontrol._base._stop import Stop
from epicontrol._base._text import printable
from epicontrol._base.limits import FAULTS_LISTED


class ProblemError(ValueError):
    """The input is bad. The message has one line for each fault, with its place and cause."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


class SolveError(RuntimeError):
    """A solve or simulation gave no trustworthy answer. `solution` is its last iterate, a `Solution`."""

    _stop = Stop.ERROR

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class NotApplicable(SolveError):
    """The optimum lies outside what a method can describe."""


def why_stopped(error: Exception) -> str:
    """Return a SolveError's own message. Any other error was not foreseen, and is named as such."""
    if isinstance(error, SolveError):
        return str(error)
    cause = ": ".join(filter(None, [type(error).__name__, *str(error).strip().splitlines()[-1:]]))
    return printable(f"stopped by an unexpected error ({cause})")


class Faults:
    """This collects the faults of one pass over an input, so that they are reported together."""

    def __init__(self, origin: str | None, line_of: Callable[[str], int | None] | None = None) -> None:
        """`line_of` gives the line of the file on which a place stands."""
        self._line_of = line_of
        self._prefix = f"{origin}: " if origin else ""
        self._lines: list[str] = []
        self._typed: dict[str, tuple[str, str]] = {}  # It maps a member's place to the typed place and the member.
        self._reported_for: dict[str, str] = {}  # It maps a typed place to that of the first member with a fault there.

    def __len__(self) -> int:
        return len(self._lines)

    def stands_for(self, place: str, typed: str, member: str) -> None:
        """Record that a member's `place`, which is not in the file, comes from the place `typed`, which is.

        `member` is the name that a message gives. It is empty for the first member of that line.
        """
        self._typed[place] = typed, member

    def add(self, place: str, cause: str) -> None:
        """Record a fault. If one line of the file stands for several members, report it for one of them only."""
        prefixes = (place[:end] for end in range(len(place), 0, -1))
        member_place = next((prefix for prefix in prefixes if prefix in self._typed), "")
        if member_place:
            typed, member = self._typed[member_place]
            place = typed + place.removeprefix(member_place)
            if member:
                cause = f"for {member}, {cause}"
            first_reported = self._reported_for.setdefault(place, member_place)
            if first_reported != member_place:
                return
        line = self._line_of(place) if self._line_of else None
        if line:
            place = f"line {line}: {place}"
        self._lines.append(f"{self._prefix}{place}: {cause}")
        if len(self._lines) >= FAULTS_LISTED:
            self._lines.append(f"{self._prefix}stopped at the limit of {FAULTS_LISTED} faults")
            self.raise_any()

    def raise_any(self) -> None:
        if self._lines:
            raise ProblemError("\n".join(self._lines)) from None
