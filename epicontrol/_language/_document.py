"""Bring a problem document into one form: the format's words in lower case, entries as tables, files read."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime
from functools import partial
from itertools import product
from typing import Any

from epicontrol._base import DATE, UNIT_DAYS, Dates, date_text, quoted, unit_days
from epicontrol._language._entries import SETTINGS, Document, Reader
from epicontrol._language._indices import as_index, for_member, split_name, with_indices
from epicontrol._language._observations import Observations
from epicontrol._language._sources import labels_of
from epicontrol._language._toml import write_document

Keyed = Callable[[str, Any, str], Any]  # It reads an entry from its place, its value and its key.
KeyReader = Callable[[str, str], str]
FORMAT = 1
REQUIRED = ("horizon", "states", "dynamics")
_MAIN_KEY = {"parameters": "value", "states": "initial"}
_DATE_KEYS = ("start", "day_zero")
_EXAMPLE_DATE = datetime(2020, 3, 2)  # This also stands in for a faulty date, so that other faults are found too.
_KINDS = ("path", "integral", "terminal")
_SENSES = {"minimise": "minimize", "min": "minimize", "maximise": "maximize", "max": "maximize"}


class Tidier(Observations):
    def document(self, given: Any) -> Document:
        self._check_format(given)
        self.calendar = self._calendar(given)
        texts = dict.fromkeys(("name", "title", "source", "time_unit"), self.text)
        settings: dict[str, Reader] = {
            "format": lambda *_: FORMAT,
            **texts,
            **dict.fromkeys(_DATE_KEYS, self.first_date),
            "horizon": self.horizon,
            "infected": self.name_list,
        }
        document: Document = {"format": FORMAT} | self.record("", given, settings | self._tables(self._groups(given)))
        for key in REQUIRED:
            if not document.get(key) and document.get(key) != 0:
                self.faults.add(key if key == "horizon" else f"[{key}]", "is required, and is missing or empty")
        date_keys = [key for key in _DATE_KEYS if key in document]
        if len(date_keys) > 1:
            self.faults.add("day_zero", "stands in place of `start`; keep only one of them")
        if date_keys and not unit_days(document.get("time_unit", "")):
            units = ", ".join(UNIT_DAYS)
            unit = quoted(document.pop("time_unit"))
            self.faults.add("time_unit", f"with `{date_keys[0]}` it must be one of {units}, not {unit}")
        return {key: value for key, value in document.items() if value not in ({}, [], "")}

    def _calendar(self, given: Any) -> Dates | None:
        """Find the problem's date before all else, since tables need it. Its faults are reported later, in order."""
        settings = {key.lower(): value for key, value in self._items("problem", given)}
        for key in _DATE_KEYS:
            if key in settings:
                days = unit_days(str(settings.get("time_unit", "")).strip()) or 1.0
                return Dates(_as_date(settings[key]) or _EXAMPLE_DATE, days)
        return None

    def _tables(self, groups: Document) -> dict[str, Reader]:
        def table(entry: Keyed, key: KeyReader) -> Reader:
            return lambda place, given: self.keyed(place, given, entry, key)

        def plain(entry: Reader, key: KeyReader) -> Reader:
            return table(lambda place, given, _: entry(place, given), key)

        def merged(reader: Reader) -> Reader:
            def read(place: str, given: Any) -> Document:
                entries: Document = {}
                for part in reader(place, given).values():
                    entries |= part
                return entries

            return read

        def record(**fields: Reader) -> Reader:
            return lambda place, given: self.record(place, given, fields)

        name = partial(self.indexed, self.name)
        varying = partial(self.indexed, self.varying_name)
        formulas = table(self.formulas, varying)
        rates = table(self.formulas, partial(self.indexed, self.rate_name))
        sense = self.choice("sense", "minimize", "maximize", **_SENSES)
        return {
            "groups": lambda *_: groups,
            "parameters": table(partial(self.quantity, "value"), name),
            "inputs": merged(table(self.inputs, varying)),
            "states": table(partial(self.quantity, "initial"), partial(self.indexed, self.initial_name)),
            "controls": plain(self.control, varying),
            "definitions": formulas,
            "dynamics": rates,
            "events": plain(self.event, self.title),
            "objective": record(running=self.formula, terminal=self.formula, peak=self.formula, sense=sense),
            "constraints": plain(self.constraint, self.title),
            "scenarios": merged(table(self.scenarios, self.title)),
            "new_infections": formulas,
            "disease_free": formulas,
            "effectiveness": record(burden=self.formula, cost=self.formula),
            "claimed": record(costates=rates, controls=formulas),
            "fit": self.fit,
        }

    def _groups(self, given: Any) -> Document:
        """Read the groups first, since all other tables depend on them."""
        typed: Any = next((value for key, value in self._items("problem", given) if key.lower() == "groups"), {})
        groups = self.table("groups", typed, self.group, self.name)
        self.faults.raise_any()
        self.groups = {name: labels_of(group) for name, group in groups.items()}
        return groups

    def keyed(self, place: str, given: Any, entry: Keyed, read_key: KeyReader) -> Document:
        return self.table(place, given, lambda inner, value: entry(inner, value, inner[len(place) + 1 :]), read_key)

    def indexed(self, read_name: KeyReader, place: str, key: str) -> str:
        base, indices = split_name(key)
        if indices and not self.groups:
            self.faults.add(
                place,
                f'{quoted(key)} is not a name; for brackets, add [groups] with one such as age = ["young", "old"]',
            )
            return ""
        name = read_name(place, base)
        return with_indices(name, indices) if name else ""

    def title(self, place: str, key: str) -> str:
        """Read a key that may be any text. Brackets in it are indices only if they hold groups."""
        text = self.text(place, key)
        base, indices = split_name(text)
        if indices and text.endswith("]") and all(index in self.groups for index in indices):
            return with_indices(base, indices)
        return text

    def formulas(self, place: str, given: Any, key: str) -> Any:
        return self.for_members(place, given, key) if self.axes(key) else self.formula(place, given)

    def _check_format(self, given: Any) -> None:
        """Refuse a newer format at once, since its other faults would be noise."""
        for key, number in self._items("problem", given):
            if key.lower() == "format" and self.formula("format", number) not in (FORMAT, str(FORMAT)):
                cause = f"this version of epicontrol reads format {FORMAT}; a newer format needs an upgrade"
                self.faults.add(f"format {quoted(self.formula('format', number))}", cause)
        self.faults.raise_any()

    def first_date(self, place: str, given: Any) -> str:
        found = _as_date(given)
        if not found:
            advice = f"write year, month and day, as in {date_text(_EXAMPLE_DATE)}"
            self.faults.add(place, f"{quoted(str(given).strip())} is not a date; {advice}")
        return date_text(found or _EXAMPLE_DATE)

    def event(self, place: str, given: Any) -> Document:
        """Read an event. Only `at` in lower case is the time, so a state may be called AT."""

        def entry(inner: str, value: Any) -> Any:
            return self.values(inner, value) if inner == f"{place}.at" else self.formula(inner, value)

        read_key = partial(self.indexed, self.varying_name)
        found = self.table(place, given, entry, read_key) if isinstance(given, Mapping) else {}
        if "at" not in found or len(found) < 2:
            self.faults.add(place, 'needs a time and a new value, such as { at = 20, S = "0.75*S" }')
        return {"at": [0]} | found

    def horizon(self, place: str, given: Any) -> Any:
        if isinstance(given, Mapping):
            return self._complete(place, given, {"min": self.formula, "max": self.formula}, min=1, max=2)
        return self.pair(place, given) if isinstance(given, list | tuple) else self.formula(place, given)

    def control(self, place: str, given: Any) -> Document:
        """The bounds may also stand alone, as [0, 1], or be given as `min` and `max`."""
        if isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0:
            given = {"bounds": given}
        if not isinstance(given, Mapping):
            self.faults.add(place, "needs bounds; write { bounds = [0, 1] }")
            return {"bounds": [0, 1]}
        fields: dict[str, Reader] = {"bounds": self.pair, "hold": self.formula, "off": self.formula}
        fields |= {"during": self.pair, "initial": self.formula, "max_change": self.formula}
        fields |= {"label": self.text, "unit": self.text}
        entry = self.record(place, given, fields | {"min": self.formula, "max": self.formula})
        ends = [entry.pop(key) for key in ("min", "max") if key in entry]
        if len(ends) != (0 if "bounds" in entry else 2):
            self.faults.add(place, "needs `bounds`, or else both `min` and `max`")
        return {"bounds": ends if len(ends) == 2 else [0, 1]} | entry

    def constraint(self, place: str, given: Any) -> Document:
        fields: dict[str, Reader] = {**dict.fromkeys(_KINDS, self.text), "at": self.values, "during": self.pair}
        entry = self.record(place, given, fields) if isinstance(given, Mapping) else {}
        if len(entry.keys() & _KINDS) == 1:
            return entry
        self.faults.add(place, 'needs exactly one of path, integral or terminal, such as { path = "I <= 100" }')
        return {"path": "0 <= 1"}

    def scenarios(self, place: str, given: Any, key: str) -> Document:
        """Return the scenarios by name. A key gives one, or one for each member if it has groups in it."""

        def entry(inner: str, value: Any, name: str) -> Any:
            return self.horizon(inner, value) if name.lower() == "horizon" else self.for_members(inner, value, name)

        overrides = self.keyed(place, given, entry, lambda _, name: name)
        axes = self.axes(key)
        base, indices = split_name(key)
        if len(axes) < len(indices):
            return {key: overrides}
        found = {}
        for labels in product(*(axis.labels for axis in axes)):
            own = {axis.group: as_index(label, self.groups) for axis, label in zip(axes, labels, strict=True)}
            title = with_indices(base, labels) if axes else key
            found[title] = {for_member(name, own): for_member(value, own) for name, value in overrides.items()}
        return found


def _as_date(given: Any) -> datetime | None:
    if isinstance(given, date):
        return datetime.fromisoformat(given.isoformat()).replace(tzinfo=None)
    with suppress(ValueError):
        text = str(given).strip()
        if DATE.fullmatch(text):
            return datetime.fromisoformat(text)
    return None


def _short_form(entry: Document, main_key: str) -> Any:
    """Return the bare value of an entry that has nothing else, unless that value is itself a table."""
    return entry[main_key] if len(entry) == 1 and not isinstance(entry[main_key], dict) else entry


def to_text(document: Document) -> str:
    tables = {key: value for key, value in document.items() if key not in (*SETTINGS, "claimed")}
    for title, key in _MAIN_KEY.items():
        if title in tables:
            tables[title] = {name: _short_form(entry, key) for name, entry in tables[title].items()}
    tables |= {f"claimed.{key}": value for key, value in document.get("claimed", {}).items()}
    if "fit" in tables:
        fit = dict(tables.pop("fit"))
        observed = fit.pop("observe")
        tables |= {"fit": fit, "fit.observe": observed}
    return write_document({key: document[key] for key in SETTINGS if key in document}, tables)
