"""A solve that goes wrong says why, and never gives a plausible number."""

import signal
import sys
from dataclasses import replace

import pytest
from pytest import approx
from support import epidemic, named, scalar, start

import compare
import indirect
import transcription
from compare.testing import assert_objective
from epicontrol import ProblemError, SolveError, catalog, simulate
from epicontrol._base import listening
from indirect._sweep import SweepMethod

HONEST = SweepMethod.solve
SOLVERS = [transcription.solve, indirect.solve]


def messages(result):
    return {name: solution.message for name, solution in result.solutions.items()}


def test_an_infeasible_constraint_is_named():
    result = compare.run(epidemic(constraints={"fine": {"path": "I <= 1e7"}, "wish": {"terminal": "S >= N"}}))
    assert (result.verdict, result.objective) == ("failed", None)
    assert all("wish" in message and "fine" not in message for message in messages(result).values())


def test_constraints_in_conflict_are_both_named():
    with pytest.raises(SolveError, match=r"infeasible(?=.*beds)(?=.*days)"):
        transcription.solve(epidemic(constraints={"beds": {"path": "I <= 5000"}, "days": {"integral": "u <= 1"}}))


@pytest.mark.parametrize("solve", SOLVERS)
def test_a_mistyped_compartment_is_named_with_its_term(solve):
    problem = epidemic(dynamics={"I": "new - gamma*S", "R": "gamma*S"}, horizon=10)
    with pytest.raises(SolveError, match=r"I turns negative.*`-gamma\*S`"):
        solve(problem)


def test_a_compartment_that_turns_negative_without_control_is_noted():
    assert "S turns negative" in compare.run(epidemic(dynamics={"S": "-new - I/2"})).notes[0]


@pytest.mark.parametrize("solve", [*SOLVERS, simulate])
def test_blow_up_gives_the_state_and_the_time(solve):
    with pytest.raises(SolveError, match=r"x blows up near t = (1|0\.99)"):
        solve(scalar("x^2 + 0*u", "u^2", bounds=(0, 1), horizon=3))


def test_a_control_that_prevents_blow_up_is_still_found():
    result = compare.run(scalar("x^2 - u", "x^2 + u^2", bounds=(0, 10), horizon=3))
    assert (result.verdict, result.uncontrolled_objective) == ("agree", None)


def test_the_sweep_names_the_equation_that_gives_nan():
    with pytest.raises(SolveError, match="the equation of x is undefined"):
        indirect.solve(scalar("-1 - u + sqrt(x)/100", "u^2 + x", bounds=(0, 1), horizon=3))


def test_an_objective_without_a_minimum():
    result = compare.run(scalar("u", "x"))
    assert result.verdict == "failed"
    assert "u is unbounded" in messages(result)["direct"]


@pytest.mark.parametrize("solve", SOLVERS)
def test_the_time_limit_stops_a_solve(solve):
    with pytest.raises(SolveError, match="time limit") as caught:
        solve(named("stiff-vector"), time_limit=0.05)
    assert (caught.value.solution.status, caught.value.solution.objective) == ("failed", None)


def test_a_tolerance_out_of_reach_is_admitted_with_the_last_iterate(monkeypatch):
    monkeypatch.setattr("epicontrol._base.limits.ELEMENTS", 20)
    with pytest.raises(SolveError, match="did not reach tol") as caught:
        transcription.solve(catalog.zika())
    assert caught.value.solution.error_estimate > 1e-6
    assert len(caught.value.solution.states["I_H"]) > 1


@pytest.mark.parametrize(
    "setting", [{"tol": 0}, {"tol": "1e-6"}, {"time_limit": -1}, {"methods": ["newton"]}, {"ipopt": "mine"}]
)
def test_bad_settings_are_bad_input(setting):
    with pytest.raises(ProblemError):
        compare.run(catalog.sir(), **setting)


def test_a_method_that_misreports_its_objective_is_not_believed(monkeypatch):
    monkeypatch.setattr(SweepMethod, "solve", lambda *given: replace(HONEST(*given), objective=700.0))
    result = compare.run(catalog.sir())
    assert (result.verdict, result.objective) == ("unconfirmed", approx(737.4483488, rel=1e-6))
    assert "replays to" in messages(result)["sweep"]


def stuck_at_zero(method, problem):
    return HONEST(method, problem.starting_from(simulate(named("seir-distancing"))))


def from_zero_at_first(method, problem):
    return HONEST(method, problem) if problem.start else stuck_at_zero(method, problem)


def test_a_worse_optimum_is_restarted_from_the_better(monkeypatch):
    monkeypatch.setattr(SweepMethod, "solve", from_zero_at_first)
    result = compare.run(named("seir-distancing"))
    assert (result.verdict, result.objective) == ("agree", approx(15872.3879, rel=1e-6))
    assert "restarted from the control of direct" in result.notes[0]


def test_methods_that_stay_apart_disagree(monkeypatch, cli):
    monkeypatch.setattr(SweepMethod, "solve", stuck_at_zero)
    with open("p.toml", "w", encoding="utf-8") as file:  # noqa: PTH123
        file.write(named("seir-distancing").to_toml())
    done = cli("p.toml", "--json")
    assert (done.status, done.json["results"][0]["verdict"], done.json["results"][0]["objective"]) == (
        1,
        "disagree",
        None,
    )


def test_assert_objective():
    assert assert_objective(catalog.zika(), 1613.737556, rtol=1e-6).verdict == "agree"
    with pytest.raises(AssertionError, match=r"1613\.75"):
        assert_objective(catalog.zika(), 1613.75)
    with pytest.raises(AssertionError, match="failed"):
        assert_objective(scalar("u", "u^2", (0, 1), constraints={"far": {"terminal": "x >= 9"}}), 0.0)


@pytest.mark.parametrize("solve", SOLVERS)
def test_ctrl_c_is_never_taken_for_a_failed_solve(solve):
    with pytest.raises(KeyboardInterrupt), listening(lambda _: signal.raise_signal(signal.SIGINT)):
        solve(catalog.zika())


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process there")
def test_ctrl_c_leaves_no_traceback():
    with start(text=True) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=120)
    assert (process.returncode, err.strip().splitlines()[-1]) == (130, "Interrupted.")
    assert "Traceback" not in err


def test_the_library_prints_nothing(capfd):
    compare.run(catalog.sir(), ["direct", "sweep", "bvp"])
    for method in ("direct", "sweep"):
        compare.run(scalar("u", "x"), [method])
    assert tuple(capfd.readouterr()) == ("", "")
