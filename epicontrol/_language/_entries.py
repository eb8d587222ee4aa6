"""Check the type of each kind of entry in a problem document, and bring it into one form."""

import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import Any

from epicontrol._base import Dates, Faults, date_text, fold, limits, nearest, one_line, printable, quoted
from epicontrol._language._expression import FUNCTIONS
from epicontrol._language._indices import listed_names
from epicontrol._language._tokens import NAME
from epicontrol._language._toml import Grouped

RESERVED = ("t", "horizon", *FUNCTIONS)
SETTINGS = ("format", "name", "title", "source", "start", "day_zero", "time_unit", "horizon", "infected")
_OF_TIME = re.compile(r"(?<=\w) ?\( ?t ?\)$")  # This matches the (t) of S(t).
_DERIVATIVE = re.compile(rf"d ?\(?({NAME})\)?(?:\(t\))? ?/ ?d ?t|({NAME}) ?['′’](?:\(t\))?")

Document = dict[str, Any]
Reader = Callable[[str, Any], Any]


def name_in_key(key: str) -> str:
    """Return S for each of the keys dS/dt, S', S(t) and S(0)."""
    derivative = _DERIVATIVE.fullmatch(key)
    if derivative:
        return derivative[1] or derivative[2]
    return _OF_TIME.sub("", key.removesuffix("(0)"))


class Entries:
    """Each method reads one kind of entry at `place`. A faulty entry is reported and replaced by a harmless one."""

    def __init__(self, faults: Faults) -> None:
        self.faults = faults
        self.warnings: list[str] = []
        self.calendar: Dates | None = None  # The document has one if it has `start` or `day_zero`.

    def _items(self, place: str, given: Any) -> Iterator[tuple[str, Any]]:
        if not isinstance(given, Mapping):
            self.faults.add(place, "must be a table of `name = value` entries")
        elif len(given) > limits.NAMES:
            self.faults.add(place, f"has more entries than the limit of {limits.NAMES:,}")
        else:
            yield from ((one_line(str(key)), value) for key, value in given.items())

    def record(self, place: str, given: Any, fields: Mapping[str, Reader]) -> Document:
        """Read a table whose keys are the format's own words."""
        entries: Document = {}
        for key, value in self._items(place, given):
            word = key.lower()
            inner = f"{place}.{key}".removeprefix(".")
            if word in entries:
                self.faults.add(inner, "is given twice")
            elif word in fields:
                entries[word] = fields[word](inner, value)
            elif word in SETTINGS:
                self.faults.add(inner, f"`{word}` belongs at the top of the file, above the first [table]")
            else:
                self.faults.add(inner, f"unknown {'key' if place else 'key or table'}{nearest(key, fields)}")
        return {word: entries[word] for word in fields if word in entries and entries[word] != {}}

    def table(self, place: str, given: Any, entry: Reader, read_key: Callable[[str, str], str]) -> Document:
        """Read a table whose keys are the user's names."""
        entries: Document = {}
        spelled: dict[str, str] = {}
        for key, value in self._items(place, given):
            name = read_key(f"{place}.{key[: limits.NAME_LENGTH]}", key)
            if fold(name) in spelled:
                self.faults.add(place, f"{quoted(spelled[fold(name)])} and {quoted(key)} are the same name")
            elif name:
                spelled[fold(name)] = key
                entries[name] = entry(f"{place}.{name}", value)
        return entries

    def name(self, place: str, key: str) -> str:
        if len(key) > limits.NAME_LENGTH:
            self.faults.add(place, f"is longer than the limit of {limits.NAME_LENGTH} characters for a name")
        elif not re.fullmatch(NAME, fold(key)) or re.search("[⁰¹²³⁴-ⁿ]", key):
            self.faults.add(place, f"{quoted(key)} is not a name; use letters, digits and _, starting with a letter")
        elif fold(key) in RESERVED:
            advice = "it belongs above the first [table]" if key == "horizon" else "choose another name"
            self.faults.add(place, f"`{key}` is reserved; {advice}")
        else:
            return key
        return ""

    def varying_name(self, place: str, key: str) -> str:
        return self.name(place, _OF_TIME.sub("", key))

    def initial_name(self, place: str, key: str) -> str:
        return self.varying_name(place, key.removesuffix("(0)"))

    def rate_name(self, place: str, key: str) -> str:
        derivative = _DERIVATIVE.fullmatch(key)
        return self.varying_name(place, (derivative[1] or derivative[2]) if derivative else key)

    def name_list(self, place: str, given: Any) -> list[str]:
        names = listed_names(given) if isinstance(given, str) else given
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            self.faults.add(place, 'must be a list of state names, such as ["E", "I"]')
            return []
        return list(dict.fromkeys(_OF_TIME.sub("", one_line(name)) for name in names))

    def text(self, place: str, given: Any) -> str:
        if isinstance(given, str):
            return one_line(given)
        self.faults.add(place, "must be text in quotes")
        return ""

    def formula(self, place: str, given: Any) -> str | float:
        if isinstance(given, str):
            return printable(given)
        if isinstance(given, date):
            if not self.calendar:
                self.faults.add(place, f"is a date, which needs one such as start = {given} at the top of the file")
                return 1
            return date_text(datetime.fromisoformat(given.isoformat()).replace(tzinfo=None))
        if isinstance(given, Grouped):
            thousands = given.text.replace(".", "")
            self.warnings.append(f"{place}: {given.text} is read as {given:g}; if you mean {thousands}, write that")
        if isinstance(given, bool) or not isinstance(given, numbers.Real):
            self.faults.add(place, f"must be a number or an expression, not a {type(given).__name__}")
        elif isinstance(given, int) and abs(given) > 1e308:
            self.faults.add(place, "is beyond the limit of 1.8e308 for a number")
        elif math.isnan(given):
            self.faults.add(place, "is NaN, not a number")
        else:
            return int(given) if isinstance(given, int) and abs(given) < 2**53 else float(given)
        return 1

    def pair(self, place: str, given: Any) -> list[str | float]:
        given = given.tolist() if hasattr(given, "tolist") else given
        if isinstance(given, Sequence) and not isinstance(given, str | bytes):
            if len(given) == 2:
                return [self.formula(place, item) for item in given]
            hint = "; a decimal comma splits a number in two, so write 0.5 for 0,5" if len(given) > 2 else ""
            self.faults.add(place, f"must be two values, [from, to], not {len(given)}{hint}")
        else:
            self.faults.add(place, "must be two values, [from, to]")
        return [0, 1]

    def values(self, place: str, given: Any) -> list[str | float]:
        """Read a list of numbers or expressions. A single one counts as a list of one."""
        given = given.tolist() if hasattr(given, "tolist") else given
        items = given if isinstance(given, Sequence) and not isinstance(given, str | bytes) else [given]
        if not 0 < len(items) <= limits.INPUT_VALUES:
            self.faults.add(place, f"must have at least one value, and at most the limit of {limits.INPUT_VALUES:,}")
            return [1]
        return [self.formula(place, item) for item in items]

    def choice(self, what: str, *words: str, **synonyms: str) -> Reader:
        def read(place: str, given: Any) -> str:
            word = self.text(place, given).lower()
            if synonyms.get(word, word) in words:
                return synonyms.get(word, word)
            self.faults.add(place, f"unknown {what} {quoted(word)}{nearest(word, words)}")
            return words[0]

        return read

    def _complete(self, place: str, given: Any, fields: Mapping[str, Reader], **required: Any) -> Document:
        """Read a record with required keys. Each keyword gives the value that stands in if its key is missing."""
        entry = self.record(place, given, fields)
        for key in required:
            if key not in entry:
                self.faults.add(place, f"needs `{key}`")
        return required | entry
