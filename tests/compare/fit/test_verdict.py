"""The verdict on a fit, with methods that are made to err."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import observed, task_of

import compare
import indirect._fit
import transcription._fit
from compare._fit._contest import judged
from epicontrol import SolveError
from epicontrol._fitting import Optimum, Point, concluded, replayed_cost

PROBLEM = observed(0, {"a": [0, 100]}, {"rate": "a", "values": [4, 9, 5]})


@pytest.mark.parametrize(
    ("ends", "verdict"),
    [
        ([("converged", 10), ("converged", 10.000009)], "agree"),
        ([("converged", 10), ("converged", 10.00002)], "disagree"),
        ([("converged", 10), ("failed", 11)], "unconfirmed"),
        ([("converged", 10), ("failed", 9)], "disagree"),
        ([("failed", 10), ("failed", 10)], "failed"),
    ],
)
def test_verdicts(ends, verdict):
    optima = {str(i): Optimum("", status, replayed=cost, margin=1e-5) for i, (status, cost) in enumerate(ends)}
    assert judged(optima) == verdict


def test_a_cost_that_the_replay_does_not_bear_out_is_no_answer():
    assert "the replay" in concluded(task_of(PROBLEM), "", "", Point(1.0, np.array([6.0])), (), 1e-6, "").message


@pytest.mark.parametrize("stubborn", [False, True])
def test_a_method_that_is_behind_is_restarted(monkeypatch, stubborn):
    real = transcription._fit.collocate

    def astray(task, tol, ipopt, start):
        found = real(task, tol, ipopt, start)
        return replace(found, replayed=found.replayed + 1) if stubborn or start is None else found

    monkeypatch.setattr(transcription._fit, "collocate", astray)
    fit = compare.fit(PROBLEM)
    assert fit.verdict == ("disagree" if stubborn else "agree") and bool(fit.estimates) != stubborn
    assert stubborn or "restarted from the estimates of shooting" in fit.notes[0]


def test_a_fit_that_the_typed_values_beat_is_no_answer(monkeypatch):
    def astray(task, tol, *_):
        return concluded(task, "", "", Point(replayed_cost(task, np.array([9.0])), np.array([9.0])), (), tol, "")

    monkeypatch.setattr(indirect._fit, "shoot", astray)
    monkeypatch.setattr(transcription._fit, "collocate", astray)
    fit = compare.fit(PROBLEM.replace(a=5))
    assert fit.verdict == "disagree" and not fit.estimates and "the file's own values fit better" in fit.notes[0]


def test_typed_values_that_fit_better_outside_the_bounds_keep_a_fit_from_agree():
    fit = compare.fit(observed(0, {"a": [0, 7]}, {"value": "a*t", "values": [8, 16, 24, 32]}, parameters={"a": 8}))
    assert fit.verdict == "unconfirmed" and fit.estimates["a"].on_bound and "outside the bounds" in fit.notes[0]


@pytest.mark.parametrize("noise", ["poisson", "negative-binomial", "normal"])
def test_a_fit_that_is_worse_than_a_constant_is_not_agree(noise):
    fit = compare.fit(observed(0, {"a": [0, 50]}, {"value": "a*t", "values": [9, 8, 9, 7, 5, 6], "noise": noise}))
    assert fit.verdict == "unconfirmed" and "a constant fits the data better" in fit.notes[0]
    assert "by one method alone" not in repr(fit)


def test_a_constant_rate_is_as_good_as_a_constant_over_uneven_periods():
    counts = {"rate": "a", "period": "since-last-row", "times": [1, 2, 6, 7, 10], "values": [9, 9, 9, 9, 30]}
    assert compare.fit(observed(0, {"a": [0, 50]}, counts)).verdict == "agree"


@pytest.fixture
def slow_starts(monkeypatch):
    """Make each start of shooting take one second of a clock that otherwise stands still. There are seven starts."""
    clock, descended = SimpleNamespace(now=0), indirect._fit._search._descended

    def slowly(*arguments):
        found = descended(*arguments)
        clock.now += 1
        return found

    monkeypatch.setattr("epicontrol._base._budget.time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(indirect._fit._search, "_descended", slowly)
    return clock


def test_one_method_has_the_whole_time_limit(slow_starts):
    fit = compare.fit(PROBLEM, ["shooting"], time_limit=7.5)
    assert slow_starts.now == 7 and fit.estimates["a"].interval and not fit.notes


def test_the_best_start_so_far_is_kept_at_the_time_limit(slow_starts):
    fit = compare.fit(PROBLEM, ["shooting"], time_limit=3)
    assert slow_starts.now == 3 and fit.verdict == "unconfirmed" and fit.estimates["a"].value == pytest.approx(6)
    assert "shooting did not try all its starts" in fit.notes[0]


@pytest.mark.parametrize(("limit", "used", "finished"), [(6, 6, False), (11.9, 12, False), (16, 7, True)])
def test_a_method_that_ran_out_of_its_share_gets_the_time_that_the_other_leaves(slow_starts, limit, used, finished):
    fit = compare.fit(PROBLEM, time_limit=limit)
    assert fit.verdict == "agree" and fit.estimates["a"].interval and slow_starts.now == used
    assert finished != any("did not try all its starts" in note for note in fit.notes)


def broken(*_, **__):
    raise TypeError("a library has changed")


UNEXPECTED = "stopped by an unexpected error (TypeError: a library has changed)"


@pytest.mark.parametrize(
    ("method", "place"), [("shooting", "indirect._fit.shoot"), ("collocation", "transcription._fit.collocate")]
)
def test_an_unexpected_error_costs_only_its_method(monkeypatch, method, place):
    monkeypatch.setattr(place, broken)
    fit = compare.fit(PROBLEM)
    assert (fit.verdict, fit.methods[method]["message"]) == ("unconfirmed", UNEXPECTED)
    assert fit.estimates["a"].value == pytest.approx(6)


@pytest.mark.parametrize("part", ["__init__", "of_unknown"])
def test_an_unexpected_error_in_a_profile_costs_only_the_interval(monkeypatch, part):
    monkeypatch.setattr(indirect._fit.Profiler, part, broken)
    fit = compare.fit(PROBLEM)
    assert fit.verdict == "agree" and fit.estimates["a"].interval is None and UNEXPECTED in fit.notes[0]


def test_an_unexpected_error_in_the_draws_costs_only_them(monkeypatch, cli):
    monkeypatch.setattr("compare._fit._result.resampled", broken)
    Path("a.toml").write_text(PROBLEM.to_toml(), encoding="utf-8")
    done = cli("fit", "a.toml", "--methods", "shooting", "--out", "out")
    assert done.status == 0 and "there are no draws" in done.err and not Path("out/fit-draws.csv").exists()
    reopened = compare.load("out")
    assert reopened.estimates["a"].interval and UNEXPECTED in reopened.to_dict()["warnings"][-1]
    with pytest.raises(SolveError, match="a library has changed"):
        _ = reopened.draws
