"""Each special rule of the sweep, with a problem that needs it. The collocation supplies the right values."""

import pytest
from pytest import approx
from support import epidemic, scalar

import indirect
import transcription
from epicontrol import SolveError, catalog
from indirect._sweep._descent import Goal

NEEDS = {
    "Newton's steps, as the law flips whole periods": epidemic(
        controls={"u": {"bounds": [0, 0.7], "hold": 7}},
        objective={"terminal": "R + I"},
        constraints={"days": {"integral": "u <= 14"}},
    ),
    "a limit on trials that RK4 cannot follow": scalar("x^2 - u", "x^2 + u^2", bounds=(0, 10), horizon=3),
    "a fine first grid, as a coarse one sees the forcing stand still": scalar("u", "u^2 - u*sin(128*pi*t)^2 + 0*x"),
}


@pytest.mark.parametrize("rule", NEEDS)
def test_a_problem_that_needs(rule):
    assert indirect.solve(NEEDS[rule]).objective == approx(transcription.solve(NEEDS[rule]).objective, rel=2e-6)


def test_a_start_ends_once_it_nears_a_known_optimum(monkeypatch):
    passes = indirect.solve(catalog.zika()).iterations
    monkeypatch.setattr(Goal, "nears_known", lambda *_: False)
    assert passes < indirect.solve(catalog.zika()).iterations


def test_the_iterations_error_does_not_add_steps():
    assert len(indirect.solve(catalog.malaria()).time) < 2 * 150


def test_an_iteration_that_does_not_settle_is_not_refined(monkeypatch):
    monkeypatch.setattr("indirect._sweep._method.has_corners", lambda _: False)
    with pytest.raises(SolveError, match="does not settle"):
        indirect.solve(scalar("u", "max(x, -x) + u^2/2", horizon=3))


def test_newtons_correction_meets_a_budget_to_a_tight_tolerance():
    problem = epidemic(constraints={"days": {"integral": "u <= 10"}})
    assert indirect.solve(problem, tol=1e-9).constraint_violation < 1e-9
