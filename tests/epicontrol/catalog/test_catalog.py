"""The published models against the reference optima and against what their papers print."""

import numpy as np
import pytest
from pytest import approx
from support import REFERENCE, compared, named, need

import compare
import indirect
import transcription
from epicontrol import catalog, simulate

ROWS = REFERENCE["problems"]


@pytest.mark.parametrize("label", ROWS)
def test_both_methods_reach_the_reference(label):
    result, row = compared(label), ROWS[label]
    assert result.verdict == "agree"
    assert result.uncontrolled_objective == approx(row["uncontrolled"], rel=1e-8)
    assert max(result.control_gap.values()) < 1e-2
    for solution in result.solutions.values():
        assert solution.objective == approx(row["objective"], rel=row["rtol"])
        assert abs(solution.objective / row["objective"] - 1) <= solution.error_estimate <= 1e-6


@pytest.mark.parametrize("label", ROWS)
def test_a_tight_tolerance_is_kept(label):
    result = compare.run(named(label), tol=1e-8, ipopt="bundled")
    assert result.verdict == "agree"
    assert [s.objective for s in result.solutions.values()] == approx([ROWS[label]["objective"]] * 2, rel=2e-8)


@pytest.mark.parametrize("label", ROWS)
def test_the_boundary_value_solver_reaches_the_reference(label):
    assert indirect.solve(named(label), method="bvp").objective == approx(ROWS[label]["objective"], rel=1e-6)


@pytest.mark.parametrize("label", ["zika", "malaria", "dengue", "sir/L3"])
def test_the_cyipopt_route(label):
    need("cyipopt")
    solution = transcription.solve(named(label), ipopt="cyipopt")
    assert solution.objective == approx(ROWS[label]["objective"], rel=1e-6)
    assert "through cyipopt" in solution.solver


def test_the_bundled_route_names_its_version():
    assert compared("zika").solutions["direct"].solver.startswith("IPOPT 3.")


def final(solution, *names):
    return [solution.states[name][-1] for name in names]


def leaves_upper_bound(solution, name):
    time = np.linspace(0, solution.time[-1], 10_001)
    return time[np.argmax(solution.control_at(time)[name] < 1 - 1e-3)]


def test_zika_as_printed():
    assert final(simulate(catalog.zika()), "S_H", "A_H", "I_H", "S_V", "I_V") == approx(
        [615, 80, 305, 9500, 1000], rel=0.015
    )
    best = compared("zika").solution
    assert [leaves_upper_bound(best, u) for u in ("u1", "u2", "u3")] == approx([29.9, 38.5, 21.8], abs=0.2)
    assert final(best, "I_H") == approx([0.0698], rel=2e-3)


def test_malaria_as_printed():
    def falls(solution, *names):
        return [100 * (1 - solution.states[name][-1] / solution.states[name][0]) for name in names]

    uncontrolled, sprayed = simulate(catalog.malaria()), indirect.solve(catalog.malaria().only("u2"))
    assert final(uncontrolled, "I_Hs") == approx([411], abs=0.1)
    assert falls(uncontrolled, "I_Hs", "I_Hr", "I_Vs", "I_Vr") == approx([17.8, 17.8, 22.96, 22.95], abs=0.02)
    assert final(sprayed, "I_Vs") == approx([106.1], abs=0.1)
    assert falls(sprayed, "I_Hs", "I_Vr") == approx([20.28, 78.7875], abs=0.02)


def test_dengue_as_printed():
    assert final(simulate(catalog.dengue()), "I_h") == approx([157_700], abs=50)


def test_sir_end_states():
    assert final(compared("sir/L1").solution, "S", "I", "R") == approx([151.51, 13.44, 5406.9], rel=1e-3)


@pytest.mark.parametrize("method", ["direct", "sweep"])
@pytest.mark.parametrize("state", ["A_H", "I_V", "S_H"])
def test_a_costate_is_the_slope_of_the_optimum(method, state):
    problem = catalog.zika()
    value, step = problem.states[state], 0.01 * problem.states[state]
    up, down = (indirect.solve(problem.replace({state: value + side}), tol=1e-9).objective for side in (step, -step))
    assert compared("zika").solutions[method].costates[state][0] == approx((up - down) / (2 * step), rel=2e-3)
