"""Read the sheets of an Excel workbook as a person sees them, with the visible sheets first."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cache, partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

from epicontrol._base import limits
from epicontrol._language._tables._cells import Month, Reading, Repeated, TableError, Uncomputed, damage_named

_EPOCHS = (datetime(1899, 12, 30), datetime(1904, 1, 1))
# Strict Open XML differs from the usual kind in its namespaces, and openpyxl knows only the usual ones.
_STRICT_NAMESPACES = {
    b"purl.oclc.org/ooxml/spreadsheetml/": b"schemas.openxmlformats.org/spreadsheetml/2006/",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
}
_FORMULA_OR_MERGE = re.compile(rb"<(?:\w+:)?(?:f|mergeCell)[ >/]")
_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')  # A spreadsheet program removes this when it saves.
_LITERALS = re.compile(r'"[^"]*"|\[[^]]*]|\\.')  # These parts of a number format show no part of the date.


class _Merge(NamedTuple):
    """A merged cell is known by its first column, and its top and bottom rows. Rows and columns count from 0."""

    column: int
    top: int
    bottom: int


def xlsx_readings(data: bytes) -> Iterator[Reading]:
    import openpyxl

    with damage_named():
        data = _in_usual_namespaces(data)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)

    @cache
    def hidden_parts(sheet: Any) -> tuple[list[_Merge], dict[tuple[int, int], str]]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
            return _merges_and_formulas(archive.read(sheet._worksheet_path), any(map(_NOT_CALCULATED.search, books)))

    def rows(sheet: Any) -> Iterator[list[object]]:
        merges, formulas = hidden_parts(sheet)
        sheet.reset_dimensions()  # Some programs state them wrongly.
        return _filled_down(_xlsx_rows(sheet, formulas), merges)

    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        yield Reading(partial(rows, sheet), sheet.title, epoch=book.epoch)


def _in_usual_namespaces(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:  # It never unpacks more than a member declares.
        if sum(member.file_size for member in archive.infolist()) > limits.TABLE_BYTES:
            raise TableError(f"unpacks to more than the limit of {limits.TABLE_BYTES:,} bytes")
        if not any(b"purl.oclc.org" in archive.read(name) for name in archive.namelist() if "workbook" in name):
            return data
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as copy:
            for name in archive.namelist():
                content = archive.read(name)
                for strict, usual in _STRICT_NAMESPACES.items():
                    content = content.replace(strict, usual)
                copy.writestr(name, content)
    return stream.getvalue()


def _merges_and_formulas(xml: bytes, uncalculated: bool) -> tuple[list[_Merge], dict[tuple[int, int], str]]:
    """Find a sheet's merged cells, and its formulas without a value. openpyxl tells neither when it streams.

    Programs that write formulas do not compute them. Some store no value. Others store 0 for every formula,
    and mark the workbook as `uncalculated`.
    """
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    if not _FORMULA_OR_MERGE.search(xml):
        return [], {}
    merges = []
    empty: dict[tuple[int, int], str] = {}  # These formulas have no stored value.
    zero: dict[tuple[int, int], str] = {}  # These have the value 0.
    computed = False  # This says whether some formula has another value.
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            left, top, _, bottom = (bound or 1 for bound in range_boundaries(element.attrib["ref"]))
            merges.append(_Merge(left - 1, top - 1, bottom - 1))
        elif tag == "c" and "r" in element.attrib:
            formula = element.findtext("{*}f")
            if formula is None:
                continue
            value = element.findtext("{*}v")
            place = coordinate_to_tuple(element.attrib["r"])
            if value == "0":
                zero[place] = formula
            elif not value and element.get("t") != "str":
                empty[place] = formula
            else:
                computed = True
        elif tag == "row":
            element.clear()
    if uncalculated and not computed:
        return merges, empty | zero
    return merges, empty


def _xlsx_rows(sheet: Any, formulas: dict[tuple[int, int], str]) -> Iterator[list[object]]:
    def value(cell: Any, place: tuple[int, int]) -> object:
        if place in formulas:
            return Uncomputed(f"={formulas[place]}")
        return _as_shown(cell.value, cell.number_format) if isinstance(cell.value, datetime) else cell.value

    for number, row in enumerate(sheet.iter_rows(), start=1):
        yield [value(cell, (number, column)) for column, cell in enumerate(row, start=1)]


def xls_readings(data: bytes) -> Iterator[Reading]:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            return _as_shown(xlrd.xldate_as_datetime(cell.value, book.datemode), shown or "")
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: xlrd.sheet.Sheet) -> Iterator[list[object]]:
        merges = [_Merge(left, top, below - 1) for top, below, left, _ in sheet.merged_cells]
        return _filled_down((list(map(value, row)) for row in sheet.get_rows()), merges)

    with damage_named():
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True)
    for sheet in sorted(book.sheets(), key=lambda sheet: sheet.visibility):
        yield Reading(partial(rows, sheet), sheet.name, epoch=_EPOCHS[book.datemode])


def _as_shown(date: datetime, number_format: str) -> datetime:
    """Return a Month if the cell shows no day.

    Excel stores a month that is typed as Jan-20 as its first day. Only the cell's format tells it from that day.
    """
    codes = _LITERALS.sub("", number_format).lower()
    if date == datetime(date.year, date.month, 1) and "m" in codes and "y" in codes and "d" not in codes:
        return Month(date.year, date.month, 1)
    return date


def _filled_down(rows: Iterable[list[object]], merges: list[_Merge]) -> Iterator[list[object]]:
    """Give a merged cell's value to each of its rows. The file holds it in the first row only."""
    beginning: dict[int, list[_Merge]] = {}
    for merge in merges:
        beginning.setdefault(merge.top, []).append(merge)
    running: dict[_Merge, object] = {}
    for index, row in enumerate(rows):
        running = {merge: value for merge, value in running.items() if index <= merge.bottom}
        for merge, value in running.items():
            row.extend([None] * (merge.column + 1 - len(row)))
            row[merge.column] = Repeated(value) if isinstance(value, int | float) else value
        running |= {merge: row[merge.column] for merge in beginning.get(index, ()) if merge.column < len(row)}
        yield row
