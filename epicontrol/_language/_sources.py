"""Read the entries that may come from tables: groups, their members' values, and inputs.

The document keeps the numbers that were read, in place of the name of their file.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from itertools import product
from typing import Any

from epicontrol._base import Faults, date_text, limits, quoted
from epicontrol._language._entries import Document, Entries, Reader
from epicontrol._language._indices import as_index, split_name, with_indices
from epicontrol._language._tables import (
    EPIDEMIOLOGICAL,
    ISO,
    ORDERS,
    Axis,
    Counts,
    Request,
    TableError,
    TimeSeries,
    read_labels,
    read_series,
    read_values,
)

Files = Callable[[str], bytes]  # It returns the table that a `file` names, or raises OSError.
_NO_INPUT = {"times": [0], "values": [1]}


def labels_of(group: int | Sequence[str]) -> tuple[str, ...]:
    return tuple(map(str, range(1, group + 1))) if isinstance(group, int) else tuple(group)


def _has_file(given: Any) -> bool:
    return isinstance(given, Mapping) and any(str(key).lower() == "file" for key in given)


class Sources(Entries):
    def __init__(self, faults: Faults, files: Files) -> None:
        super().__init__(faults)
        self._files = files
        self.groups: dict[str, tuple[str, ...]] = {}

    def axes(self, key: str) -> list[Axis]:
        """Return the groups in a key. Refuse them if together they have too many members."""
        axes = [Axis(index, self.groups[index]) for index in split_name(key)[1] if index in self.groups]
        if math.prod(len(axis.labels) for axis in axes) > limits.NAMES:
            self.faults.add(key, f"has more members than the limit of {limits.NAMES:,}")
            self.faults.raise_any()
        return axes

    def group(self, place: str, given: Any) -> int | list[str]:
        if hasattr(given, "tolist"):
            given = given.tolist()
        elif isinstance(given, range):
            given = list(given)
        if _has_file(given):
            keys = {"column": place.partition(".")[2]} | self.record(place, given, self._file_keys())
            with self.reading(place, keys) as (data, request):
                given = read_labels(data(), request)
            self.faults.raise_any()
        count = len(given) if isinstance(given, list | tuple) else given
        if isinstance(count, bool) or not isinstance(count, int) or not 0 < count <= limits.NAMES:
            forms = 'a list of labels, a count, or { file = "...", column = "..." }'
            self.faults.add(
                place, f"must be {forms}; with at least one member, and at most the limit of {limits.NAMES:,}"
            )
            return 1
        if isinstance(given, int):
            return given
        seen: dict[str, str] = {}
        for typed in given:
            label = self.label(place, typed)
            if label.casefold() in seen:
                self.faults.add(place, f"the label {quoted(label)} is repeated")
            elif not 0 < len(label) <= limits.NAME_LENGTH:
                cause = f"must have from 1 to the limit of {limits.NAME_LENGTH} characters"
                self.faults.add(place, f"the label {quoted(label)} {cause}")
            seen[label.casefold()] = label
        return list(seen.values())

    def label(self, place: str, given: Any) -> str:
        """Read a label. It may be typed as a number or a date, since a member or a column may be called 2020."""
        return self.text(place, str(given) if isinstance(given, int | float | date) else given)

    def for_members(self, place: str, given: Any, key: str, depth: int = 0) -> Any:
        """Read one value. A name with groups may instead have lists or tables of values by member, or a file."""
        given = given.tolist() if self.groups and hasattr(given, "tolist") else given
        if _has_file(given) and self.axes(key) and not depth:
            return self._from_table(place, self.record(place, given, self._file_keys()), self.axes(key))
        if not self.groups or depth >= limits.NESTING or not isinstance(given, Mapping | list | tuple):
            return self.formula(place, given)
        if isinstance(given, Mapping):
            return {label: self.for_members(place, each, key, depth + 1) for label, each in self._items(place, given)}
        return [self.for_members(place, each, key, depth + 1) for each in given[: limits.NAMES + 1]]

    def quantity(self, main: str, place: str, given: Any, key: str) -> Document:
        """Read a parameter or a state. `main` is the key of its value, which may also stand alone."""

        def value(inner: str, found: Any) -> Any:
            return self.for_members(place, found, key) if split_name(key)[1] else self.formula(inner, found)

        fields: dict[str, Reader] = {main: value, "range": self.pair}
        fields |= dict.fromkeys(("label", "unit", "source"), self.text)
        if not isinstance(given, Mapping):
            return {main: value(place, given)}
        axes = self.axes(key)
        if axes:  # Without the main key, all that is not a field is taken for the members' values.
            labels = axes[0].labels
            own = {word: item for word, item in given.items() if str(word).lower() in fields and word not in labels}
            if main not in map(str.lower, own):
                by_member = {word: item for word, item in given.items() if word not in own}
                given = own | {main: by_member}
        return self._complete(place, given, fields, **{main: 1})

    def _file_keys(self) -> dict[str, Reader]:
        return {
            "file": lambda _, name: str(name),
            **dict.fromkeys(("column", "sheet"), self.label),
            "where": lambda inner, given: self.table(inner, given, self.label, self.text),
            "decimal": self.choice("mark", ".", ","),
        }

    def series_keys(self) -> dict[str, Reader]:
        other_names = dict.fromkeys(("mmwr", "cdc", "epi"), EPIDEMIOLOGICAL)
        return self._file_keys() | {
            "time": self._time_columns,
            "date_order": self.choice("order", *ORDERS),
            "weeks": self.choice("kind of weeks", ISO, EPIDEMIOLOGICAL, **other_names),
        }

    def _time_columns(self, place: str, given: Any) -> str | list[str]:
        if not isinstance(given, list | tuple):
            return self.label(place, given)
        if not 1 <= len(given) <= 3:
            forms = '["year", "week"], ["year", "month"] or ["year", "month", "day"]'
            self.faults.add(place, f"must be the name of one column, or those of several, as in {forms}")
        names = [self.label(place, name) for name in given[:3]]
        return names[0] if len(names) == 1 else names

    def request(self, keys: Document) -> Request:
        return Request(**{key: value for key, value in keys.items() if key != "file"}, calendar=self.calendar)

    @contextmanager
    def reading(self, place: str, keys: Document) -> Iterator[tuple[Callable[[], bytes], Request]]:
        """Yield a function that loads the table, and the request. An error in the block is recorded as a fault."""
        name = keys["file"]
        try:
            yield lambda: self._files(name), self.request(keys)
        except (TableError, OSError, ValueError) as error:
            cause = error if isinstance(error, TableError) else f"cannot be read: {getattr(error, 'strerror', error)}"
            self.faults.add(f"{place}: {name}", str(cause))

    def _from_table(self, place: str, keys: Document, axes: list[Axis]) -> Any:
        def nested(member: tuple[str, ...]) -> Any:
            if len(member) == len(axes):
                return _plain(numbers[member])
            return [nested((*member, label)) for label in axes[len(member)].labels]

        with self.reading(place, keys) as (data, request):
            numbers, notes = read_values(data(), request, axes)
            self.warnings += [f"{place}: {keys['file']}: {note}" for note in notes]
            return nested(())
        return 1

    def inputs(self, place: str, given: Any, key: str) -> Document:
        """Return the inputs by key. There is one, or one for each member if the members' values come from a file."""

        def by_member(inner: str, typed: Any) -> Any:
            return self.for_members(inner, typed, key)

        shared: dict[str, Reader] = {"between": self.choice("kind", "steps", "linear", step="steps")}
        shared |= {"label": self.text, "unit": self.text}
        if not isinstance(given, Mapping):
            self.faults.add(
                place, 'needs { times = [...], values = [...] } or { file = "...", time = "...", column = "..." }'
            )
            return {key: _NO_INPUT}
        if not _has_file(given):
            values: Reader = by_member if self.axes(key) else self.values
            return {key: self._complete(place, given, {"times": self.values, "values": values} | shared, **_NO_INPUT)}
        keys = self.record(place, given, self.series_keys() | shared)
        faults_before = len(self.faults)
        kept = {word: keys.pop(word) for word in shared if word in keys}
        found = {}
        for member, own in self._requests(key, keys):
            series = self._series(place, own) if len(self.faults) == faults_before else _NO_INPUT
            found[member] = series | kept
        return found

    def _requests(self, key: str, keys: Document) -> Iterator[tuple[str, Document]]:
        """Yield each member's name, with the keys that pick its series from the table.

        A member has the column of its label. With `column`, it has the rows with its label under the group's name.
        """
        base, indices = split_name(key)
        axes = self.axes(key)
        for labels in product(*(axis.labels for axis in axes)):
            own = dict(zip((axis.group for axis in axes), labels, strict=True))
            own_indices = (as_index(own[index], self.groups) if index in own else index for index in indices)
            name = with_indices(base, own_indices)
            column = {}
            if own and "column" not in keys and not self.request(keys).is_wide:
                _, last_label = own.popitem()  # The other groups still pick rows.
                column = {"column": last_label}
            yield name, keys | column | {"where": keys.get("where", {}) | own}

    def _series(self, place: str, keys: Document) -> Document:
        with self.reading(place, keys) as (data, request):
            if not request.time or (not request.column and not request.is_wide):
                raise TableError("needs the names of two of its columns, as `time` and `column`")
            series = read_series(data(), request)
            self.warnings += [f"{place}: {keys['file']}: {note}" for note in series.notes]
            return self.as_entry(series)
        return _NO_INPUT

    def as_entry(self, series: TimeSeries | Counts) -> Document:
        first = series.times[0]
        if isinstance(first, datetime) and not self.calendar:
            raise TableError(f"has dates, which need one such as start = {first.date()} at the top of the problem")
        typed = [date_text(time) if isinstance(time, datetime) else _plain(time) for time in series.times]
        return {"times": typed, "values": ["" if math.isnan(value) else _plain(value) for value in series.values]}


def _plain(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
