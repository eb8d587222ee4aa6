"""A solve always ends, and then gives the best that it has, honestly labelled."""

import re
import signal
import time
from decimal import Decimal

import casadi
import pytest
from pytest import approx
from support import REFERENCE, compared, epidemic, named, scalar

import compare
import indirect
import transcription
from compare.testing import assert_objective
from epicontrol import SolveError, catalog
from epicontrol._base import listening

ZIKA = REFERENCE["problems"]["zika"]["objective"]


@pytest.fixture
def small_meshes(monkeypatch):
    """Too small for 1e-6 on zika."""
    monkeypatch.setattr("epicontrol._base.limits.ELEMENTS", 20)
    monkeypatch.setattr("epicontrol._base.limits.STEPS", 40)


@pytest.mark.parametrize("methods", ["direct", "sweep", "direct,sweep"])
def test_without_tol_a_usable_answer_is_returned_with_its_accuracy(small_meshes, cli, methods):
    (result,) = cli("zika", "--methods", methods, "--json").json["results"]
    assert result["verdict"] == "unconfirmed"
    assert abs(result["objective"] / ZIKA - 1) <= result["accuracy"]
    assert 1e-6 < result["accuracy"] <= 1e-3
    text = " ".join(cli("zika", "--methods", methods).out.split())
    shown, accuracy = re.search(r"unconfirmed: local optimum (\S+), .* about (\S+) only", text).groups()
    assert 10.0 ** Decimal(shown).as_tuple().exponent >= float(accuracy) * ZIKA


def test_a_given_tol_stays_a_promise(small_meshes, cli):
    assert cli("zika", "--tol", "1e-6", "--json").json["results"][0]["objective"] is None
    with pytest.raises(AssertionError):
        assert_objective(catalog.zika(), ZIKA)
    for solve in (indirect.solve, transcription.solve):
        with pytest.raises(SolveError, match="did not reach tol"):
            solve(catalog.zika())


def test_the_accuracy_is_stored(small_meshes, tmp_path, monkeypatch):
    monkeypatch.setattr("compare._verdict._stored.pictures", lambda _: [])
    (result := compare.run(catalog.zika())).save(tmp_path)
    assert compare.load(tmp_path / "zika").accuracy == result.accuracy


def test_the_accuracy_of_an_agreed_answer():
    assert abs(compared("zika").objective / ZIKA - 1) <= compared("zika").accuracy <= 1e-6


@pytest.mark.parametrize("solve", [indirect.solve, transcription.solve])
def test_the_limit_on_work_does_not_depend_on_the_clock(monkeypatch, solve):
    monkeypatch.setattr("epicontrol._solving._method._WORK", 1.5e5)
    ends = []
    for _ in range(2):
        with pytest.raises(SolveError, match="limit on work") as caught:
            solve(named("stiff-vector"), tol=1e-9)
        ends.append((caught.value.solution.iterations, caught.value.solution.message))
    assert ends[0] == ends[1]


def test_a_time_limit_replaces_the_limit_on_work(monkeypatch):
    monkeypatch.setattr("epicontrol._solving._method._WORK", 1e3)
    assert compare.run(catalog.zika()).objective is None
    assert compare.run(catalog.zika(), time_limit=600).verdict == "agree"


def at_last_mesh(method, action):
    """Act as the method begins its last solve of zika."""
    reports = []
    with listening(reports.append):
        compare.run(catalog.zika(), [method])
    return listening(lambda text: action() if text == reports[-1] else None)


@pytest.mark.parametrize("method", ["direct", "sweep"])
def test_the_time_limit_keeps_the_best_answer_so_far(monkeypatch, method):
    with at_last_mesh(method, lambda: monkeypatch.setattr(time, "monotonic", lambda: 1e18)):
        result = compare.run(catalog.zika(), [method], time_limit=600)
    assert "time limit" in result.solution.message
    assert result.objective == approx(ZIKA, rel=result.accuracy)


@pytest.mark.parametrize("method", ["direct", "sweep"])
def test_ctrl_c_keeps_the_best_answer_so_far(method):
    with pytest.raises(KeyboardInterrupt) as caught, at_last_mesh(method, lambda: signal.raise_signal(signal.SIGINT)):
        compare.run(catalog.zika(), [method])
    assert caught.value.result.objective == approx(ZIKA, rel=caught.value.result.accuracy)


def test_ctrl_c_on_the_command_line_prints_the_answer_that_there_is(cli, capsys, monkeypatch):
    monkeypatch.setattr(casadi, "nlpsol", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        cli("zika", "sir", "--ipopt", "bundled")
    assert "unconfirmed: local optimum 1613.73" in capsys.readouterr().out


@pytest.mark.parametrize("place", ["casadi.nlpsol", "transcription._search.DirectMethod.solve"])
def test_an_unexpected_error_is_one_methods_failure(monkeypatch, place):
    def broken(*_, **__):
        raise RuntimeError("Plugin 'ipopt' is not found.")

    monkeypatch.setattr(place, broken)
    result = compare.run(catalog.zika(), ipopt="bundled")
    assert (result.verdict, result.objective) == ("unconfirmed", approx(ZIKA, rel=1e-6))
    assert "Plugin 'ipopt' is not found" in result.solutions["direct"].message


def test_sweep_and_bvp_are_not_independent():
    assert "not independent" in compare.run(catalog.sir(), ["sweep", "bvp"]).notes[0]
    assert compare.run(catalog.sir(), ["direct", "sweep", "bvp"]).notes == ()


def test_without_control_a_free_end_comes_when_its_condition_is_met():
    result, expected = compared("eradicate"), REFERENCE["cases"]["eradicate"]
    assert result.objective == approx(expected["objective"], rel=expected["rtol"])
    assert result.uncontrolled_objective == approx(expected["uncontrolled"], rel=1e-7)
    assert "breaks" not in str(result)


@pytest.mark.parametrize(
    "problem",
    [
        epidemic(constraints={"wish": {"path": "I <= 1e5"}, "days": {"integral": "u <= 90"}}),
        scalar("u", "1 + u^2", horizon={"min": 0.1, "max": 5}, constraints={"wish": {"terminal": "x == 2"}}),
    ],
)
def test_no_control_is_marked_where_it_breaks_a_constraint(problem):
    result = compare.run(problem)
    assert "no control (breaks wish)" in str(result)
    assert result.to_dict()["results"][0]["uncontrolled_fault"] == "breaks wish"
