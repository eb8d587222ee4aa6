"""Encode plain data as the bytes of a stored file."""

import csv
import io
import json
import platform
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

RESULT_FORMAT = 1


@cache
def versions() -> dict[str, str]:
    from importlib import metadata

    found = {"python": platform.python_version()}
    for name in ("epicontrol", "numpy", "scipy", "casadi", "pyomo", "cyipopt", "sympy"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def header(kind: str) -> dict[str, Any]:
    return {"format": RESULT_FORMAT, "kind": kind, "versions": versions()}


def as_json(document: object, indent: int | None = 2) -> bytes:
    return (json.dumps(document, indent=indent, allow_nan=False) + "\n").encode("ascii")


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """Encode a table. Only text beyond ASCII gets a byte-order mark, which Excel needs for Greek names."""

    def cell(value: Any) -> Any:  # A spreadsheet would run text that starts like a formula.
        return "'" + value if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value

    output = io.StringIO()
    csv.writer(output).writerows([cell(value) for value in row] for row in (header, *rows))
    text = output.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
