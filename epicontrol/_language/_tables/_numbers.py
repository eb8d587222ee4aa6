"""Read the numbers in cells. Which of point and comma is the decimal mark is decided for a whole column."""

import math
import re
from collections.abc import Iterable, Sequence

from epicontrol._base import fold
from epicontrol._language._tables._cells import Cell

MISSING = ("", "-", "–", "—", ".", "..", "...", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none")
_OTHER = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{2,3}})*[{other} '’]\d{{3}})(?:[{mark}]\d*)?"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def number_in(cell: Cell, mark: str) -> float | None:
    """Read the cell with this decimal mark. Return None if it is no finite number."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, float) and math.isfinite(cell) else None
    text = fold(cell).replace("−", "-")
    digits = text.removesuffix("%").rstrip()
    if not _PATTERNS[mark].fullmatch(digits):
        return None
    value = float(re.sub(rf"[{_OTHER[mark]} '’]", "", digits).replace(mark, "."))
    if not math.isfinite(value):
        return None
    return value / 100 if text.endswith("%") else value


def is_number(cell: Cell) -> bool:
    return any(number_in(cell, mark) is not None for mark in _OTHER)


def in_doubt(cell: Cell) -> bool:
    """Say whether the two decimal marks give different numbers, as they do for 1,234."""
    return len({number_in(cell, mark) for mark in _OTHER} - {None}) > 1


def decimal_mark(column: Sequence[Cell], others: Iterable[Cell], separator: str) -> str | None:
    """Decide the mark by the column's own cells, then by the table's other cells, and then by its separator.

    Return None if nothing tells.
    """
    doubtful = [str(cell) for cell in column if in_doubt(cell)]
    shown = _shown_by(column)
    if shown or not doubtful:
        return shown or "."
    mark = "," if "," in doubtful[0] else "."
    whole = [cell.lstrip("-") for cell in column if isinstance(cell, str) and cell.lstrip("-").isdecimal()]
    if any(len(digits) > 3 for digits in whole):  # This column does not separate its thousands.
        return mark
    # No format of decimals gives both 500 and 1.500, so the mark in the latter separates thousands.
    if set(whole) - {"0"} and any(cell.endswith("0") for cell in doubtful):
        return _OTHER[mark]
    usual = {",": ".", ";": ","}.get(separator, ".")
    return _shown_by(others) or (usual if mark == usual or separator == "," else None)


def _shown_by(cells: Iterable[Cell]) -> str | None:
    """Return the mark under which more of these cells are numbers, or None for a tie."""
    lead_of_point = sum((number_in(cell, ".") is not None) - (number_in(cell, ",") is not None) for cell in cells)
    if lead_of_point == 0:
        return None
    return "." if lead_of_point > 0 else ","
