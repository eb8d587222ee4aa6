"""Read a table as the labels of a group, or as values for its members: a vector or a matrix."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple

from epicontrol._base import limits, nearest, quoted
from epicontrol._language._tables._cells import Cell, Reading, TableError, as_cell, numbered
from epicontrol._language._tables._labels import TOTALS, Axis, Side, members_along, only_count, refuse_dates
from epicontrol._language._tables._numbers import is_number
from epicontrol._language._tables._request import Entry, Request, cell_at, chosen_rows, numbers_in
from epicontrol._language._tables._table import TITLE_ROWS, DataTable, key_of, readings, tables_with, text_of

_FIRST_ROWS = 200  # The separator and the sheet are chosen by so many rows.
_MOST_NAMED = 5  # A note names no more columns than this.

Row = tuple[int, list[Cell]]
Placed = list[tuple[tuple[str, ...], Entry]]  # Each cell with a value stands beside the labels of its members.


class LabelledValues(NamedTuple):
    numbers: dict[tuple[str, ...], float]  # Each key has one member's label for each group.
    notes: list[str]


def read_labels(data: bytes, request: Request) -> list[str]:
    """Return each label once, in the order in which they first appear."""
    table = next(tables_with(data, [request.column, *request.where], request.sheet, dated=False))
    column = table.column(request.column)
    cells = _down(_body(table, request), column)
    for entry in cells:
        table.refuse_formula(*entry)
    refuse_dates(table, cells)
    labels = list({key_of(cell): text_of(cell) for _, _, cell in cells if cell != ""}.values())
    ends_with_total = len(labels) > 1 and labels[-1].lower() in TOTALS
    return labels[:-1] if ends_with_total else labels


def read_values(data: bytes, request: Request, axes: Sequence[Axis]) -> LabelledValues:
    """Read a column beside the labels. Without `column`, the table's shape says where the values are."""
    if request.column or request.where:
        names = [request.column, *request.where] if request.column else list(request.where)
        table = next(tables_with(data, names, request.sheet, dated=False))
        rows = _body(table, request)
    else:
        table, rows = _unnamed(data, request, axes)
    picking = {table.column(name) for name in request.where}
    width = max((len(row) for _, row in rows), default=0)
    columns = [index for index in range(width) if index not in picking and _is_filled(rows, index)]
    if request.column:
        placed = _from_column(table, rows, table.column(request.column), axes)
    elif len(axes) > 2:
        raise TableError("needs `column`, and a column of labels for each group")
    elif len(axes) == 1 and _is_across(table, rows, columns, axes[0]):
        placed = _from_row(table, rows, columns, axes[0])
    elif len(axes) == 2 and _is_long(rows, columns, axes):
        placed = _from_column(table, rows, columns[-1], axes)
    else:
        placed = _from_block(table, rows, _without_leading(table, rows, columns, axes), axes)
    return LabelledValues(_complete(table, placed, request, axes), table.notes)


def _down(rows: list[Row], column: int) -> list[Entry]:
    return [Entry(number, column, cell_at(row, column)) for number, row in rows]


def _cells(rows: list[Row], column: int) -> set[Cell]:
    return {cell_at(row, column) for _, row in rows}


def _is_filled(rows: list[Row], column: int) -> bool:
    return any(cell_at(row, column) != "" for _, row in rows)


def _named(table: DataTable, column: int) -> str:
    """Name a column for a message: by its header, or else by its number."""
    name = text_of(cell_at(table.header, column))
    return quoted(name) if name else f"column {column + 1}"


def _body(table: DataTable, request: Request) -> list[Row]:
    """Return the chosen rows, without those that are empty and without remarks at the end.

    Under a header of one cell, a row counts as a remark only if it follows a gap.
    """
    rows: list[Row] = []
    wide = sum(cell != "" for cell in table.header) > 1
    for number, row in chosen_rows(table, request):
        cells = [as_cell(value) for value in row]
        if any(cell != "" for cell in cells):
            rows.append((number, cells))
        if len(rows) > limits.NAMES:
            raise TableError(f"has more than the limit of {limits.NAMES:,} rows; `where` can pick some")
    while len(rows) > 1 and (wide or rows[-1][0] > rows[-2][0] + 1) and _is_remark(rows[-1][1]):
        rows.pop()
    return rows


def _is_remark(cells: list[Cell]) -> bool:
    """A remark has no number, and either fills one cell only or has a colon in its first."""
    filled = _without_empty(cells)
    return not any(map(is_number, filled)) and (len(filled) == 1 or ":" in text_of(filled[0]))


def _from_column(table: DataTable, rows: list[Row], column: int, axes: Sequence[Axis]) -> Placed:
    """Read the long form, in which a row has a label for each group, and one value."""
    beside = _label_columns(table, rows, column, axes)
    pairs = list(zip(beside, axes, strict=True))

    def is_total(row: list[Cell]) -> bool:
        return any(axis.is_total(cell_at(row, index)) for index, axis in pairs)

    rows = [(number, row) for number, row in rows if not is_total(row)]
    sides = [Side("rows", len(rows), None if index == column else _down(rows, index)) for index in beside]
    members = [members_along(table, side, axis) for side, axis in zip(sides, axes, strict=True)]
    return list(zip(zip(*members, strict=True), _down(rows, column), strict=True))


def _label_columns(table: DataTable, rows: list[Row], values: int, axes: Sequence[Axis]) -> list[int]:
    """Find the column of each group: the one that has its name, or else the one that holds most of its members.

    `values` is the column of the values. It is returned for a group that has no column of labels.
    """
    names = list(map(key_of, table.header))
    groups = [axis.group for axis in axes]
    named = {axis: table.column(axis.group) for axis in axes if key_of(axis.group) in names}
    named = {axis: index for axis, index in named.items() if groups.count(axis.group) == 1}
    width = max([len(names), *(len(row) for _, row in rows)])
    free = [i for i in range(width) if i not in (values, *named.values()) and _is_filled(rows, i)]
    found = []
    for axis in axes:
        if axis not in named and not free and len(axes) > 1:
            raise TableError(f"needs a column of labels for each of {', '.join(groups)}")
        best = max(free, key=lambda index: _fitness(rows, index, axis), default=values)
        unlabelled = len(axes) == 1 and _fitness(rows, best, axis)[0] <= 0 and best > values
        found.append(named.get(axis, values if unlabelled else best))
        free = [index for index in free if index != found[-1]]
    if len(axes) == 2 and len(named) < 2:
        first, second = (_named(table, index) for index in found)
        table.notes.append(f"{first} is taken as the row, which is the first index, and {second} as the column")
    elif len(axes) > 2 and len(named) < len(axes):
        table.notes.append(f"the indices are taken from {', '.join(_named(table, i) for i in found)}, in that order")
    return found


def _fitness(rows: list[Row], column: int, axis: Axis) -> tuple[int, bool]:
    """Rank a column as the group's labels. One that holds no member is best if it has as many different cells."""
    cells = _cells(rows, column)
    return max(axis.likeness(cells), 0), len(cells) == len(axis.labels)


def _is_long(rows: list[Row], columns: list[int], axes: Sequence[Axis]) -> bool:
    """A matrix in long form has a row for each pair of members, and so repeats their labels."""
    sizes = [len(axis.labels) for axis in axes]
    repeating = [len(_cells(rows, index)) for index in columns[-3:-1]]
    return min(sizes) > 1 and len(rows) >= math.prod(sizes) and sorted(repeating) == sorted(sizes)


def _is_across(table: DataTable, rows: list[Row], columns: list[int], axis: Axis) -> bool:
    """A vector lies along a row if the header names its members, or if there is only one row."""
    heads = [cell_at(table.header, index) for index in columns]
    return len(axis.labels) > 1 and (len(rows) == 1 or _names_members(heads, axis))


def _names_members(heads: Sequence[Cell], axis: Axis) -> bool:
    return len({axis.member(cell) for cell in heads} - {None}) > max(len(axis.labels) // 2, 1)


def _from_row(table: DataTable, rows: list[Row], columns: list[int], axis: Axis) -> Placed:
    """Read a table that has a column for each member, and a row for each country or year."""
    if len(rows) > 1:
        telling = next((index for index in columns if len(_cells(rows, index)) > 1), columns[0])
        head, cell = (text_of(cell_at(row, telling)) for row in (table.header, rows[0][1]))
        example = f'where = {{ "{head}" = "{cell}" }}'
        raise TableError(
            f"has {len(rows)} rows with a column for each member of {axis.group}; pick one, as in {example}"
        )
    number, row = rows[0]
    heads = {index: cell_at(table.header, index) for index in columns}
    numeric = [index for index in columns if is_number(row[index]) and not axis.is_total(heads[index])]
    if _names_members(list(heads.values()), axis):
        taken = [index for index in range(len(table.header)) if axis.member(table.header[index])]
        members = [axis.member(table.header[index]) or "" for index in taken]
    else:  # Columns such as age0, age5 and age10 differ only in their numbers, unlike a column of years beside them.
        forms = {index: re.sub(r"[\d\W]+", "", key_of(heads[index])) for index in numeric}
        usual = [form for form, _ in Counter(forms.values()).most_common(1)]
        taken = [index for index in numeric if forms[index] in usual]
        if len(taken) > 1 or not table.header:
            labels = None
        else:
            taken = numeric
            labels = [Entry(table.header_row, index, heads[index]) for index in numeric]
        members = members_along(table, Side("columns", len(taken), labels), axis)
    unused = [_named(table, index) for index in numeric if index not in taken]
    if unused:
        more = f" and {len(unused) - _MOST_NAMED} more" if len(unused) > _MOST_NAMED else ""
        table.notes.append(
            f"the numbers under {', '.join(unused[:_MOST_NAMED])}{more} are of no member of {axis.group}"
        )
    return [((member,), Entry(number, i, cell_at(row, i))) for member, i in zip(members, taken, strict=True)]


def _without_leading(table: DataTable, rows: list[Row], columns: list[int], axes: Sequence[Axis]) -> list[int]:
    """Leave out columns such as a country's code, which come before the labels and are the same in each row."""
    needed = 1 + (len(axes[1].labels) if len(axes) > 1 else 1)
    while len(columns) > needed and len(rows) > 1 and len(_cells(rows, columns[0])) == 1:
        columns = columns[1:]
    return columns


def _from_block(table: DataTable, rows: list[Row], columns: list[int], axes: Sequence[Axis]) -> Placed:
    """Read a row for each member of the first group, and a column for each member of the second."""
    if not columns:
        raise TableError("has no numbers")
    across = axes[1] if len(axes) > 1 else Axis("", [""])
    columns = [i for i in columns if not across.is_total(cell_at(table.header, i))] or columns
    named = [i for i in columns if key_of(cell_at(table.header, i)) == key_of(axes[0].group)]
    row_labels = None
    if named or len(columns) > len(across.labels) or not all(map(is_number, _cells(rows, columns[0]))):
        label_column = (named or columns)[0]
        columns.remove(label_column)
        rows = [(number, row) for number, row in rows if not axes[0].is_total(cell_at(row, label_column))]
        row_labels = _down(rows, label_column)
    if len(axes) == 1 and len(columns) != 1:
        raise TableError(f"has {len(columns)} columns of values; name one with `column`")
    keys = [members_along(table, Side("rows", len(rows), row_labels), axes[0])]
    if len(axes) > 1:
        heads = [Entry(table.header_row, i, cell_at(table.header, i)) for i in columns] if table.header else None
        keys.append(members_along(table, Side("columns", len(columns), heads), across))
    entries = [Entry(number, i, cell_at(row, i)) for number, row in rows for i in columns]
    return list(zip(product(*keys), entries, strict=True))


def _unnamed(data: bytes, request: Request, axes: Sequence[Axis]) -> tuple[DataTable, list[Row]]:
    """Find the header and the rows of numbers where the problem names no column."""
    reading = max(_readings(data, request.sheet), key=_rank_of_reading)
    for number, row in islice(numbered(reading), TITLE_ROWS if len(axes) == 1 else 0):
        cells = [as_cell(value) for value in row]
        if not all(map(is_number, filter(None, cells))) and _names_members(cells, axes[0]):
            table = DataTable(reading, number, cells)
            table = _with_corner(table, _body(table, request))
            rows = _body(table, request)
            if rows:
                return table, rows
    (number, header), rows = _block(reading, axes)
    return _with_corner(DataTable(reading, number, header), rows), rows


def _with_corner(table: DataTable, rows: list[Row]) -> DataTable:
    """Add an empty first cell to a header that is one cell short. R writes no header above the rows' names."""
    last = max((i for _, row in rows for i, cell in enumerate(row) if cell != ""), default=0)
    return DataTable(table.reading, table.header_row, ["", *table.header]) if 0 < len(table.header) == last else table


def _readings(data: bytes, sheet: str | None) -> Iterator[Reading]:
    """Return the readings of this sheet, or all of them if no sheet is named or the file is text."""
    found = list(readings(data))
    if sheet and found[0].sheet and key_of(sheet) not in (key_of(reading.sheet) for reading in found):
        raise TableError(f"has no sheet {quoted(sheet)}{nearest(sheet, (reading.sheet for reading in found))}")
    return (reading for reading in found if not (sheet and reading.sheet) or key_of(reading.sheet) == key_of(sheet))


def _rank_of_reading(reading: Reading) -> tuple[bool, int]:
    """Rank a reading by how many numbers it finds.

    A semicolon or tab that parts most rows goes before the comma, which may be a decimal mark.
    """
    rows = [[as_cell(value) for value in row] for _, row in islice(numbered(reading), _FIRST_ROWS)]
    parted = reading.separator in (";", "\t") and 2 * sum(len(row) > 1 for row in rows) > sum(map(bool, rows))
    return parted, sum(is_number(cell) for row in rows for cell in row)


def _block(reading: Reading, axes: Sequence[Axis]) -> tuple[Row, list[Row]]:
    """Return the header, which may be empty, and the rows of numbers without titles and remarks."""
    rows = [(number, list(map(as_cell, row))) for number, row in islice(numbered(reading), limits.NAMES + 1)]
    filled = {number: _without_empty(row) for number, row in rows}
    counts = [len(cells) for cells in filled.values() if any(map(is_number, cells[-2:]))]
    if not counts:
        raise TableError("has no numbers")
    widest = max(counts)
    narrowest = max(widest - 1, min(widest, 2))  # A header may lack its corner. Titles and remarks are narrower still.
    rows = [(number, row) for number, row in rows if len(filled[number]) >= narrowest]
    contents = [filled[number] for number, _ in rows]
    body = [index for index, cells in enumerate(contents) if any(map(is_number, cells[1:] or cells))]
    if not body:
        raise TableError("has its numbers before its labels; put the labels first, or add a header and name `column`")
    first = body[0]
    has_spare_row = len(axes) > 1 and len(body) > len(axes[0].labels)
    if first == 0 and has_spare_row and _are_labels(contents[0][-len(axes[1].labels) :], axes[1]):
        first = 1  # The header is made of numbers too.
    header: Row = rows[first - 1] if first else (0, [])
    return header, rows[first : body[-1] + 1]


def _without_empty(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell != ""]


def _are_labels(cells: Sequence[Cell], axis: Axis) -> bool:
    return set(map(axis.member, cells)) == set(axis.labels) or only_count(cells)


def _complete(table: DataTable, placed: Placed, request: Request, axes: Sequence[Axis]) -> dict[tuple[str, ...], float]:
    """Read the numbers, once it is sure that each member has exactly one."""
    found: dict[tuple[str, ...], Entry] = {}
    for member, entry in placed:
        first = found.setdefault(member, entry)
        if first is not entry:
            among = "rows; `where` can pick some" if entry.row != first.row else "columns"
            raise table.fault(entry.row, entry.column, f"{quoted(', '.join(member))} is repeated among the {among}")
    for member in product(*(axis.labels for axis in axes)):
        if member not in found:
            absent = (label for place, label in enumerate(member) if all(key[place] != label for key in found))
            missing = next(absent, ", ".join(member))  # Name a label that no value has, or else the combination.
            raise TableError(f"has no value for {quoted(missing)}")
    return dict(zip(found, numbers_in(table, list(found.values()), request), strict=True))
