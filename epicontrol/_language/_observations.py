"""The table [fit]: what to estimate, and what was observed. The numbers are kept, as an input's are."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

from epicontrol._base import quoted
from epicontrol._language._entries import Document, Reader
from epicontrol._language._indices import as_index, for_member, split_name, with_indices
from epicontrol._language._sources import Sources
from epicontrol._language._tables import NoColumn, Request, Series, read_counts

NORMAL, POISSON, NEGATIVE_BINOMIAL = "normal", "poisson", "negative-binomial"
SINCE_LAST_ROW = "since-last-row"
_SYNONYMS = {
    "gaussian": NORMAL, "least-squares": NORMAL, "negative binomial": NEGATIVE_BINOMIAL,
    "negative_binomial": NEGATIVE_BINOMIAL,
}  # fmt: skip
_NOTHING = {"times": [0], "values": [0]}


class Observations(Sources):
    def fit(self, place: str, given: Any) -> Document:
        own: dict[str, Reader] = {
            "estimate": lambda inner, it: self.table(inner, it, self.pair, self.text),
            "notes": lambda inner, it: [self.text(inner, note) for note in (it if isinstance(it, list) else [it])],
            "observe": lambda inner, it: self.table(inner, it, self._observed, self.text),
        }
        known = len(self.faults)
        source = self.record(place, given, {key: it for key, it in self.series_keys().items() if key != "column"} | own)
        fit = {word: source.pop(word) for word in own if word in source}
        examples = {"estimate": "{ beta = [0.1, 5] }", "observe": '{ cases = { rate = "beta*S*I/N" } }'}
        for word in (word for word in examples if word not in fit and len(self.faults) == known):
            self.faults.add(place, f"needs `{word}`, such as {word} = {examples[word]}")
        unread = [key for key, entry in fit.get("observe", {}).items() if "values" not in entry]
        if unread and not {"file", "time"} <= source.keys():
            self.faults.add(place, "needs `file`, and the name of its column of times as `time`")
        elif source and not unread and len(self.faults) == known:
            self.faults.add(place, "has a `file`, but each entry under `observe` has its own `values`")
        elif len(unread) > 1 and source["time"].lower() == "columns":
            self.faults.add(f"{place}.observe", 'takes one entry where time = "columns", since a row is one series')
        self.faults.raise_any()
        notes = dict.fromkeys(fit.pop("notes", []))
        observed = {
            name: own
            for key, entry in fit.pop("observe").items()
            for name, own in (self._read(place, key, entry, source, notes) if key in unread else [(key, entry)])
        }
        return fit | ({"notes": list(notes)} if notes else {}) | {"observe": observed}

    def _observed(self, place: str, given: Any) -> Document:
        fields: dict[str, Reader] = {"value": self.formula, "rate": self.formula, "cumulative": self._truth}
        fields |= {
            "period": self._period,
            "noise": self.choice("noise", POISSON, NORMAL, NEGATIVE_BINOMIAL, **_SYNONYMS),
        }
        fields |= {"times": self.values, "values": self._with_gaps}
        entry = self.record(place, given, fields) if isinstance(given, Mapping) else {}
        if ("value" in entry) == ("rate" in entry):
            self.faults.add(place, 'needs { value = "I" } for a level, or { rate = "sigma*E" } for new cases')
        elif "value" in entry and (entry.get("cumulative") or "period" in entry):
            self.faults.add(place, "`cumulative` and `period` go with `rate`, not with `value`")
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
        """An empty text stands for a time at which nothing was observed."""
        given = given.tolist() if hasattr(given, "tolist") else given
        items = given if isinstance(given, list | tuple) else [given]
        return self.values(place, ["" if item is None or item != item else item for item in items])

    def _read(
        self, place: str, key: str, entry: Document, source: Document, notes: dict[str, None]
    ) -> Iterator[tuple[str, Document]]:
        """An entry; or one for each member, until one cannot be read."""
        known, counts = len(self.faults), set[int]()
        for name, present, layouts in self._layouts(key, source):
            series = _NOTHING
            with self.reading(f"{place}.observe.{key}", source) as (data, _):
                found = self._first_that_fits(data(), layouts) if len(self.faults) == known else None
                series = self.as_entry(found) if found else series
                notes |= dict.fromkeys(f"{key}: {note}" for note in (found.notes if found else ()))
            counts.add(len(series["times"]))
            yield name, {word: for_member(value, present) for word, value in entry.items()} | series
        if len(counts) > 1:
            notes[f"{key}: the members have from {min(counts)} to {max(counts)} rows; check their labels"] = None

    def _first_that_fits(self, data: bytes, layouts: list[Document]) -> Series:
        for keys in layouts[1:]:
            with suppress(NoColumn):
                return read_counts(data, Request(**keys, dated=self.dated))
        return read_counts(data, Request(**layouts[0], dated=self.dated))

    def _layouts(self, key: str, source: Document) -> Iterator[tuple[str, dict[str, str], list[Document]]]:
        """A member has the rows with its label under the group's name; or a column, as cases[old] or as old."""
        (base, indices), axes = split_name(key), self.axes(key)
        keys = {word: value for word, value in source.items() if word != "file"}
        if len(axes) != len(indices) or not axes:
            yield key, {}, [keys | {"column": key}]
            return
        for labels in product(*(axis.labels for axis in axes)):
            rows = keys.get("where", {}) | dict(zip(indices, labels, strict=True))
            columns = () if keys["time"].lower() == "columns" else (with_indices(base, labels), ",".join(labels))
            present = {group: as_index(label, self.groups) for group, label in zip(indices, labels, strict=True)}
            layouts = [keys | {"column": base, "where": rows}, *(keys | {"column": column} for column in columns)]
            yield with_indices(base, present.values()), present, layouts
