"""Populations and contacts in the layouts in which they are published."""

import tomllib

import pytest

from epicontrol import Problem, ProblemError

AGES = ["0-4", "5-9", "10+"]
PEOPLE = [200, 500, 300]
CONTACTS = [[8, 3, 1], [2, 7, 4], [5, 6, 9]]


@pytest.fixture
def read(tmp_path):
    def values(key, text, group=AGES, **keys):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        parameters = {key: {"file": str(tmp_path / "t.csv")} | keys}
        tables = {"groups": {"age": group}, "parameters": parameters, "states": {"x": 1}, "dynamics": {"x": 0}}
        problem = Problem.from_dict({"horizon": 1, **tables})
        return tomllib.loads(problem.to_toml())["parameters"][key], " | ".join(problem.warnings)

    return values


def long_form(lead, labels=AGES):
    pairs = ((i, j) for j in range(3) for i in range(3))
    return "".join(f"{lead}{labels[i]},{labels[j]},{CONTACTS[i][j]}\n" for i, j in pairs)


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        ("0.000000,200.000000\n1.000000,500.000000\n2.000000,300.000000\n", {}, "in the order of age"),
        ("0.000e+00 2.000e+02\n1.000e+00 5.000e+02\n2.000e+00 3.000e+02\n", {}, "in the order of age"),
        ("0,200\n1,500\n2,300\n", {"group": 3}, "in the order of age"),
        ("200,500,300\n", {}, "in the order of age"),
        ("10+,0-4,5-9\n300,200,500\n", {}, ""),
        ("land,year,0-4,5-9,10+,total\nA,2020,1,1,1,3\nB,2020,200,500,300,1000\n", {"where": {"land": "B"}}, "`year`"),
        ("iso,year,age0,age5,age10\nA,2020,1,1,1\nB,2020,200,500,300\n", {"where": {"iso": "B"}}, "in the order of"),
        ("land,year,band,n\nB,2020,5 to 9,500\nB,2020,00-04,200\nB,2020,10+,300\n", {"column": "n"}, ""),
        ("land,band,n\nA,0-4,1\nB,0-4,200\nB,5-9,500\nB,10+,300\n", {"where": {"land": "B"}}, ""),
    ],
)
def test_a_population_is_read(read, text, keys, note):
    values, warnings = read("N[age]", text, **keys)
    assert values == PEOPLE and note in warnings


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        ("8.0,3.0,1.0\n2.0,7.0,4.0\n5.0,6.0,9.0\n", {}, "in the order of age"),
        (
            "iso,setting,contactor,contactee,mean\n" + long_form("B,all,", ["0 to 4", "5 to 9", "10+"]),
            {"column": "mean"},
            "`contactor` is taken as the row",
        ),
        ("iso,from,to,n\nA,0-4,0-4,1\n" + long_form("B,"), {"where": {"iso": "B"}}, "`from` is taken as the row"),
        (long_form(""), {}, "column 1 is taken as the row"),
        (long_form("", [0, 1, 2]), {}, "column 1 is taken as the row"),
        (
            "iso,name,band,0-4,5-9,10+\nA,a,0-4,1,1,1\nB,b,0-4,8,3,1\nB,b,5-9,2,7,4\nB,b,10+,5,6,9\n",
            {"where": {"iso": "B"}},
            "",
        ),
    ],
)
def test_contacts_are_read(read, text, keys, note):
    values, warnings = read("C[age,age]", text, **keys)
    assert values == CONTACTS and note in warnings


@pytest.mark.parametrize(
    ("key", "text", "keys", "message"),
    [
        ("N[age]", "land,0-4,5-9,10+\nA,1,1,1\nB,2,5,3\n", {}, 'where = { "land" = "A" }'),
        ("N[age]", "0-4,5-9,10+\n1,2\n1,2,3\n", {}, "2 rows with a column for each member"),
        ("N[age]", "200,0-4\n500,5-9\n300,10+\n", {}, "numbers before its labels"),
        ("N[age]", "land,0-4,5-9\nB,2,5\n", {}, r"no value for `10\+`"),
        ("N[age]", "iso,age0,age5,age10,age15\nB,1,2,3,4\n", {}, "4 columns of values, but age has 3"),
        ("N[age]", "0,200\n1,500\n2,300\n3,100\n", {}, "4 rows of values, but age has 3"),
        ("C[age, age]", "iso,from,to,n\n" + long_form("A,") + long_form("B,"), {"column": "n"}, "`where` can pick"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_cause(read, key, text, keys, message):
    with pytest.raises(ProblemError, match=message):
        read(key, text, **keys)
