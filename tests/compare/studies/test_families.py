"""Results for a problem with groups, in the user's terms."""

import tomllib
from pathlib import Path

import pytest
from pytest import approx
from support import REFERENCE, compared, compile_latex, named

import compare
import indirect
from epicontrol import Problem

TOWNS = Problem.from_dict(
    {
        "horizon": 1,
        "infected": ["x"],
        "groups": {"town": ["a+", "b"]},
        "parameters": {"w[town]": [1, 2], "M[town, town]": [[0, 0], [0, 0]]},
        "states": {"x[town]": 1},
        "controls": {"u[town]": {"bounds": [0, 9]}, "z": {"bounds": [0, 0.1]}},
        "dynamics": {"x[town]": "-u[town]/4 + z*sum(M[town, j] for j in town)"},
        "objective": {"running": "z^2 + sum(u[j]^2 for j in town)", "terminal": "sum(w[j]*x[j] for j in town)"},
    }
)  # Each town has u = w/8, which saves w^2/64 of the cost w.


def test_three_ages_agree_at_the_reference():
    result = compared("three-ages")
    assert (result.verdict, result.objective) == (
        "agree",
        approx(REFERENCE["groups"]["three-ages"]["objective"], rel=2e-6),
    )
    assert str(result).index("v (mean)") < str(result).index("v[child]")
    total, heat_map, *_ = result.plot("states", ["I"]).axes
    assert total.lines[0].get_ydata()[0] == approx(60)
    assert [label.get_text() for label in heat_map.get_yticklabels()] == ["child", "adult", "old"]
    assert len(result.plot("states", ["I[old]"]).axes) == 1


def test_strategies_count_a_family_as_one_control():
    found = {s.controls: s.objective for s in compare.strategies(TOWNS).strategies}
    assert found == approx({("u",): 3 - 5 / 64, ("z",): 3, ("u", "z"): 3 - 5 / 64})
    (one,) = compare.strategies(TOWNS, ["u[a+]+z"]).strategies
    assert (one.controls, one.objective) == (("u[a+]", "z"), approx(3 - 1 / 64))


def test_the_command_line_takes_a_family_or_a_member(cli):
    Path("a.toml").write_text(TOWNS.to_toml(), encoding="utf-8")
    done = cli("a.toml", "--set", "w=[2, 4]", "--set", "M[b,b]=0", "--only", "u[b],z", "--json").json["results"][0]
    assert (done["objective"], done["methods"]["sweep"]["final_totals"]) == (approx(5.75), approx({"x": 2 - 1 / 8}))
    scan = cli("scan", "a.toml", "--vary", "w=1:2:2", "--jobs", 1, "--json").json
    assert [sample["objective"] for sample in scan["samples"]] == approx([2 - 2 / 64, 4 - 8 / 64])
    assert cli("simulate", "a.toml", "--control", "u=1", "--json").json["peaks"]["x"] == {"value": 2, "time": 0}


def test_uncertainty_samples_each_member():
    study = compare.uncertainty(TOWNS, 4, vary=["w"], spread=0.1, confirm=0)
    assert list(study.samples[0].values) == ["w[a+]", "w[b]"]
    assert (study.bands["x"][:, 0], len(study.plot("states").axes)) == (approx(2), 1)


NESTED = {
    "horizon": 1,
    "groups": {"age": ["young", "old"], "town": 2},
    "parameters": {"C[age, age]": [[9, 2], [4, 3]], "M[town, town]": [[1, 2], [3, 5]], "B[age]": [1, 2]},
    "states": {"S[age, town]": 1, "I[age, town]": 1, "W": 1},
    "controls": {"v[age, town]": {"bounds": [0, "B[age]"]}, "u": {"bounds": [0, 1]}},
    "definitions": {
        "N[town]": "sum(S[j, town] + I[j, town] for j in age)",
        "force[age, town]": "W + sum(C[age, j]*sum(M[town, r]*I[j, r]/N[r] for r in town) for j in age)",
    },
    "dynamics": {
        "S[age, town]": "-(1 - u)*force[age, town]*S[age, town] - v[age, town]*S[age, town]",
        "I[age, town]": "(1 - u)*force[age, town]*S[age, town] - I[age, town]",
        "W": "sum(I[old, r] for r in town)^2 - W",
    },
    "objective": {"running": "I[young, 2]*W + 3*u^2 + sum(B[j]*v[j, r]^2 for j in age, r in town)"},
    "constraints": {"doses[town]": {"path": "sum(v[j, town]*S[j, town] for j in age) <= 1"}},
}


@pytest.mark.parametrize("problem", [named("three-ages"), Problem.from_dict(NESTED)], ids=["three ages", "nested"])
def test_the_conditions_with_indices_pass_the_audit_of_each_member(problem):
    printed = indirect.conditions(problem)
    assert all(" for j in " in printed.costates[key] for key in printed.costates if key.startswith("S"))
    assert {*printed.costates} - {*problem.states}
    claimed = {"costates": dict(printed.costates), "controls": dict(printed.controls)}
    found = indirect.audit(Problem.from_dict(tomllib.loads(problem.to_toml()) | {"claimed": claimed}))
    assert (found.correct, {*found.costates}, {*found.controls}) == (True, {*problem.states}, {*problem.controls})


def test_members_with_equations_of_their_own_are_printed_one_by_one():
    document = tomllib.loads(TOWNS.to_toml())
    document["dynamics"]["x[b]"] = "-3*x[b]"
    assert indirect.conditions(Problem.from_dict(document)).costates == {"x[a+]": "0", "x[b]": "3*costate(x[b])"}


def test_the_report_has_each_equation_once_and_names_the_row(tmp_path):
    report = compare.report(TOWNS)
    assert ("dx[town]/dt" in str(report), "dx[b]/dt" in str(report)) == (True, False)
    assert "the first index i is the row" in str(report)
    (tmp_path / "report.tex").write_text(report.to_latex(), encoding="utf-8")
    assert "Overfull" not in compile_latex(tmp_path / "report.tex")
