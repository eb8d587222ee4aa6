"""Saddles, roots, troughs, stiffness and concave utilities, as they come in published models."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from support import REFERENCE, compared, named, scalar

import compare
import indirect
import transcription
from benchmarks.awkward_models import awkward_model, capped_model
from epicontrol import Problem, SolveError, simulate

CASES = REFERENCE["cases"]
BOTH = pytest.mark.parametrize("solve", [indirect.solve, transcription.solve], ids=["sweep", "direct"])


def expected(name):
    return approx(CASES[name]["objective"], rel=CASES[name]["rtol"])


@pytest.mark.parametrize(
    "name", ["small-stock", "twin-towns", "harvest-utility", "power-from-zero", "final-size", "sidarthe"]
)
def test_agrees_at_the_reference(name):
    assert (compared(name).verdict, compared(name).objective) == ("agree", expected(name))
    assert not any("restarted" in note for note in compared(name).notes)


def test_a_small_switching_function_is_no_singular_arc():
    for solution in compared("final-size").solutions.values():
        assert solution.switch_times["u"] == approx(CASES["final-size"]["switches"], abs=2e-2)


def test_a_root_of_a_state_that_runs_out():
    assert indirect.solve(named("sqrt-runs-out")).objective == expected("sqrt-runs-out")


def test_a_missing_division_by_the_population_is_solved_and_not_called_infeasible():
    assert indirect.solve(named("headcount")).objective <= CASES["headcount"]["at_most"] * (1 + 1e-6)
    with pytest.raises(SolveError, match="could not satisfy the equations"):
        transcription.solve(named("headcount"), ipopt="bundled")


@BOTH
@pytest.mark.parametrize("pairs", [1, 3])
def test_each_method_leaves_a_saddle(solve, pairs):
    """Every equal control is stationary in the differences. The optimum is constant: u = a and v = -a."""
    names = [f"{letter}{i}" for i in range(pairs) for letter in "uv"]
    problem = Problem.from_dict(
        {
            "horizon": 1,
            "states": {f"x{name}": 0 for name in names},
            "controls": {name: {"bounds": [-2, 2]} for name in names},
            "dynamics": {f"x{name}": name for name in names},
            "objective": {
                "running": " + ".join(f"{name}^2" for name in names),
                "terminal": " + ".join(f"3 + 2*cos(xu{i} - xv{i})" for i in range(pairs)),
            },
        }
    )
    best = minimize_scalar(lambda a: 2 * a**2 + 3 + 2 * math.cos(2 * a), bounds=(0, 2), options={"xatol": 1e-9}).fun
    assert solve(problem).objective == approx(pairs * best, rel=1e-6)


@pytest.mark.parametrize(("utility", "best"), [("log(u)", 4 * math.log(1.5)), ("-1/u", -4 / 1.5), ("u^0.5", 24**0.5)])
def test_a_concave_utility_eats_a_cake_evenly(utility, best):
    cake = {"objective": {"sense": "maximize"}, "constraints": {"left": {"terminal": "x >= 0"}}}
    result = compare.run(scalar("-u", utility, (0, math.inf), 6, 4, **cake))
    assert (result.verdict, result.objective) == ("agree", approx(best, rel=1e-6))


@pytest.mark.parametrize("u", [0.5, 0.9])
def test_a_course_through_deep_troughs(u):
    def in_logarithms(_, y):
        s, e, i = y[0], *np.exp(y[1:3])
        births, onset = 0.02 * (1 - u), 365 / 8
        return births - (1250 * i + 0.02) * s, 1250 * s * i / e - onset - 0.02, onset * e / i - 73.02, 73 * i

    start = [0.3, math.log(1e-15), math.log(1e-4), 0]
    cases = solve_ivp(in_logarithms, (0, 40), start, "LSODA", rtol=1e-11, atol=1e-12, max_step=0.05).y[3, -1]
    assert simulate(named("measles-decades"), {"u": u}).objective == approx(cases + 0.4 * u**2, rel=1e-7)


def test_collocation_follows_deep_troughs_in_logarithms():
    problem = named("measles-decades")
    found = transcription.solve(problem, ipopt="bundled")
    assert found.objective == expected("measles-decades")
    assert [values[0] for values in found.states.values()] == [0.3, 0, 1e-4]
    nudged = [simulate(problem.replace(I=1e-4 * factor), found).objective for factor in (0.99, 1.01)]
    assert found.costates["I"][0] == approx(np.diff(nudged)[0] / 2e-6, rel=2e-2)


def test_a_stiff_model_gets_implicit_steps():
    """x follows u at once, so the optimum is u = 1/2 but for layers of width 1e-7."""
    found = indirect.solve(scalar("1e7*(u - x)", "(x - 1)^2 + u^2", start=0.5))
    assert "Rosenbrock" in found.solver
    assert found.objective == approx(0.5, rel=1e-6)


def test_with_many_optima_and_no_work_left_the_best_control_is_given_as_that(monkeypatch):
    monkeypatch.setattr("transcription._search._mesh_problem._BUILDING_WORK", 1e9)
    result, row = compare.run(named("seir-distancing"), ["direct"]), REFERENCE["benchmarks"]["seir-distancing"]
    assert result.verdict == "unconfirmed"
    assert row["objective"] < result.objective < row["other_local_optimum"]
    assert simulate(result.problem, result.solution).objective == approx(result.objective, rel=1e-7)
    assert "other local optima, and better ones, are likely" in result.notes[0]
    assert "no proven optimum" in " ".join(str(result).split())
    assert len(result.plot("costates").axes) > 0
    with pytest.raises(SolveError, match="before it reached an optimum"):
        transcription.solve(named("seir-distancing"))


@pytest.mark.parametrize(
    ("make", "seed"),
    [*((awkward_model, seed) for seed in (2, 3, 4, 7, 10, 19, 26, 30)), (capped_model, 1), (capped_model, 2)],
)
def test_awkward_random_models(make, seed):
    model = make(seed)
    result = compare.run(model.problem, ipopt="bundled")
    gap, excess = model.replay(result.solution)
    assert result.verdict == "agree"
    assert gap <= 1e-6
    assert excess <= 1e-5


def test_collocation_keeps_to_a_start_that_all_but_ends_the_outbreak():
    """Without effort there is no trough. From this start IPOPT lost its way, and the verdict was `disagree`."""
    problem = awkward_model(228).problem
    sweep = indirect.solve(problem)
    assert transcription.solve(problem, start=sweep).objective == approx(sweep.objective, rel=1e-6)
