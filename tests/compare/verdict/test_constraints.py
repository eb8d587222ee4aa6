"""Caps, supplies, singular arcs, free ends and corners: both methods solve them, and say what a limit costs."""

import math
import tomllib

import numpy as np
import pytest
from pytest import approx
from support import REFERENCE, compared, epidemic, named, scalar

import compare
import indirect
import transcription
from epicontrol import Problem, ProblemError

FREE = {"min": 0.1, "max": 5}


def mechanical(dynamics, start, running, bounds=(-math.inf, math.inf), horizon=1, at_end=(), **paths):
    constraints = {f"end{i}": {"terminal": text} for i, text in enumerate(at_end)}
    return Problem.from_dict(
        {
            "horizon": horizon,
            "states": dict(zip(dynamics, start, strict=True)),
            "controls": {"u": {"bounds": list(bounds)}},
            "dynamics": dynamics,
            "objective": {"running": running},
            "constraints": constraints | {name: {"path": text} for name, text in paths.items()},
        }
    )


CART = {"x": "v", "v": "u"}
TOUCH = mechanical(CART, (0, 1), "u^2/2", at_end=("x == 0", "v == -1"), wall="x <= 0.2")
EXACT = {
    "a touch point": (TOUCH, 2 + 96 * (0.25 - 0.2) ** 2),
    "the least time": (mechanical(CART, (1, 0), "1", (-1, 1), FREE, ("x == 0", "v == 0")), 2),
    "a free end, without conditions": (
        scalar("u", "1 + u^2", horizon=FREE, objective={"terminal": "10*(x - 3)^2"}),
        3.9,
    ),
    "a free end, at its limit": (scalar("u", "u^2 - 1", horizon=FREE), -5),
    "a free end, with time in the cost": (
        scalar("u", "t + u^2", horizon=FREE, constraints={"goal": {"terminal": "x == 3"}}),
        1.5 * 4 ** (2 / 3),
    ),
    "a state that rests on a corner": (scalar("u", "abs(x) + u^2/2", horizon=3), 2 * 2**0.5 / 3),
    "an end on a corner": (scalar("u", "u^2", objective={"terminal": "5*abs(x - 2)"}), 1),
}


@pytest.mark.parametrize("kind", EXACT)
def test_the_sweep_alone_is_within_its_estimate_of_the_exact_optimum(kind):
    problem, exact = EXACT[kind]
    found = indirect.solve(problem)
    assert found.objective == approx(exact, rel=found.error_estimate)
    assert (list(found.states), list(found.controls)) == (list(problem.states), ["u"])
    assert indirect.solve(problem, start=found).time[-1] == approx(found.time[-1], rel=1e-3)


@pytest.mark.parametrize("name", ["vaccine-supply", "shared-staff", "icu-beds", "eradicate"])
def test_both_agree_at_the_reference(name):
    result, row = compared(name), REFERENCE["cases"][name]
    assert (result.verdict, result.objective) == ("agree", approx(row["objective"], rel=row["rtol"]))
    assert not any("restarted" in note for note in result.notes)


def test_a_touch_between_two_elements_is_in_the_estimate():
    """Robbins's problem, whose constraint is of third order."""
    problem = mechanical(
        {"x": "v", "v": "a", "a": "u"}, (1, -2, 0), "3*x + u^2/2", horizon=12,
        at_end=("x == 0", "v == 0", "a == 0"), floor="x >= 0",
    )  # fmt: skip
    assert transcription.solve(problem).objective == approx(indirect.solve(problem).objective, rel=1e-6)


def test_vaccination_stops_when_nobody_is_left():
    problem = epidemic(
        controls={"v": {"bounds": [0, 2e4]}},
        dynamics={"S": "-new - v", "R": "gamma*I + v"},
        objective={"running": "I + B*u^2 + 1e-7*v^2"},
        constraints={"left": {"path": "S >= 0"}},
    ).only("v")
    assert compare.run(problem).verdict == "agree"


def test_bryson_and_denhams_arc_and_price():
    """J = 4/(9*limit), with the arc from 3*limit to 1 - 3*limit."""
    for solution in compared("bryson-denham").solutions.values():
        assert solution.multipliers["wall"] == approx(-36, rel=1e-3)
        assert np.array(solution.active_times["wall"]) == approx(np.array([[1 / 3, 2 / 3]]), abs=0.02)


def test_a_touch_point():
    for solution in compare.run(TOUCH).solutions.values():
        assert solution.multipliers["wall"] == approx(-192 * 0.05, rel=1e-3)
        assert np.array(solution.active_times["wall"]) == approx(np.full((1, 2), 0.5), abs=0.02)


@pytest.mark.parametrize(
    ("name", "constraint", "limit"), [("icu-beds", "beds", 600), ("vaccine-supply", "supply", 8000)]
)
def test_a_price_is_the_slope_by_the_limit(name, constraint, limit):
    text, result = named(name).to_toml(), compared(name)
    moved = (text.replace(f"<= {limit}", f"<= {limit * factor}") for factor in (0.99, 1.01))
    low, high = (indirect.solve(from_text(each), start=result.solutions["sweep"]).objective for each in moved)
    for solution in result.solutions.values():
        price = solution.multipliers[constraint]
        assert price == approx((high - low) / (0.02 * limit), rel=2e-3)
        assert np.trapezoid(solution.path_multipliers[constraint], solution.time) == approx(-price, rel=2e-2)


def from_text(text):
    return Problem.from_dict(tomllib.loads(text))


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.parametrize(("text", "side"), [("u <= 1", 1), ("-u >= -1", -1)])
def test_signs_and_times_with_a_free_end(sense, sign, text, side):
    """At the top speed v, x takes 2/v to arrive."""
    limits = {"speed": {"path": text}, "far": {"path": "x <= 9"}, "goal": {"terminal": "x == 3"}}
    problem = scalar("u", f"{sign}", (0, 5), horizon=FREE, objective={"sense": sense}, constraints=limits)
    for solution in compare.run(problem).solutions.values():
        assert dict(solution.multipliers) == approx({"speed": -2 * sign * side, "far": 0, "goal": sign}, rel=1e-3)
        assert np.median(solution.path_multipliers["speed"]) == approx(sign * side, rel=1e-3)
        assert solution.active_times == {"speed": ((0, approx(2, rel=1e-4)),), "far": ()}
        assert solution.singular_arcs == {"u": ()}


def test_a_singular_arc_leaves_out_the_bang_arcs_beside_it():
    """x falls to 0 by t = 1, rests there, and leaves at t = 2.5 to meet its end."""
    problem = scalar("u", "x^2", (-1, 1), horizon=3, constraints={"end": {"terminal": "x == 0.5"}})
    result = compare.run(problem)
    for solution in result.solutions.values():
        assert np.array(solution.singular_arcs["u"]) == approx(np.array([[1, 2.5]]), abs=0.04)
    assert "u is singular from t = " in str(result)


def test_limits_are_shown_drawn_and_stored(tmp_path):
    result = compared("vaccine-supply")
    text = " ".join(str(result).split())
    assert "price by direct price by sweep" in text
    assert "supply is active from t = 0 to 76" in text
    level, _ = result.plot("constraints").axes
    assert level.lines[-1].get_ydata() == approx(8000)
    assert len(level.patches) == len(result.plot("controls").axes[0].patches) == 1
    result.save(tmp_path)
    assert (tmp_path / "vaccine-supply" / "constraints.png").exists()
    assert "multiplier(supply)" in (tmp_path / "vaccine-supply" / "sweep.csv").read_text(encoding="utf-8")
    again = compare.load(tmp_path / "vaccine-supply").solution
    assert again.active_times == result.solution.active_times
    assert again.path_multipliers["supply"] == approx(result.solution.path_multipliers["supply"])
    with pytest.raises(ProblemError, match="no path constraint"):
        compared("zika").plot("constraints")


def test_studies_confirm_a_capped_problem():
    """x = 1 + cap*t, since more is always better."""
    limits = {"parameters": {"cap": 1}, "constraints": {"supply": {"path": "u <= cap"}}}
    problem = scalar("u", "u^2/100 - x", (0, 5), objective={"terminal": "-x"}, **limits)
    scan = compare.scan(problem, {"cap": [1, 2]}, confirm=1)
    sampled = compare.uncertainty(problem, 4, spread=0.2, confirm=1)
    for sample in (*scan.samples, *sampled.samples):
        cap = sample.values["cap"]
        assert (sample.verdict, sample.objective) == ("agree", approx(cap**2 / 100 - 2 - 1.5 * cap, rel=1e-6))
    assert [sample.regret is None for sample in sampled.samples] == [s.values["cap"] < 1 for s in sampled.samples]
    assert [strategy.verdict for strategy in compare.strategies(problem).strategies] == ["agree"]
