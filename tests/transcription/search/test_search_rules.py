"""Each special rule of the collocation's search, with a problem that needs it."""

import numpy as np
import pytest
from pytest import approx
from support import REFERENCE, epidemic, named, scalar

import indirect
from benchmarks.random_models import random_model
from epicontrol import Solution, catalog
from epicontrol._numerics import System
from epicontrol._solving import solve_or_raise
from transcription import solve
from transcription._model import _sums
from transcription._search import DirectMethod
from transcription._search._mesh_problem import MeshProblem
from transcription._search._search import best_of

NEEDS = {
    "thin elements at the end": catalog.sir(B1=1e-4),
    "a state's own size in its trough": random_model(178),
    "a finer mesh when IPOPT leaves the shot": random_model(78),
}


@pytest.mark.parametrize("rule", NEEDS)
def test_a_problem_that_needs(rule):
    assert solve(NEEDS[rule], ipopt="bundled").objective == approx(indirect.solve(NEEDS[rule]).objective, rel=2e-6)


@pytest.mark.parametrize("horizon", [500, 730])
def test_an_outbreak_that_is_held_back_for_long(horizon):
    """The infected stay at a millionth for most of the horizon, far below what a floor by their peak would allow."""
    problem = named("sidarthe").replace(horizon=horizon)
    assert solve(problem, ipopt="bundled").objective == approx(indirect.solve(problem).objective, rel=2e-6)


def test_controls_are_flat_where_they_meet_a_mixed_constraint():
    expected = REFERENCE["cases"]["tb-hiv"]
    assert solve(named("tb-hiv"), ipopt="bundled").objective == approx(expected["objective"], rel=expected["rtol"])


@pytest.mark.parametrize("supply", [5000, 20_000])
def test_a_linear_control_follows_its_supply(supply):
    """The estimate must compare it with its neighbours, not its bounds; and the larger needs a finer first mesh."""
    problem = epidemic(
        controls={"v": {"bounds": [0, 0.05]}},
        dynamics={"S": "-new - v*S", "R": "gamma*I + v*S"},
        objective={"running": "I + B*u^2 + 1e4*v"},
        constraints={"supply": {"path": f"v*S <= {supply}"}},
    )
    found = solve(problem, ipopt="bundled")
    assert found.controls["v"][3] * found.states["S"][3] == approx(supply, rel=1e-3)


def test_a_floor_that_was_wrongly_assumed_is_lifted(monkeypatch):
    """The signs of the states are judged by sampling, which can miss a drain. Here x falls to -1."""
    monkeypatch.setattr(System, "non_negative", np.array([True]))
    assert solve(scalar("u", "x + u^2/2", horizon=2)).objective == approx(2 - 8 / 6, rel=1e-6)


def test_a_failed_warm_start_is_tried_cold(monkeypatch):
    build = MeshProblem.__init__

    def hobbled(self, system, model, route, options):
        refining = "mu_strategy" in options and "max_iter" not in options
        build(self, system, model, route, options | {"max_iter": 0} if refining else options)

    monkeypatch.setattr(MeshProblem, "__init__", hobbled)
    assert solve(catalog.zika()).objective == approx(1613.737556, rel=1e-6)


@pytest.mark.parametrize(
    ("replayed", "violation", "status"), [(9, 0, "failed"), (9, 1, "converged"), (10, 0, "converged")]
)
def test_an_optimum_is_not_reported_if_a_feasible_control_is_seen_to_beat_it(replayed, violation, status):
    common = {"method": "direct", "message": ""}
    rough = Solution(status="failed", replayed_objective=replayed, constraint_violation=violation, **common)
    assert best_of([Solution(status="converged", objective=10, **common), rough], 1, 1e-6).status == status


@pytest.mark.parametrize(
    ("kind", "name"), [("cases", "icu-beds"), ("cases", "eradicate"), ("calendar", "campaign-days")]
)
def test_the_sums_of_a_large_model_are_variables(kind, name, monkeypatch):
    """Here every model counts as large, and every sum as long."""
    restarts, restart = [], _sums.LongSums.set_values
    monkeypatch.setattr(_sums, "_LONG", 2)
    monkeypatch.setattr(_sums.LongSums, "set_values", lambda *given: restarts.append(restart(*given)))
    expected = REFERENCE[kind][name]
    method = DirectMethod(route="bundled", states_for_named_sums=1)
    assert solve_or_raise(method, named(name), None, None).objective == approx(expected["objective"], rel=2e-6)
    assert restarts
