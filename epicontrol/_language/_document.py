"""Bring a problem document into one form: the format's words in lower case, entries as tables, types checked."""

import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from epicontrol._base import Faults, fold, limits, nearest, one_line, printable, quoted
from epicontrol._language._expression import FUNCTIONS
from epicontrol._language._tokens import NAME
from epicontrol._language._toml import Grouped, write_document

FORMAT = 1
REQUIRED = ("horizon", "states", "controls", "dynamics", "objective")
RESERVED = ("t", "horizon", *FUNCTIONS)
_SETTINGS = ("format", "name", "title", "source", "time_unit", "horizon", "infected")
_MAIN_KEY = {"parameters": "value", "states": "initial"}
_SENSES = {"minimize": "minimize", "minimise": "minimize", "maximize": "maximize", "maximise": "maximize"}
_OF_TIME = re.compile(r"(?<=\w) ?\( ?t ?\)$")  # as in S(t)
_DERIVATIVE = re.compile(rf"d ?\(?({NAME})\)?(?:\(t\))? ?/ ?d ?t|({NAME}) ?['′’](?:\(t\))?")

Document = dict[str, Any]
Reader = Callable[[str, Any], Any]


class Tidier:
    """Each method reads one kind of entry at `place`. A faulty entry is reported and replaced by a harmless one."""

    def __init__(self, faults: Faults) -> None:
        self.faults = faults
        self.warnings: list[str] = []

    def document(self, given: Any) -> Document:
        self._check_format(given)
        texts = dict.fromkeys(("name", "title", "source", "time_unit"), self.text)
        settings: dict[str, Reader] = {
            "format": lambda *_: FORMAT,
            **texts,
            "horizon": self.horizon,
            "infected": self.name_list,
        }
        document = {"format": FORMAT} | self.record("", given, settings | self._tables())
        for key in REQUIRED:
            if not document.get(key) and document.get(key) != 0:
                self.faults.add(key if key == "horizon" else f"[{key}]", "is required, and is missing or empty")
        return {key: value for key, value in document.items() if value not in ({}, [], "")}

    def _tables(self) -> dict[str, Reader]:
        def table(entry: Reader, key: Callable[[str, str], str] = self.name) -> Reader:
            return lambda place, given: self.table(place, given, entry, key)

        def record(**fields: Reader) -> Reader:
            return lambda place, given: self.record(place, given, fields)

        formulas, rates = table(self.formula, self.varying_name), table(self.formula, self.rate_name)
        return {
            "parameters": table(lambda place, given: self.quantity(place, given, "value")),
            "states": table(lambda place, given: self.quantity(place, given, "initial"), self.initial_name),
            "controls": table(self.control, self.varying_name),
            "definitions": formulas,
            "dynamics": rates,
            "objective": record(running=self.formula, terminal=self.formula, sense=self.sense),
            "constraints": table(self.constraint, self.text),
            "scenarios": table(self.overrides, self.text),
            "new_infections": formulas,
            "disease_free": formulas,
            "effectiveness": record(burden=self.formula, cost=self.formula),
            "claimed": record(costates=rates, controls=formulas),
        }

    def _check_format(self, given: Any) -> None:
        """A newer format is refused alone: its other faults would be noise."""
        for key, number in self._items("problem", given):
            if key.lower() == "format" and self.formula("format", number) not in (FORMAT, str(FORMAT)):
                cause = f"this version of epicontrol reads format {FORMAT}; a newer format needs an upgrade"
                self.faults.add(f"format {quoted(self.formula('format', number))}", cause)
        self.faults.raise_any()

    def _items(self, place: str, given: Any) -> Iterator[tuple[str, Any]]:
        if not isinstance(given, Mapping):
            self.faults.add(place, "must be a table of `name = value` entries")
        elif len(given) > limits.NAMES:
            self.faults.add(place, f"has more entries than the limit of {limits.NAMES:,}")
        else:
            yield from ((one_line(str(key)), value) for key, value in given.items())

    def record(self, place: str, given: Any, fields: Mapping[str, Reader]) -> Document:
        """A table whose keys are the format's own words."""
        entries: Document = {}
        for key, value in self._items(place, given):
            word, inner = key.lower(), f"{place}.{key}".removeprefix(".")
            if word in entries:
                self.faults.add(inner, "is given twice")
            elif word in fields:
                entries[word] = fields[word](inner, value)
            elif word in _SETTINGS:
                self.faults.add(inner, f"`{word}` belongs at the top of the file, above the first [table]")
            else:
                self.faults.add(inner, f"unknown {'key' if place else 'key or table'}{nearest(key, fields)}")
        return {word: entries[word] for word in fields if word in entries and entries[word] != {}}

    def table(self, place: str, given: Any, entry: Reader, read_key: Callable[[str, str], str]) -> Document:
        """A table whose keys are the user's names."""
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
        return self.varying_name(place, derivative[1] or derivative[2] if derivative else key)

    def name_list(self, place: str, given: Any) -> list[str]:
        names = given.split(",") if isinstance(given, str) else given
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

    def horizon(self, place: str, given: Any) -> Any:
        if isinstance(given, Mapping):
            return self._complete(place, given, {"min": self.formula, "max": self.formula}, min=1, max=2)
        return self.pair(place, given) if isinstance(given, list | tuple) else self.formula(place, given)

    def quantity(self, place: str, given: Any, key: str) -> Document:
        if not isinstance(given, Mapping):
            return {key: self.formula(place, given)}
        fields = {key: self.formula, "range": self.pair, "label": self.text, "unit": self.text}
        return self._complete(place, given, fields, **{key: 1})

    def control(self, place: str, given: Any) -> Document:
        if not isinstance(given, Mapping):
            self.faults.add(place, "needs bounds; write { bounds = [0, 1] }")
            return {"bounds": [0, 1]}
        fields = {"bounds": self.pair, "hold": self.formula, "off": self.formula, "label": self.text, "unit": self.text}
        return self._complete(place, given, fields, bounds=[0, 1])

    def constraint(self, place: str, given: Any) -> Document:
        kinds = dict.fromkeys(("path", "integral", "terminal"), self.text)
        entry = self.record(place, given, kinds) if isinstance(given, Mapping) else {}
        if len(entry) == 1:
            return entry
        self.faults.add(place, 'needs exactly one of path, integral or terminal, such as { path = "I <= 100" }')
        return {"path": "0 <= 1"}

    def overrides(self, place: str, given: Any) -> Document:
        def key(_: str, name: str) -> str:
            return name

        def entry(inner: str, value: Any) -> Any:
            return self.horizon(inner, value) if inner.lower().endswith(".horizon") else self.formula(inner, value)

        return self.table(place, given, entry, key)

    def sense(self, place: str, given: Any) -> str:
        word = self.text(place, given).lower()
        if word not in _SENSES:
            self.faults.add(place, f"unknown sense {quoted(word)}{nearest(word, ['minimize', 'maximize'])}")
        return _SENSES.get(word, "minimize")

    def _complete(self, place: str, given: Any, fields: Mapping[str, Reader], **required: Any) -> Document:
        entry = self.record(place, given, fields)
        for key in required:
            if key not in entry:
                self.faults.add(place, f"needs `{key}`")
        return required | entry


def to_text(document: Document) -> str:
    tables = {key: value for key, value in document.items() if key not in (*_SETTINGS, "claimed")}
    for title, key in _MAIN_KEY.items():
        if title in tables:
            tables[title] = {name: entry[key] if len(entry) == 1 else entry for name, entry in tables[title].items()}
    tables |= {f"claimed.{key}": value for key, value in document.get("claimed", {}).items()}
    return write_document({key: document[key] for key in _SETTINGS if key in document}, tables)
