"""Groups, written out once: each key with indices becomes an entry for each of its members."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from epicontrol._base import Faults, fold, limits, nearest, quoted
from epicontrol._language import Document, label_in, labels_of, split_name, with_indices
from epicontrol._spec import Family

DECLARING = ("parameters", "inputs", "states", "controls", "definitions")
_BY_MEMBER = {"parameters": "value", "states": "initial"}  # the key of the entry that may differ by member
_MOST = {"states": limits.STATES, "controls": limits.CONTROLS}
Present = Mapping[str, str]  # the present member of each group; empty where a key has the group twice


class MemberFormula(str):
    """A formula as it was typed, for one member."""

    present: Present = {}  # noqa: RUF012


def bound(given: Any, present: Present) -> Any:
    if isinstance(given, str) and present:
        given = MemberFormula(given)
        given.present = present
    elif isinstance(given, list):
        return [bound(each, present) for each in given]
    return {key: bound(each, present) for key, each in given.items()} if isinstance(given, dict) else given


class WrongShape(Exception):
    pass


def picked(given: Any, members: Sequence[tuple[str, Sequence[str], str]]) -> Any:
    """One member's value, from lists in order or tables by label. `members` has each group, its labels and one."""
    for group, labels, label in members:
        if isinstance(given, list):
            if len(given) != len(labels):
                raise WrongShape(f"has a list of {len(given)} values, but {group} has {len(labels)} members")
            given = given[labels.index(label)]
        elif isinstance(given, dict):
            for key in (
                (key for key in given if key not in labels) if len(given) != len(labels) or label not in given else ()
            ):
                raise WrongShape(f"{quoted(key)} is no member of {group}{nearest(key, labels)}")
            if label not in given:
                raise WrongShape(f"has no value for {quoted(label)}")
            given = given[label]
    return given


def one_value(given: Any, members: Sequence[tuple[str, Sequence[str], str]]) -> Any:
    if len(members) > 1 and isinstance(given, list) and not all(isinstance(row, list | dict) for row in given):
        raise WrongShape(f"needs a list for each member of {members[0][0]}, which is the row")
    if isinstance(value := picked(given, members), list | dict):
        raise WrongShape("has a list or a table where one value belongs")
    return value


class Members:
    def __init__(self, document: Document, faults: Faults) -> None:
        self._document, self._faults, self._size = document, faults, 0
        self.groups = {name: labels_of(group) for name, group in document.get("groups", {}).items()}
        self.families: dict[str, Family] = {}

    def flat(self) -> Document:
        """The document of the same problem without groups."""
        if not self.groups:
            return self._document
        flat = dict(self._document)
        for title in DECLARING:
            self._declare(title)
        self._faults.raise_any()
        for title in filter(flat.get, (*DECLARING, "dynamics", "new_infections", "disease_free")):
            flat[title] = self._table(title, flat[title])
        flat["claimed"] = {key: self._table(f"claimed.{key}", table) for key, table in flat.get("claimed", {}).items()}
        flat["infected"] = [name for key in flat.get("infected", []) for name in self._of_key("infected", key)]
        flat["constraints"] = {name: bound(entry, own) for name, _, entry, own in self._titled("constraints")}
        flat["events"] = {name: self._event(name, key, entry, own) for name, key, entry, own in self._titled("events")}
        flat["scenarios"] = {
            name: {
                flat_name: value
                for key, given in entry.items()
                for flat_name, value in self._scenario(name, key, given)
            }
            for name, entry in flat.get("scenarios", {}).items()
        }
        return flat

    def _declare(self, title: str) -> None:
        keys: dict[str, list[tuple[str, ...]]] = {}
        for base, indices in map(split_name, self._document.get(title, {})):
            keys.setdefault(base, []).append(indices)
        count = 0
        for base, patterns in keys.items():
            if base in self.groups or (base in self.families and any(patterns)):
                self._faults.add(
                    f"{title}.{base}", f"{quoted(base)} is already the name of a group, or is declared twice"
                )
            elif len(set(map(len, patterns))) > 1:
                self._faults.add(f"{title}.{base}", "must have the same number of indices in each of its keys")
            elif any(patterns):
                axes = tuple(self._axis(f"{title}.{base}", column) for column in zip(*patterns, strict=True))
                self.families[base] = Family(title, axes, {}, {})
            count += max(math.prod(len(self.groups.get(index, "1")) for index in indices) for indices in patterns)
        if count > (most := _MOST.get(title, limits.NAMES)):
            self._faults.add(f"[{title}]", f"with its groups written out it has {count:,}, past the limit of {most:,}")

    def _axis(self, place: str, indices: tuple[str, ...]) -> str:
        """The group that these keys name there, or else the one that has their labels."""
        named = [index for index in indices if index in self.groups]
        having = [group for group, labels in self.groups.items() if {*map(label_in, indices)} <= {*labels}]
        if not named and len(having) != 1:
            cause = (
                "could be a member of several groups" if having else f"is no group{nearest(indices[0], self.groups)}"
            )
            self._faults.add(f"{place}[...]", f"{quoted(indices[0])} {cause}")
        return (*named, *having, "")[0]

    def _members(self, place: str, key: str, present: Present) -> Iterator[tuple[str, tuple[str, ...], list[Any]]]:
        """Those that a key stands for: each name, its labels, and what `picked` needs. A bare name is all of them."""
        base, indices = split_name(key)
        base = next((name for name in self.families if fold(name) == fold(base)), base)
        if base not in self.families:
            yield key, (), []
            return
        axes = self.families[base].axes
        indices = tuple(present.get(index) or index for index in indices) or axes
        choices = [self.groups.get(index, (label_in(index),)) for index in indices]
        if len(indices) != len(axes):
            self._faults.add(place, f"{quoted(base)} takes {len(axes)} indices, as in {with_indices(base, axes)}")
            return
        for axis, labels in zip(axes, choices, strict=True):
            if strange := [label for label in labels if label not in self.groups[axis]]:
                self._faults.add(
                    place, f"{quoted(strange[0])} is no member of {axis}{nearest(strange[0], self.groups[axis])}"
                )
                return
        self._grow(place, math.prod(map(len, choices)))
        for labels in product(*choices):
            free = [
                (index, self.groups[index], label)
                for index, label in zip(indices, labels, strict=True)
                if index in self.groups
            ]
            yield with_indices(base, labels), labels, free

    def _grow(self, place: str, count: int) -> None:
        self._size += count
        if self._size > limits.TOKENS:
            self._faults.add(
                place, f"with its groups written out, the problem is past the limit of {limits.TOKENS:,} values"
            )
            self._faults.raise_any()

    def _of_key(self, place: str, key: str) -> list[str]:
        return [
            name
            for name, labels, _ in self._members(place, key, {})
            if not labels or name in self._family(name).members
        ]

    def _family(self, member: str) -> Family:
        return self.families[member.partition("[")[0]]

    def _present(self, name: str, labels: tuple[str, ...], free: list[Any]) -> Present:
        pairs = [*zip(self._family(name).axes, labels, strict=True)] if labels else []
        own = {group: label for group, _, label in free}
        return own | {group: label * ([axis for axis, _ in pairs].count(group) == 1) for group, label in pairs}

    def _table(self, title: str, table: Document) -> Document:
        """A key with more labels overrides one with fewer. A family stands where its first key does."""
        found: dict[str, Document] = {split_name(key)[0]: {} for key in table}
        for key in sorted(table, key=lambda key: sum(index not in self.groups for index in split_name(key)[1])):
            place, own = f"{title}.{key}", found[split_name(key)[0]]
            for count, (name, labels, free) in enumerate(self._members(place, key, {})):
                if labels and title in DECLARING:
                    self._family(name).members[name], self._family(name).keys[name] = labels, key
                elif labels and name not in self._family(name).members and free:
                    continue
                self._faults.stands_for(f"{title}.{name}", place, name * bool(count))
                own[name] = bound(self._entry(title, name, table[key], free), self._present(name, labels, free))
        return {name: entry for own in found.values() for name, entry in own.items()}

    def _entry(self, title: str, name: str, entry: Any, free: list[Any]) -> Any:
        try:
            if title == "inputs":
                return entry | {"values": self._input_values(f"inputs.{name}", entry, free)}
            if main := _BY_MEMBER.get(title):
                return entry | {main: one_value(entry[main], free)}
            return entry if title == "controls" else one_value(entry, free)
        except WrongShape as error:
            self._faults.add(f"{title}.{name}", str(error))
            self._faults.raise_any()

    def _input_values(self, place: str, entry: Document, free: list[Any]) -> list[Any]:
        """One list for all members, or one for each."""
        values = entry["values"] if isinstance(entry["values"], list | dict) else [entry["values"]]
        values = (
            picked(values, free)
            if isinstance(values, dict) or any(isinstance(v, list | dict) for v in values)
            else values
        )
        self._grow(place, 2 * len(entry["times"]))
        return [one_value(value, []) for value in (values if isinstance(values, list) else [values])]

    def _titled(self, title: str) -> Iterator[tuple[str, str, Any, Present]]:
        """Constraints and events: each member's name, its key, the entry and the present members."""
        for key, entry in sorted(self._document.get(title, {}).items(), key=lambda item: not self._groups_in(item[0])):
            groups = self._groups_in(key)
            self._grow(f"{title}.{key}", math.prod(len(self.groups[group]) for group in groups) * len(str(entry)) // 10)
            for count, labels in enumerate(product(*(self.groups[group] for group in groups))):
                name = with_indices(split_name(key)[0], labels) if groups else key
                self._faults.stands_for(f"{title}.{name}", f"{title}.{key}", name * bool(count))
                yield (
                    name,
                    key,
                    entry,
                    {g: label * (groups.count(g) == 1) for g, label in zip(groups, labels, strict=True)},
                )

    def _groups_in(self, title: str) -> tuple[str, ...]:
        indices = split_name(title)[1]
        return indices if title.endswith("]") and self.groups.keys() >= {*indices} else ()

    def _event(self, event: str, typed: str, entry: Document, present: Present) -> Document:
        found = {"at": bound(entry["at"], present)}
        for key, given in entry.items():
            place = f"events.{typed}.{key}"
            for count, (name, labels, free) in enumerate(self._members(place, key, present) if key != "at" else ()):
                self._faults.stands_for(f"events.{event}.{name}", place, name * bool(count))
                found[name] = bound(given, {**present, **self._present(name, labels, free)})
        return found

    def _scenario(self, scenario: str, key: str, given: Any) -> Iterator[tuple[str, Any]]:
        place = f"scenarios.{scenario}.{key}"
        for count, (name, labels, free) in enumerate(self._members(place, key, {})):
            self._faults.stands_for(f"scenarios.{scenario}.{name}", place, name * bool(count))
            value = given if key.lower() == "horizon" else self._entry(f"scenarios.{scenario}", name, given, free)
            yield name, bound(value, self._present(name, labels, free))
