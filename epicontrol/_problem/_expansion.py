"""Write out an expression for one member. Its indices become labels, and its sums become their terms."""

from collections.abc import Mapping, Sequence

from epicontrol._base import nearest, quoted
from epicontrol._language import (
    Expr,
    ExpressionError,
    Name,
    Number,
    label_in,
    plus,
    split_name,
    sum_parts,
    with_indices,
    with_parts,
)
from epicontrol._problem._members import Present
from epicontrol._spec import Family

Groups = Mapping[str, Sequence[str]]


def size_of(expr: Expr, groups: Groups) -> int:
    """Count the names, numbers and operators that the expression has once it is written out."""
    parts = sum_parts(expr)
    if parts:
        body, _, group = parts
        if group not in groups:
            raise ExpressionError(f"there is no group {quoted(group)}{nearest(group, groups)}")
        return len(groups[group]) * (size_of(body, groups) + 1)
    if isinstance(expr, Name | Number):
        return 1
    return sum(size_of(part, groups) + 1 for part in expr.parts) - 1


def expanded(expr: Expr, groups: Groups, present: Present) -> Expr:
    if isinstance(expr, Name):
        base, indices = split_name(expr.name)
        if not indices:
            return expr
        return Name(with_indices(base, (present.get(index) or label_in(index) for index in indices)))
    parts = sum_parts(expr)
    if parts:
        body, index, group = parts
        return plus(*(expanded(body, groups, {**present, index: label}) for label in groups[group]))
    return with_parts(expr, lambda part: expanded(part, groups, present))


def why_no_member(name: str, groups: Groups, families: Mapping[str, Family]) -> str:
    """Say why an undeclared name is no member of a family. Return "" if it has nothing to do with groups."""
    base, labels = split_name(name)
    if base in groups:
        return f"{quoted(base)} is a group, and can stand only in brackets or after `in`"
    family = families.get(base.removeprefix("costate(").removesuffix(")"))
    if family is None:
        return ""
    if len(labels) != len(family.axes):
        whole = with_indices(base, family.axes)
        return (
            f"{quoted(base)} has groups, as in {quoted(whole)}; for a total, write sum(... for j in {family.axes[0]})"
        )
    for axis, label in zip(family.axes, labels, strict=True):
        if label in groups and label not in groups[axis]:
            advice = f"put the group once in the key, or write sum(... for j in {label})"
            return f"in {quoted(with_indices(base, family.axes))}, no one member of {label} is meant here; {advice}"
        if label not in groups[axis]:
            hint = nearest(label, groups[axis])
            return f"in {quoted(name)}, {quoted(label)} is no member of {axis}, nor bound by `for`{hint}"
    return f"{quoted(name)} is not declared, though other members of {quoted(base)} are"
