"""Split and build names with indices, such as C[age, '0-4'].

An index is a group, a name bound by `for`, or a member's label.
"""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from epicontrol._language._expression import Call, Expr, Name, with_parts

QUOTED = r"""'[^']*'(?=\s*(?:[],]|$))|"[^"]*"(?=\s*(?:[],]|$))"""
_INDEX = re.compile(rf"\s*({QUOTED}|[^,]*?)\s*(?:,|$)")


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[str, tuple[str, ...]]:
    """Return the name without its indices, and the indices as they were typed. costate(S[j]) gives costate(S) and j."""
    head, opened, rest = name.partition("[")
    inside, closed, tail = rest.rpartition("]")
    if not (opened and closed):
        return name, ()
    found = _INDEX.findall(inside)
    return head.rstrip() + tail, tuple(found[:-1] if len(found) > 1 else found)


def with_indices(base: str, indices: Iterable[str]) -> str:
    brackets = f"[{','.join(indices)}]".removeprefix("[]")
    return base[:-1] + brackets + ")" if base.startswith(("costate(", "multiplier(", "jump(")) else base + brackets


def label_in(index: str) -> str:
    return index[1:-1] if re.fullmatch(QUOTED, index) else index


def as_index(label: str, groups: Iterable[str] = ()) -> str:
    """Write a label as an index. Quote it unless it is one word and names no group."""
    if re.fullmatch(r"\w+", label) and label not in groups:
        return label
    return f'"{label}"' if "'" in label else f"'{label}'"


def for_member(given: Any, indices: Mapping[str, str]) -> Any:
    """Put these indices in place of their groups, if `given` is a text. Return any other value as it is."""
    if not isinstance(given, str):
        return given
    return re.sub(r"(?<=[\[,])\s*(\w+)\s*(?=[],])", lambda found: indices.get(found[1], found[0]), given)


def listed_names(text: str, separators: str = ",") -> list[str]:
    """Split a list of names at the separators that are outside brackets."""
    parts = re.findall(rf"(?:\[(?:{QUOTED}|[^]])*\]|[^{separators}])+", text)
    return [part.strip() for part in parts if part.strip()]


def summed(body: Expr, index: str, group: str) -> Call:
    return Call("sum", (body, Name(index), Name(group)))


def sum_parts(expr: Expr) -> tuple[Expr, str, str] | None:
    """Return the body, the index and the group of a sum over a group, or None for any other expression."""
    match expr:
        case Call("sum", (body, Name(index), Name(group))):
            return body, index, group
    return None


def reindexed(expr: Expr, indices: Mapping[str, str]) -> Expr:
    """Replace the expression's free indices as `indices` says. An index that a sum binds stays."""
    if isinstance(expr, Name):
        base, own = split_name(expr.name)
        return Name(with_indices(base, (indices.get(index, index) for index in own)))
    parts = sum_parts(expr)
    if parts:
        body, index, group = parts
        free = {old: new for old, new in indices.items() if old != index}
        return summed(reindexed(body, free), index, group)
    return with_parts(expr, lambda part: reindexed(part, indices))
