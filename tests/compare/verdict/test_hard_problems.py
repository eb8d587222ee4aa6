"""Constraints, switches, stiffness and local optima, each against a reference value."""

from decimal import Decimal

import numpy as np
import pytest
from pytest import approx
from support import REFERENCE, compared, epidemic, named

import compare
import indirect
import transcription
from benchmarks.random_models import random_model
from epicontrol import simulate

ROWS = REFERENCE["benchmarks"]


@pytest.mark.parametrize("name", ROWS)
def test_reaches_the_reference(name):
    result, expected = compared(name), ROWS[name]["objective"]
    assert result.verdict == "agree"
    assert result.objective == approx(expected, rel=ROWS[name]["rtol"])
    last_digit = 10.0 ** Decimal(repr(expected)).as_tuple().exponent * (name != "bryson-denham")
    for solution in result.solutions.values():
        if solution.status == "converged":
            assert abs(solution.objective - expected) <= solution.error_estimate * expected + 2 * last_digit
            assert solution.replayed_objective == approx(solution.objective, rel=1e-6)
            assert solution.constraint_violation <= 1e-5


def test_the_other_local_optimum_is_listed():
    assert compared("seir-distancing").local_optima == approx(
        [ROWS["seir-distancing"]["other_local_optimum"]], rel=1e-6
    )


def test_a_budget_is_spent_in_one_block():
    for solution in compared("lockdown-budget").solutions.values():
        on, off = solution.switch_times["u"]
        assert off - on == approx(10 / 0.5, abs=1e-2)


def test_the_free_end():
    assert compared("tumour").solution.time[-1] == approx(1.196, abs=2e-3)


@pytest.mark.parametrize(("name", "control", "most"), [("fishing", "w", 2.05), ("flatten-curve", "u", 1.05)])
def test_arcs_do_not_ring(name, control, most):
    """One rise and one fall are all that the optimum has."""
    best = compared(name).solution
    assert np.abs(np.diff(best.control_at(np.linspace(0, best.time[-1], 20_001))[control])).sum() < most


def test_a_path_constraint_holds_between_the_nodes():
    assert simulate(named("flatten-curve"), compared("flatten-curve").solution).states["I"].max() <= 0.1 * (1 + 1e-5)


VACCINE = {"controls": {"v": {"bounds": [0, 0.05]}}, "dynamics": {"S": "-new - v*S", "R": "gamma*I + v*S"}}
WANING = {"S": "-new + R/300", "R": "gamma*I - R/300"}
KINDS = {
    "weekly": {"controls": {"u": {"bounds": [0, 0.7], "hold": 7}}},
    "weekly, linear, on a budget": {
        "controls": {"u": {"bounds": [0, 0.7], "hold": 7}},
        "objective": {"terminal": "R + I"},
        "constraints": {"days": {"integral": "u <= 14"}},
    },
    "bang-bang beside smooth": VACCINE | {"objective": {"running": "I + B*u^2 + 1e6*v"}},
    "coupled": VACCINE | {"objective": {"running": "I + B*(u + 10*v)^2 + 100*B*v^2"}},
    "two budgets": VACCINE
    | {
        "objective": {"running": "I + 1e3*u^2 + 1e5*v^2"},
        "constraints": {"doses": {"integral": "v*S <= 0.3*N"}, "days": {"integral": "u <= 10"}},
    },
    "quartic": {"objective": {"running": "I + B*u^4"}},
    "saturating": {"definitions": {"new": "beta*S*I/N/(1 + 5*u)"}, "objective": {"running": "I + B*u"}},
    "terminal condition": {"objective": {"running": "u^2"}, "constraints": {"end": {"terminal": "S == 0.4*N"}}},
    "slack path constraint": {"constraints": {"beds": {"path": "I <= 5e5"}}},
    "seasons": {
        "horizon": 730,
        "definitions": {"new": "(1 - u)*beta*(1 + 0.4*cos(2*pi*t/365))*S*I/N"},
        "dynamics": WANING,
    },
    "many waves": {"horizon": 3650, "dynamics": WANING},
    "discounted from 2017": {
        "horizon": [2017, 2037],
        "parameters": {"beta": 3, "gamma": 1},
        "objective": {"running": "exp(-0.03*(t - 2017))*(I + B*u^2)"},
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_methods_agree_without_help(kind):
    result = compare.run(epidemic(**KINDS[kind]), ipopt="bundled")
    assert (result.verdict, result.notes) == ("agree", ())


@pytest.mark.parametrize("weight", [0.1, 1, 3])
def test_a_cheap_control_that_drops_only_at_the_very_end(weight):
    result = compare.run(named("sir").replace(B1=weight), ipopt="bundled")
    assert (result.verdict, result.notes) == ("agree", ())


def test_a_penalty_with_a_corner_acts_as_the_constraint_does():
    """An exact penalty: steep enough, it keeps the optimum on the corner."""
    penalised = compare.run(epidemic(objective={"running": "u^2 + max(I - 5e4, 0)/1000"}))
    constrained = transcription.solve(
        epidemic(objective={"running": "u^2"}, constraints={"beds": {"path": "I <= 5e4"}})
    )
    assert (penalised.verdict, penalised.objective) == ("agree", approx(constrained.objective, rel=3e-6))


def test_a_concave_cost_acts_as_its_chord_does():
    concave = indirect.solve(epidemic(**VACCINE, objective={"running": "I + 1e6*v*(1 - 5*v)"}).only("v"))
    chord = transcription.solve(epidemic(**VACCINE, objective={"running": "I + 7.5e5*v"}).only("v"))
    assert concave.objective == approx(chord.objective, rel=2e-6)


@pytest.mark.parametrize("seed", [*range(10), 56, 78, 90])
def test_random_models_agree(seed):
    assert compare.run(random_model(seed), ipopt="bundled").verdict == "agree"


@pytest.mark.parametrize("seed", range(10, 14))
def test_other_units_rescale_the_answer(seed):
    small, large = (compare.run(random_model(seed, *units), ipopt="bundled") for units in ((1, 1), (1e9, 365)))
    assert small.verdict == large.verdict == "agree"
    assert large.objective == approx(small.objective * 1e9 / 365, rel=2e-6)
