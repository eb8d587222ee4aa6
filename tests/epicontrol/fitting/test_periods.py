"""The days that each row of a published table counts. The expected dates are read off a calendar."""

import tomllib
from datetime import date

import pytest
from support import observed, task_of

from epicontrol import Problem, ProblemError, load
from epicontrol._problem import spec_of

ALL_OF_JANUARY_AND_FEBRUARY = [("2023-12-31", "2024-01-31", 5), ("2024-01-31", "2024-02-29", 7)]
FIRST_TWO_WEEKS = [("2023-12-31", "2024-01-07", 5), ("2024-01-07", "2024-01-14", 7)]


@pytest.fixture
def read(tmp_path):
    def periods(text, observe=(), start="2023-12-01", time_unit="day", horizon="2026-06-01", **keys):
        """Return the rows as (the day before the first, the last day, the count), and the notes."""
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        fit = {"file": str(tmp_path / "t.csv"), "time": "date"} | keys
        entry = dict(observe) if "value" in observe else {"rate": "a", **dict(observe)}
        problem = observed("a", {"a": [0, 9]}, entry, horizon=horizon, start_date=start, time_unit=time_unit, fit=fit)
        (tmp_path / "stored.toml").write_text(problem.to_toml(), encoding="utf-8")
        stored = load(tmp_path / "stored.toml")
        assert stored == problem
        task, day = task_of(stored), spec_of(stored).annotations.dates.day_of
        rows = zip(task.rows.since, task.rows.time, task.rows.seen, strict=True)
        return [(day(since), day(time), seen) for since, time, seen in rows], " | ".join(
            task.fit.notes + task.rows.notes
        )

    return periods


@pytest.mark.parametrize("time_unit", ["day", "week", "month", "year"])
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("date,y\n2024-01,5\n2024-02,7\n", {}),
        ("date,y\n2024-01,5\n2024-02,7\n", {"observe": {"period": "since-last-row"}}),
        ("date,y\nJan-24,5\nFeb-24,7\n", {}),
        ("date,y\nFebruar 2024,7\nJanuar 2024,5\n", {}),
        ("date,y\n202401,5\n202402,7\n", {}),
        ("date,y\n2024-01-31,5\n2024-02-29,7\n", {}),
        ("date,y\n2024-01-01,5\n2024-02-01,7\n", {"dated": "start"}),
        ("date,y\n2024-01,5\n2024-02,7\n", {"dated": "start"}),
        ("Year,Month,y\n2024,1,5\n2024,2,7\n", {"time": ["Year", "Month"]}),
        ("Year,Month,y\n2024,January,5\n2024,February,7\n", {"time": ["Year", "Month"]}),
        ("date,y\n2023-12,1\n2024-01,6\n2024-02,13\n", {"observe": {"cumulative": True}}),
        ("date,y\n2023-12-01,1\n2024-01-01,6\n2024-02-01,13\n", {"observe": {"cumulative": True}, "dated": "start"}),
        ("place,2024-01,2024-02\nhere,5,7\n", {"time": "columns"}),
    ],
)
def test_a_month_is_the_same_however_it_is_named(read, text, keys, time_unit):
    assert read(text, time_unit=time_unit, **keys)[0] == ALL_OF_JANUARY_AND_FEBRUARY


@pytest.mark.parametrize("time_unit", ["day", "week", "year"])
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("date,y\n2024-W01,5\n2024-W02,7\n", {}),
        ("date,y\n2024-01,5\n2024-02,7\n", {"weeks": "iso"}),
        ("date,y\n202401,5\n202402,7\n", {"weeks": "iso"}),
        ("year_week,y\n2024-01,5\n2024-02,7\n", {"time": "year_week"}),
        ("Year,Week,y\n2024,1,5\n2024,2,7\n", {"time": ["Year", "Week"]}),
        ("Y,M,D,y\n2024,1,7,5\n2024,1,14,7\n", {"time": ["Y", "M", "D"]}),
        ("date,y\n2024-01-01,5\n2024-01-08,7\n", {"dated": "start"}),
        ("date,y\n2024-01-07 18:00,5\n2024-01-14 17:00,7\n", {}),
        ("date,y\n2024-01-07,5\n2024-01-14,7\n2024-01-16,9\n", {"until": date(2024, 1, 14)}),
    ],
)
def test_a_week_is_the_same_however_it_is_named(read, text, keys, time_unit):
    assert read(text, time_unit=time_unit, **keys)[0] == FIRST_TWO_WEEKS


def test_epidemiological_weeks_end_on_saturday(read):
    """The CDC's calendar has a week 53 in 2025, which ends on 3 January. ISO's first week of 2026 ends on the 4th."""
    with_53 = "date,y\n2025-W53,5\n2026-W01,7\n"
    assert read(with_53)[0] == [("2025-12-27", "2026-01-03", 5), ("2026-01-03", "2026-01-10", 7)]
    assert read("date,y\n2026-W01,7\n", weeks="epidemiological")[0] == [("2026-01-03", "2026-01-10", 7)]
    rows, notes = read("date,y\n2026-W01,7\n")
    assert rows == [("2025-12-28", "2026-01-04", 7)] and "ISO" in notes and 'weeks = "epidemiological"' in notes
    with pytest.raises(ProblemError, match='all rows fit weeks = "epidemiological"'):
        read(with_53, weeks="iso")


def test_a_missing_week_is_not_added_to_the_next(read):
    text = "date,y\n2024-W01,5\n2024-W03,7\n"
    rows, notes = read(text)
    assert rows == [("2023-12-31", "2024-01-07", 5), ("2024-01-14", "2024-01-21", 7)] and "no row for 1 week" in notes
    assert read(text, {"period": "since-last-row"})[0][1] == ("2024-01-07", "2024-01-21", 7)
    assert "fitted over period = 1" in read(text, {"period": 1})[1]


def test_uneven_rows_dated_by_their_start_count_up_to_the_next(read):
    text = "date,y\n2024-01-01,5\n2024-01-08,7\n2024-01-11,1\n"
    rows, notes = read(text, {"period": "since-last-row"}, dated="start")
    assert rows == [("2023-12-31", "2024-01-07", 5), ("2024-01-07", "2024-01-10", 7)] and "no known end" in notes


def test_a_number_that_starts_a_period_is_an_instant():
    entry = {"rate": "a", "times": [0, 2], "values": [5, 7]}
    rows = task_of(observed("a", {"a": [0, 9]}, entry, fit={"dated": "start"})).rows
    assert (rows.since.tolist(), rows.time.tolist()) == ([0, 2], [2, 4])


def test_a_first_period_before_the_horizon_says_how_to_take_it_in(read):
    text = "date,y\n2024-01-01,5\n2024-01-08,7\n"
    assert "begin the horizon at 2023-12-31" in read(text, start="2024-01-01", dated="start")[1]
    assert read(text, start="2023-12-31", dated="start")[0] == FIRST_TWO_WEEKS


@pytest.mark.parametrize(
    ("text", "keys", "advice"),
    [
        ("date,y\n2024-01-01,5\n2024-02-01,7\n2024-03-01,7\n", {}, 'dated = "start"'),
        ("date,y\n2024-01-31,5\n2024-02-29,7\n2024-04-30,7\n", {}, "label the rows with their months"),
        ("date,y\n2024-01-15,5\n2024-02-15,7\n2024-03-15,7\n", {}, 'counts: period = "since-last-row"'),
        ("year,week,y\n2023,52,5\n2024,1,7\n2024,2,7\n", {"time": "week"}, r'time = \["year", "week"\]'),
        ("date,y\n2024-12,5\n2024-13,7\n", {}, 'add weeks = "iso"'),
        ("date,y\n2023-24,5\n2024-25,7\n", {}, "is a season"),
        ("date,y\n24-03-13,5\n24-03-14,7\n24-03-15,7\n", {}, '"year-first"'),
        ("date,y\n" + "".join(f"2024-01-0{1 + n // 3},{n + 1}\n" for n in range(12)), {}, "line_list = true"),
    ],
)
def test_an_error_advises_no_period_that_would_be_wrong(read, text, keys, advice):
    with pytest.raises(ProblemError, match=advice) as error:
        read(text, **keys)
    assert not any(f"period = {digit}" in str(error.value) for digit in range(10))


def test_dates_that_look_like_starts_get_a_note(read):
    assert 'dated = "start"' in read("week_start,y\n2024-01-01,5\n2024-01-08,7\n", time="week_start")[1]
    assert 'dated = "start"' in read("date,y\n2024-01-01,5\n2024-02-01,7\n", {"period": "since-last-row"})[1]


def test_until_lets_its_whole_day_through(read):
    text = "date,y\n2024-01-07 17:00,5\n2024-01-08 17:00,7\n"
    rows, notes = read(text, {"value": "x"}, until="2024-01-07")
    assert rows == [("2024-01-07", "2024-01-07", 5)] and "1 row after `until`" in notes


def test_rows_after_until_cannot_put_earlier_totals_out_of_order(read):
    text = "date,y\n2024-01-01,5\n2024-01-02,9\n2024-01-03,6\n2024-01-04,7\n"
    assert read(text, {"cumulative": True}, until="2024-01-02")[0] == [("2024-01-01", "2024-01-02", 4)]


def test_until_keeps_out_a_period_that_begins_before_it_and_ends_after_it(read):
    rows, notes = read("date,y\n2024-01-01,5\n2024-02-01,7\n2024-03-01,9\n", dated="start", until="2024-03-09")
    assert rows == ALL_OF_JANUARY_AND_FEBRUARY and "1 row whose period ends after `until`" in notes


def test_since_leaves_out_earlier_rows(read):
    rows, notes = read("date,y\n2023-12-31,3\n2024-01-07,5\n2024-01-14,7\n", since="2024-01-07")
    assert rows == FIRST_TWO_WEEKS and "1 row before `since`" in notes


def test_a_key_of_the_fit_that_stands_among_the_columns_is_sent_back():
    observe = {"y": {"value": "x", "times": [1], "values": [1]}, "until": 5}
    with pytest.raises(ProblemError, match=r"move `until` up, under \[fit\]"):
        observed("a", {"a": [0, 9]}, {}, fit={"observe": observe})


CASES = "id,date,age\nA,2024-01-02,old\nB,2024-01-04 23:10,old\nC,2024-01-04,child\nD,,old\nE,2024-01-09,old\n"


@pytest.mark.parametrize(
    ("observe", "keys", "counts", "last", "note"),
    [
        ({}, {}, [1, 0, 2, 0, 0, 0, 0, 1], "2024-01-09", "1 row has no time"),
        ({"period": 1}, {"until": "2024-01-11"}, [1, 0, 2, 0, 0, 0, 0, 1, 0, 0], "2024-01-11", ""),
        ({"period": 1}, {"until": "2024-01-04"}, [1, 0, 2], "2024-01-04", "1 case after `until`"),
        ({"period": 7}, {}, [3, 1], "2024-01-09", ""),
        ({"period": 1}, {"time_unit": "week", "until": "2024-01-15"}, [3, 1], "2024-01-15", ""),
        ({}, {"horizon": 3}, [1, 0, 2], "2024-01-04", "1 case after the horizon"),
        ({}, {"start": "2024-01-04"}, [0, 0, 0, 0, 1], "2024-01-09", "3 cases from 2024-01-02 on"),
        ({}, {"since": "2024-01-04"}, [2, 0, 0, 0, 0, 1], "2024-01-09", "1 case from 2024-01-02 on; that is before"),
        ({}, {"where": {"age": "child"}}, [0, 0, 1], "2024-01-04", ""),
    ],
)
def test_a_line_list_is_counted_in_periods(read, observe, keys, counts, last, note):
    rows, notes = read(CASES, {"line_list": True} | observe, **{"start": "2024-01-01"} | keys)
    assert [seen for _, _, seen in rows] == counts and rows[-1][1] == last and note in notes
    assert [since for since, _, _ in rows[1:]] == [time for _, time, _ in rows[:-1]]


def test_long_runs_of_zeros_at_the_ends_of_a_line_list_are_named(read):
    cases = "date\n" + "2024-01-02\n2024-01-03\n" * 5 + "2024-02-03\n"
    notes = read(cases, {"line_list": True}, start="2023-12-01")[1]
    assert "the 31 periods before the first case, at 2024-01-02" in notes
    assert "the 30 periods after 2024-01-03" in notes and "if the date 2024-02-03 is a slip" in notes
    assert "fitted as 0" not in read(cases, {"line_list": True}, since="2024-01-01", until="2024-01-03")[1]


def test_a_line_list_of_weeks_or_months_is_counted_in_those(read):
    months = read("date\n2024-02\n2024-02\n", {"line_list": True}, start="2023-12-20")[0]
    assert months == [("2023-12-31", "2024-01-31", 0), ("2024-01-31", "2024-02-29", 2)]
    weeks = read("date\n2024-W02\n", {"line_list": True}, start="2023-12-31")[0]
    assert weeks == [("2023-12-31", "2024-01-07", 0), ("2024-01-07", "2024-01-14", 1)]


def test_all_members_of_a_line_list_are_observed_equally_long(tmp_path):
    (tmp_path / "t.csv").write_text(CASES + "F,2024-01-05,?\n", encoding="utf-8")
    observe = {"y[age]": {"rate": "x[age]", "line_list": True}}
    fit = {"file": str(tmp_path / "t.csv"), "time": "date", "estimate": {"x": [1, 9]}, "observe": observe}
    tables = {"groups": {"age": ["child", "adult", "old"]}, "states": {"x[age]": 1}, "dynamics": {"x[age]": 0}}
    task = task_of(Problem.from_dict({"start": "2024-01-01", "horizon": 20, **tables, "fit": fit}))
    assert task.rows.seen.reshape(3, 8).tolist() == [[0, 0, 1, 0, 0, 0, 0, 0], [0] * 8, [1, 0, 1, 0, 0, 0, 0, 1]]
    notes = " | ".join(task.fit.notes)
    assert "`y[adult]` has no case" in notes and "1 of the cases belong to no member" in notes


def with_lead(date_key, estimate):
    entry = {"value": "x", "times": [date(2024, 1, 6)], "values": [1]}
    tables = {"parameters": {"lead": 20}, date_key: "2024-01-01"}
    return observed("a", {"a": [0, 9]} | estimate, entry, horizon=["-lead", 50], **tables)


@pytest.mark.parametrize("estimate", [{}, {"lead": [0, 30]}])
def test_day_zero_stays_where_it_is_when_the_horizon_moves(estimate):
    problem = with_lead("day_zero", estimate)
    assert not problem.warnings
    for each in (problem, problem.replace({"lead": 3}), Problem.from_dict(tomllib.loads(problem.to_toml()))):
        assert task_of(each).rows.time.tolist() == [5] and spec_of(each).annotations.dates.day_of(0) == "2024-01-01"


def test_start_at_a_horizon_that_moves_gives_the_date_of_zero():
    fixed, estimated = with_lead("start_date", {}), with_lead("start_date", {"lead": [0, 30]})
    assert task_of(fixed).rows.time.tolist() == [-15] and task_of(estimated).rows.time.tolist() == [5]
    assert "t = 0 is on 2024-01-21" in fixed.warnings[0] and "`day_zero`" in fixed.warnings[0]
    assert "t = 0 is on 2024-01-01" in estimated.warnings[0] and "`day_zero`" in estimated.warnings[0]
    with pytest.raises(ProblemError, match="day_zero: stands in place of `start`"):
        Problem.from_dict(tomllib.loads(fixed.to_toml()) | {"day_zero": "2024-01-01"})
