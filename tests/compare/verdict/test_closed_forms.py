"""Each part of the problem class, and each method's order, on problems whose answers are known exactly."""

import math

import numpy as np
import pytest
from pytest import approx
from support import named, scalar, system_of

import compare
import indirect
import transcription
from epicontrol import Problem, SolveError, catalog, simulate
from indirect._passes import Pass, SweepContext
from indirect._passes._grid import uniform_grid
from indirect._sweep import LawIteration
from indirect._sweep._descent import Goal

AT_TWO = {"end": {"terminal": "x == 2"}}
# problem, optimum
SMOOTH = {
    "regulator": (scalar("u", "x^2 + u^2"), math.tanh(1)),
    "terminal cost": (scalar("u", "u^2", objective={"terminal": "x^2"}), 1 / 2),
    "maximised": (scalar("u", "x - u^2/2", objective={"sense": "maximise"}), 7 / 6),
    "late start": (scalar("u", "t*u + u^2/2", horizon=[1, 2]), -7 / 6),
    "terminal condition": (scalar("u", "u^2", constraints=AT_TWO), 1.0),
    "budget": (scalar("u", "x + u^2/2", constraints={"b": {"integral": "u >= 0"}}), 1 - 1 / 24),
    "drop at the end": (scalar("u", "x + 0.004*u^2/2", bounds=(-1, 0)), 1 / 2 + 0.004 / 2 - 0.004**2 / 6),
    "quartic": (scalar("u", "x + u^4/4"), 1 - 9 / 28),
    "exponential": (scalar("u", "exp(u) - 2*u + 0*x"), 2 - 2 * math.log(2)),
}
NOT_BY_BVP = {
    "held": (scalar("u", "x + u^2/2", hold=0.5), 1 - 5 / 32),
    "held unevenly": (scalar("u", "x + u^2/2", hold=0.75), 1 - (0.75 * 0.625**2 + 0.25 * 0.125**2) / 2),
    "bang-bang": (scalar("u", "x + 0.3*u", bounds=(-1, 0)), 1 - (1.3**2 - 0.3**2) / 2),
    "one switch": (scalar("-u", "x + 0.3*u", bounds=(0, 1)), 1 - 0.7**2 / 2),
    "corner": (scalar("u", "x + abs(u)/2 + u^2/2"), 1 - 1 / 48),
    "singular arc": (scalar("u", "x^2", bounds=(-1, 1), horizon=2), 1 / 3),
    "mixed constraint": (scalar("u", "-x", bounds=(0, 10), constraints={"c": {"path": "u <= x"}}), 1 - math.e),
    "state constraint": (
        scalar("u", "x + u^2/2", start=0, horizon=3, constraints={"c": {"path": "x >= -1/2"}}),
        -7 / 6,
    ),
    "free end": (scalar("u", "1 + u^2", horizon={"min": 0.1, "max": 5}, constraints=AT_TWO), 2.0),
    "free end, held": (scalar("u", "1 + u^2", horizon={"min": 0.1, "max": 5}, hold=0.4, constraints=AT_TWO), 2.0),
}


@pytest.mark.parametrize("name", SMOOTH | NOT_BY_BVP)
def test_the_exact_optimum(name):
    problem, exact = (SMOOTH | NOT_BY_BVP)[name]
    result = compare.run(problem, ["direct", "sweep", "bvp"])
    converged = [solution for solution in result.solutions.values() if solution.status == "converged"]
    assert len(converged) == (3 if name in SMOOTH else 2 + (name == "corner"))
    for solution in converged:
        assert abs(solution.objective / exact - 1) <= solution.error_estimate <= 1e-6


@pytest.mark.parametrize("method", ["direct", "sweep", "bvp"])
def test_a_maximiser_has_costates_in_its_own_sense(method):
    solution = compare.run(SMOOTH["maximised"][0], [method]).solution
    assert solution.costates["x"] == approx(1 - solution.time, abs=1e-5)
    assert solution.control_at(0.0)["u"] == approx(1, abs=1e-3)


@pytest.mark.parametrize("method", ["direct", "sweep", "bvp"])
def test_a_multiplier_is_the_slope_by_the_right_side(method):
    """Reaching a costs (a - 1)^2, whose slope at 2 is 2."""
    assert compare.run(SMOOTH["terminal condition"][0], [method]).solution.multipliers["end"] == approx(2, rel=1e-3)


def test_the_switch_time():
    assert indirect.solve(NOT_BY_BVP["one switch"][0]).switch_times["u"] == approx([0.7], abs=2e-4)


def test_a_held_control_takes_its_new_value_at_the_change():
    assert indirect.solve(NOT_BY_BVP["held"][0]).control_at([0, 0.49, 0.5, 1])["u"] == approx(
        [-0.75, -0.75, -0.25, -0.25], abs=1e-3
    )


def slope(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]


def test_the_sweep_is_of_fourth_order():
    """In the objective, and in the control, which would show a second-order midpoint."""
    system, steps, errors = system_of(named("lq")), [4, 8, 16], []
    for count in steps:
        grid = uniform_grid(system, count)
        descent = LawIteration(
            Pass(SweepContext(system), grid, grid.fit(system.constant_plan(0.5))), Goal(1e-26, 1e-13)
        )
        descent.run_relaxed(0.5)
        errors.append([descent.best.objective - math.tanh(1) / 2, descent.best.values[0] + math.tanh(1) + 0.5])
    assert [slope(steps, column) for column in np.transpose(errors)] == approx([4, 4], abs=0.3)


def test_the_collocation_is_of_fifth_order():
    elements = [2, 4, 8]
    solutions = [transcription.solve_model(transcription.build_model(named("lq"), count)) for count in elements]
    assert slope(elements, [solution.objective - math.tanh(1) / 2 for solution in solutions]) == approx(5, abs=0.3)


def test_the_textbook_update_gives_the_same_answer_in_more_passes():
    relaxed, accelerated = indirect.solve(catalog.zika(), relaxation=0.5), indirect.solve(catalog.zika())
    assert relaxed.objective == approx(1613.737556, rel=1e-6)
    assert len(relaxed.history) == relaxed.iterations > accelerated.iterations


def test_the_textbook_update_is_capped_where_it_cycles():
    with pytest.raises(SolveError, match="did not settle"):
        indirect.solve(scalar("u", "x^2 + u^2/100", bounds=(-1, 1), horizon=5), relaxation=0.5)


@pytest.mark.parametrize("solve", [indirect.solve, transcription.solve])
def test_solving_again_from_the_last_answer(solve):
    first = solve(catalog.sir())
    assert solve(catalog.sir(B1=20), start=first).objective == approx(912.4803484, rel=1e-6)
    assert solve(catalog.sir(), start=first).iterations < first.iterations


@pytest.mark.parametrize("control", [{"u": math.cos}, lambda t: [math.cos(t)], lambda t: {"u": math.cos(t)}])
def test_simulate_takes_any_control(control):
    course = simulate(scalar("u", "x"), control)
    assert course.states["x"] == approx(1 + np.sin(course.time), rel=1e-8)
    assert course.objective == approx(2 - math.cos(1), rel=1e-8)


def test_simulate_is_safe_when_stiff():
    assert simulate(scalar("-1e9*(x - u)", "x"), {"u": 3}).objective == approx(3, rel=1e-8)


def test_off_need_not_lie_within_the_bounds():
    document = {"horizon": 1, "states": {"x": 0}, "dynamics": {"x": "u + v"}, "objective": {"running": "x + u^2/2"}}
    problem = Problem.from_dict(document | {"controls": {"u": {"bounds": [-1, 1]}, "v": {"bounds": [0, 1], "off": 4}}})
    assert simulate(problem).objective == approx(2)
    assert compare.run(problem.only("u")).objective == approx(2 - 1 / 6, rel=1e-6)
