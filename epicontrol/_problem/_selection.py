"""What a name that the user gives stands for: itself, a family, or those members that fit its indices."""

from collections.abc import Callable, Collection
from itertools import product
from typing import Any

from epicontrol._base import ProblemError, fold, one_line
from epicontrol._language import Document, as_index, label_in, split_name, with_indices
from epicontrol._problem._members import WrongShape, one_value
from epicontrol._spec import Spec


def selected(spec: Spec, given: object, declared: Collection[str]) -> tuple[str, list[str]]:
    """Its spelling, and the declared names; none if it stands for nothing."""
    if isinstance(given, str) and given in declared:
        return given, [given]
    text = fold(one_line(str(given)))
    if same := [name for name in declared if fold(name) == text]:
        return same[0], same[:1]
    base, indices = split_name(text)
    for name, family in spec.annotations.families.items():
        if fold(name) == base and len(indices) in (0, len(family.axes)):
            pattern = indices or family.axes
            choices = [map(fold, spec.annotations.groups.get(index, (label_in(index),))) for index in pattern]
            wanted = {with_indices(base, labels) for labels in product(*choices)}
            members = [member for member in family.members if fold(member) in wanted and member in declared]
            if spec.annotations.groups.keys().isdisjoint(pattern) and members:
                return members[0], members
            return name if pattern == family.axes else with_indices(name, pattern), members
    return text, []


def with_entries(spec: Spec, table: Document, members: list[str], change: Callable[[Any, str | None], Any]) -> Document:
    """The table with these members changed: in their key, if it gives no others, and else in keys of their own.

    `change` gets an entry, and its member; or None if the entry is that of a whole family.
    """
    table, chosen = dict(table), set(members)
    family = spec.annotations.families.get(members[0].partition("[")[0])
    if family is None:
        return table | {name: change(table[name], None) for name in members}
    general = with_indices(members[0].partition("[")[0], family.axes)
    whole = chosen >= family.members.keys() and general in table
    changed = {general: change(table[general], None)} if whole else {}
    for member in members:
        if (key := family.keys[member]) not in changed:
            own = with_indices(
                split_name(key)[0], (as_index(label, spec.annotations.groups) for label in family.members[member])
            )
            changed[key if spec.annotations.groups.keys().isdisjoint(split_name(key)[1]) else own] = change(
                table[key], member
            )
    return table | changed


def value_for(spec: Spec, name: str, given: Any, member: str | None) -> Any:
    """The part of a list or table, given for `name`, that belongs to one member."""
    if member is None:
        return given
    family = spec.annotations.families[member.partition("[")[0]]
    pairs = zip(split_name(name)[1] or family.axes, family.members[member], strict=False)
    free = [
        (index, spec.annotations.groups[index], label)
        for index, label in pairs
        if index in spec.annotations.groups and name != member
    ]
    try:
        return one_value(
            given.tolist() if hasattr(given, "tolist") else list(given) if isinstance(given, tuple) else given, free
        )
    except WrongShape as error:
        raise ProblemError(f"{name}: {error}") from None
