"""The entries that may come from tables: groups, their members' values, and inputs. The numbers are kept."""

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

Files = Callable[[str], bytes]  # gives the table that a `file` names, or raises OSError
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
        """The groups in a key, which must not have too many members together."""
        axes = [Axis(index, self.groups[index]) for index in split_name(key)[1] if index in self.groups]
        if math.prod(len(axis.labels) for axis in axes) > limits.NAMES:
            self.faults.add(key, f"has more members than the limit of {limits.NAMES:,}")
            self.faults.raise_any()
        return axes

    def group(self, place: str, given: Any) -> int | list[str]:
        given = given.tolist() if hasattr(given, "tolist") else list(given) if isinstance(given, range) else given
        if _has_file(given):
            keys = {"column": place.partition(".")[2]} | self.record(place, given, self._file_keys())
            with self.reading(place, keys) as (data, request):
                given = read_labels(data(), request)
            self.faults.raise_any()
        count = given if isinstance(given, int) else len(given) if isinstance(given, list | tuple) else 0
        if isinstance(given, bool) or not 0 < count <= limits.NAMES:
            forms = 'a list of labels, a count, or { file = "...", column = "..." }'
            self.faults.add(
                place, f"must be {forms}; with at least one member, and at most the limit of {limits.NAMES:,}"
            )
            return 1
        if isinstance(given, int):
            return given
        seen: dict[str, str] = {}
        for label in (self.label(place, each) for each in given):
            if label.casefold() in seen or not 0 < len(label) <= limits.NAME_LENGTH:
                limit = f"must have from 1 to the limit of {limits.NAME_LENGTH} characters"
                self.faults.add(
                    place, f"the label {quoted(label)} {'is repeated' if label.casefold() in seen else limit}"
                )
            seen[label.casefold()] = label
        return list(seen.values())

    def label(self, place: str, given: Any) -> str:
        """A member or a column may be called 2020."""
        return self.text(place, str(given) if isinstance(given, int | float | date) else given)

    def for_members(self, place: str, given: Any, key: str, depth: int = 0) -> Any:
        """One value; or for a name with groups, lists or tables of them by member."""
        given = given.tolist() if self.groups and hasattr(given, "tolist") else given
        if _has_file(given) and self.axes(key) and not depth:
            return self._from_table(place, self.record(place, given, self._file_keys()), self.axes(key))
        if not self.groups or depth >= limits.NESTING or not isinstance(given, Mapping | list | tuple):
            return self.formula(place, given)
        if isinstance(given, Mapping):
            return {label: self.for_members(place, each, key, depth + 1) for label, each in self._items(place, given)}
        return [self.for_members(place, each, key, depth + 1) for each in given[: limits.NAMES + 1]]

    def quantity(self, main: str, place: str, given: Any, key: str) -> Document:
        def value(inner: str, found: Any) -> Any:
            return self.for_members(place, found, key) if split_name(key)[1] else self.formula(inner, found)

        fields: dict[str, Reader] = {main: value, "range": self.pair}
        fields |= dict.fromkeys(("label", "unit", "source"), self.text)
        if not isinstance(given, Mapping):
            return {main: value(place, given)}
        if axes := self.axes(key):
            own = {word: it for word, it in given.items() if str(word).lower() in fields and word not in axes[0].labels}
            if main not in map(str.lower, own):
                given = own | {main: {word: it for word, it in given.items() if word not in own}}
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
        """By key: one entry; or one for each member, where the members have values of their own."""
        shared: dict[str, Reader] = {"between": self.choice("kind", "steps", "linear", step="steps")}
        shared |= {"label": self.text, "unit": self.text}
        if not isinstance(given, Mapping):
            self.faults.add(
                place, 'needs { times = [...], values = [...] } or { file = "...", time = "...", column = "..." }'
            )
            return {key: _NO_INPUT}
        if not _has_file(given):
            values: Reader = (
                (lambda inner, found: self.for_members(inner, found, key)) if self.axes(key) else self.values
            )
            return {key: self._complete(place, given, {"times": self.values, "values": values} | shared, **_NO_INPUT)}
        keys, known = self.record(place, given, self.series_keys() | shared), len(self.faults)
        kept, found = {word: keys.pop(word) for word in shared if word in keys}, {}
        for member, own in self._requests(key, keys):
            found[member] = (self._series(place, own) if len(self.faults) == known else _NO_INPUT) | kept
        return found

    def _requests(self, key: str, keys: Document) -> Iterator[tuple[str, Document]]:
        """A member has the column of its label; or with `column`, the rows that have it under the group's name."""
        (base, indices), axes = split_name(key), self.axes(key)
        for labels in product(*(axis.labels for axis in axes)):
            own = dict(zip((axis.group for axis in axes), labels, strict=True))
            name = with_indices(
                base, (as_index(own[index], self.groups) if index in own else index for index in indices)
            )
            by_column = own and "column" not in keys and not self.request(keys).is_wide
            column = {"column": own.popitem()[1]} if by_column else {}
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
        if isinstance(first := series.times[0], datetime) and not self.calendar:
            raise TableError(f"has dates, which need one such as start = {first.date()} at the top of the problem")
        typed = [date_text(time) if isinstance(time, datetime) else _plain(time) for time in series.times]
        return {"times": typed, "values": ["" if math.isnan(value) else _plain(value) for value in series.values]}


def _plain(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
