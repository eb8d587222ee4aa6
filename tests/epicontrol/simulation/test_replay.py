"""Each of the replay's checks, on both sides of its boundary, on x' = u, whose course is known."""

import math

import numpy as np
import pytest
from pytest import approx
from support import replay, scalar, system_of

from epicontrol import Problem, Solution, SolveError
from epicontrol._base import solving
from epicontrol._numerics import Plan, System
from epicontrol._problem import spec_of
from epicontrol._simulation import with_replay

TOL = 1e-4
INSIDE, OUTSIDE = 0.99, 1.01


def replayed(problem, u, objective, tol=TOL):
    plan = Plan.constant(*problem.horizon, np.array([float(u)]))
    return replay(system_of(problem), plan, objective, tol)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("tol", [1e-10, 1e-6, 1e-2])
def test_the_objective_must_come_out_within_tol(side, tol):
    problem, exact = scalar("u*x", "100*x"), 100 * (math.e**2 - 1) / 2
    near, far = (replayed(problem, 2, exact * (1 + side * share * tol), tol) for share in (INSIDE, OUTSIDE))
    assert (near.fault, near.gap, near.violation) == ("", approx(INSIDE * tol, rel=5e-3), 0)
    assert far.fault.startswith("its control replays to an objective of 319.45280")
    assert (near.model_at_fault, far.model_at_fault, far.gap) == (False, False, approx(OUTSIDE * tol, rel=5e-3))


def test_an_objective_that_is_no_number_does_not_pass():
    assert "replays to" in replayed(scalar("u", "x"), 0, math.nan).fault


def test_an_objective_that_cancels_is_measured_against_a_thousandth_of_its_parts():
    """x runs from 4 to -4, so the parts add up to 2."""
    problem = scalar("u", "x", start=4)
    assert [bool(replayed(problem, -8, share * 2e-3 * TOL).fault) for share in (INSIDE, OUTSIDE)] == [False, True]


# With u = 2, x runs from 1 to 3. Each limit is met exactly at k = 1, and missed by |k - 1| of itself otherwise.
LIMITS = [
    ("path", "x <= 3*k", -1),
    ("path", "4 - x >= k", 1),
    ("path", "3*k >= x", -1),
    ("path", "u == 2*k", 1),
    ("path", "u == 2*k", -1),
    ("path", "8*t*(1 - t)*u <= 4*k", -1),
    ("terminal", "x >= 3*k", 1),
    ("terminal", "x == 3*k", -1),
    ("integral", "x <= 2*k", -1),
    ("integral", "x >= 2*k", 1),
    ("integral", "x == 2*k", 1),
]


@pytest.mark.parametrize(("kind", "text", "side"), LIMITS)
def test_a_constraint_must_hold_within_ten_times_tol(kind, text, side):
    def missed_by(share):
        constraints = {"slack": {"path": "x <= 50"}, "limit": {kind: text}}
        return replayed(scalar("u", "x", parameters={"k": 1 + side * share * 10 * TOL}, constraints=constraints), 2, 2)

    near, far = missed_by(INSIDE), missed_by(OUTSIDE)
    assert (near.fault, near.violation) == ("", approx(INSIDE * 10 * TOL, rel=2e-3))
    assert far.fault == f"in the replay, constraint limit ({text}) is exceeded by 1.0e-03"
    assert (far.model_at_fault, far.violation) == (False, approx(OUTSIDE * 10 * TOL, rel=2e-3))


def test_a_slack_constraint_has_no_violation_and_an_undefined_one_is_broken():
    assert replayed(scalar("u", "x", constraints={"c": {"terminal": "x <= 4"}}), 2, 2).violation == 0
    assert replayed(scalar("u", "x", constraints={"c": {"path": "sqrt(2 - x) <= 4"}}), 2, 2).violation == math.inf


def draining(**others):
    """y is no compartment, so it may be negative. I falls from 100 to 100 - u."""
    tables = {"states": {"y": -1, "I": 100}, "dynamics": {"y": "-1000", "I": "-u"}, "objective": {"running": "1"}}
    return Problem.from_dict({"horizon": 1, "controls": {"u": {"bounds": [0, 200]}}, **tables, **others})


@pytest.mark.parametrize(("tol", "allowed"), [(TOL, 10 * TOL), (1e-10, 1e-7)])
def test_a_compartment_must_not_turn_negative(tol, allowed):
    near, far = (replayed(draining(infected=["I"]), 100 * (1 + s * allowed), 1, tol) for s in (INSIDE, OUTSIDE))
    assert (near.fault, near.model_at_fault) == ("", False)
    assert far.fault.startswith("I turns negative near t = 1: the term `-u` drains it")
    assert (far.model_at_fault, far.gap, far.violation) == (True, approx(0, abs=1e-12), 0)


def test_the_first_time_below_zero_is_named_and_other_states_are_free():
    assert "near t = 0.5025" in replayed(draining(infected=["I"]), 200, 1).fault
    assert replayed(draining(), 200, 1).fault == ""


def test_a_control_that_cannot_be_integrated_fails():
    found = replayed(scalar("x^2 + u", "x", horizon=3), 0, 1)
    assert found.fault.startswith("in the replay, x blows up")
    assert (found.objective, found.gap, found.violation, found.model_at_fault) == (None, math.inf, math.inf, False)
    assert found.at_least(0.0) == 1.5


def test_running_out_of_time_is_not_the_controls_fault():
    with pytest.raises(SolveError, match="time limit"), solving(1e-9) as budget:
        replay(System(spec_of(scalar("u", "x")), budget), Plan.constant(0, 1, np.array([2.0])), 2, TOL)


def test_an_estimate_is_never_below_the_gap_to_the_replay():
    found = replayed(scalar("u", "x"), 2, 2.2)
    assert (found.at_least(0.01), found.at_least(0.5)) == approx((0.15, 0.5))


@pytest.mark.parametrize(
    ("status", "claimed", "expected"),
    [("converged", 2, ("converged", "own")), ("converged", 3, ("failed", "its")), ("failed", 3, ("failed", "own"))],
)
def test_a_solution_carries_the_outcome(status, claimed, expected):
    found = replayed(scalar("u", "x", constraints={"c": {"terminal": "x <= 2.999"}}), 2, claimed)
    solution = with_replay(Solution(method="m", status=status, message="own", objective=claimed), found)
    assert (solution.status, solution.message[:3]) == expected
    assert (solution.replayed_objective, solution.constraint_violation) == approx((2, 1 / 2999))


@pytest.mark.parametrize("cap", ["x <= 0.5 + 1e9*max(0, 0.5 - t)", "x - 2 + 2*exp(-((t - 0.5)/1e-7)^2) <= 0"])
def test_a_limit_that_varies_in_time_excuses_nothing(cap):
    """x = t is 0.5 too high, once the limit has come down."""
    system = system_of(scalar("u", "u^2", start=0, constraints={"cap": {"path": cap}}))
    assert replay(system, Plan.constant(0, 1, np.ones(1)), 1.0, 1e-6).violation == approx(0.5, rel=1e-6)


def test_a_limit_that_is_broken_only_just_after_a_jump():
    """u*x is 1 + 1e-3 as u jumps up at t = 0.5, and x then falls too fast for any later sample to show it."""
    system = system_of(scalar("-u*x", "0*u", (0, 9), constraints={"supply": {"path": "u*x <= 1"}}))
    values = np.array([0, 1.001]).reshape(2, 1, 1).repeat(3, axis=1)
    plan = Plan(np.array([0, 0.5, 1]), values, system.lower, system.upper, system.held)
    assert replay(system, plan, 0.0, 1e-6).violation == approx(1e-3, rel=1e-3)


def test_a_limit_that_is_broken_only_between_two_samples():
    """On one short piece, u is a parabola whose top of 1.001 comes a twentieth of the way in."""
    system = system_of(scalar("u", "0*u", (-9, 9), constraints={"supply": {"path": "u <= 1"}}))
    values = np.zeros((3, 3, 1))
    values[1, :, 0] = 1.001 - (np.array([0, 0.5, 1]) - 0.05) ** 2
    plan = Plan(np.array([0, 0.501, 0.502, 1]), values, system.lower, system.upper, system.held)
    assert replay(system, plan, 0.0, 1e-6).violation == approx(1e-3, rel=1e-3)


@pytest.mark.parametrize("middle", np.linspace(0.3, 0.7, 9))
def test_a_short_clipped_stretch_is_not_stepped_over(middle):
    """On a parabola the integrator sees no error. Here it dips below its bound for a time of 0.004."""
    system = system_of(scalar("0", "u", (0, 9)))
    values = ((np.array([0, 0.5, 1]) - middle) ** 2 - 0.002**2).reshape(1, 3, 1)
    plan = Plan(np.array([0.0, 1]), values, system.lower, system.upper, system.held)
    exact = (middle**3 + (1 - middle) ** 3) / 3 - 0.002**2 + 4 / 3 * 0.002**3
    assert replay(system, plan, exact, 1e-6).gap < 1e-8
