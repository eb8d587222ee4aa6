"""Which rows of a table are fitted, over which periods; and how [fit] is refused."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import observed, task_of

from epicontrol import Problem, ProblemError, load
from epicontrol._fitting._totals import in_order


def rows_of(horizon=10, **observe):
    rows = task_of(observed("a", {"a": [0, 9]}, observe, horizon=horizon)).rows
    return np.column_stack([rows.since, rows.time, rows.seen]).tolist(), " | ".join(rows.notes)


@pytest.fixture
def from_table(tmp_path):
    def read(text, observe=None, horizon=400, **keys):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        fit = {"file": str(tmp_path / "t.csv"), "time": "date"} | keys
        observe = observe or {"rate": "a"}
        return observed("a", {"a": [0, 9]}, observe, horizon=horizon, start_date="2020-12-01", fit=fit)

    return read


def test_a_rate_covers_the_spacing_and_an_empty_cell_keeps_its_place():
    rows, notes = rows_of(rate="a", times=[-1, 1, 3, 5, 7, 12], values=[9, 9, 4, None, 6, 9])
    assert rows == [[1, 3, 4], [5, 7, 6]]
    assert "2 rows outside the horizon" in notes and "1 row whose period begins before" in notes
    assert "1 row without a value" in notes


def test_uneven_rows_must_say_what_they_count():
    uneven = {"rate": "a", "times": [1, 2, 5], "values": [3, 4, 5]}
    with pytest.raises(ProblemError, match=r"y: its rows are from 1 to 3 apart.*period = 1.*since-last-row"):
        rows_of(**uneven)
    assert rows_of(**uneven, period=1)[0] == [[0, 1, 3], [1, 2, 4], [4, 5, 5]]
    assert rows_of(**uneven, period="since-last-row")[0] == [[0, 1, 3], [1, 2, 4], [2, 5, 5]]


@pytest.mark.parametrize("noise", ["poisson", "normal"])
@pytest.mark.parametrize(
    ("totals", "expected", "lost"),
    [
        ([5, 8, None, 20, 18, 21], [[1, 2, 3], [2, 4, 12], [4, 6, 1]], "1 row"),
        ([50, 80, 12, 150, 160], [[1, 2, 30], [2, 4, 70], [4, 5, 10]], "1 row"),
        ([50, 800, 120, 150, 160], [[1, 3, 70], [3, 4, 30], [4, 5, 10]], "1 row"),
        ([5, 6, 7, 8, 0, 0, 0, 20], [[1, 2, 1], [2, 3, 1], [3, 4, 1], [4, 8, 12]], "3 rows"),
    ],
    ids=["a revision", "a digit lost", "a digit too many", "reports missed"],
)
def test_a_running_total_loses_the_rows_that_are_out_of_order(totals, expected, lost, noise):
    rows, notes = rows_of(rate="a", cumulative=True, values=totals, noise=noise)
    assert rows == expected
    assert f"{lost} in which the running total is out of order" in notes


@given(st.lists(st.integers(0, 9), min_size=1, max_size=8))
def test_no_more_rows_of_a_running_total_could_be_kept(totals):
    subsets = (rows for size in range(len(totals), 0, -1) for rows in combinations(range(len(totals)), size))
    first_longest = next(rows for rows in subsets if all(totals[i] <= totals[j] for i, j in pairwise(rows)))
    assert tuple(in_order(np.array(totals, dtype=float))) == first_longest


def test_no_difference_is_taken_across_a_total_that_begins_again():
    totals = [10, 20, 30, 40, 50, 60, 1, 12, 23, 34, 65, 76]
    rows, notes = rows_of(rate="a", cumulative=True, values=totals, horizon=12)
    assert all(
        seen == totals[int(time) - 1] - totals[int(since) - 1] and time - since == 1 for since, time, seen in rows
    )
    assert "seems to begin again" in notes


def test_thousands_with_a_point_are_suspected(from_table):
    text = "date,y\n2020-12-02,987\n2020-12-03,1.234\n2020-12-04,2.345\n"
    assert 'if 1.234 means 1234, add decimal = ","' in task_of(from_table(text)).rows.notes[0]
    assert task_of(from_table(text, decimal=",")).rows.seen.tolist() == [987, 1234, 2345]


def test_counts_that_are_not_counts_are_named():
    rows, notes = rows_of(rate="a", values=[3, -1, 2.5])
    assert len(rows) == 2 and "1 row with a negative count" in notes and "not whole numbers" in notes
    assert "add cumulative = true" in rows_of(rate="a", values=list(range(10)))[1]


def test_data_outside_the_horizon_say_where_they_are():
    with pytest.raises(ProblemError, match="data run from t = 20 to 30, and the horizon from 0 to 10"):
        rows_of(value="x", times=[20, 30], values=[1, 2])


WIDE = """Province,Country,12/2/20,12/13/20
North,"Korea, South",1,10
South,"Korea, South",2,20
,NA,7,7
"""


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (WIDE, {"time": "columns", "where": {"Country": "Korea, South"}}, {1: 3, 12: 30}),
        (WIDE, {"time": "columns", "where": {"Country": "NA"}}, {1: 7, 12: 7}),
        ("date;y\n14.12.2020;5\n13.12.2020;\n02.12.2020;4\n", {}, {1: 4, 13: 5}),
        ("date\ty\n2020-W53\t17\n2021-W01\t3\n", {}, {33: 17, 40: 3}),
    ],
    ids=["provinces", "namibia", "newest first", "week 53"],
)
def test_tables_as_they_are_published(from_table, tmp_path, text, keys, expected):
    problem = from_table(text, {"value": "x"}, **keys)
    rows = task_of(problem).rows
    assert dict(zip(rows.time, rows.seen, strict=True)) == expected
    assert any("summed" in note for note in task_of(problem).fit.notes) == (expected[min(expected)] == 3)
    (tmp_path / "t.csv").unlink()
    (tmp_path / "kept.toml").write_text(problem.to_toml(), encoding="utf-8")
    assert load(tmp_path / "kept.toml") == problem


def test_a_where_that_matches_nothing_lists_the_nearest(from_table):
    with pytest.raises(ProblemError, match="did you mean `Guinea` or `Guyana`"):
        from_table("date,land,y\n1,Guinea,1\n1,Guyana,1\n1,Peru,1\n", where={"land": "Guinae"})


@pytest.mark.parametrize(
    "text", ["t,age,y\n1,old,5\n1,young,3\n", "t,old,young\n1,5,3\n", "t,y[young],y[old]\n1,3,5\n"]
)
def test_groups_have_rows_or_columns_of_their_own(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    fit = {
        "file": str(tmp_path / "t.csv"),
        "time": "t",
        "estimate": {"x": [1, 9]},
        "observe": {"y[age]": {"value": "x[age]"}},
    }
    tables = {"groups": {"age": ["young", "old"]}, "states": {"x[age]": 1}, "dynamics": {"x[age]": 0}}
    task = task_of(Problem.from_dict({"horizon": 2, **tables, "fit": fit}))
    assert task.names == ["x[young]", "x[old]"] and task.rows.seen.tolist() == [3, 5]
    (tmp_path / "t.csv").write_text("t,age,y\n1,old,5\n1,young,3\n2,old,5\n2,yuong,3\n", encoding="utf-8")
    assert "from 1 to 2 rows" in task_of(Problem.from_dict({"horizon": 2, **tables, "fit": fit})).fit.notes[0]


@pytest.mark.parametrize(
    ("estimate", "observe", "message"),
    [
        ({"a": [9, 0]}, {"value": "x"}, "fit.estimate.a: .* reversed"),
        ({"a": [0, "inf"]}, {"value": "x"}, "fit.estimate.a"),
        ({"a": [0, 9]}, {"value": "z"}, "fit.observe.y: .*`z`"),
        ({"a": [0, 9]}, {"value": "x", "rate": "a"}, "for a level, or"),
        ({"a": [0, 9]}, {"value": "x", "cumulative": True}, "go with `rate`"),
        ({"a": [0, 9]}, {"value": "x", "noise": "poison"}, "did you mean `poisson`"),
        ({"a": [0, 9]}, {"rate": "a", "period": 0}, "greater than 0"),
        ({"a": [0, 9]}, {"rate": "if(x > 1, a, 0)"}, "fit.observe.y"),
    ],
)
def test_slips_are_named(estimate, observe, message):
    with pytest.raises(ProblemError, match=message):
        observed("a", estimate, observe | {"values": [1, 2]})
