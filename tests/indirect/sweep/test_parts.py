"""These tests check the sweep's parts one by one: its steps, its costates, and Newton's step."""

import math

import numpy as np
import pytest
from pytest import approx
from support import epidemic, scalar, system_of

from indirect._passes import Grid, Pass, SweepContext
from indirect._sweep._riccati import AddedTerms, QuadraticModel, values_after


def first_pass(problem, steps, *, implicit=False, seed=None):
    """The control is at half its range, or else at random."""
    system = system_of(problem)
    grid = Grid(system, np.linspace(*problem.horizon, steps + 1), implicit=implicit)
    fractions = 0.5 if seed is None else np.random.default_rng(seed).uniform(0.2, 0.8, len(grid.lower))
    return Pass(SweepContext(system), grid, grid.lower + fractions * (grid.upper - grid.lower))


def newtons_step(current):
    nothing, none = np.zeros(len(current.values)), AddedTerms(np.empty(0), np.empty(0))
    return QuadraticModel(current).minimum(AddedTerms(nothing, nothing), none, none)


def after(current, step, fraction=1.0):
    return current.with_values(values_after(current, step, fraction, current.grid.lower, current.grid.upper))


@pytest.mark.parametrize("implicit", [False, True], ids=["RK4", "RODAS4"])
def test_a_step_is_of_fourth_order(implicit):
    """With u = 1, x' = -2*t*x^2 has the solution 1/(1 + t^2), whose integral up to 1 is pi/4."""
    problem, counts = scalar("-2*t*u*x^2", "x + 0*u^2", bounds=(0, 2)), [16, 32, 64]
    passes = [first_pass(problem, count, implicit=implicit) for count in counts]
    errors = np.abs([[each.next_states[-1, 0] - 0.5, each.cost - math.pi / 4] for each in passes])
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == approx([4, 4], abs=0.3)


def test_rodas4_is_stable_on_steps_far_longer_than_the_fastest_rate():
    """This is Prothero and Robinson's equation, whose solution is cos(t)."""
    current = first_pass(scalar("-1e7*u*(x - cos(t)) - sin(t)", "u^2", bounds=(0, 2)), 8, implicit=True)
    assert current.next_states[:, 0] == approx(np.cos(current.grid.edges[1:]), abs=1e-6)


@pytest.mark.parametrize("implicit", [False, True], ids=["RK4", "RODAS4"])
def test_the_first_costates_are_the_derivatives_of_the_cost_by_the_initial_states(implicit):
    problem = epidemic(objective={"running": "I + B*u^2", "terminal": "R^2/N"})
    costates = first_pass(problem, 400, implicit=implicit).hamiltonian.costates[0, 0]
    for costate, (name, value) in zip(costates, {"S": 999_000, "I": 1000, "R": 0}.items(), strict=True):
        nudged = (problem.replace({"S": 999_000, name: value + step}) for step in (0.1, -0.1))
        up, down = (first_pass(each, 400, implicit=implicit).cost for each in nudged)
        assert costate == approx((up - down) / 0.2, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_one_riccati_step_solves_a_linear_quadratic_problem(seed):
    """For x' = u with the cost x^2 + u^2, the optimum is u = -sinh(1 - t)/cosh(1), with J = tanh(1)."""
    start = first_pass(scalar("u", "x^2 + u^2", bounds=(-9, 9)), 32, seed=seed)
    step = newtons_step(start)
    best = after(start, step)
    assert best.cost == approx(math.tanh(1), rel=1e-8)
    assert best.controls[..., 0] == approx(-np.sinh(1 - best.grid.times) / math.cosh(1), abs=1e-3)
    assert step.fall == approx(start.cost - best.cost, rel=1e-10)
    assert newtons_step(best).fall == approx(0, abs=1e-14)


def test_the_quadratic_model_matches_differences_of_the_cost():
    """A fraction s of Newton's step changes the cost by -fall*(2*s - s^2), up to terms in s^3."""
    current = first_pass(epidemic(parameters={"B": 3e7}), 200, seed=0)
    step, s = newtons_step(current), 1e-3
    change = (after(current, step, s).values - after(current, step, -s).values) / 2
    up, down = (current.with_values(current.values + side * change).cost - current.cost for side in (1, -1))
    assert (up - down) / (2 * s) == approx(-2 * step.fall, rel=1e-6)
    assert (up + down) / s**2 == approx(2 * step.fall, rel=1e-4)


def test_a_concave_cost_gives_a_direction_of_negative_curvature():
    current = first_pass(scalar("u", "x^4 - u^2", bounds=(-1, 1), start=0), 8)
    step = newtons_step(current)
    assert step.fall == math.inf and after(current, step, 0.1).cost < current.cost
