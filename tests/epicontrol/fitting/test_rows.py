"""Which rows of a table are fitted, over which periods; and how [fit] is refused."""

import numpy as np
import pytest
from support import observed

from epicontrol import Problem, ProblemError, load
from epicontrol._fitting import Task


def rows_of(horizon=10, **observe):
    rows = Task(observed("a", {"a": [0, 9]}, observe, horizon=horizon)).rows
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


def test_uneven_rows_must_say_what_they_count():
    uneven = {"rate": "a", "times": [1, 2, 5], "values": [3, 4, 5]}
    with pytest.raises(ProblemError, match=r"y: its rows are from 1 to 3 apart.*period = 1.*since-last-row"):
        rows_of(**uneven)
    assert rows_of(**uneven, period=1)[0] == [[0, 1, 3], [1, 2, 4], [4, 5, 5]]
    assert rows_of(**uneven, period="since-last-row")[0] == [[0, 1, 3], [1, 2, 4], [2, 5, 5]]


def test_a_running_total_gives_its_differences_and_its_falls_are_counted():
    totals = {"rate": "a", "cumulative": True, "values": [5, 8, None, 20, 18, 21]}
    rows, notes = rows_of(**totals)
    assert rows == [[1, 2, 3], [2, 4, 12], [5, 6, 3]]
    assert "1 row in which the running total falls" in notes
    assert [4, 5, -2] in rows_of(**totals, noise="normal")[0]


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
    rows = Task(problem).rows
    assert dict(zip(rows.time, rows.seen, strict=True)) == expected
    assert any("summed" in note for note in Task(problem).fit.notes) == (expected[min(expected)] == 3)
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
    task = Task(Problem.from_dict({"horizon": 2, **tables, "fit": fit}))
    assert task.names == ["x[young]", "x[old]"] and task.rows.seen.tolist() == [3, 5]
    (tmp_path / "t.csv").write_text("t,age,y\n1,old,5\n1,young,3\n2,old,5\n2,yuong,3\n", encoding="utf-8")
    assert "from 1 to 2 rows" in Task(Problem.from_dict({"horizon": 2, **tables, "fit": fit})).fit.notes[0]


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
