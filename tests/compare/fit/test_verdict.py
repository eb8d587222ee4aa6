"""The verdict on a fit, with methods that are made to err."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import observed

import compare
import indirect._fit
import transcription._fit
from compare._fit._contest import judged
from epicontrol import SolveError
from epicontrol._fitting import Optimum, Point, Task, concluded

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
    assert "the replay" in concluded(Task(PROBLEM), "", "", Point(1.0, np.array([6.0])), (), 1e-6, "").message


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
