"""Bring a problem document into one form: the format's words in lower case, entries as tables, files read."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from epicontrol._base import Faults, quoted
from epicontrol._language._dates import DATE, UNIT_DAYS, date_text, unit_days
from epicontrol._language._entries import SETTINGS, Document, Entries, Reader
from epicontrol._language._tables import Request, TableError, read_series
from epicontrol._language._toml import write_document

FORMAT = 1
REQUIRED = ("horizon", "states", "dynamics")
Files = Callable[[str], bytes]  # gives the table that a `file` names, or raises OSError
_MAIN_KEY = {"parameters": "value", "states": "initial"}
_KINDS = ("path", "integral", "terminal")


class Tidier(Entries):
    def __init__(self, faults: Faults, files: Files) -> None:
        super().__init__(faults)
        self._files = files

    def document(self, given: Any) -> Document:
        self._check_format(given)
        self.dated = any(key.lower() == "start" for key, _ in self._items("problem", given))
        texts = dict.fromkeys(("name", "title", "source", "time_unit"), self.text)
        settings: dict[str, Reader] = {
            "format": lambda *_: FORMAT,
            **texts,
            "start": self.start,
            "horizon": self.horizon,
            "infected": self.name_list,
        }
        document: Document = {"format": FORMAT} | self.record("", given, settings | self._tables())
        for key in REQUIRED:
            if not document.get(key) and document.get(key) != 0:
                self.faults.add(key if key == "horizon" else f"[{key}]", "is required, and is missing or empty")
        if self.dated and not unit_days(document.get("time_unit", "")):
            units = ", ".join(UNIT_DAYS)
            self.faults.add(
                "time_unit", f"with `start` it must be one of {units}, not {quoted(document.pop('time_unit'))}"
            )
        return {key: value for key, value in document.items() if value not in ({}, [], "")}

    def _tables(self) -> dict[str, Reader]:
        def table(entry: Reader, key: Callable[[str, str], str] = self.name) -> Reader:
            return lambda place, given: self.table(place, given, entry, key)

        def record(**fields: Reader) -> Reader:
            return lambda place, given: self.record(place, given, fields)

        formulas, rates = table(self.formula, self.varying_name), table(self.formula, self.rate_name)
        sense = self.choice("sense", "minimize", "maximize", minimise="minimize", maximise="maximize")
        return {
            "parameters": table(lambda place, given: self.quantity(place, given, "value")),
            "inputs": table(self.input, self.varying_name),
            "states": table(lambda place, given: self.quantity(place, given, "initial"), self.initial_name),
            "controls": table(self.control, self.varying_name),
            "definitions": formulas,
            "dynamics": rates,
            "events": table(self.event, self.text),
            "objective": record(running=self.formula, terminal=self.formula, peak=self.formula, sense=sense),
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

    def start(self, place: str, given: Any) -> str:
        text = self.formula(place, given) if isinstance(given, date) else str(given).strip()
        with suppress(ValueError):
            if DATE.fullmatch(str(text)):
                return date_text(datetime.fromisoformat(str(text)))
        self.faults.add(place, f"{quoted(text)} is not a date; write year, month and day, as in 2020-03-02")
        return "2020-03-02"

    def event(self, place: str, given: Any) -> Document:
        """Only `at` in lower case is the time, so a state may be called AT."""

        def entry(inner: str, value: Any) -> Any:
            return self.values(inner, value) if inner == f"{place}.at" else self.formula(inner, value)

        found = self.table(place, given, entry, self.varying_name) if isinstance(given, Mapping) else {}
        if "at" not in found or len(found) < 2:
            self.faults.add(place, 'needs a time and a new value, such as { at = 20, S = "0.75*S" }')
        return {"at": [0]} | found

    def input(self, place: str, given: Any) -> Document:
        shared: dict[str, Reader] = {"between": self.choice("kind", "steps", "linear", step="steps")}
        shared |= {"label": self.text, "unit": self.text}
        if not isinstance(given, Mapping):
            self.faults.add(
                place, 'needs { times = [...], values = [...] } or { file = "...", time = "...", column = "..." }'
            )
            return {"times": [0], "values": [1]}
        if not any(str(key).lower() == "file" for key in given):
            return self._complete(
                place, given, {"times": self.values, "values": self.values} | shared, times=[0], values=[1]
            )
        fields: dict[str, Reader] = dict.fromkeys(("time", "column", "sheet"), self._label)
        fields |= {
            "file": lambda _, name: str(name),
            "where": lambda inner, it: self.table(inner, it, self._label, self.text),
        }
        fields |= {
            "date_order": self.choice("order", "day-first", "month-first"),
            "decimal": self.choice("mark", ".", ","),
        }
        entry = self.record(place, given, fields | shared)
        kept = {key: entry.pop(key) for key in shared if key in entry}
        return self._from_file(place, entry.pop("file"), entry) | kept

    def _label(self, place: str, given: Any) -> str:
        """A column may be called 2020."""
        return self.text(place, str(given) if isinstance(given, int | float | date) else given)

    def _from_file(self, place: str, name: str, keys: Document) -> Document:
        """The numbers are kept, and the file is never needed again."""
        try:
            if "time" not in keys or ("column" not in keys and keys["time"].lower() != "columns"):
                raise TableError("needs the names of two of its columns, as `time` and `column`")
            times, values, notes = read_series(self._files(name), Request(**keys, dated=self.dated))
            if isinstance(times[0], datetime) and not self.dated:
                raise TableError(
                    f"has dates, which need one such as start = {times[0].date()} at the top of the problem"
                )
        except (TableError, OSError, ValueError) as error:
            cause = error if isinstance(error, TableError) else f"cannot be read: {getattr(error, 'strerror', error)}"
            self.faults.add(f"{place}: {name}", str(cause))
            return {"times": [0], "values": [1]}
        self.warnings += [f"{place}: {name}: {note}" for note in notes]
        times_typed = [date_text(time) if isinstance(time, datetime) else _plain(time) for time in times]
        return {"times": times_typed, "values": list(map(_plain, values))}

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
        fields: dict[str, Reader] = {"bounds": self.pair, "hold": self.formula, "off": self.formula}
        fields |= {"during": self.pair, "initial": self.formula, "max_change": self.formula}
        fields |= {"label": self.text, "unit": self.text}
        return self._complete(place, given, fields, bounds=[0, 1])

    def constraint(self, place: str, given: Any) -> Document:
        fields: dict[str, Reader] = {**dict.fromkeys(_KINDS, self.text), "at": self.values, "during": self.pair}
        entry = self.record(place, given, fields) if isinstance(given, Mapping) else {}
        if len(entry.keys() & _KINDS) == 1:
            return entry
        self.faults.add(place, 'needs exactly one of path, integral or terminal, such as { path = "I <= 100" }')
        return {"path": "0 <= 1"}

    def overrides(self, place: str, given: Any) -> Document:
        def key(_: str, name: str) -> str:
            return name

        def entry(inner: str, value: Any) -> Any:
            return self.horizon(inner, value) if inner.lower().endswith(".horizon") else self.formula(inner, value)

        return self.table(place, given, entry, key)


def _plain(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def to_text(document: Document) -> str:
    tables = {key: value for key, value in document.items() if key not in (*SETTINGS, "claimed")}
    for title, key in _MAIN_KEY.items():
        if title in tables:
            tables[title] = {name: entry[key] if len(entry) == 1 else entry for name, entry in tables[title].items()}
    tables |= {f"claimed.{key}": value for key, value in document.get("claimed", {}).items()}
    return write_document({key: document[key] for key in SETTINGS if key in document}, tables)
