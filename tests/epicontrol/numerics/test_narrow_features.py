"""Whatever is narrow in time is found: by `simulate`, by each method and by the replay."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import REFERENCE, named, scalar

import compare
import indirect
import transcription
from epicontrol import SolveError, simulate
from epicontrol._language import FLOATS
from epicontrol._numerics._timescale._intervals import INTERVALS, Interval, constant

# Each has an area of 1 in z.
PULSES = [
    "exp(-z^2)/sqrt(pi)",
    "exp(-z*z/2)/sqrt(2*pi)",
    "exp(-abs(z))/2",
    "max(0, 1 - abs(z))",
    "max(0, min(1, z) - max(0, z - 1))",
    "(tanh(z) - tanh(z - 1))/2",
    "1/(1 + exp(-z)) - 1/(1 + exp(1 - z))",
    "exp(z)/(1 + exp(z))^2",
    "(1 - tanh(z)^2)/2",
    "sqrt(2)/pi/(1 + z^4)",
]


def with_pulse(shape, rate, running, clock="t", day=1234.567, width=0.01, **others):
    definitions = {"z": f"({clock} - {day})/{width}", "pulse": f"({shape})/{width}"}
    return scalar(rate, running, start=0, horizon=3650, definitions=definitions, **others)


@pytest.mark.parametrize("shape", PULSES)
@settings(max_examples=4)
@given(st.floats(100, 3500), st.sampled_from([0.3, 1e-2, 1e-4]))
def test_simulate_finds_a_pulse_in_the_dynamics(shape, day, width):
    assert simulate(with_pulse(shape, "pulse", "u^2", day=day, width=width)).states["x"][-1] == approx(1, rel=1e-6)


@pytest.mark.parametrize("solve", [indirect.solve, transcription.solve])
@pytest.mark.parametrize("clock", ["t", "x"])
@pytest.mark.parametrize("shape", [PULSES[0], PULSES[6]])
def test_each_method_finds_a_pulse_in_the_cost(shape, clock, solve):
    """x is a clock of the user's own making."""
    assert solve(with_pulse(shape, "1", "pulse + (u - 1)^2 + 1/3650", clock)).objective == approx(2, rel=1e-6)


def test_a_pulse_that_comes_back_each_year():
    """Over whole periods, the mean of cos^2n is (2n choose n)/4^n."""
    yearly = scalar("cos(pi*(t - 100)/365)^200000", "u^2", start=0, horizon=3650)
    mean = math.exp(math.lgamma(200_001) - 2 * math.lgamma(100_001) - 100_000 * math.log(4))
    assert simulate(yearly).states["x"][-1] == approx(3650 * mean, rel=1e-7)


def test_a_constraint_that_binds_for_a_moment():
    """x must reach 1 by t = 1000, which costs 1/1000 but for the width of the pulse."""
    problem = with_pulse(
        "exp(-z^2)/100", "u", "u^2", day=1000, constraints={"due": {"path": "x >= 2*pulse - 1"}}, bounds=(0, 1)
    )
    assert compare.run(problem).objective == approx(1e-3, rel=1e-4)


@pytest.mark.parametrize("day", [1000, 1100, 2500])
def test_imported_cases(day):
    result, expected = compare.run(named("import-pulse").replace(day=day)), REFERENCE["cases"]["import-pulse"]
    assert (result.verdict, result.objective) == ("agree", approx(expected["objective"], rel=1e-5))
    assert result.uncontrolled_objective == approx(expected["uncontrolled"], rel=1e-6 if day == 1000 else 3e-3)


def test_a_forcing_too_quick_to_follow_is_refused():
    with pytest.raises(SolveError, match="changes so quickly in time"):
        simulate(scalar("sin(1e9*t)", "u^2"))


@pytest.mark.parametrize("name", sorted(INTERVALS.functions.keys() - {"if"}))
@settings(max_examples=40)
@given(st.floats(-9, 9), st.floats(0, 9), st.floats(0, 1), st.sampled_from([2.0, 3.0, -2.0, -1.0, 0.5]))
def test_bounds_hold_every_value(name, low, width, share, second):
    arguments = {"^": 2, "min": 2, "max": 2, "peak": 2, "if_positive": 3}.get(name, 1)
    others = [second, 7.0][: arguments - 1]
    try:
        value = FLOATS.functions[name](low + share * width, *others)
    except (ValueError, OverflowError):
        return
    with np.errstate(all="ignore"):
        bounds = INTERVALS.functions[name](Interval(np.float64(low), np.float64(low + width)), *map(constant, others))
    slack = 1e-12 * abs(value)
    assert bounds.low - slack <= value <= bounds.high + slack
