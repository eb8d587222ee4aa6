"""Files from which rows could be lost or shifted in silence. Each is read whole, or refused with its cause."""

import io
import zipfile
from datetime import datetime

import openpyxl
import pytest
from support import need

from epicontrol._base import Dates
from epicontrol._language._tables import Request, TableError, read_counts, read_series

CALENDAR = Dates(datetime(2020, 1, 1), 1.0)
REGIONS = [["region", "date", "y"], ["North", 1, 10], [None, 2, 20], [None, 3, 30], ["South", 1, 5]]


def counts(data, **keys):
    request = Request(**{"time": "date", "column": "y", "calendar": CALENDAR} | keys)
    return read_counts(data.encode() if isinstance(data, str) else data, request, whole_days=True)


def workbook(rows, change=lambda book: None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(stream)
    return stream.getvalue()


def rewritten(data, *replacements):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream, "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            for old, new in replacements:
                content = content.replace(old, new)
            copy.writestr(name, content)
    return stream.getvalue()


def test_a_merged_label_belongs_to_all_its_rows():
    merged = workbook(REGIONS, lambda book: book.active.merge_cells("A2:A4"))
    assert counts(merged, where={"region": "North"}).values == [10, 20, 30]


def test_a_merged_label_belongs_to_all_its_rows_in_an_old_workbook():
    need("xlwt")
    import xlwt

    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("cases", cell_overwrite_ok=True)
    for number, row in enumerate(REGIONS):
        for column, value in enumerate(row):
            sheet.write(number, column, value)
    sheet.write_merge(1, 3, 0, 0, "North")
    book.save(stream)
    assert counts(stream.getvalue(), where={"region": "North"}).values == [10, 20, 30]


def test_a_label_that_is_only_in_its_first_row_gets_a_note():
    found = counts(workbook(REGIONS), where={"region": "North"})
    assert found.values == [10] and "row 3 is left out" in found.notes[0]


def test_a_merged_count_is_not_counted_twice():
    with pytest.raises(TableError, match=r"row 3.*merged"):
        counts(workbook(REGIONS, lambda book: book.active.merge_cells("C2:C3")))


def test_a_formula_needs_a_value_that_was_calculated():
    written = workbook([["date", "y"], [1, 10], [2, "=B2*0"]])
    zero = [(b"<v></v>", b"<v>0</v>"), (b"<v />", b"<v>0</v>"), (b"<v/>", b"<v>0</v>")]
    for data in (written, rewritten(written, *zero)):
        with pytest.raises(TableError, match=r"row 3.*`=B2\*0` has no stored value"):
            counts(data)
    assert counts(rewritten(written, *zero, (b'fullCalcOnLoad="1"', b""))).values == [10, 0]


def test_the_visible_sheet_goes_before_a_hidden_one():
    def hide(book):
        book.create_sheet("now").append(["date", "y"])
        book["now"].append([1, 7])
        book.active = 1
        book.worksheets[0].sheet_state = "hidden"

    assert counts(workbook([["date", "y"], [1, 99]], hide)).values == [7]


def test_a_cell_that_shows_only_its_month_is_that_month():
    def as_month(book):
        book.active["A2"].number_format = "mmm-yy"

    data = workbook([["date", "y"], [datetime(2020, 2, 1), 7]], as_month)
    assert counts(data)[:3] == ([datetime(2020, 2, 29)], [7], "month")
    assert read_series(data, Request("date", "y")).times == [datetime(2020, 2, 1)]


def test_strict_workbooks_and_those_of_1904_are_read():
    def from_1904(book):
        book.epoch = datetime(1904, 1, 1)

    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/"
    strict = rewritten(workbook([["date", "y"], [1, 7]]), (usual, b"purl.oclc.org/ooxml/spreadsheetml/"))
    assert counts(strict).values == [7]
    assert counts(workbook([["date", "y"], [42369, 7]], from_1904)).times == [datetime(2020, 1, 1)]


@pytest.mark.parametrize("rest", ["2,20,\n3,30,\n", '2,20,\n3,30,"fine"\n4,40,\n'])
def test_a_quote_that_hides_rows_is_refused(rest):
    with pytest.raises(TableError, match="line 2 opens a quote"):
        counts(f'date,y,note\n1,10,"late\n{rest}')


def test_a_long_remark_is_no_fault():
    assert counts(f'date,y,note\n1,10,"late,\nsee below"\n2,20,{"x" * 200_000}\n').values == [10, 20]


@pytest.mark.parametrize("separator", ["\t", ";", " "])
def test_the_row_names_of_r_shift_no_column(separator):
    found = counts('"date","y"\n"1",10,500\n"2",20,600\n'.replace(",", separator))
    assert (found.times, found.values) == ([10, 20], [500, 600]) and "row name" in found.notes[0]


def test_a_short_year_is_the_one_nearest_to_the_problem():
    found = counts("date,y\n15-Dec-68,1\n05-Jan-69,2\n", calendar=Dates(datetime(1968, 9, 1), 1.0))
    assert found.times == [datetime(1968, 12, 15), datetime(1969, 1, 5)]
    assert counts("date,y\n20-03-13,1\n", date_order="year-first").times == [datetime(2020, 3, 13)]


def test_a_bulletin_that_slips_past_midnight_keeps_its_day():
    found = counts("date,y\n2020-03-01 23:30,1\n2020-03-03 00:20,2\n2020-03-03 23:00,3\n2020-03-04 22:00,4\n")
    assert found.times == [datetime(2020, 3, day) for day in (1, 2, 3, 4)]
    assert counts("date,y\n2020-03-01 06:00,1\n2020-03-01 18:00,2\n").times[1].hour == 18


def test_an_input_takes_weeks_in_two_columns():
    request = Request(["year", "week"], "y", weeks="epidemiological")
    assert read_series(b"year,week,y\n2023,44,1\n", request).times == [datetime(2023, 11, 4)]
