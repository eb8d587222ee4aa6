"""A switch works however it is typed, also where its exponentials overflow."""

import math

import pytest
from pytest import approx
from support import REFERENCE, compared, scalar

import compare
from epicontrol import ProblemError, simulate

# Each rises from 0 to 1 around z = 0, and is symmetric about that point.
SWITCHES = [
    "1/(1 + exp(-z))",
    "exp(z)/(1 + exp(z))",
    "1 - 1/(exp(z) + 1)",
    "(1 + exp(-z))^(-1)",
    "exp(z)*(1 + exp(z))^(-1)",
    "exp(z)/(exp(z) + exp(-z))",
    "(1 + (exp(z) - exp(-z))/(exp(z) + exp(-z)))/2",
    "grown/(1 + grown)",
    "2^z/(1 + 2^z)",
    "exp(z - log(1 + exp(z)))",
]


@pytest.mark.parametrize("clock", ["t", "x"])
@pytest.mark.parametrize("switch", SWITCHES)
def test_a_switch_whose_exponential_overflows_at_both_ends(switch, clock):
    """It is on for the last 60 of 100, and the best control halves its cost."""
    definitions = {"z": f"50*({clock} - 40)", "grown": "exp(z)", "on": switch}
    problem = scalar("1", "on*(1 - u + u^2/2) + (1 - on)*u*(u - 2) + 1 - on", (0, 2), 0, 100, definitions=definitions)
    assert simulate(problem).objective == approx(100, rel=1e-8)
    for solution in compare.run(problem).solutions.values():
        assert solution.objective == approx(30, rel=1e-6)


def test_a_soft_ramp():
    ramp = scalar("log(1 + exp(100*(t - 10)))/100", "u^2", start=0, horizon=30)
    assert simulate(ramp).states["x"][-1] == approx(20**2 / 2 + math.pi**2 / 6e4, rel=1e-9)


def test_a_value_that_itself_overflows_is_still_refused():
    with pytest.raises(ProblemError, match="beyond the limit"):
        scalar("exp(1000 + t)/(1 + exp(t))", "u^2")


def test_a_window_of_two_switches():
    result, expected = compared("sigmoid-window"), REFERENCE["cases"]["sigmoid-window"]
    assert (result.verdict, result.objective) == ("agree", approx(expected["objective"], rel=expected["rtol"]))
