"""Both methods share the calendar's translation, so it is held to closed forms and to models written out by hand."""

import math

import numpy as np
import pytest
from pytest import approx
from support import REFERENCE, compared, epidemic, named, replay, scalar, system_of

import compare
import indirect
import transcription
from epicontrol import ProblemError, SolveError, simulate
from epicontrol._numerics import Plan

FREE = {"min": 0.1, "max": 5}
REACH = {"goal": {"terminal": "x == 3"}}
STEP = {"w": {"times": [0, 0.25], "values": [1, 3]}}
DOUBLING = {"boost": {"at": 0.5, "x": "2*x"}}
TRACK = "(u - 1)^2"

# With x' = w*u and a cost of u^2, moving x by d costs d^2 over the integral of w^2.
EXACT = {
    "steps": (scalar("w*u", "u^2", inputs=STEP, constraints=REACH), 4 / 7),
    "a linear input": (
        scalar(
            "w*u",
            "u^2",
            inputs={"w": {"times": [0.25, 0.75], "values": [0, 1], "between": "linear"}},
            constraints=REACH,
        ),
        4 / (1 / 6 + 1 / 4),
    ),
    "weekends": (scalar("(mod(t, 7) < 5)*u", "u^2", horizon=20, constraints=REACH), 4 / 15),
    "a root that begins": (scalar("if(t > 0.5, sqrt(t - 0.5), 0)*u", "u^2", constraints=REACH), 32),
    "a window": (scalar("u", "u^2", u={"during": [0.2, 0.7]}, constraints=REACH), 8),
    "a window, with off outside the bounds": (scalar("u", "u^2", (1, 2), u={"during": [0.2, 0.7]}), 0.5),
    "a window across held periods": (scalar("u", "(u - t)^2", hold=0.5, u={"during": [0.25, 0.75]}), 77 / 384),
    "an event": (scalar("u", "u^2", events=DOUBLING, constraints=REACH), 1 / 2.5),
    "events at the start and the end": (
        scalar("u", "u^2", events={"e": {"at": [0, 1, 2], "x": "2*x"}}, constraints=REACH),
        0.25,
    ),
    "a limit at one time, after an event": (
        scalar("u", "u^2", events=DOUBLING, constraints={"low": {"path": "x <= 1", "at": 0.5}}),
        0.5,
    ),
    "a limit at two times": (
        scalar("u", "u^2", constraints={"rise": {"path": "x >= 1 + 4*t^2", "at": [0.5, 1, 7]}}),
        16,
    ),
    "a limit in a window": (scalar("u", "u^2", constraints={"low": {"path": "x <= 0", "during": [0.25, 0.5]}}), 4),
    "a limit that steps down": (scalar("u", "u^2", constraints={"low": {"path": "x <= if(t < 0.25, 9, 0)"}}), 4),
    "a limit that an event would break": (
        scalar("u - 9*(t > 0.5)", "u^2", events=DOUBLING, constraints={"low": {"path": "x <= 1"}}),
        0.5,
    ),
    "a limit that the last event would break": (
        scalar("u", "u^2", events={"e": {"at": 1, "x": "2*x"}}, constraints={"low": {"path": "x <= 1"}}),
        0.25,
    ),
    "a supply that is 0 at first": (
        scalar("u", "(u - 2)^2", (0, 9), constraints={"supply": {"path": "u <= (t >= 0.5)"}}),
        2.5,
    ),
    "a budget in a window": (
        scalar("u", TRACK, constraints={"stock": {"integral": "u <= 0.25", "during": [0, 0.5]}}),
        0.125,
    ),
    "a ramp": (scalar("u", TRACK, u={"initial": 0, "max_change": 2}), 1 / 6),
    "a ramp from a free value": (scalar("u", "(u - 2*t)^2", u={"max_change": 1}), 1 / 12),
    "a ramp to its bound": (scalar("u", "-u", (0, 1), u={"initial": 0, "max_change": 2}), -0.75),
    "a ramp up and down in a window": (scalar("u", "-u", (0, 1), u={"during": [0.2, 0.8], "max_change": 1}), -0.09),
    "a held ramp": (scalar("u", TRACK, hold=0.3, u={"initial": 0, "max_change": 1}), 0.3 * (1 + 0.49 + 0.16) + 0.001),
    "a held ramp in a window": (scalar("u", "-u", (0, 9), hold=0.2, u={"during": [0.3, 0.7], "max_change": 1}), -0.12),
    "a peak": (scalar("2 - u", "u^2", objective={"peak": "x"}), 2.75),
    "a floor, when maximising": (scalar("u - 2", "-u^2", objective={"peak": "x", "sense": "maximize"}), -0.75),
    "a peak just before an event": (
        scalar("2 - u", "u^2", events={"e": {"at": 0.5, "x": 0}}, objective={"peak": "x"}),
        1.875,
    ),
    "a peak of the control": (scalar("u", "0", constraints=REACH, objective={"peak": "u^2"}), 4),
    "a free end after a step": (
        scalar("w*u", "1 + u^2", horizon=FREE, inputs=STEP, constraints=REACH),
        0.25 + 4 / 3 - 0.25 / 9,
    ),
    "a free end before an event": (
        scalar("u", "1 + u^2", horizon=FREE, events={"e": {"at": 3, "x": 0}}, constraints=REACH),
        4,
    ),
    "a free end with a peak": (scalar("u", "1", horizon=FREE, objective={"peak": "u^2"}, constraints=REACH), 3),
    "a free end with a ramp": (scalar("u", "1", horizon=FREE, u={"initial": 0, "max_change": 1}, constraints=REACH), 2),
}


@pytest.mark.parametrize("kind", EXACT)
def test_each_method_alone_finds_the_exact_optimum(kind):
    problem, exact = EXACT[kind]
    for solve in (indirect.solve, transcription.solve):
        found = solve(problem)
        assert found.objective == approx(exact, rel=1e-6)
        assert (list(found.states), list(found.costates), list(found.controls)) == (["x"], ["x"], ["u"])
        assert (np.diff(found.time) > 0).all()
        assert simulate(problem, found).objective == approx(exact, rel=2e-6)


@pytest.mark.parametrize("name", REFERENCE["calendar"])
def test_both_agree_at_the_reference(name):
    result, row = compared(name), REFERENCE["calendar"][name]
    assert (result.verdict, result.objective) == ("agree", approx(row["objective"], rel=row["rtol"]))
    assert result.notes == ()


def test_states_and_costates_jump_at_an_event():
    """u = -costate/2 is 0.8 before the doubling and 0.4 after it."""
    for solution in compare.run(EXACT["an event"][0]).solutions.values():
        after = list(solution.time).index(0.5)
        assert solution.states["x"][after - 1 : after + 1] == approx([1.4, 2.8], rel=1e-4)
        assert solution.costates["x"][after - 1 : after + 1] == approx([-1.6, -0.8], rel=1e-4)
        assert solution.controls["u"][after - 1 : after + 1] == approx([0.8, 0.4], rel=1e-4)


def test_a_limit_at_one_time_has_its_price():
    """J = (2 - limit)^2/2."""
    for solution in compare.run(EXACT["a limit at one time, after an event"][0]).solutions.values():
        assert (solution.multipliers["low"], solution.active_times["low"]) == (approx(-1, rel=1e-4), ((0.5, 0.5),))


def test_a_control_is_shown_off_outside_its_window(tmp_path):
    compare.run(EXACT["a window, with off outside the bounds"][0]).save(tmp_path)
    for solution in compare.load(tmp_path).solutions.values():
        assert solution.control_at([0, 0.19, 0.2, 0.69, 0.71])["u"] == approx([0, 0, 1, 1, 0], abs=1e-6)


def test_a_ramp_equals_the_state_that_one_would_write_by_hand():
    by_hand = epidemic(
        states={"w": 0.1},
        controls={"u": {"bounds": [-0.02, 0.02]}},
        definitions={"new": "(1 - w)*beta*S*I/N"},
        dynamics={"w": "u"},
        objective={"running": "I + B*w^2"},
        constraints={"low": {"path": "w >= 0"}, "high": {"path": "w <= 0.7"}},
    )
    gradual = epidemic(controls={"u": {"bounds": [0, 0.7], "initial": 0.1, "max_change": 0.02}})
    assert indirect.solve(gradual).objective == approx(transcription.solve(by_hand).objective, rel=2e-6)


@pytest.mark.parametrize(
    ("values", "fault"), [([0, 1, 2], ""), ([0, 1.01, 2], "max_change"), ([1, 1, 1], "max_change")]
)
def test_the_replay_holds_a_control_to_its_limit_on_change(values, fault):
    system = system_of(scalar("u", "0*u", u={"initial": 0, "max_change": 2}))
    plan = Plan(np.array([0.0, 1]), 1.0 * np.reshape(values, (1, 3, 1)), system.lower, system.upper, system.held)
    assert (fault in (found := replay(system, plan, 0.0, 1e-6).fault), bool(found)) == (True, bool(fault))


def test_the_order_of_accuracy_holds_across_breaks():
    """With a break inside an element, 4 of them would leave an error of some per cent."""
    problem = scalar("-w*x", "x + u^2", inputs={"w": {"times": [0, 0.3], "values": [1, 3]}}, events=DOUBLING)
    exact = 1 - math.exp(-0.3) * (1 - (1 - math.exp(-0.6)) / 3 - 2 * math.exp(-0.6) * (1 - math.exp(-1.5)) / 3)
    assert transcription.solve_model(transcription.build_model(problem, 4)).objective == approx(exact, rel=1e-4)


def test_the_pyomo_model_takes_a_ramp_and_a_peak():
    problem = scalar("2 - u", "u^2", u={"max_change": 1}, objective={"peak": "x"})
    found = transcription.solve_model(transcription.build_model(problem, 10))
    assert (found.objective, found.control_at(0.3)["u"]) == (approx(2.75), approx(0.5, rel=1e-4))


def test_a_scan_and_a_start_follow_a_date_that_moves():
    problem = scalar(
        "u",
        "u^2",
        horizon=10,
        start_date="2020-03-02",
        parameters={"opens": "2020-03-04"},
        u={"during": ["opens", 10]},
        constraints=REACH,
    )
    scan = compare.scan(problem, {"opens": ["2020-03-03", "2020-03-07", 8.5]}, confirm=1)
    assert [sample.objective for sample in scan.samples] == approx([4 / 9, 4 / 5, 4 / 1.5], rel=1e-6)
    assert "5 (2020-03-07)" in str(scan)
    for solve in (indirect.solve, transcription.solve):
        assert solve(problem.replace(opens=6), start=solve(problem)).objective == approx(1, rel=1e-6)


def test_an_event_that_takes_too_much_is_named():
    with pytest.raises(SolveError, match="S turns negative at t = 20: the event trip takes more"):
        indirect.solve(epidemic(events={"trip": {"at": 20, "S": "S - 2*N"}}))


def test_what_is_left_to_one_method_or_refused_says_so():
    with pytest.raises(SolveError, match="takes no breaks"):
        indirect.solve(named("late-vaccine"), method="bvp")
    with pytest.raises(ProblemError, match="more often than the limit"):
        compare.run(scalar("u*(sin(1e6*t) > 0)", "u^2"))
    with pytest.raises(ProblemError, match="too close to follow"):
        compare.run(scalar("u + 1e10*(0.5 <= t < 0.5 + 1e-10)", "u^2"))
