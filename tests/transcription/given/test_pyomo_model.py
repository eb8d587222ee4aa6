"""The model that `build_model` returns is the one that is solved."""

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet
from pyomo.repn.plugins.nl_writer import NLWriter
from pytest import approx
from support import epidemic, need, scalar

from epicontrol import ProblemError, SolveError, catalog
from transcription import build_model, read_solution, solve, solve_model


def test_it_is_a_radau_model_in_the_users_units():
    model = build_model(catalog.zika(), elements=20)
    assert isinstance(model, pyo.ConcreteModel)
    assert isinstance(model.t, ContinuousSet)
    assert model.t.get_discretization_info()["scheme"] == "LAGRANGE-RADAU"
    assert (len(model.t), model.t.last(), pyo.value(model.state["S_V", 0])) == (61, 100, 10_000)


@pytest.mark.parametrize("route", ["bundled", "cyipopt"])
def test_an_added_constraint_takes_effect(route):
    need(*[route] * (route == "cyipopt"))
    model = build_model(epidemic(objective={"running": "u^2"}), elements=80)
    model.extra = pyo.Constraint(model.t, rule=lambda m, t: m.state["I", t] <= 5e4)
    added = solve_model(model, ipopt=route)
    declared = solve(epidemic(objective={"running": "u^2"}, constraints={"beds": {"path": "I <= 5e4"}}))
    assert added.objective == approx(declared.objective, rel=1e-4)
    assert max(pyo.value(model.state["I", t]) for t in model.t) == approx(5e4, rel=1e-6)


def test_added_variables_rates_and_objectives():
    """The least peak speed that takes x from 1 to 3 in one unit of time is 2."""
    model = build_model(scalar("u", "u^2", constraints={"end": {"terminal": "x == 3"}}), elements=5)
    model.peak = pyo.Var(initialize=5)
    model.under = pyo.Constraint(list(model.t)[1:], rule=lambda m, t: m.rate["x", t] <= m.peak)
    model.objective.deactivate()
    model.mine = pyo.Objective(expr=model.peak)
    assert solve_model(model).objective == approx(2, rel=1e-6)


def test_another_solver_finds_the_same_optimum_in_the_nl_file(tmp_path):
    model = build_model(catalog.sir(), elements=40)
    ours = solve_model(model.clone())
    model.scaling_factor.deactivate()  # CasADi reads no suffixes.
    with (tmp_path / "model.nl").open("w", encoding="utf-8") as file:
        written = NLWriter().write(
            model, file, export_defined_variables=False, linear_presolve=False, scale_model=False
        )
    nlp = casadi.NlpBuilder()
    nlp.import_nl(str(tmp_path / "model.nl"))
    problem = {"x": casadi.vertcat(*nlp.x), "f": nlp.f, "g": casadi.vertcat(*nlp.g)}
    solver = casadi.nlpsol("other", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    found = solver(x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub)
    for variable, value in zip(written.variables, found["x"].elements(), strict=True):
        variable.set_value(value, skip_validation=True)
    theirs = read_solution(model)
    assert float(found["f"]) == approx(ours.objective, rel=1e-7) == approx(theirs.objective, rel=1e-7)
    assert np.array(theirs.costates["I"]) == approx(ours.costates["I"], abs=1e-4)


def test_an_unsolved_model_is_not_read_as_an_answer():
    model = build_model(catalog.sir(), elements=20)
    with pytest.raises(SolveError, match="not an optimum"):
        read_solution(model)


def test_an_impossible_addition_is_named():
    model = build_model(epidemic(), elements=20)
    model.wish = pyo.Constraint(expr=model.state["S", 100] >= 2e6)
    with pytest.raises(SolveError, match="wish"):
        solve_model(model)


def test_a_mesh_too_coarse_fails_its_replay():
    with pytest.raises(SolveError, match="more elements"):
        solve_model(build_model(scalar("5*cos(40*t) + u", "x^2 + u^2"), elements=2))


@pytest.mark.parametrize("elements", [0, 2.5, 10**9])
def test_the_mesh_has_a_limit(elements):
    with pytest.raises(ProblemError, match="limit of 10,000"):
        build_model(catalog.sir(), elements)
