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

Given = str | os.PathLike[str] | Mapping[str, Any]  # a file, or columns by name
_FROM_ARVIZ = re.compile(r"""\(['"]posterior['"], ['"](.*?)['"][,)].*""")
_NUMBERED = re.compile(r"(.+?)((?:\.\d+)+|\[[\d, ]+\]|__\d+(?:_\d+)*)")  # q.1 by Stan, q[0] and q__0 by PyMC


def read_draws(problem: Problem, given: Given, names: Sequence[str]) -> tuple[dict[str, list[float]], list[str]]:
    """The values of these names, or else of all that have a column; and the columns that are left."""
    spec, origin = spec_of(problem), "the draws" if hasattr(given, "keys") else str(given)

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
    if missing := [name for name in names if name not in matched]:
        raise ProblemError(f"{origin}: has no column {quoted(missing[0])}{nearest(missing[0], header)}")
    if not columns:
        known = ", ".join(list(spec.bundles(spec.parameters))[:20])
        raise ProblemError(
            f"{origin}: no column is named as a parameter or state, such as {known}; it has {', '.join(header[:20])}"
        )
    if len(lengths := set(map(len, columns.values()))) > 1 or not max(lengths):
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
    """Each name's column. A member's own goes before its family's."""
    declared = {**spec.parameters, **spec.states}
    titles = {(found[1] if (found := _FROM_ARVIZ.fullmatch(column)) else column): column for column in header}
    numbered = _by_number(spec, titles)
    others = [
        (selected(spec, title, declared)[1], column)
        for title, column in titles.items()
        if column not in numbered.values()
    ]
    return {name: column for names, column in sorted(others, key=lambda it: -len(it[0])) for name in names} | numbered


def _by_number(spec: Spec, titles: Mapping[str, str]) -> dict[str, str]:
    """A whole family whose columns count from 0 or from 1, unless those numbers are its labels."""
    places: dict[str, dict[tuple[int, ...], str]] = {}
    for title, column in titles.items():
        if found := _NUMBERED.fullmatch(title):
            places.setdefault(found[1], {})[tuple(map(int, re.findall(r"\d+", found[2])))] = column
    matched: dict[str, str] = {}
    for (name, family), first in product(spec.annotations.families.items(), (0, 1)):
        groups, own = [spec.annotations.groups[axis] for axis in family.axes], places.get(name, {})
        labels, counted = list(product(*groups)), list(product(*(range(first, first + len(it)) for it in groups)))
        if family.table in ("parameters", "states") and set(counted) == own.keys():
            by_label = {tuple(map(str, place)): column for place, column in own.items()}
            columns = [by_label[it] for it in labels] if set(labels) == by_label.keys() else [own[it] for it in counted]
            matched |= {with_indices(name, member): column for member, column in zip(labels, columns, strict=True)}
    return matched
