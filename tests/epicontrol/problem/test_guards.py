"""if(N > 0, x/N, 0) guards against 0/0. Any other switch on a state is refused."""

import math

import numpy as np
import pytest
from pytest import approx
from support import epidemic, observed, scalar

import compare
import indirect
import transcription
from epicontrol import Problem, ProblemError, SolveError, simulate
from epicontrol._language import evaluate, parse
from epicontrol.analysis import analyze


def filling(share, **others):
    """A and B start empty and grow at the rates 1 and 3, so A's share is 1/4 from then on."""
    tables = {
        "states": {"A": 0, "B": 0, "x": 0},
        "definitions": {"N": "A + B", "part": "A/N"},
        "dynamics": {"A": 1, "B": 3, "x": share},
    }
    return Problem.from_dict({"horizon": 2, **tables, **others})


@pytest.mark.parametrize(
    "share",
    [
        "if(N > 0, A/N, 0)",
        "if(0 < N, A/N, 1)",
        "if(N <= 0, 0, A/N)",
        "if(0 >= A + B, 0, A/(B + A))",
        "if(N > 0, A/(A + B), 0)",
        "if(B > 0, 3*(A/B)/4, 0)",
        "if(N > 0, 8*A^2/(2*N^2), 0)",
        "-if(N > 0, -B/N + 2*A/N, 0)",
        "if(N > 0, part, 0)",
        "if(N == 0, 0, A/N)",
        "if(0 != A + B, A/(A + B), 0)",
        "if(N ~= 0, A/N, 0)",
        "if(N > 0, if(B > 0, 3*A*A/N/B, 0), 0)",
    ],
)
def test_its_spellings(share):
    assert simulate(filling(share)).states["x"][-1] == approx(0.5, rel=1e-6)


@pytest.mark.parametrize(
    "switch",
    [
        "if(N > 0, 1, 0)",
        "if(A > 0, 1/B, 0)",
        "if(N > 1, A/N, 0)",
        "if(N >= 0, A/N, 0)",
        "if(N > 0, 0, A/N)",
        "if(N > 0, A/(N + 1), 0)",
        "if(N > 0, 1 + A/N, 0)",
        "if(N > 0, N/N, 0)",
        "if(N > 0, (A > 1)/N, 0)",
        "if(N - 1 > 0, A/(N - 1), 0)",
    ],
)
def test_a_true_switch_is_refused(switch):
    with pytest.raises(ProblemError, match=r"dynamics.x: .* switches on"):
        filling(switch)


@pytest.mark.parametrize("switch", ["if(N == 1, 0, A/N)", "if(N == 0, A/N, 0)", "if(mod(t, 7) == 0, 1, 0)", "(N != 0)"])
def test_only_a_guard_tests_for_equality(switch):
    with pytest.raises(ProblemError, match="is a relation, not a value"):
        filling(switch)


def test_a_parameter_that_is_not_zero_may_be_negative():
    assert simulate(filling("if(p != 0, 1/p, 0)", parameters={"p": -4})).states["x"][-1] == approx(-0.5)


def test_a_control_has_no_guard():
    with pytest.raises(ProblemError, match="switches on `u`"):
        scalar("if(u > 0, x/u, 0)", "x")


def test_a_guard_that_turns_into_a_switch_is_not_confirmed():
    result = compare.run(scalar("-1", "u^2 + if(x > 0, tanh(x)/x, 0)", horizon=2), tol=1e-3, methods=["sweep"])
    assert "the guarded `x` turns negative" in result.solutions["sweep"].message


def test_a_simulation_stops_there_too():
    with pytest.raises(SolveError, match=r"the guarded `x` turns negative near t = 1\.0"):
        simulate(scalar("-1", "if(x != 0, tanh(x)/x, 1)", horizon=2))


def test_a_population_may_die_out():
    """N = 1 - t until it is empty, so its integral is 1/2."""
    rates = {"A": "-if(N > 0, A/N, 0)", "B": "-if(N > 0, B/N, 0)", "x": "N"}
    assert simulate(filling(0, states={"A": 0.25, "B": 0.75, "x": 0}, dynamics=rates)).states["x"][-1] == approx(0.5)


def waiting(**others):
    """Nobody is there until t = 1, and A*B/N is then 3*(t - 1)/4. The best u is half of that, and costs -3/64."""
    tables = {
        "states": {"A": 0, "B": 0, "x": 0},
        "controls": {"u": {"bounds": [-1, 1]}},
        "definitions": {"N": "A + B"},
        "dynamics": {"A": "t > 1", "B": "3*(t > 1)", "x": "if(N > 0, u*A*B/N, 0)"},
        "objective": {"running": "u^2", "terminal": "-x"},
    }
    return Problem.from_dict({"horizon": 2, **tables, **others})


def test_both_methods_solve_through_an_empty_population():
    result = compare.run(waiting(), ipopt="bundled")
    assert result.verdict == "agree"
    for solution in result.solutions.values():
        assert solution.objective == approx(-3 / 64, rel=1e-5)
        assert all(np.isfinite(values).all() for values in solution.costates.values())


def test_a_town_that_stays_empty_changes_nothing():
    tables = {
        "states": {"Q": 0, "J": 0},
        "definitions": {"far": "if(Q + J > 0, (1 - u)*beta*Q*J/(Q + J), 0)"},
        "dynamics": {"Q": "-far", "J": "far - gamma*J"},
        "objective": {"running": "I + J + B*u^2"},
    }
    result = compare.run(epidemic(infected=["I", "J"], **tables), ipopt="bundled")
    assert result.verdict == "agree"
    assert result.solutions["direct"].objective == approx(indirect.solve(epidemic()).objective, rel=2e-6)


def test_the_pyomo_model_is_defined_there():
    found = transcription.solve_model(transcription.build_model(waiting(), 8))
    assert found.objective == approx(-3 / 64, rel=1e-5)


def test_a_fit_starts_from_an_empty_population():
    """The solution is x = k*t, so the observed value is t/k."""
    values = [t / 2 + 1e-5 * (-1) ** t for t in range(1, 7)]
    problem = observed("k", {"k": [0.5, 9]}, {"value": "if(x > 0, t^2/x, 0)", "noise": "normal", "values": values})
    result = compare.fit(problem)
    assert result.verdict == "agree"
    assert result.estimates["k"].value == approx(2, rel=1e-4)


def test_the_conditions_are_those_of_the_quotient():
    conditions = indirect.conditions(waiting())
    point = {"A": 1.0, "B": 3.0, "N": 4.0, "u": 0.5, "costate(x)": 2.0}
    assert evaluate(parse(conditions.costates["A"]).sides[0], point) == approx(-9 / 16)
    assert "if(N > 0, u*A*B/N, 0)" in conditions.hamiltonian
    assert "hold where N > 0" in " ".join(repr(conditions).split())


@pytest.mark.parametrize("claim", ["-costate(x)*u*A^2/N^2", "if(N > 0, -costate(x)*u*A^2/N^2, 0)"])
def test_a_claim_may_have_the_guard_or_not(claim):
    assert indirect.audit(waiting(claimed={"costates": {"B": claim}})).costates["B"].correct


def test_the_analysis_sees_through_it():
    """The infection term is typed differently in the two equations, and a second town is empty."""
    problem = epidemic(
        infected=["I", "J"],
        states={"Q": 0, "J": 0},
        definitions={"M": "S + I + R", "new": "beta*S*if(M > 0, I/M, 0)", "far": "if(Q + J > 0, beta*Q*J/(Q + J), 0)"},
        dynamics={"S": "-if(M > 0, beta*S*I/M, 0)", "Q": "-far", "J": "far - gamma*J"},
    )
    assert analyze(problem).r0 == approx(0.5 / 0.2)


def test_a_guard_does_not_hide_that_there_is_no_r0():
    """Each of I and J is treated in proportion to its share, which has no limit as both vanish."""
    treated = "if(I + J > 0, {0}^2/(I + J), 0)"
    rates = {"I": f"new - gamma*I - {treated.format('I')}", "J": f"gamma*I - J - {treated.format('J')}"}
    result = analyze(epidemic(infected=["I", "J"], states={"J": 1}, dynamics=rates))
    assert result.r0 is None
    assert "no derivative" in " ".join(result.notes)


def test_each_member_of_a_group_has_its_own():
    problem = Problem.from_dict(
        {
            "horizon": 1,
            "groups": {"town": ["full", "empty"]},
            "states": {"S[town]": [1, 0], "I[town]": [1, 0]},
            "definitions": {"N[town]": "S[town] + I[town]", "new[town]": "if(N[town] > 0, S[town]*I[town]/N[town], 0)"},
            "dynamics": {"S[town]": "-new[town]", "I[town]": "new[town]"},
        }
    )
    states = simulate(problem).states
    assert (states["I[full]"][-1], states["I[empty]"][-1]) == approx((2 / (1 + math.exp(-1)), 0))
