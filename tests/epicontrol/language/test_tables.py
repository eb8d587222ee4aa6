"""Tables as people save them. Each gives the same input, or an error that names the place and the cure."""

import io
import zipfile
from datetime import date, datetime, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import need

from epicontrol import Problem, ProblemError, load
from epicontrol._base import Dates, limits
from epicontrol._language._tables import Request, TableError, read_series

DAYS = [datetime(2020, 3, 2), datetime(2020, 3, 13), datetime(2020, 5, 1)]
CALENDAR = Dates(datetime(2020, 3, 2), 1.0)
DOSES = [500, 1250.5, 1_009_000]


def read(data, time="date", column="doses", **keys):
    return read_series(data.encode() if isinstance(data, str) else data, Request(time, column, **keys))


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


PLAIN = "date,doses\n2020-03-02,500\n2020-03-13,1250.5\n2020-05-01,1009000\n"
SAVED = {
    "plain": PLAIN,
    "Windows": ("\ufeff" + PLAIN.replace("\n", "\r\n")).encode(),
    "a stray zero byte": PLAIN + "\0\n",
    "an old Mac": PLAIN.replace("\n", "\r"),
    "Unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "spaces": PLAIN.replace(",", "   "),
    "German": "sep=;\nDate;Doses\n02.03.2020;500\n13.03.2020;1.250,5\n01.05.2020;1.009.000\n",
    "French": "DATE ; DOSES\n2 mars 2020;500\n13 mars 2020;1\u00a0250,5\n1er mai 2020;1 009 000\n".encode("cp1252"),
    "American": 'date,doses\n3/2/20 12:00 AM,500\n3/13/20,"1,250.50"\n"Friday, May 1st, 2020","1,009,000"\n',
    "Indian": 'date,doses\n02-Mar-20,500\n13-MAR-2020,"1,250.5"\n1 Mei 2020,"10,09,000"\n',
    "with times": "date|doses\n2020-03-02T00:00:00Z|5e2\n2020/03/13 00:00|1250.5\n20200501|1009000\n",
    "a report": "Doses, by date\n\n,,\nid,Doses,Date\n,(n),(day)\nc,1009000,2020-05-01\n,,\na,500,2020-03-02\n"
    "b,1250.5,2020-03-13\n\nSource: ministry, page 4\n",
    "a workbook": workbook(
        About=[["Doses"]],
        Data=[["Supply"], [], [None, "Date", "Doses"]] + [[None, *row] for row in zip(DAYS, DOSES, strict=True)],
    ),
}


@pytest.mark.parametrize("kind", SAVED)
def test_each_way_of_saving_gives_the_same(kind):
    assert read(SAVED[kind]) == (DAYS, DOSES, [])


def test_an_old_workbook():
    need("xlwt")
    import xlwt

    book, stream, as_date = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="D-MMM-YY")
    sheet = book.add_sheet("data")
    for row, (day, doses) in enumerate([("date", "doses"), *zip(DAYS, DOSES, strict=True)]):
        sheet.write(row, 0, day, as_date)
        sheet.write(row, 1, doses)
    book.save(stream)
    assert read(stream.getvalue()) == (DAYS, DOSES, [])


def test_another_code_page_is_known_by_the_names():
    assert read("день;дозы\n1;2\n".encode("cp1251"), "день", "дозы") == ([1], [2], [])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0;500\n1;9.000", [500, 9000]),
        ("0;0.500\n1;9.000", [0.5, 9]),
        ("0;1,234\n1;2,345", [1.234, 2.345]),
        ("0,5;1.234\n1;2.345", [1234, 2345]),
        ("0;1.234\n1;5000", [1.234, 5000]),
        ("0;5%\n1;−2", [0.05, -2]),
    ],
)
def test_the_decimal_mark(text, values):
    assert read("date;doses\n" + text).values == values


def test_weeks_gaps_and_totals_are_noted():
    times, values, notes = read("date,doses\n2020-W53,1\n2021-W01,NA\n2021-W02,2\nTotal,3\n")
    assert (times, values) == ([datetime(2021, 1, 3), datetime(2021, 1, 17)], [1, 2])
    assert [word in " ".join(notes) for word in ("row 5 has no time", "first in row 3", "last day")] == [True] * 3


def test_excels_numbers_are_dates_where_the_problem_has_dates():
    assert [read("date,doses\n43892,1", calendar=each).times for each in (CALENDAR, None)] == [DAYS[:1], [43892]]


def test_where_picks_rows_of_a_wide_table():
    text = 'code,country,1/12/20,1/13/20\nNA,Namibia,1,2\nKR,"Korea, South",3,4\n'
    assert read(text, "columns", "", where={"Code": "na"})[:2] == (
        [datetime(2020, 1, 12), datetime(2020, 1, 13)],
        [1, 2],
    )


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("date,doses\n01/02/2020,1\n01/03/2020,2", {}, "row 2, column `date`.*date_order"),
        ("date,doses\n13/02/2020,1\n14/02/2020,1\n02/15/2020,2", {}, "row 4, column `date`.*read day first"),
        ("date,doses\n2020-02-28,1\n2020-02-30,2", {}, "row 3, column `date`: `2020-02-30` is not a date"),
        (
            "date;doses\n0;1.234\n1;2.345",
            {},
            'row 2, column `doses`: `1.234` could be 1.234 or 1234; add decimal = "."',
        ),
        ("date,doses\n0,1\n1,12O\n2,3", {}, "row 3, column `doses`: `12O` is not a number"),
        ("date,doses\n0,1\n,5\n2,3", {}, "row 3, column `date`"),
        ("date,doses\n0,1,5\n1,2,5", {}, "row 2.*more cells than the header"),
        ("date,doses\n0,1\n0,2", {}, "row 3.*another value in row 2"),
        ("Supply\ndate,dosis\n0,1", {}, "no column `doses`; did you mean `dosis`"),
        ("date,doses,doses\n0,1,2", {}, "twice"),
        ("date,doses\n", {}, "no row with a time and a value"),
        ("", {}, "no column `date`"),
        ("date,doses,land\n0,1,Indonesia", {"where": {"land": "Indonesa"}}, "did you mean `Indonesia`"),
        ("<!DOCTYPE html><html>", {}, "web page"),
        (b"PK\x03\x04 and no more", {}, "damaged"),
        (SAVED["a workbook"], {"sheet": "Dat"}, "no sheet `Dat`; did you mean `Data`"),
        ("\n" * 2_000_001, {}, "limit of 2,000,000 rows"),
    ],
    ids=lambda value: str(value)[:30].strip(),
)
def test_an_error_names_the_place_and_the_cure(text, keys, message):
    with pytest.raises(TableError, match=message):
        read(text, **keys)


def test_the_keys_settle_what_is_ambiguous():
    found = read("date;doses\n01/02/2020;1.234", date_order="month-first", decimal=",")
    assert found == ([datetime(2020, 1, 2)], [1234], [])


def test_a_workbook_is_not_unpacked_past_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 100_000)
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 100_001)
    with pytest.raises(TableError, match="unpacks to more than"):
        read(stream.getvalue())


@settings(max_examples=60)
@given(
    st.dates(date(1970, 1, 1), date(2060, 1, 1)),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%y", "%d %B %Y", "%b %d, %Y", "%G-W%V-%u"]),
)
def test_a_month_of_dates_is_read_in_any_form(first, form):
    days = [datetime(first.year, first.month, first.day) + timedelta(count) for count in range(31)]
    text = "date\tdoses\n" + "".join(f"{day:{form}}\t1\n" for day in days[::-1])
    assert read(text, calendar=Dates(days[0], 1.0)).times == days


@given(st.text('0123456789,;.\n\t"-/: TWe%', max_size=40))
def test_any_text_is_read_or_refused(text):
    try:
        times, values, _ = read("date,doses\n" + text)
    except TableError:
        return
    assert len(times) == len(values) > 0


def test_a_problem_keeps_the_numbers_and_needs_no_file(tmp_path):
    text = (
        'start = 2020-03-01\nhorizon = 9\n[inputs]\nk = { file = "data\\\\k.csv", time = "date", column = "doses" }\n'
    )
    (tmp_path / "a.toml").write_text(text + '[states]\nx = 0\n[dynamics]\nx = "k"', encoding="utf-8")
    with pytest.raises(ProblemError, match=r"a.toml: inputs.k: data\\k.csv: cannot be read"):
        load(tmp_path / "a.toml")
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "k.csv").write_text(PLAIN, encoding="utf-8")
    problem = load(tmp_path / "a.toml")
    (tmp_path / "data" / "k.csv").unlink()
    (tmp_path / "b.toml").write_text(problem.replace(horizon=9).to_toml(), encoding="utf-8")
    assert load(tmp_path / "b.toml") == problem
    assert "1250.5" in problem.to_toml()
    with pytest.raises(ProblemError, match="it is not a file"):
        Problem.from_dict({"inputs": {"k": {"file": tmp_path, "time": "a", "column": "b"}}})
