"""Estimates and intervals, against closed forms and against SciPy's own distributions and integrators."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import odeint
from support import epidemic, observed, with_columns

import compare
from epicontrol import SolveError

RISE = stats.chi2.ppf(0.95, 1) / 2
COUNTS = np.array([4, 9, 1, 14, 6, 2, 21, 7, 0, 11])
TIMES = np.arange(1.0, 11)


def ends(cost, best, low, high):
    return [optimize.brentq(lambda it: cost(it) - cost(best) - RISE, *span) for span in ((low, best), (best, high))]


def said(fit, words):
    return any(words in note for note in fit.notes)


def test_a_poisson_rate_is_the_mean_and_too_much_spread_is_flagged():
    def cost(rate):
        return -stats.poisson.logpmf(COUNTS, rate).sum()

    fit = compare.fit(observed(0, {"a": [0, 100]}, {"rate": "a", "values": COUNTS}))
    assert fit.verdict == "agree" and fit.observations == 10
    assert fit.estimates["a"].value == pytest.approx(7.5, rel=1e-6) == fit.problem.parameters["a"]
    assert fit.estimates["a"].interval == pytest.approx(ends(cost, 7.5, 1, 20), rel=1e-4)
    assert [each["negative_log_likelihood"] for each in fit.methods.values()] == pytest.approx(
        [cost(7.5)] * 2, abs=1e-7
    )
    assert fit.aic == pytest.approx(2 * cost(7.5) + 2) and fit.r0 is None
    assert said(fit, f"varies {COUNTS.var(ddof=1) / 7.5:.3g} times as much as Poisson")


def test_negative_binomial_noise_has_its_k_with_an_interval():
    def cost(k):
        return -stats.nbinom.logpmf(COUNTS, k, k / (k + 7.5)).sum()

    k = optimize.minimize_scalar(cost, bounds=(0.1, 50), options={"xatol": 1e-9}).x
    fit = compare.fit(observed(0, {"a": [0, 100]}, {"rate": "a", "values": COUNTS, "noise": "negative-binomial"}))
    assert [each["negative_log_likelihood"] for each in fit.methods.values()] == pytest.approx([cost(k)] * 2, abs=1e-7)
    assert (fit.noise["k"].value, *fit.noise["k"].interval) == pytest.approx([k, *ends(cost, k, 0.01, 99)], rel=1e-3)
    assert fit.aic == pytest.approx(2 * cost(k) + 4) and not fit.notes


def test_a_straight_line_is_least_squares_and_its_draws_keep_the_correlation():
    y = 3 + 2 * TIMES + np.random.default_rng(0).normal(size=10)
    line = stats.linregress(TIMES, y)
    sigma = np.std(y - line.intercept - line.slope * TIMES)
    fit = compare.fit(observed("a", {"a": [-9, 9], "x": [-9, 9]}, {"value": "x", "values": y, "noise": "normal"}))
    reach = line.stderr * stats.t.ppf(0.975, 8)
    assert fit.verdict == "agree" and fit.problem.states["x"] == pytest.approx(line.intercept)
    assert fit.estimates["a"].interval == pytest.approx((line.slope - reach, line.slope + reach), rel=1e-5)
    assert fit.noise["sigma"].value == pytest.approx(sigma)
    low, high = fit.noise["sigma"].interval
    assert np.diff(stats.chi2.cdf([10 * (sigma / high) ** 2, 10 * (sigma / low) ** 2], 8)) == pytest.approx(
        0.95, abs=1e-3
    )
    assert fit.negative_log_likelihood == pytest.approx(5 * (math.log(2 * math.pi * sigma**2) + 1))
    assert np.corrcoef(*fit.draws.values())[0, 1] == pytest.approx(-TIMES.mean() / np.sqrt(np.mean(TIMES**2)), abs=0.04)
    assert fit.draws["a"].std() == pytest.approx(line.stderr * math.sqrt(0.8), rel=0.15)


def outbreak(beta, gamma):
    def rates(y, _):
        return [-beta * y[0] * y[1] / 1e6, beta * y[0] * y[1] / 1e6 - gamma * y[1]]

    return -1e-3 * np.diff(odeint(rates, [999e3, 1e3], np.arange(0, 61, 5), rtol=1e-12, atol=1e-9)[:, 0])


WEEKS = np.random.default_rng(1).poisson(outbreak(0.5, 0.2))


def sir(estimate, **changes):
    observe = {"cases": {"rate": "new/1000", "times": range(5, 61, 5), "values": WEEKS}}
    return epidemic(fit={"estimate": estimate | {"gamma": [0.02, 1]}, "observe": observe}, **changes)


@pytest.fixture(scope="module")
def plain():
    return compare.fit(sir({"beta": [0.1, 3]}))


def test_an_epidemic_and_its_r0_match_an_independent_fit(plain):
    def cost(r0, gamma):
        return -stats.poisson.logpmf(WEEKS, outbreak(r0 * gamma, gamma)).sum()

    best = optimize.minimize(
        lambda it: cost(*it), [2.5, 0.2], method="Nelder-Mead", options={"fatol": 1e-9, "xatol": 1e-7}
    )
    assert plain.verdict == "agree" and plain.negative_log_likelihood == pytest.approx(best.fun, abs=1e-6)
    assert (plain.r0.value, plain.estimates["gamma"].value) == pytest.approx(best.x, rel=1e-5)
    for end in plain.r0.interval:
        profile = optimize.minimize_scalar(lambda gamma, r0=end: cost(r0, gamma), bounds=(0.05, 0.5))
        assert profile.fun - best.fun == pytest.approx(RISE, abs=2e-3)


def test_a_product_is_not_identifiable_but_the_rest_keeps_its_intervals(plain):
    unknowns = {"contacts": [0.5, 20], "p": [0.01, 1], "B": [1, 1e6]}
    fit = compare.fit(sir(unknowns, parameters={"contacts": 5, "p": 0.5, "beta": "contacts*p"}), ["shooting"])
    assert {name: (it.identifiable, it.partners) for name, it in fit.estimates.items()} == {
        "contacts": (False, ("p",)), "p": (False, ("contacts",)), "B": (False, ()), "gamma": (True, ()),
    }  # fmt: skip
    assert fit.verdict == "unconfirmed" and said(fit, "cannot tell contacts and p apart") and fit.r0.identifiable
    assert fit.estimates["gamma"].interval == pytest.approx(plain.estimates["gamma"].interval, rel=1e-3)
    assert fit.r0.interval == pytest.approx(plain.r0.interval, rel=1e-3)


def test_what_only_the_bounds_limit_is_not_identifiable():
    """Saturation is far away, so the data see little but the product."""
    problem = observed(0, {"a": [0.1, 1], "b": [1, 1000]}, {"rate": "a*b*(1 - 1e-6*b*t)", "values": COUNTS})
    assert [each.identifiable for each in compare.fit(problem, ["shooting"]).estimates.values()] == [False, False]


def test_an_estimate_on_its_bound_is_flagged():
    fit = compare.fit(observed(0, {"a": [0, 7]}, {"value": "a*t", "values": 8 * TIMES}))
    assert fit.verdict == "agree" and fit.estimates["a"].on_bound and fit.estimates["a"].interval[1] == 7
    assert said(fit, "a is on its bound of 7")


def test_an_interval_that_a_bound_cuts_says_so():
    """The level's estimate is 7.5, and its interval would reach 9.3. Only the sum shows, in the second column."""
    columns = {"y": {"value": "a", "values": COUNTS}, "z": {"value": "a + b", "values": COUNTS + 20}}
    fit = compare.fit(with_columns({"a": [0, 9], "b": [0, 99]}, columns), ["shooting"])
    a, b = fit.estimates.values()
    assert (a.interval[1], a.on_bound, a.cut_by, b.cut_by) == (9, False, ("a",), ())
    assert said(fit, "the interval of a ends at its bound of 9") and "cut by its bound" in repr(fit)
    fit = compare.fit(with_columns({"a": [0, 7.6], "b": [0, 99]}, columns), ["shooting"])
    assert fit.estimates["b"].cut_by == ("a",) and said(fit, "a bound of a also limits the interval of b")


def test_other_optima_are_listed():
    wave = {"value": "x", "values": np.sin(1.3 * TIMES) + 0.01 * (-1) ** TIMES, "noise": "normal"}
    fit = compare.fit(observed("a*cos(a*t)", {"a": [0.1, 3]}, wave, parameters={"a": 0.2}), ["shooting"])
    assert fit.estimates["a"].value == pytest.approx(1.3, abs=2e-3) and fit.local_optima
    assert all(other["negative_log_likelihood"] > 0 > fit.negative_log_likelihood for other in fit.local_optima)


def test_an_interval_in_two_pieces_gives_both_and_nothing_is_drawn_between_them(tmp_path):
    low, high = np.sqrt(ends(lambda rate: -stats.poisson.logpmf(COUNTS, rate).sum(), 7.5, 1, 20))
    compare.fit(observed(0, {"a": [-9, 9]}, {"rate": "a^2", "values": COUNTS})).save(tmp_path)
    fit = compare.load(tmp_path)
    assert np.ravel(fit.estimates["a"].pieces) == pytest.approx([-high, -low, low, high], rel=1e-4)
    assert fit.estimates["a"].interval == pytest.approx((-high, high), rel=1e-4) and ", or " in repr(fit)
    *curves, _threshold, _estimate = fit.plot("profiles").axes[0].lines
    for x, rise in (curve.get_data() for curve in curves):
        exact = stats.poisson.logpmf(COUNTS, 7.5).sum() - stats.poisson.logpmf(COUNTS[:, None], x**2).sum(axis=0)
        assert rise == pytest.approx(exact, abs=0.02)


RAMP = 2 * np.maximum(TIMES - 3.4, 0)
STEP = {"times": [0, "when"], "values": [0, "a"]}


@pytest.mark.parametrize(
    ("rate", "seen", "others"),
    [
        ("if(t < when, 0, a)", RAMP, {}),
        ("b", RAMP, {"inputs": {"b": STEP}}),
        ("a", RAMP, {"horizon": ["when", 10]}),
        ("a*max(t - when, 0)", RAMP**2 / 4, {}),
        (
            "b",
            RAMP**2 / 4,
            {"inputs": {"b": {"times": ["when", "when + 9"], "values": [0, "9*a"], "between": "linear"}}},
        ),
        (
            "-x/5",
            2 * np.exp(-RAMP / 10) * (RAMP > 0) + (TIMES > 5) * np.exp((5.5 - TIMES) / 5),
            {"events": {"e": {"at": 5.5, "x": "x + 1"}, "f": {"at": "when", "x": 2}}, "definitions": {"unused": "a"}},
        ),
    ],
    ids=["switch", "input", "start", "corner", "ramp", "event"],
)
def test_a_time_can_be_estimated_wherever_it_stands(rate, seen, others):
    unknowns = {"when": [0.5, 5]} | ({} if "events" in others else {"a": [0.1, 9]})
    level = {"value": "x", "values": seen + 1e-3 * (-1) ** TIMES, "noise": "normal"}
    fit = compare.fit(observed(rate, unknowns, level, parameters={"when": 3, "a": 1}, **others))
    assert fit.verdict == "agree" and fit.estimates["when"].value == pytest.approx(3.4, abs=5e-3)
    assert fit.estimates["when"].interval[0] < 3.4 < fit.estimates["when"].interval[1]


def test_a_date_stays_a_date():
    level = {"value": "x", "values": RAMP + 1e-3 * (-1) ** TIMES, "noise": "normal"}
    given = {"parameters": {"when": "2020-03-08"}, "start_date": "2020-03-01"}
    fit = compare.fit(
        observed("if(t < when, 0, 2)", {"when": ["2020-03-02", "2020-03-09"]}, level, **given), ["shooting"]
    )
    assert fit.to_dict()["estimates"]["when"]["date"] == "2020-03-04" and "2020-03-04T09:3" in fit.problem.to_toml()


def test_controls_are_off_and_an_event_at_the_start_counts():
    given = {"controls": {"u": {"bounds": [2, 3], "off": 1}}, "events": {"seed": {"at": 0, "x": "x + a"}}}
    fit = compare.fit(observed("u", {"a": [0, 50]}, {"value": "x - t", "values": COUNTS}, start=2, **given))
    assert fit.verdict == "agree" and fit.estimates["a"].value == pytest.approx(5.5)


def test_a_corner_in_a_state_is_followed():
    seen = np.diff(np.where(TIMES < 4.3, TIMES**2 / 2, 4.3 * TIMES - 4.3**2 / 2), prepend=0) + 1e-3 * (-1) ** TIMES
    fit = compare.fit(
        observed(1, {"a": [1, 9]}, {"rate": "min(x, a)", "values": seen, "noise": "normal"}), ["shooting"]
    )
    assert fit.estimates["a"].value == pytest.approx(4.3, abs=1e-3)


def test_a_stiff_model_is_fitted_by_collocation_alone():
    fit = compare.fit(observed("1e6*(a - x)", {"a": [1, 20]}, {"value": "x", "values": COUNTS}, start="a + 1e-6"))
    assert fit.verdict == "unconfirmed" and fit.estimates["a"].value == pytest.approx(7.5)
    assert fit.estimates["a"].interval is None and said(fit, "no intervals")


def test_cases_that_the_model_cannot_have_fail_by_name(tmp_path):
    fit = compare.fit(observed("a*x", {"a": [0, 1]}, {"value": "x", "values": COUNTS}), ["shooting"])
    assert fit.verdict == "failed" and fit.to_dict()["negative_log_likelihood"] is None and not fit.estimates
    with pytest.raises(SolveError, match="y is 4 at t = 1, where the model expects none"):
        _ = fit.problem
    fit.save(tmp_path)
    assert not list(tmp_path.glob("*.toml")) and compare.load(tmp_path).to_dict() == fit.to_dict()
