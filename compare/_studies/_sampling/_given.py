"""Read draws that come from a fit, from Stan or from PyMC; and match their columns to the problem's names."""

import os
import re
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from epicontrol import Problem, ProblemError
from epicontrol._base import nearest, quoted
from epicontrol._language import TableError, read_columns, with_indices
from epicontrol._problem import selected, spec_of, table_in
from epicontrol._spec import Spec

Given = str | os.PathLike[str] | Mapping[str, Any]  # Draws are given as a file, or as columns by name.
_FROM_ARVIZ = re.compile(r"""\(['"]posterior['"], ['"](.*?)['"][,)].*""")
# Stan numbers the members of a family as q.1, and PyMC as q[0] or q__0.
_NUMBERED = re.compile(r"(.+?)((?:\.\d+)+|\[[\d, ]+\]|__\d+(?:_\d+)*)")


def read_draws(problem: Problem, given: Given, names: Sequence[str]) -> tuple[dict[str, list[float]], list[str]]:
    """Return the drawn values of each name, and the headings of the columns that are not used.

    Without `names`, read every parameter and state that has a column.
    """
    spec = spec_of(problem)
    origin = "the draws" if hasattr(given, "keys") else str(given)

    def wanted(header: list[str]) -> dict[str, None]:
        return dict.fromkeys(column for name, column in _matched(spec, header).items() if not names or name in names)

    try:
        if isinstance(given, str | os.PathLike):
            header, columns = read_columns(table_in(Path(), os.fspath(given)), wanted)
        else:
            header = list(map(str, given.keys()))
            columns = {str(key): _numbers(key, given[key]) for key in given.keys() if str(key) in wanted(header)}  # noqa: SIM118
    except (OSError, ValueError) as error:
        raise ProblemError(f"{origin}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    except TableError as error:
        raise ProblemError(f"{origin}: {error}") from None
    except AttributeError:
        raise ProblemError(f"draws must be a file, or columns by name; not {quoted(given)}") from None
    matched = _matched(spec, header)
    missing = [name for name in names if name not in matched]
    if missing:
        raise ProblemError(f"{origin}: has no column {quoted(missing[0])}{nearest(missing[0], header)}")
    if not columns:
        known = ", ".join(list(spec.bundles(spec.parameters))[:20])
        raise ProblemError(
            f"{origin}: no column is named as a parameter or state, such as {known}; it has {', '.join(header[:20])}"
        )
    lengths = set(map(len, columns.values()))
    if len(lengths) > 1 or not max(lengths):
        raise ProblemError(f"{origin}: needs a row or more, and as many in each column")
    values = {name: columns[column] for name, column in matched.items() if column in columns}
    return values, [column for column in header if column and column not in columns]


def _numbers(name: object, column: Any) -> list[float]:
    try:
        values = np.asarray(column, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise TableError(f"the column {quoted(name)} must be a list of finite numbers")
    return list(values.tolist())


def _matched(spec: Spec, header: Sequence[str]) -> dict[str, str]:
    """Return the column of each name that has one. A member's own column takes precedence over its family's."""
    declared = {**spec.parameters, **spec.states}
    titles = {_title_of(column): column for column in header}
    numbered = _by_number(spec, titles)
    selections = [
        (selected(spec, title, declared)[1], column)
        for title, column in titles.items()
        if column not in numbered.values()
    ]
    matched: dict[str, str] = {}
    # The columns that stand for the fewest names come last, and so overwrite the others.
    for names, column in sorted(selections, key=lambda selection: -len(selection[0])):
        matched |= dict.fromkeys(names, column)
    return matched | numbered


def _title_of(column: str) -> str:
    """Return the heading without the tuple that ArviZ wraps it in, as in ('posterior', 'beta')."""
    wrapped = _FROM_ARVIZ.fullmatch(column)
    return wrapped[1] if wrapped else column


def _by_number(spec: Spec, titles: Mapping[str, str]) -> dict[str, str]:
    """Return the column of each member of the families whose columns are all there, numbered from 0 or from 1.

    The numbers are positions in the family's groups, unless they are the same as its labels.
    """
    numbered: dict[str, dict[tuple[int, ...], str]] = {}
    for title, column in titles.items():
        found = _NUMBERED.fullmatch(title)
        if found:
            position = tuple(map(int, re.findall(r"\d+", found[2])))
            numbered.setdefault(found[1], {})[position] = column
    matched: dict[str, str] = {}
    for (name, family), first in product(spec.annotations.families.items(), (0, 1)):
        groups = [spec.annotations.groups[axis] for axis in family.axes]
        by_position = numbered.get(name, {})
        positions = list(product(*(range(first, first + len(group)) for group in groups)))
        if family.table not in ("parameters", "states") or set(positions) != by_position.keys():
            continue
        members = list(product(*groups))
        by_label = {tuple(map(str, position)): column for position, column in by_position.items()}
        if set(members) == by_label.keys():
            columns = [by_label[member] for member in members]
        else:
            columns = [by_position[position] for position in positions]
        matched |= {with_indices(name, member): column for member, column in zip(members, columns, strict=True)}
    return matched
