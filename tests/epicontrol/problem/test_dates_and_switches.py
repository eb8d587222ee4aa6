"""The calendar in a problem file: what it means when simulated, and what is refused."""

import math
import pickle
from datetime import date

import pytest
from pytest import approx
from support import epidemic, scalar

from epicontrol import Problem, ProblemError, analyze, simulate
from epicontrol._language import parse, show
from epicontrol._problem import from_bytes


def alone(rate, horizon=20, **tables):
    return Problem.from_dict({"horizon": horizon, "states": {"x": 0}, "dynamics": {"x": rate}, **tables})


def total(rate, horizon=20, **tables):
    return simulate(alone(rate, horizon, **tables)).states["x"][-1]


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("t < 5", 5),
        ("(3 <= t < 4.5)*t", 5.625),
        ("heaviside(t - 1/3) + (t >= 1/3)", 2 * (20 - 1 / 3)),
        ("if(t<5,1,0.5)", 12.5),
        ("if(t > 19, log(t - 18), 0)", 2 * math.log(2) - 1),
        ("mod(t, 7)", 49 + 18),
        ("mod(t - 21,7) >= 5", 5),
        ("mod(t^2, 100) < 19", sum((100 * k + 19) ** 0.5 - (100 * k) ** 0.5 for k in range(4))),
        ("sin(t) > 0.5", 2 * math.pi + 20 - 6 * math.pi - math.pi / 6),
        ("1e4*(abs(t - 7.3) < 1e-4)", 2),
        ("exp(-((mod(t, 7) - 3)/0.001)^2)", 3e-3 * math.pi**0.5),
        ("if(2 > 1, 1, log(t - 99))", 20),
    ],
)
def test_switches_integrate_exactly(rate, integral):
    assert total(rate) == approx(integral, rel=1e-8)
    assert parse(show(parse(rate).sides[0])).sides == parse(rate).sides


@pytest.mark.parametrize(
    ("rate", "between", "integral"),
    [
        ("k", "steps", 10 + 30),
        ("k", "linear", 5 + 10 + 30),
        ("k(t) > 2", "linear", 12.5),
        ("if(k - 1, 2, 0)", "steps", 20),
    ],
)
def test_the_end_values_of_an_input_hold_beyond_its_ends(rate, between, integral):
    inputs = {"k": {"times": [5, "2*a"], "values": [1, "a - 2"], "between": between}}
    assert total(rate, parameters={"a": 5}, inputs=inputs) == approx(integral)


def test_an_event_sees_the_values_just_before_and_its_own_time():
    swap = {"swap": {"at": [1, 30, -1], "AT": "x", "x": "AT + k*(t <= 1)"}, "gift": {"at": 1, "x": "x + 100"}}
    tables = {
        "states": {"x": 0, "AT": 7},
        "dynamics": {"x": 1, "AT": 0},
        "inputs": {"k": {"times": [0, 1], "values": [0, 10]}},
    }
    problem = Problem.from_dict({"horizon": 2, **tables, "events": swap})
    assert [values[-1] for values in simulate(problem).states.values()] == approx([118, 1])
    assert "the changes add up" in problem.warnings[0]
    assert simulate(problem, end=31).states["AT"][-1] == approx(146)


def test_a_peak_is_found_between_the_samples():
    problem = scalar("cos(40*t)*40*exp(-t) - sin(40*t)*exp(-t)", "0*u", start=0, horizon=9, objective={"peak": "x"})
    top = math.atan(40) / 40
    assert simulate(problem).objective == approx(math.sin(40 * top) * math.exp(-top), rel=1e-8)


@pytest.mark.parametrize(("unit", "days"), [("", 1), ("Weeks", 7), ("month", 30.4375), ("years", 365.25)])
@pytest.mark.parametrize("first", [0, 2017, "lead"])
def test_a_date_is_worth_the_time_on_it(unit, days, first):
    parameters = {"lead": -3, "opens": date(2020, 3, 12)}
    problem = alone(
        "opens <= t < 2020-03-22", [first, "2020-04-01"], start="2020-03-02", time_unit=unit, parameters=parameters
    )
    origin = parameters.get(first, first)
    assert problem.horizon == approx((origin, origin + 30 / days))
    assert problem.replace(opens="2020-03-01").parameters["opens"] == approx(origin - 1 / days)
    assert simulate(problem).states["x"][-1] == approx(10 / days)
    assert from_bytes(problem.to_toml().encode(), None) == pickle.loads(pickle.dumps(problem)) == problem


def test_without_a_start_a_date_stays_a_subtraction():
    problem = alone("a", parameters={"a": "2020-03-02"})
    assert (problem.parameters["a"], "subtraction" in problem.warnings[0]) == (2015, True)


def test_no_new_word_is_reserved():
    words = dict.fromkeys(["if", "peak", "start", "at", "during"], 1)
    definitions = {"heaviside": "2", "mod": "3"}
    assert total(
        "if*peak*start*at*during*heaviside(t)*mod(t) + if(t < 1, if, 0)", 2, parameters=words, definitions=definitions
    ) == approx(13)


BOUNDS = {"bounds": [0, 1]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"definitions": {"new": "if(I > 100, 0.5, 1)*S*I/N"}},
            r"definitions.new: .* switches on `I`.*tanh\(\(I - 100\)/w\)",
        ),
        ({"objective": {"running": "heaviside(u) + (1 > new)"}}, r"switches on `I`.*tanh\(\(1 - new\)/w\)"),
        ({"objective": {"running": "I*(mod(t, 7) == 5)"}}, "a switch takes <"),
        ({"objective": {"running": "if(t < 5, 0,5, 1)"}}, "decimal comma"),
        ({"objective": {"running": "mod(t)"}}, "needs two arguments"),
        ({"controls": {"u": BOUNDS | {"initial": 0}}}, "needs `max_change`"),
        ({"controls": {"u": BOUNDS | {"initial": 2, "max_change": 1}}}, "outside the bounds"),
        ({"controls": {"u": BOUNDS | {"during": [9, 5]}}}, "reversed"),
        ({"controls": {"u": {"bounds": [1, 2], "during": [5, 9], "max_change": 1}}}, "must lie within the bounds"),
        ({"events": {"e": {"at": 5, "S": "S*(1 - u)"}}}, "events.e: uses `u`"),
        ({"events": {"e": {"at": 5, "s": 0}}}, "no state `s`; did you mean `S`"),
        ({"events": {"e": {"S": 0}}}, "needs a time"),
        ({"events": {"e": {"at": 0, "S": "1/R"}}}, "division by zero"),
        ({"events": {"e": {"at": date(2020, 3, 2), "S": 0}}}, "needs one such as start"),
        ({"constraints": {"c": {"path": "u <= 1", "at": 5}}}, "use `during`"),
        ({"constraints": {"c": {"terminal": "I <= 1", "at": 5}}}, "`at` goes with `path`"),
        ({"constraints": {"c": {"path": "I <= 1", "during": [0, 5]}}}, "already broken at the start"),
        ({"inputs": {"k": {"times": [0, 1], "values": [1]}}}, "2 times and 1 values"),
        ({"inputs": {"k": {"times": [1, 0], "values": [1, 2]}}}, "must rise"),
        ({"inputs": {"k": {"times": [0], "values": [1]}}, "parameters": {"B": "k"}}, "`k` is an input"),
        ({"start": "2.3.2020"}, "is not a date"),
        ({"start": "2020-03-02", "horizon": "2020-02-30"}, "is not a date"),
        ({"start": "2020-03-02", "time_unit": "hour"}, "one of day, week"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(changes, message):
    with pytest.raises(ProblemError, match=message):
        epidemic(**changes)


def test_the_analysis_says_at_which_inputs_it_works():
    calendar = {
        "inputs": {"k": {"times": [-1, 1], "values": [0.2, 1], "between": "linear"}},
        "events": {"e": {"at": 0, "S": 0}},
    }
    found = analyze(epidemic(definitions={"new": "k*if(t < 5, beta, 0)*S*I/N"}, **calendar))
    assert (found.r0, found.sensitivity["beta"]) == (approx(0.6 * 2.5), approx(1))
    assert "t = 0: k = 0.6, (t < 5) = 1" in found.notes[0]
    assert "events are left out" in found.notes[1]
