"""Read the table [fit], which says what to estimate and what was observed.

The document keeps the numbers that were read, as it does for an input.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

from epicontrol._base import quoted
from epicontrol._language._entries import Document, Reader
from epicontrol._language._indices import as_index, for_member, split_name, with_indices
from epicontrol._language._sources import Sources
from epicontrol._language._tables import MONTH, WEEK, Counts, NoColumn, NoRow, TableError, read_counts, read_line_list

NORMAL, POISSON, NEGATIVE_BINOMIAL = "normal", "poisson", "negative-binomial"
SINCE_LAST_ROW = "since-last-row"
BY_START, BY_END = "start", "end"
SHARED, PER_COLUMN = "shared", "per-column"
_SAYS_START = re.compile(r"start|begin|commenc|d[eé]but|in[ií][cz]io|anfang|awal|\bfrom\b", re.IGNORECASE)
_SYNONYMS = {
    "gaussian": NORMAL, "least-squares": NORMAL, "negative binomial": NEGATIVE_BINOMIAL,
    "negative_binomial": NEGATIVE_BINOMIAL,
}  # fmt: skip
_NEARLY_A_DAY = 0.9  # A day in other units is often typed rounded, as 0.14 of a week.
_NOTHING = {"times": [0], "values": [0]}


class Observations(Sources):
    def fit(self, place: str, given: Any) -> Document:
        own = self._fit_keys()
        source_keys = {key: reader for key, reader in self.series_keys().items() if key != "column"}
        faults_before = len(self.faults)
        source = self.record(place, given, source_keys | own)
        fit = {word: source.pop(word) for word in own if word in source}
        examples = {"estimate": "{ beta = [0.1, 5] }", "observe": '{ cases = { rate = "beta*S*I/N" } }'}
        for word, example in examples.items():
            if word not in fit and len(self.faults) == faults_before:
                self.faults.add(place, f"needs `{word}`, such as {word} = {example}")
        unread = [key for key, entry in fit.get("observe", {}).items() if "values" not in entry]
        if unread and not {"file", "time"} <= source.keys():
            self.faults.add(place, "needs `file`, and the name of its column of times as `time`")
        elif source and not unread and len(self.faults) == faults_before:
            self.faults.add(place, "has a `file`, but each entry under `observe` has its own `values`")
        elif len(unread) > 1 and self.request(source).is_wide:
            self.faults.add(f"{place}.observe", 'takes one entry where time = "columns", since a row is one series')
        self.faults.raise_any()
        notes = dict.fromkeys(fit.pop("notes", []))
        observed: dict[str, Document] = {}
        for key, entry in fit.pop("observe").items():
            if key in unread:
                observed.update(self._read(place, key, entry, source, notes))
            else:
                observed[key] = entry
        if unread and "dated" not in fit:
            notes |= dict.fromkeys(self._on_start_dates(source, list(observed.values())))
        if notes:
            fit["notes"] = list(notes)
        return fit | {"observe": observed}

    def _fit_keys(self) -> dict[str, Reader]:
        """Return the readers of the keys of [fit], except those that say how to read its file."""
        return {
            "estimate": lambda place, given: self.table(place, given, self._unknown, self.text),
            "dispersion": self.choice("dispersion", SHARED, PER_COLUMN),
            "dated": self.choice("end of the period", BY_END, BY_START),
            "since": self.formula,
            "until": self.formula,
            "notes": self._notes,
            "observe": lambda place, given: self.table(place, given, self._observed, self.text),
        }

    def _notes(self, place: str, given: Any) -> list[str]:
        notes = given if isinstance(given, list) else [given]
        return [self.text(place, note) for note in notes]

    def _unknown(self, place: str, given: Any) -> Any:
        """An unknown has a pair of bounds, or a table with its bounds and a prior."""
        if not isinstance(given, Mapping):
            return self.pair(place, given)
        if "bounds" not in given:
            self.faults.add(place, 'needs `bounds`, as in { bounds = [0.05, 1], prior = "lognormal(0.2, 0.3)" }')
        return self.record(place, given, {"bounds": self.pair, "prior": self.text})

    def _on_start_dates(self, source: Document, entries: list[Document]) -> Iterator[str]:
        """Yield a note if a column such as `week_start` suggests that rows are not dated by their end, the default."""
        if not any("rate" in entry and not entry.get("line_list") and "covers" not in entry for entry in entries):
            return
        for name in filter(_SAYS_START.search, self.request(source).time_columns):
            yield f'{quoted(name)} is taken as the last day of each period; if it is the first, add dated = "start"'

    def _observed(self, place: str, given: Any) -> Document:
        fields: dict[str, Reader] = {
            "value": self.formula,
            "rate": self.formula,
            "cumulative": self._truth,
            "period": self._period,
            "noise": self.choice("noise", POISSON, NORMAL, NEGATIVE_BINOMIAL, **_SYNONYMS),
            "line_list": self._truth,
            "covers": self.choice("period", WEEK, MONTH),
            "times": self.values,
            "values": self._with_gaps,
        }
        entry = self.record(place, given, fields) if isinstance(given, Mapping) else {}
        key = place.rpartition(".")[2]
        if not entry and key in ("since", "until", "dated", "dispersion", *self.series_keys()):
            self.faults.add(place, f"stands under [fit.observe]; move `{key}` up, under [fit]")
        elif ("value" in entry) == ("rate" in entry):
            self.faults.add(place, 'needs { value = "I" } for a level, or { rate = "sigma*E" } for new cases')
        elif "value" in entry and (entry.get("cumulative") or entry.get("line_list") or "period" in entry):
            self.faults.add(place, "`cumulative`, `line_list` and `period` go with `rate`, not with `value`")
        elif entry.get("line_list") and (entry.get("cumulative") or entry.get("period") == SINCE_LAST_ROW):
            self.faults.add(place, "a line list is counted in periods of one length, such as period = 1 or period = 7")
        elif "covers" in entry and not (self.calendar and "values" in entry):
            self.faults.add(place, "`covers` goes with dates under `times`; a table's own labels say what they cover")
        elif entry.get("cumulative") and entry.get("period", SINCE_LAST_ROW) != SINCE_LAST_ROW:
            self.faults.add(place, "a running total takes no `period`: each difference is since the row before")
        elif len(entry.get("times", ())) != len(entry.get("values", ())):
            self.faults.add(place, "needs as many `values` as `times`")
        return entry

    def _truth(self, place: str, given: Any) -> bool:
        if str(given).lower() not in ("true", "false"):
            self.faults.add(place, f"must be true or false, not {quoted(given)}")
        return str(given).lower() == "true"

    def _period(self, place: str, given: Any) -> str | float:
        words = str(given).lower().replace("_", "-").replace(" ", "-")
        return SINCE_LAST_ROW if words == SINCE_LAST_ROW else self.formula(place, given)

    def _with_gaps(self, place: str, given: Any) -> list[str | float]:
        """Read observed values. None and NaN become an empty text, which marks a time with no observation."""
        given = given.tolist() if hasattr(given, "tolist") else given
        items = given if isinstance(given, list | tuple) else [given]
        return self.values(place, ["" if item is None or item != item else item for item in items])

    def _read(
        self, place: str, key: str, entry: Document, source: Document, notes: dict[str, None]
    ) -> Iterator[tuple[str, Document]]:
        """Yield the entry with its data, or one for each member. After a fault no further member is read."""
        faults_before = len(self.faults)
        members = list(self._layouts(key, source))
        found: dict[str, Counts] = {}
        series: dict[str, Document] = {}
        with self.reading(f"{place}.observe.{key}", source) as (data, _):
            if entry.get("line_list"):
                found = self._line_lists(data(), entry, {name: layouts[0] for name, _, layouts in members}, source)
            else:
                found = {name: self._first_that_fits(data(), entry, layouts) for name, _, layouts in members}
            series = {name: self._as_observed(counts, entry) for name, counts in found.items()}
        for name, present, _ in members:
            own = series[name] if len(self.faults) == faults_before else _NOTHING
            yield name, {word: for_member(value, present) for word, value in entry.items()} | own
        notes |= dict.fromkeys(f"{key}: {note}" for counts in found.values() for note in counts.notes)
        sizes = {len(counts.times) for counts in found.values()}
        if len(sizes) > 1:
            notes[f"{key}: the members have from {min(sizes)} to {max(sizes)} rows; check their labels"] = None

    def _as_observed(self, counts: Counts, entry: Document) -> Document:
        """A level is taken at the last day of its week or month, so only a rate needs to know the label's kind."""
        covers = {"covers": counts.covers} if counts.covers and "rate" in entry else {}
        return covers | self.as_entry(counts)

    def _first_that_fits(self, data: bytes, entry: Document, layouts: list[Document]) -> Counts:
        """Try the layouts by column first. The layout by rows comes last, so its error is the one reported."""
        for keys in layouts[1:]:
            with suppress(NoColumn):
                return read_counts(data, self.request(keys), self._in_whole_days(entry))
        return read_counts(data, self.request(layouts[0]), self._in_whole_days(entry))

    def _in_whole_days(self, entry: Document) -> bool:
        """A rate is counted in whole days, unless its period is shorter than one."""
        period = entry.get("period")
        days = self.calendar.days if self.calendar else 1.0
        return "rate" in entry and not (isinstance(period, int | float) and period * days < _NEARLY_A_DAY)

    def _line_lists(
        self, data: bytes, entry: Document, layouts: dict[str, Document], source: Document
    ) -> dict[str, Counts]:
        """Count each member's cases at the times of all cases, so that all members are observed equally long."""

        def cases(keys: Document) -> Counts:
            return read_line_list(data, self.request(keys | {"column": ""}), self._in_whole_days(entry))

        whole = cases(source)
        found: dict[str, Counts] = {}
        for name, keys in layouts.items():
            own = {}
            notes = list(whole.notes)
            try:
                counts = whole if keys.get("where") == source.get("where") else cases(keys)
                own = dict(zip(counts.times, counts.values, strict=True))
            except NoRow as error:
                notes.append(f"{quoted(name)} has no case, since {error}")
            found[name] = Counts(whole.times, [own.get(time, 0.0) for time in whole.times], whole.covers, notes)
        labelled = sum(sum(counts.values) for counts in found.values())
        last_member = found[name]
        if not labelled:
            raise TableError(last_member.notes[-1])
        unlabelled = sum(whole.values) - labelled
        if unlabelled:
            last_member.notes.append(f"{unlabelled:g} of the cases belong to no member, and are left out")
        return found

    def _layouts(self, key: str, source: Document) -> Iterator[tuple[str, dict[str, str], list[Document]]]:
        """Yield each member's name, its index in each group, and the layouts that its data may have in the table.

        In the first layout, a member has the rows with its label under the group's name.
        In the others it has a column, named as cases[old] or as old.
        """
        base, indices = split_name(key)
        axes = self.axes(key)
        if len(axes) != len(indices) or not axes:
            yield key, {}, [source | {"column": key}]
            return
        for labels in product(*(axis.labels for axis in axes)):
            rows = source.get("where", {}) | dict(zip(indices, labels, strict=True))
            columns = () if self.request(source).is_wide else (with_indices(base, labels), ",".join(labels))
            present = {group: as_index(label, self.groups) for group, label in zip(indices, labels, strict=True)}
            layouts = [source | {"column": base, "where": rows}, *(source | {"column": column} for column in columns)]
            yield with_indices(base, present.values()), present, layouts
