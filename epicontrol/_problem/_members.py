"""Write out the groups of a document, so that each key with indices becomes an entry for each of its members.

With the group age = ["young", "old"], the family S[age] has the members S[young] and S[old].
"young" and "old" are labels, and `age` is the family's axis.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from epicontrol._base import Faults, fold, limits, nearest, quoted
from epicontrol._language import Document, label_in, labels_of, split_name, with_indices
from epicontrol._spec import Family

DECLARING = ("parameters", "inputs", "states", "controls", "definitions")
_BY_MEMBER = {"parameters": "value", "states": "initial"}  # This key of an entry may differ by member.
_MOST = {"states": limits.STATES, "controls": limits.CONTROLS}
Present = Mapping[str, str]  # This gives the present label of each group. It is "" where a key has the group twice.


class FreeIndex(NamedTuple):
    """An index of a key is free if it names a whole group, as `age` does in C[age, old]."""

    group: str
    labels: Sequence[str]
    label: str  # The member at hand has this one of the labels.


class MemberFormula(str):
    """This is a formula as it was typed, with the labels of the member for which it is to be read."""

    present: Present = {}  # noqa: RUF012


def bound(given: Any, present: Present) -> Any:
    """Attach the present labels to each formula in `given`, also inside its lists and tables."""
    if isinstance(given, str) and present:
        formula = MemberFormula(given)
        formula.present = present
        return formula
    if isinstance(given, list):
        return [bound(each, present) for each in given]
    if isinstance(given, dict):
        return {key: bound(each, present) for key, each in given.items()}
    return given


class WrongShape(Exception):
    pass


def picked(given: Any, free: Sequence[FreeIndex]) -> Any:
    """Pick one member's part of `given`. Lists are in the order of the labels, and tables have the labels as keys."""
    for group, labels, label in free:
        if isinstance(given, list):
            if len(given) != len(labels):
                raise WrongShape(f"has a list of {len(given)} values, but {group} has {len(labels)} members")
            given = given[labels.index(label)]
        elif isinstance(given, dict):
            if len(given) != len(labels) or label not in given:
                strange = [key for key in given if key not in labels]
                if strange:
                    raise WrongShape(f"{quoted(strange[0])} is no member of {group}{nearest(strange[0], labels)}")
            if label not in given:
                raise WrongShape(f"has no value for {quoted(label)}")
            given = given[label]
    return given


def one_value(given: Any, free: Sequence[FreeIndex]) -> Any:
    """Pick one member's part of `given`, which must be a single value."""
    if len(free) > 1 and isinstance(given, list) and not all(isinstance(row, list | dict) for row in given):
        raise WrongShape(f"needs a list for each member of {free[0].group}, which is the row")
    value = picked(given, free)
    if isinstance(value, list | dict):
        raise WrongShape("has a list or a table where one value belongs")
    return value


def _label_by_group(groups: Sequence[str], labels: Sequence[str]) -> dict[str, str]:
    """Pair each group with its label. A group that comes twice has no one label, and gets an empty one."""
    return {group: label if groups.count(group) == 1 else "" for group, label in zip(groups, labels, strict=True)}


class Members:
    def __init__(self, document: Document, faults: Faults) -> None:
        self._document = document
        self._faults = faults
        self._size = 0
        self.groups = {name: labels_of(group) for name, group in document.get("groups", {}).items()}
        self.families: dict[str, Family] = {}

    def flat(self) -> Document:
        """Return the document of the same problem without groups."""
        if not self.groups:
            return self._document
        flat = dict(self._document)
        for title in DECLARING:
            self._declare(title)
        self._faults.raise_any()
        for title in (*DECLARING, "dynamics", "new_infections", "disease_free"):
            if flat.get(title):
                flat[title] = self._table(title, flat[title])
        flat["claimed"] = {key: self._table(f"claimed.{key}", table) for key, table in flat.get("claimed", {}).items()}
        flat["infected"] = [name for key in flat.get("infected", []) for name in self._of_key("infected", key)]
        flat["constraints"] = {name: bound(entry, own) for name, _, entry, own in self._titled("constraints")}
        flat["events"] = {name: self._event(name, key, entry, own) for name, key, entry, own in self._titled("events")}
        scenarios = flat.get("scenarios", {})
        flat["scenarios"] = {name: self._scenario(name, overrides) for name, overrides in scenarios.items()}
        return flat

    def _declare(self, title: str) -> None:
        """Record the families of this table, still without members, and check how many members it will have."""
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
                self.families[base] = Family(title, axes, members={}, keys={})
            count += max(map(self._member_count, patterns))
        most = _MOST.get(title, limits.NAMES)
        if count > most:
            self._faults.add(f"[{title}]", f"with its groups written out it has {count:,}, past the limit of {most:,}")

    def _member_count(self, indices: Sequence[str]) -> int:
        return math.prod(len(self.groups[index]) for index in indices if index in self.groups)

    def _axis(self, place: str, indices: tuple[str, ...]) -> str:
        """Return the group of one axis of a family, from the index that each of its keys has there.

        It is the group that a key names, or else the one that has all these labels.
        """
        named = [index for index in indices if index in self.groups]
        having = [group for group, labels in self.groups.items() if {*map(label_in, indices)} <= {*labels}]
        if not named and len(having) != 1:
            cause = (
                "could be a member of several groups" if having else f"is no group{nearest(indices[0], self.groups)}"
            )
            self._faults.add(f"{place}[...]", f"{quoted(indices[0])} {cause}")
        return (*named, *having, "")[0]

    def _members(
        self, place: str, key: str, present: Present
    ) -> Iterator[tuple[str, tuple[str, ...], list[FreeIndex]]]:
        """Yield the name, the labels and the free indices of each member that a key stands for.

        A family's bare name stands for all its members. A key that is of no family stands for itself.
        """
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
            strange = [label for label in labels if label not in self.groups[axis]]
            if strange:
                self._faults.add(
                    place, f"{quoted(strange[0])} is no member of {axis}{nearest(strange[0], self.groups[axis])}"
                )
                return
        self._grow(place, math.prod(map(len, choices)))
        for labels in product(*choices):
            free = [
                FreeIndex(index, self.groups[index], label)
                for index, label in zip(indices, labels, strict=True)
                if index in self.groups
            ]
            yield with_indices(base, labels), labels, free

    def _grow(self, place: str, count: int) -> None:
        """Count values that are about to be written out, and stop at the limit."""
        self._size += count
        if self._size > limits.TOKENS:
            self._faults.add(
                place, f"with its groups written out, the problem is past the limit of {limits.TOKENS:,} values"
            )
            self._faults.raise_any()

    def _record_origin(self, place: str, typed: str, member: str, rank: int) -> None:
        """Report a member's faults at the key that was typed. They name the member, unless it is the key's first."""
        self._faults.stands_for(place, typed, member if rank else "")

    def _of_key(self, place: str, key: str) -> list[str]:
        """Return the names that a key stands for, without those members that are not declared."""
        return [
            name
            for name, labels, _ in self._members(place, key, {})
            if not labels or name in self._family(name).members
        ]

    def _family(self, member: str) -> Family:
        return self.families[member.partition("[")[0]]

    def _present(self, name: str, labels: tuple[str, ...], free: list[FreeIndex]) -> Present:
        """Return the label that each group stands for in this member's formulas."""
        present = {index.group: index.label for index in free}
        if labels:
            present |= _label_by_group(self._family(name).axes, labels)
        return present

    def _table(self, title: str, table: Document) -> Document:
        """Write out a table. A key with more labels overrides one with fewer.

        A family stands where its first key does.
        """
        found: dict[str, Document] = {split_name(key)[0]: {} for key in table}
        for key in sorted(table, key=lambda key: sum(index not in self.groups for index in split_name(key)[1])):
            place = f"{title}.{key}"
            own = found[split_name(key)[0]]
            for rank, (name, labels, free) in enumerate(self._members(place, key, {})):
                if labels and title in DECLARING:
                    family = self._family(name)
                    family.members[name] = labels
                    family.keys[name] = key
                elif labels and name not in self._family(name).members and free:
                    continue
                self._record_origin(f"{title}.{name}", place, name, rank)
                own[name] = bound(self._entry(title, name, table[key], free), self._present(name, labels, free))
        return {name: entry for own in found.values() for name, entry in own.items()}

    def _entry(self, title: str, name: str, entry: Any, free: list[FreeIndex]) -> Any:
        """Return one member's part of an entry."""
        try:
            if title == "inputs":
                return entry | {"values": self._input_values(f"inputs.{name}", entry, free)}
            if title in _BY_MEMBER:
                main = _BY_MEMBER[title]
                return entry | {main: one_value(entry[main], free)}
            return entry if title == "controls" else one_value(entry, free)
        except WrongShape as error:
            self._faults.add(f"{title}.{name}", str(error))
            self._faults.raise_any()

    def _input_values(self, place: str, entry: Document, free: list[FreeIndex]) -> list[Any]:
        """Return one member's values. The entry has one list for all members, or one for each."""
        values = entry["values"] if isinstance(entry["values"], list | dict) else [entry["values"]]
        if isinstance(values, dict) or any(isinstance(value, list | dict) for value in values):
            values = picked(values, free)
        self._grow(place, 2 * len(entry["times"]))
        if not isinstance(values, list):
            values = [values]
        return [one_value(value, []) for value in values]

    def _titled(self, title: str) -> Iterator[tuple[str, str, Any, Present]]:
        """Yield the name, the key, the entry and the present labels of each member of the constraints or the events."""
        table = self._document.get(title, {})
        for key in sorted(table, key=lambda key: not self._groups_in(key)):  # A member's own key overrides, so is last.
            entry = table[key]
            groups = self._groups_in(key)
            self._grow(f"{title}.{key}", self._member_count(groups) * len(str(entry)) // 10)
            for rank, labels in enumerate(product(*(self.groups[group] for group in groups))):
                name = with_indices(split_name(key)[0], labels) if groups else key
                self._record_origin(f"{title}.{name}", f"{title}.{key}", name, rank)
                yield name, key, entry, _label_by_group(groups, labels)

    def _groups_in(self, title: str) -> tuple[str, ...]:
        """Return the indices that end the title of a constraint or an event, if all of them are groups."""
        indices = split_name(title)[1]
        return indices if title.endswith("]") and self.groups.keys() >= {*indices} else ()

    def _event(self, event: str, typed: str, entry: Document, present: Present) -> Document:
        found = {"at": bound(entry["at"], present)}
        for key, given in entry.items():
            if key == "at":
                continue
            place = f"events.{typed}.{key}"
            for rank, (name, labels, free) in enumerate(self._members(place, key, present)):
                self._record_origin(f"events.{event}.{name}", place, name, rank)
                found[name] = bound(given, {**present, **self._present(name, labels, free)})
        return found

    def _scenario(self, scenario: str, overrides: Document) -> Document:
        title = f"scenarios.{scenario}"
        found = {}
        for key, given in overrides.items():
            place = f"{title}.{key}"
            for rank, (name, labels, free) in enumerate(self._members(place, key, {})):
                self._record_origin(f"{title}.{name}", place, name, rank)
                value = given if key.lower() == "horizon" else self._entry(title, name, given, free)
                found[name] = bound(value, self._present(name, labels, free))
        return found
