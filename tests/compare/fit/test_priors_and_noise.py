"""Priors, and a k or sigma for each column, against closed forms."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from support import observed, with_columns

import compare
from epicontrol import Problem, ProblemError

COUNTS = np.array([4, 9, 1, 14, 6, 2, 21, 7, 0, 11])
STEADY = np.array([30, 41, 22, 35, 52, 27, 33, 45, 19, 38])
Z = stats.norm.ppf(0.975)


def with_prior(prior, bounds=(0, 100)):
    return observed(0, {"a": {"bounds": list(bounds), "prior": prior}}, {"rate": "a", "values": COUNTS})


def test_a_normal_prior_pulls_a_poisson_rate():
    """The optimum solves 10 - 75/a + (a - 6)/1 = 0."""
    best = -2 + math.sqrt(79)
    fit = compare.fit(with_prior("normal(6, 1)"))
    assert fit.verdict == "agree"
    assert [each["estimates"]["a"] for each in fit.methods.values()] == pytest.approx([best] * 2, rel=1e-6)
    assert fit.negative_log_likelihood == pytest.approx(-stats.poisson.logpmf(COUNTS, best).sum(), abs=1e-5)
    assert f"add {(best - 6) ** 2 / 2:.4g} to -log L" in fit.notes[0]


def test_what_the_data_do_not_see_gets_the_median_and_the_interval_of_its_prior(tmp_path):
    unknowns = {"a": [0, 1000], "b": {"bounds": [0, 1], "prior": "lognormal(1/5, 0.3)"}}
    fit = compare.fit(observed(0, unknowns, {"rate": "a*b", "values": COUNTS}))
    a, b = fit.estimates.values()
    assert fit.verdict == "agree" and a.identifiable and a.value == pytest.approx(37.5, rel=1e-4)
    assert (b.value, *b.interval) == pytest.approx(0.2 * np.exp([0, -0.3 * Z, 0.3 * Z]), rel=1e-3)
    assert np.log(fit.draws["b"]).std() == pytest.approx(0.3, rel=0.15)
    assert any("the data say little about it" in note for note in fit.notes)
    fit.save(tmp_path)
    assert compare.load(tmp_path).to_dict() == fit.to_dict()
    assert "lognormal(1/5, 0.3)" in (tmp_path / "fit-problem.toml").read_text(encoding="utf-8")


def test_a_prior_that_the_data_contradict_is_named():
    fit = compare.fit(with_prior("normal(2, 0.5)"), ["shooting"])
    assert any("standard deviations from its prior's centre" in note for note in fit.notes)


def test_a_family_shares_a_prior_unless_a_member_has_its_own_entry():
    estimate = {"q": {"bounds": [0, 9], "prior": "normal(3, 1)"}, "q[old]": {"bounds": [0, 9], "prior": "normal(5, 1)"}}
    model = {"groups": {"age": ["young", "old"]}, "parameters": {"q[age]": 1}, "states": {"x": 0}, "dynamics": {"x": 0}}
    fitted = {"estimate": estimate, "observe": {"y": {"value": "2", "times": [1], "values": [2]}}}
    fit = compare.fit(Problem.from_dict({"horizon": 2, **model, "fit": fitted}), ["shooting"])
    assert [each.value for each in fit.estimates.values()] == pytest.approx([3, 5], rel=1e-5)


@pytest.mark.parametrize(
    ("prior", "bounds", "words"),
    [
        ("gamma(2, 3)", (0, 1), "must be .lognormal"),
        ("normal(2)", (0, 1), "must be .lognormal"),
        ("normal(2, 0)", (0, 1), "standard deviation"),
        ("lognormal(-1.6, 0.3)", (0, 1), "the median, not its logarithm"),
        ("lognormal(0.2, 0.3)", (-1, 1), "lower bound"),
        ("normal(mu, 1)", (0, 1), "mu"),
    ],
)
def test_a_prior_that_cannot_be_meant_is_refused(prior, bounds, words):
    with pytest.raises(ProblemError, match=f"fit.estimate.a.prior.*{words}"):
        with_prior(prior, bounds)


def test_each_column_gets_its_own_k_or_sigma_on_request():
    def best_k(y):
        return optimize.minimize_scalar(
            lambda k: -stats.nbinom.logpmf(y, k, k / (k + y.mean())).sum(), bounds=(0.1, 99), options={"xatol": 1e-8}
        ).x

    kinds = zip("abcd", [COUNTS, STEADY] * 2, ["negative-binomial"] * 2 + ["normal"] * 2, strict=True)
    columns = {f"y_{name}": {"value": name, "values": values, "noise": noise} for name, values, noise in kinds}
    bounds = {name: [0, 99] for name in "abcd"}
    fit = compare.fit(with_columns(bounds, columns, dispersion="per-column"))
    expected = {
        "k[y_a]": best_k(COUNTS),
        "k[y_b]": best_k(STEADY),
        "sigma[y_c]": COUNTS.std(),
        "sigma[y_d]": STEADY.std(),
    }
    assert fit.verdict == "agree" and fit.aic == pytest.approx(2 * fit.negative_log_likelihood + 16)
    assert {name: each.value for name, each in fit.noise.items()} == pytest.approx(expected, rel=1e-4)
    assert fit.to_dict()["noise"]["k[y_b]"]["value"] == fit.noise["k[y_b]"].value
    assert fit.estimates["c"].interval == pytest.approx(stats.t.interval(0.95, 9, 7.5, stats.sem(COUNTS)), rel=1e-3)
    assert list(compare.fit(with_columns(bounds, columns), ["shooting"]).noise) == ["k", "sigma"]
