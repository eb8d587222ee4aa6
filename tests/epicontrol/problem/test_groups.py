"""Groups are written out once, before any solver. So they are held to the same models written out by hand."""

import pickle

import numpy as np
import pytest
from pytest import approx

from epicontrol import Problem, ProblemError, simulate
from epicontrol._problem import from_bytes

AGES = ["0-4", "old"]
MODEL = {
    "horizon": 30,
    "infected": ["I"],
    "groups": {"age": AGES, "town": 2},
    "parameters": {
        "q": 0.05,
        "N[age]": {"old": 400, "0-4": 900},
        "C[age, age]": [[9, 2], [4, 3]],
        "size[town]": {"value": [1, 0.5], "range": ["size[town]/2", 2]},
        "day[town]": [5, 12],
    },
    "inputs": {"k[town]": {"times": [0, 10], "values": [[1, 0.5], [1, 2]]}},
    "states": {"S[age, town]": "N[age]*size[town]", "I[age,town]": 0, "I[old, 1]": 5},
    "controls": {"v[age]": {"bounds": [0, "N[age]/1e4"], "label": "Vaccination"}},
    "definitions": {
        "new[age, town]": "q*k[town]*S[age, town](t)*sum(C[age, j]*I[j, r]/N[j] for j in age for r in town)"
    },
    "dynamics": {"dS[age, town]/dt": "-new[age, town] - v[age]*S[age, town]", "I": "new[age, town] - I[age, town]/5"},
    "events": {"drive[town]": {"at": "day[town]", "S[age, town]": "0.9*S[age, town]"}},
    "objective": {"running": "sum(I['0-4', r] + 3*I[old, r] for r in town) + exp[v[old]]"},
    "constraints": {
        "beds[town]": {"path": "I[old, town] <= 300*size[town]"},
        "note [draft]": {"path": "I[0-4,1] <= 1e4"},
    },
    "scenarios": {"few[age]": {"N[age]": "day[1]*20"}, "mixed": {"C": 4, "C[old, old]": 1}},
}


def changed(**tables):
    return Problem.from_dict(MODEL | {key: MODEL.get(key, {}) | table for key, table in tables.items()})


def by_hand():
    people, contacts, towns = [900, 400], [[9, 2], [4, 3]], [(1, 0.5, 5), (0.5, 2, 12)]
    tables = {"states": {}, "dynamics": {}, "events": {}}
    for r, (size, later, day) in enumerate(towns):
        tables["events"][f"e{r}"] = {"at": day} | {f"S{a}{r}": f"0.9*S{a}{r}" for a in (0, 1)}
        for a in (0, 1):
            met = " + ".join(f"{contacts[a][j]}*(I{j}0 + I{j}1)/{people[j]}" for j in (0, 1))
            new = f"0.05*if(t < 10, 1, {later})*S{a}{r}*({met})"
            tables["states"] |= {f"S{a}{r}": people[a] * size, f"I{a}{r}": 5 * (a == 1 and r == 0)}
            tables["dynamics"] |= {f"S{a}{r}": f"-{new} - v{a}*S{a}{r}", f"I{a}{r}": f"{new} - I{a}{r}/5"}
    controls = {"v0": {"bounds": [0, 0.09]}, "v1": {"bounds": [0, 0.04]}}
    objective = {"running": "I00 + I01 + 3*(I10 + I11) + exp(v1)"}
    return Problem.from_dict({"horizon": 30, "controls": controls, "objective": objective, **tables})


def test_groups_in_every_table_equal_the_model_written_out():
    problem = changed()
    ours, theirs = simulate(problem, {"v[old]": 0.03, "v": 0.01}), simulate(by_hand(), {"v0": 0.01, "v1": 0.03})
    assert (ours.objective, ours.states["S[0-4,2]"][-1]) == approx((theirs.objective, theirs.states["S01"][-1]))
    assert dict(problem.controls) == {"v[0-4]": (0, 0.09), "v[old]": (0, 0.04)}
    assert (problem.infected, problem.warnings) == (("I[0-4,1]", "I[0-4,2]", "I[old,1]", "I[old,2]"), ())
    assert from_bytes(problem.to_toml().encode(), None) == pickle.loads(pickle.dumps(problem)) == problem


@pytest.mark.parametrize(
    ("values", "people", "first"),
    [
        ({"N": 7}, [7, 7], 7),
        ({"N[age]": [1, 2]}, [1, 2], 1),
        ({"N['0-4']": 3}, [3, 400], 3),
        ({"N[old]": 1, "N": {"old": 8, "0-4": 9}}, [9, 1], 9),
        ({"S[age, 1]": (4, 5)}, [900, 400], 4),
        ({"S": "2*N[age]"}, [900, 400], 1800),
    ],
)
def test_a_family_or_a_member_can_be_set(values, people, first):
    problem = changed().replace(values)
    assert ([problem.parameters[f"N[{age}]"] for age in AGES], problem.states["S[0-4,1]"]) == (people, first)


def test_a_family_is_set_also_where_a_member_had_its_own_value():
    assert [changed().replace(I=[[1, 2], [3, 4]]).states[f"I[old,{r}]"] for r in (1, 2)] == [3, 4]


def test_scenarios_and_only():
    problem = changed()
    assert problem.scenarios == ("few[0-4]", "few[old]", "mixed")
    assert [problem.scenario("few[0-4]").parameters[f"N[{age}]"] for age in AGES] == [100, 400]
    assert [problem.scenario("mixed").parameters[f"C[old,{age}]"] for age in AGES] == [4, 1]
    assert [upper for _, upper in problem.only("v[old]").controls.values()] == [0, 0.04]
    assert (problem.only("v"), set(problem.only().controls.values())) == (problem, {(0, 0)})


@pytest.mark.parametrize("label", ["[0,5)", "Côte d'Ivoire", "Korea, South", "75+", "age", "5–9"])
def test_a_label_is_any_text(label):
    tables = {"states": {"x[age]": [1, 2]}, "dynamics": {"x[age]": f'x["{label}"]'}}
    problem = Problem.from_dict({"horizon": 1, "groups": {"age": [label, "b"]}, **tables}).replace({f"x[{label}]": 3})
    assert simulate(problem).states["x[b]"][-1] == approx(2 + 3 * (np.e - 1))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"dynamics": {"I": "new[age, town] - gama*I[age, town]"}}, "dynamics.I: unknown name `gama`"),
        ({"definitions": {"x[age]": "N[age] +"}}, r"definitions.x\[age\]: `N\[age\] \+` ends too early"),
        ({"definitions": {"x[age]": "1/(N[age] - 400)"}, "objective": {"running": "x[old]"}}, "division by zero"),
        ({"parameters": {"p[age]": "1/(N[age] - 400)"}}, r"parameters.p\[age\]: for p\[old\], .*division by zero"),
        ({"definitions": {"x": "N[age]"}}, "no one member of age is meant"),
        ({"definitions": {"x": "2*N"}}, "`N` has groups"),
        ({"definitions": {"x": "N[olde]"}}, "did you mean `old`"),
        ({"definitions": {"x": "sum(N[j] for j in ages)"}}, "no group `ages`"),
        ({"definitions": {"x": "sum(N)"}}, "must have the form"),
        ({"definitions": {"x[age]": "q[age]"}}, "if `q` is to have groups"),
        ({"definitions": {"x[age]": "age"}}, "is a group"),
        ({"parameters": {"p[age]": [1, 2, 3]}}, "list of 3 values, but age has 2"),
        ({"parameters": {"p[age, age]": [1, 2]}}, "which is the row"),
        ({"parameters": {"p[age]": {"old": 1}}}, "no value for `0-4`"),
        ({"parameters": {"p[age]": {"old": 1, "0-4": 1, "baby": 2}}}, "`baby` is no member"),
        ({"parameters": {"p[ages]": 1}}, "`ages` is no group; did you mean `age`"),
        ({"parameters": {"N": 1}}, "same number of indices"),
        ({"groups": {"sex": ["f", "F"]}}, "is repeated"),
        ({"groups": {"big": 2000}, "states": {"x[big]": 0}}, "past the limit of 1,000"),
        ({"groups": {"big": 2000}, "parameters": {"p[big, big]": 0}}, "limit of 20,000"),
        ({"groups": {"big": 2000}, "objective": {"running": "sum(1 for j in big for k in big)"}}, "limit of 300,000"),
    ],
)
def test_a_fault_is_told_once_where_it_was_typed(tables, message):
    with pytest.raises(ProblemError, match=message) as caught:
        changed(**tables)
    assert len(str(caught.value).splitlines()) == 1


def from_table(tmp_path, text, key="C[age, age]", labels=("0-4", "5-9"), **keys):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    groups = {"age": list(labels) or {"file": tmp_path / "a.csv"}, "sex": ["f", "m"]}
    tables = {"parameters": {key: {"file": tmp_path / "a.csv", **keys}}, "states": {"x": 0}, "dynamics": {"x": 0}}
    problem = Problem.from_dict({"horizon": 1, "groups": groups, **tables})
    return list(problem.parameters.values()), sum("in the order" in warning for warning in problem.warnings)


@pytest.mark.parametrize(
    ("text", "keys", "notes"),
    [
        ("age,0-4,5-9\n0-4,1,2.5\n5-9,3,4", {}, 0),
        ("Contacts, by age\n\n;5-9;0-4;Total\n5-9;4;3;7\n0-4;2,5;1;3,5\nTotal;6,5;4;10,5\n\nSource: us", {}, 0),
        ('"0-4" "5-9"\n"0-4" 1 2.5\n"5-9" 3 4', {}, 0),
        ("1,2.5\n3,4", {}, 2),
        ("1;2,5\n3;4", {}, 2),
        (",0,1\n0,1,2.5\n1,3,4", {}, 2),
        ("V1,V2\n1,2.5\n3,4", {}, 2),
        ("5-9,0-4\n2.5,1\n4,3", {}, 1),
        (",2,1\n1,2.5,1\n2,4,3", {"labels": [1, 2]}, 0),
        ("from,to,n\n5-9,5-9,4\n0-4,0-4,1\n0-4,5-9,2.5\n5-9,0-4,3", {"column": "n"}, 0),
        ("sex,n,age\nm,4,5-9\nF,1,0-4\nm,2.5,0-4\nf,3,5-9", {"key": "N[age, sex]", "column": "n"}, 0),
        ("age,m,f\n0-4,2.5,1\n5-9,4,3", {"key": "N[age, sex]"}, 0),
    ],
)
def test_a_matrix_is_matched_by_its_labels(tmp_path, text, keys, notes):
    assert from_table(tmp_path, text, **keys) == ([1, 2.5, 3, 4], notes)


@pytest.mark.parametrize(
    ("text", "keys", "notes"),
    [
        ("id,n,Age\n7,2,5-9\n8,1,0-4", {"column": "n"}, 0),
        ("band,n\n5-9,2\n0-4,1\nTotal,3\nSource: census", {"column": "n"}, 0),
        ("age,n\n0-4,1\n5-9,2\nTotal,3\n\nFrom the census", {"labels": ()}, 0),
        ("n\n1\n2", {"column": "n"}, 1),
        ("1\n2", {}, 1),
    ],
)
def test_a_vector_is_matched_by_its_labels(tmp_path, text, keys, notes):
    assert from_table(tmp_path, text, "N[age]", **keys) == ([1, 2], notes)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("age,0-4,5-9\n0-4,1,2", {}, "no value for `5-9`"),
        ("age,0-4\n0-4,1\n5-9,2", {}, "no value for `5-9`"),
        ("age,0-4,5-9\n0-4,1,2\n5-9,3,4\n10+,5,6", {}, "row 4, column `age`: `10\\+` is no member of age"),
        ("age,0-4,5-9\n0-4,1,2\n0-4,3,4", {}, "`0-4, 0-4` is repeated"),
        ("7,2\n3,4\n5,6", {}, "3 rows of values, but age has 2"),
        ("age,0-4,5-9\n0-4,1,\n5-9,3,4", {}, "row 2, column `5-9`: is empty"),
        ("age,0-4,9-May\n0-4,1,2\n5-9,3,4", {}, "`9-May` looks like a label that Excel has turned into a date"),
        ("age,n\n0-4,1\n09.Mai,2", {"key": "N[age]", "labels": ()}, "groups.age.*Excel"),
        ("age,n,m\n0-4,1,2\n5-9,3,4", {"key": "N[age]"}, "name one with `column`"),
    ],
)
def test_a_wrong_label_or_shape_is_named(tmp_path, text, keys, message):
    with pytest.raises(ProblemError, match=message):
        from_table(tmp_path, text, **keys)


@pytest.mark.parametrize(
    ("text", "keys"), [("day,b,a\n0,2,1\n1,4,3", {}), ("day,town,n\n0,a,1\n0,b,2\n1,b,4\n1,a,3", {"column": "n"})]
)
def test_an_input_for_each_member_comes_from_one_table(tmp_path, text, keys):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    tables = {"states": {"x[town]": 0}, "dynamics": {"x[town]": "k[town]"}, "groups": {"town": ["a", "b"]}}
    inputs = {"k[town]": {"file": tmp_path / "a.csv", "time": "day", **keys}}
    course = simulate(Problem.from_dict({"horizon": 2, "inputs": inputs, **tables}))
    assert [values[-1] for values in course.states.values()] == approx([4, 6])
