"""Whatever is added to the Pyomo model takes effect, at the model's own order, or is refused by name."""

import math
import tomllib

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.repn import generate_standard_repn
from pytest import approx
from support import epidemic, scalar

from epicontrol import Problem, ProblemError, catalog, simulate
from transcription import build_model, read_solution, solve, solve_model


def vaccinated(model, t):
    return model.control["u1", t] * model.state["S", t]


def with_stock(problem, doses):
    limit = f'\n[constraints]\nstock = {{ integral = "u1*S <= {doses}" }}\n'
    return Problem.from_dict(tomllib.loads(problem.to_toml() + limit))


def add_doses(block, model, most):
    block.doses = pyo.Var(model.t, bounds=(0, most))
    block.doses[0].fix(0)
    block.pace = DerivativeVar(block.doses, wrt=model.t)
    block.given = pyo.Constraint(model.t, rule=lambda b, t: b.pace[t] == vaccinated(model, t))


@pytest.mark.parametrize("where", ["model", "block", "clone"])
def test_a_derivative_takes_effect(where):
    model = build_model(catalog.sir())
    model = model.clone() if where == "clone" else model
    if where == "block":
        model.part = pyo.Block()
    add_doses(model.part if where == "block" else model, model, 3000)
    assert solve_model(model).objective == approx(solve(with_stock(catalog.sir(), 3000)).objective, rel=1e-4)


def test_an_integral_cannot_be_gamed():
    problem = catalog.sir(B1=20)
    model = build_model(problem)
    model.total = Integral(model.t, wrt=model.t, rule=vaccinated)
    model.stock = pyo.Constraint(expr=model.total <= 300)
    found = solve_model(model)
    course = simulate(problem, found)
    assert np.trapezoid(course.controls["u1"] * course.states["S"], course.time) == approx(300, rel=5e-3)
    assert found.objective == approx(solve(with_stock(problem, 300)).objective, rel=1e-4)


def test_integrals_with_other_indices_are_exact_to_degree_four():
    model = build_model(scalar("u", "x^2 + u^2", horizon=2), elements=2)
    model.powers = pyo.Set(initialize=[3, 4])
    model.before = Integral(model.powers, model.t, wrt=model.t, rule=lambda m, k, t: t**k)
    model.after = Integral(model.t, model.powers, wrt=model.t, rule=lambda m, t, k: t**k)
    for integral in (model.before, model.after):
        assert [pyo.value(integral[k]) for k in (3, 4)] == approx([4, 6.4], rel=1e-5)


def test_our_collocation_equations_are_those_of_pyomo():
    ours, theirs = build_model(scalar("u", "x^2 + u^2", horizon=3), elements=4), pyo.ConcreteModel()
    theirs.t = ContinuousSet(bounds=(0, 3))
    theirs.state = pyo.Var(["x"], theirs.t)
    theirs.rate = DerivativeVar(theirs.state, wrt=theirs.t)
    pyo.TransformationFactory("dae.collocation").apply_to(theirs, nfe=4, ncp=3, scheme="LAGRANGE-RADAU")
    ours.state["x", 0].unfix()

    def coefficients(model):
        forms = {key: generate_standard_repn(row.body) for key, row in model.rate_disc_eq.items()}
        return {
            (key, variable.parent_component().name, variable.index()): weight
            for key, form in forms.items()
            for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True)
        }

    assert len(coefficients(theirs)) == 4 * 3 * 5
    assert coefficients(ours) == approx(coefficients(theirs), rel=1e-10)


def piecewise(model):
    model.y, model.z = pyo.Var(bounds=(0, 2)), pyo.Var()
    return pyo.Piecewise(model.z, model.y, pw_pts=[0, 1, 2], f_rule=[0, 1, 0], pw_constr_type="EQ")


def logical(model):
    model.truth = pyo.BooleanVar()
    return pyo.LogicalConstraint(expr=model.truth.implies(model.truth))


UNKNOWN = {
    "Disjunction": lambda m: Disjunction(expr=[[m.state["x", 1] <= 0], [m.state["x", 1] >= 2]]),
    "SOSConstraint": lambda m: pyo.SOSConstraint(var=m.control, sos=1),
    "Piecewise": piecewise,
    "LogicalConstraint": logical,
    "Complementarity": lambda m: Complementarity(expr=complements(m.state["x", 1] >= 0, m.control["u", 1] >= 0)),
}


@pytest.mark.parametrize("kind", UNKNOWN)
def test_what_ipopt_cannot_treat_is_refused_by_name(kind):
    model = build_model(scalar("u", "x^2 + u^2", bounds=(0, 1)), elements=3)
    model.mine = UNKNOWN[kind](model)
    with pytest.raises(ProblemError, match=r"cannot treat .*mine"):
        solve_model(model)


def test_a_derivative_over_another_set_is_refused():
    model = build_model(scalar("u", "x^2 + u^2"), elements=3)
    model.age = ContinuousSet(bounds=(0, 1))
    model.density = pyo.Var(model.age)
    model.ageing = DerivativeVar(model.density)
    with pytest.raises(ProblemError, match="ageing must be taken once"):
        solve_model(model)


def test_a_part_of_the_problem_cannot_be_replaced_by_accident():
    model = build_model(scalar("u", "x^2 + u^2", constraints={"end": {"terminal": "x == 3"}}), elements=3)
    model.total = pyo.Var()
    with pytest.raises(ProblemError, match="total is part of the problem"):
        solve_model(model)


def test_a_control_fixed_at_the_start_starts_there():
    model = build_model(scalar("u", "x^2 + u^2"), elements=20)
    model.control["u", 0].fix(0.5)
    found = solve_model(model)
    assert found.controls["u"][0] == approx(0.5, abs=1e-6)
    assert found.objective > math.tanh(1) * (1 + 1e-3)


def test_a_rate_restricted_at_the_start_is_met_there():
    model = build_model(scalar("2*u", "x^2 + u^2"), elements=20)
    model.gentle = pyo.Constraint(expr=model.rate["x", 0] >= -0.1)
    assert solve_model(model).controls["u"][0] == approx(-0.05, abs=1e-6)


def test_with_a_free_end_rates_are_in_the_users_units():
    """At a speed of at most 0.5, it takes 4 to go from 1 to 3."""
    problem = scalar("u", "1", (0, 2), horizon={"min": 1, "max": 10}, constraints={"end": {"terminal": "x == 3"}})
    model = build_model(problem, elements=5)
    model.speed = pyo.Constraint(model.t, rule=lambda m, t: m.rate["x", t] <= 0.5)
    assert solve_model(model).objective == approx(4, rel=1e-6)
    assert [pyo.value(rate) for rate in model.rate.values()] == approx([0.5] * 16, abs=1e-4)


def test_a_widened_bound_is_not_clipped():
    model = build_model(epidemic(controls={"u": {"bounds": [0, 0.3]}}), elements=60)
    model.control.setub(0.5)
    found, declared = solve_model(model), solve(epidemic(controls={"u": {"bounds": [0, 0.5]}}))
    assert found.objective == approx(declared.objective, rel=1e-4)
    assert found.controls["u"].max() == approx(0.5, abs=1e-3)


def test_another_objective_has_its_own_costates_and_replay():
    """The least integral of x^2 + u^2 is tanh(1), and the costate is 2*sinh(1 - t)/cosh(1)."""
    model = build_model(scalar("u", "5*(x - 3)^2 + u^2", objective={"terminal": "7*x"}), elements=10)
    model.objective.deactivate()
    model.both = Integral(model.t, wrt=model.t, rule=lambda m, t: m.state["x", t] ** 2 + m.control["u", t] ** 2)
    model.mine = pyo.Objective(expr=model.both)
    found = solve_model(model)
    assert [found.objective, found.replayed_objective] == approx([math.tanh(1)] * 2, rel=1e-6)
    assert np.array(found.costates["x"]) == approx(2 * np.sinh(1 - found.time) / np.cosh(1), abs=1e-4)


def test_a_feedback_law_sets_the_control_from_the_start():
    """With u = -k*x, the cost is (1 + k^2)*(1 - exp(-2*k*T))/(2*k), which for a long horizon is least at k = 1."""
    model = build_model(scalar("u", "x^2 + u^2", horizon=12), elements=30)
    model.k = pyo.Var(initialize=2)
    model.law = pyo.Constraint(model.t, rule=lambda m, t: m.control["u", t] == -m.k * m.state["x", t])
    assert [solve_model(model).objective, model.k.value] == approx([1, 1], rel=1e-4)


def test_the_derivative_of_a_control_can_be_limited():
    """From 0, and rising at 1 at most, u = t takes x furthest: to 1 + 1/2."""
    model = build_model(scalar("u", "0", (0, 5), objective={"terminal": "-x"}), elements=10)
    model.change = DerivativeVar(model.control, wrt=model.t, bounds=(-1, 1))
    model.control["u", 0].fix(0)
    assert solve_model(model).objective == approx(-1.5, rel=1e-6)


def test_the_model_holds_the_solutions_control_at_the_start():
    model = build_model(catalog.sir(B1=20))
    model.stock = pyo.Constraint(model.t, rule=lambda m, t: vaccinated(m, t) <= 150)
    found = solve_model(model)
    assert model.control["u1", 0].value == approx(found.controls["u1"][0], abs=1e-6)
    assert pyo.value(vaccinated(model, 0)) == approx(150, rel=1e-4)


def test_an_optimum_with_dependent_active_bounds_is_read_as_one():
    """Once the stock is used up, its bound and the control's say the same thing."""
    model = build_model(catalog.sir())
    add_doses(model, model, 3000)
    assert solve_model(model).objective == approx(read_solution(model).objective)
