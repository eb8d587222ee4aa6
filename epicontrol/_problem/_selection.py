"""Find what a name that the user gives stands for: itself, a family, or those members that fit its indices."""

from collections.abc import Callable, Collection
from itertools import product
from typing import Any

from epicontrol._base import ProblemError, fold, one_line
from epicontrol._language import Document, as_index, label_in, split_name, with_indices
from epicontrol._problem._members import FreeIndex, WrongShape, one_value
from epicontrol._spec import Spec


def selected(spec: Spec, given: object, declared: Collection[str]) -> tuple[str, list[str]]:
    """Return the declared spelling of `given`, and the declared names that it stands for. There may be none."""
    if isinstance(given, str) and given in declared:
        return given, [given]
    text = fold(one_line(str(given)))
    same = [name for name in declared if fold(name) == text]
    if same:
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
            spelling = name if pattern == family.axes else with_indices(name, pattern)
            return spelling, members
    return text, []


def with_entries(spec: Spec, table: Document, members: list[str], change: Callable[[Any, str | None], Any]) -> Document:
    """Return the table with these members changed.

    A member is changed in its key if that gives no others, and else gets a key of its own.
    `change` gets an entry and its member. The member is None if the change applies to the entry as a whole.
    """
    table = dict(table)
    groups = spec.annotations.groups
    base = members[0].partition("[")[0]
    family = spec.annotations.families.get(base)
    if family is None:
        return table | {name: change(table[name], None) for name in members}
    general = with_indices(base, family.axes)
    changed = {}
    if set(members) >= family.members.keys() and general in table:
        changed[general] = change(table[general], None)
    for member in members:
        key = family.keys[member]
        if key in changed:
            continue
        typed_base, indices = split_name(key)
        if groups.keys().isdisjoint(indices):
            own_key = key
        else:
            own_key = with_indices(typed_base, (as_index(label, groups) for label in family.members[member]))
        changed[own_key] = change(table[key], member)
    return table | changed


def value_for(spec: Spec, name: str, given: Any, member: str | None) -> Any:
    """Return one member's part of the list or table that is given for `name`."""
    if member is None:
        return given
    family = spec.annotations.families[member.partition("[")[0]]
    pairs = zip(split_name(name)[1] or family.axes, family.members[member], strict=False)
    groups = spec.annotations.groups
    free = [FreeIndex(index, groups[index], label) for index, label in pairs if index in groups and name != member]
    if hasattr(given, "tolist"):
        given = given.tolist()
    elif isinstance(given, tuple):
        given = list(given)
    try:
        return one_value(given, free)
    except WrongShape as error:
        raise ProblemError(f"{name}: {error}") from None
