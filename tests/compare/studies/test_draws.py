"""Tables of draws, and the one plan that is best over them."""

import numpy as np
import pytest
from support import REFERENCE, TESTS, epidemic, scalar

import compare
from compare._studies import describe_draws, drawn
from epicontrol import ProblemError, load, simulate

GROUPED = scalar("u", "u^2", groups={"age": ["young", "old"]}, parameters={"b": 1, "q[age]": 1})
STAN = """# stan_version_major = 2
#   b = 9, q
lp__,accept_stat__,b,q.1,q.2,x.1
-9,1,7,7,7,0
# Adaptation terminated
# 0.5, 0.1
-3,0.9,0.5,1,2,nan
-4,0.8,1.5e+00,3,4,0

#  Elapsed Time: 0.1 seconds
"""


@pytest.mark.parametrize(
    "text",
    [
        STAN,
        ",chain,draw,b,q[0],q[1]\n0,0,0,0.5,1,2\n1,0,1,1.5,3,4\n",
        "chain,b,q[1],q[2]\n0,0.5,1,2\n0,1.5,3,4\n",
        "B;b;q[old];q[young]\n9;0,5;2;1\n9;1,5;4;3\n",
        """draw,"('posterior', 'b')","('posterior', 'q[0]', 0)","('posterior', 'q[1]', 1)"\n0,.5,1,2\n1,1.5,3,4\n""",
    ],
    ids=["stan", "pymc", "rstan", "labels", "arviz"],
)
def test_draws_as_samplers_write_them(tmp_path, text):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    draws = drawn(GROUPED, tmp_path / "d.csv", None, 200, 0, None, None)
    assert [draws.values(0), draws.values(1)] == [
        {"b": 0.5, "q[young]": 1, "q[old]": 2},
        {"b": 1.5, "q[young]": 3, "q[old]": 4},
    ]
    assert len(draws.points) == 2 and "are not used" in describe_draws(draws.design, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beta,gamma\n1,2\n", "no column is named as a parameter"),
        ("b\n1\nhigh\n", "row 3.*not a number"),
        ("b\n1\n#DIV/0!\n", "row 3.*not a number"),
        ("b\n", "a row or more"),
        ("", "is empty"),
    ],
)
def test_bad_draws_are_named(tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ProblemError, match=rf"d\.csv: .*{message}"):
        compare.robust(GROUPED, draws=tmp_path / "d.csv")


def test_uncertainty_solves_each_draw_and_resumes_the_same_draws_only(tmp_path):
    problem = scalar("u", "(u - b)^2 + b", parameters={"b": 1, "c": 1})
    study = compare.uncertainty(problem, 3, draws={"b": [1, 9, 2, 9, 4], "c": range(5)}, vary="b", confirm=0)
    assert [sample.objective for sample in study.samples] == pytest.approx([1, 2, 4])
    assert [sample.regret for sample in study.samples] == pytest.approx([0, 1, 9], abs=1e-5)
    other = drawn(problem, {"b": [1, 3, 4]}, None, 200, 0, None, None).design["draws"]["sha256"]
    assert study.to_dict()["design"]["draws"]["sha256"] != other


def test_one_plan_reaches_its_reference_and_reopens(cli):
    path, expected = TESTS / "problems" / "one-plan.toml", REFERENCE["robust"]["one-plan"]
    done = cli("robust", path, "--draws", path.with_name("one-plan-draws.csv"), "--json", "--out", "out")
    assert done.status == 0 and done.json["verdict"] == "agree"
    assert [it["objective"] for it in done.json["methods"].values()] == pytest.approx(
        [expected["objective"]] * 2, rel=expected["rtol"]
    )
    reopened, nominal = compare.load("out"), compare.run(load(path)).solution
    assert reopened.to_dict() == done.json
    for plan, key in ((reopened.solution, "objective"), (nominal, "nominal_plan_objective")):
        each = [simulate(load(path).replace(draw["values"]), plan).objective for draw in done.json["draws"]]
        assert each == pytest.approx([draw[key] for draw in done.json["draws"]], rel=1e-6)
        assert np.mean(each) == pytest.approx(done.json[key], rel=1e-6)


def test_a_constraint_holds_in_each_draw():
    """x = b*u*t may not pass 1, so the largest b limits u to 1/4."""
    limit = {"constraints": {"cap": {"terminal": "x <= 1"}}, "parameters": {"b": 2}}
    plan = compare.robust(scalar("b*u", "(u - 1)^2", start=0, **limit), draws={"b": [1, 2, 4]})
    assert plan.verdict == "agree" and (plan.objective, plan.nominal_plan_objective) == pytest.approx(
        (9 / 16, 1 / 4), rel=1e-5
    )
    assert [draw["nominal_plan_breaks"] for draw in plan.to_dict()["draws"]] == [[], [], ["cap"]]
    assert plan.solution.states["x"][-1] == pytest.approx(7 / 12, rel=1e-5)


def test_each_draw_pays_for_its_own_peak():
    """The peak is b*(1 - u), so u = 0.3 for a mean b of 0.6."""
    problem = scalar("b*(1 - u)", "u^2", (0, 1), start=0, objective={"peak": "x"}, parameters={"b": 1})
    plan = compare.robust(problem, draws={"b": [0.2, 1]})
    assert plan.verdict == "agree" and plan.objective == pytest.approx(0.6 * 0.7 + 0.09, rel=1e-5)


def test_draws_may_move_the_start_an_event_and_a_bound():
    """Both plans begin at 0. Until then (u - 1)^2 costs 1 for each unit of time, and after it u is at most 1/2."""
    others = {"parameters": {"lead": 1, "top": 1}, "events": {"gift": {"at": "1 - lead/4", "x": "x + lead"}}}
    problem = scalar(1, "(u - 1)^2", (0, "top"), 0, ["-lead", 1], objective={"terminal": "x"}, **others)
    plan = compare.robust(problem, draws={"lead": [0, 2], "top": [0.5, 2]})
    assert plan.verdict == "agree" and plan.objective == pytest.approx(1 + 0.25 + 2 + 1, rel=1e-6)
    assert plan.to_dict()["draws"][0]["nominal_plan_breaks"] == ["the bounds of u"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": "B"}, "end of the horizon"),
        ({"controls": {"u": {"bounds": [0, 1], "hold": "B"}}}, "different `during`"),
    ],
)
def test_draws_that_no_one_plan_fits_are_refused(changes, message):
    with pytest.raises(ProblemError, match=message):
        compare.robust(epidemic(parameters={"B": 10}, **changes), draws={"B": [10, 20]})


def test_a_nominal_plan_that_changes_too_fast_for_the_draws_is_flagged():
    """Unhindered, u rises from -tanh(1) to 0 in one unit of time."""
    problem = scalar("u", "x^2 + u^2", bounds=(-2, 2), parameters={"m": 10}, u={"max_change": "m"})
    assert repr(compare.robust(problem, draws={"m": [0.1, 0.1]})).count("(breaks a limit on change)") == 2
