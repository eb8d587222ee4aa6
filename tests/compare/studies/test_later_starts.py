"""In `robust` the plan begins at the latest of the draws' starts. What a draw went through before that still counts."""

import numpy as np
from pytest import approx
from scipy.integrate import solve_ivp
from support import epidemic, scalar

import compare


def test_the_peak_before_the_plan_counts():
    """x starts at its peak of 1 in both draws, so doing nothing is best."""
    problem = scalar(
        "-0.1*x - u*x", "u^2", (0, 1), horizon=["t0", 28], hold=7, parameters={"t0": 0}, objective={"peak": "x"}
    )
    found = compare.robust(problem, draws={"t0": [0, 10]})
    assert (found.verdict, found.objective) == ("agree", approx(1, rel=1e-6))


def outbreak(**others):
    return epidemic(
        horizon=["lead", 60],
        parameters={"N": 1e4, "beta": 0.4, "gamma": 0.15, "lead": -5},
        states={"S": "N - 20", "I": 20},
        controls={"u": {"bounds": [0, 0.6], "hold": 10}},
        objective={"running": "I + 4000*u^2", "peak": "10*I"},
        **others,
    )


LEADS = [-2, -10, -35]


def objective_by_scipy(solution, lead):
    def rates(_, y, u):
        new = 0.4 * (1 - u) * y[0] * y[1] / 1e4
        return [-new, new - 0.15 * y[1], y[1] + 4000 * u**2]

    edges = [lead, *range(-2, 60, 10), 60]
    controls = [0, *np.interp(np.array(edges[1:-1]) + 1, solution.time, solution.controls["u"])]
    y, peak = [9980, 20, 0], 0
    for start, end, u in zip(edges, edges[1:], controls, strict=False):
        if start < end:
            times = np.linspace(start, end, 4001)
            piece = solve_ivp(rates, (start, end), y, "DOP853", times, args=(u,), rtol=1e-11, atol=1e-9).y
            y, peak = piece[:, -1], max(peak, piece[1].max())
    return y[2] + 10 * peak


def test_the_mean_has_each_whole_peak():
    result = compare.robust(outbreak(), draws={"lead": LEADS})
    expected = np.mean([objective_by_scipy(result.solution, lead) for lead in LEADS])
    assert (result.verdict, result.objective) == ("agree", approx(expected, rel=2e-6))


def test_a_cap_that_a_draw_breaks_before_the_plan_cannot_be_kept():
    """The third draw reaches I = 2579 before t = -2."""
    result = compare.robust(outbreak(constraints={"cap": {"path": "I <= 2400"}}), draws={"lead": LEADS})
    assert (result.verdict, result.objective) == ("failed", None)
    assert "in draw 3, constraint cap (I <= 2400) is exceeded by 7.5% before the plan" in " ".join(str(result).split())
