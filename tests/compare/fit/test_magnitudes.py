"""Unknowns that lie many powers of ten inside their bounds, against fits by SciPy in units near 1."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import odeint
from support import observed

import compare
from epicontrol import Problem

TIMES = np.arange(1.0, 11)
PEOPLE = 5e7


def cases(beta):
    def rates(y, _):
        return [-beta * y[0] * y[1], beta * y[0] * y[1] - 0.2 * y[1]]

    return -1e-4 * np.diff(odeint(rates, [PEOPLE, 1e4], np.arange(0, 57, 7), rtol=1e-12, atol=1e-6)[:, 0])


@pytest.mark.parametrize("typed", [1e-8, 0.5])
def test_mass_action_on_head_counts_is_found_between_0_and_1(typed):
    seen = np.random.default_rng(0).poisson(cases(1.1e-8))
    best = optimize.minimize_scalar(lambda b: -stats.poisson.logpmf(seen, cases(1e-8 * b)).sum(), bounds=(0.9, 1.3))
    observe = {"y": {"rate": "1e-4*beta*S*I", "times": range(7, 57, 7), "values": seen}}
    model = {"states": {"S": PEOPLE, "I": 1e4}, "dynamics": {"S": "-beta*S*I", "I": "beta*S*I - 0.2*I"}}
    fitted = {"parameters": {"beta": typed}, "fit": {"estimate": {"beta": [0, 1]}, "observe": observe}}
    fit = compare.fit(Problem.from_dict({"horizon": 56, **model, **fitted}))
    beta = fit.estimates["beta"]
    assert fit.verdict == "agree" and fit.negative_log_likelihood == pytest.approx(best.fun, abs=1e-3)
    assert beta.value == pytest.approx(1e-8 * best.x, rel=1e-4) and not beta.on_bound
    assert 0.99 * beta.value < beta.interval[0] < beta.value < beta.interval[1] < 1.01 * beta.value


@pytest.mark.parametrize("sign", [1, -1])
def test_two_tiny_unknowns_of_either_sign_are_those_of_a_regression(sign):
    y = sign * (3 + 2 * TIMES) + np.random.default_rng(0).normal(size=10)
    line = stats.linregress(TIMES, y)
    level = {"value": "1e9*b + 1e12*a*t", "values": y, "noise": "normal"}
    fit = compare.fit(observed(0, {"a": [-1, 1], "b": [-5, 5]}, level))
    assert fit.verdict == "agree" and all(each.identifiable for each in fit.estimates.values())
    assert 1e12 * fit.estimates["a"].value == pytest.approx(line.slope, rel=1e-5)
    assert 1e9 * fit.estimates["b"].value == pytest.approx(line.intercept, rel=1e-5)
    assert 1e12 * np.ptp(fit.estimates["a"].interval) == pytest.approx(4 * line.stderr, rel=0.2)
