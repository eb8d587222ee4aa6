"""R0 however a model is typed; in seasons; under control; and along a course."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from support import REFERENCE, epidemic, named

from epicontrol import Problem, ProblemError, analyze, simulate
from epicontrol._base import Budget
from epicontrol.analysis import _reproduction_along, r0_of


def typed(dynamics, states, infected, definitions=(), **parameters):
    tables = {"parameters": parameters, "states": states, "definitions": dict(definitions), "dynamics": dynamics}
    return Problem.from_dict({"horizon": 9, "infected": infected, **tables})


@pytest.mark.parametrize("name", REFERENCE["r0"])
def test_published_models(name):
    assert r0_of(named(name)) == approx(REFERENCE["r0"][name], rel=1e-6)


def test_a_convention_is_named_with_the_other_value():
    assert "would give R0 = 1.17." in analyze(named("cholera")).notes[0]


VALUES = {"b": 2.0, "c": 0.5, "g": 0.75, "m": 0.25, "p": 0.375, "K": 8.0}
MODELS = {  # with the R0 worked out by hand
    "reduced": ({"I": "b*(1 - p)*(K - I)*I/K - g*I"}, {"I": 1}, 2 * 0.625 / 0.75),
    "dying out": ({"I": "c*(1 - I)*I - g*I"}, {"I": 0.1}, 0.5 / 0.75),
    "vertical": ({"S": "m - b*S*I - m*S - p*m*I", "I": "b*S*I + p*m*I - (g + m)*I"}, {"S": 1, "I": 0.1}, 2 + 0.375 / 4),
    "failed treatment": (
        {"S": "m - b*S*I - m*S", "I": "b*S*I - (1 - p)*g*I - m*I", "R": "(1 - p)*g*I - m*R"},
        {"S": 1, "I": 0.1, "R": 0},
        2 / (0.625 * 0.75 + 0.25),
    ),
    "reservoir": (
        {"S": "m*(K - S) - b*S*W/(K + W)", "I": "b*S*W/(K + W) - g*I", "W": "(m - c)*W + p*I"},
        {"S": 8, "I": 1, "W": 0},
        2 * 0.375 / (0.75 * 0.25),
    ),
    "host and vector": (
        {"I": "b*W*(1 - I) - g*I", "W": "c*(1 - p)*I*(K - W) - m*W"},
        {"I": 0.1, "W": 0},
        (2 * 2.5 / 0.1875) ** 0.5,
    ),
}
WAYS = [lambda it: it, sympy.expand, sympy.factor, lambda it: sympy.collect(sympy.expand(it), sympy.symbols("I W S"))]


@settings(max_examples=60)
@given(st.sampled_from(list(MODELS)), st.lists(st.tuples(st.sampled_from(WAYS), st.booleans()), min_size=3, max_size=3))
def test_every_way_of_typing_gives_one_r0(name, ways):
    rates, states, r0 = MODELS[name]
    symbols, dynamics, definitions = {it: sympy.Symbol(it) for it in (*VALUES, *states)}, {}, {}
    for (state, rate), (way, defined) in zip(rates.items(), ways, strict=False):
        text = str(way(sympy.parse_expr(rate, symbols)))
        dynamics[state] = f"change_{state}" if defined else text
        definitions |= {dynamics[state]: text} if defined else {}
    assert r0_of(typed(dynamics, states, [it for it in states if it in "IW"], definitions, **VALUES)) == approx(r0)


def test_growth_from_itself_is_new_infection_where_no_loss_is_left():
    assert r0_of(typed({"I": "b*I - g*I"}, {"I": 1}, ["I"], b=1, g=4)) == approx(0.25)
    assert r0_of(epidemic(dynamics={"I": "new + 0.3*I - gamma*I"})) == approx(4)


def test_immune_cells_rest_without_infection_and_equilibria_lie_on_the_boundary():
    free, *endemic = analyze(named("hiv-ctl")).equilibria
    assert list(free.state.values()) == approx([10, 0, 0, 0, 0]) and free.exact
    assert len(endemic) == 4 and all(0 in each.state.values() for each in endemic)
    assert any(list(each.state.values()) == approx([0.2, 4.9, 0, 0, 0]) for each in endemic)


def test_awareness_fades_before_r0_is_taken():
    aware = {"states": {"M": 5}, "dynamics": {"M": "I/N - M/9"}, "definitions": {"new": "beta*S*I/N/(1 + M)"}}
    assert r0_of(epidemic(**aware)) == approx(2.5)


def test_turning_negative_is_claimed_only_with_a_course():
    for name in ("tb-hiv", "total-as-state"):
        assert set(analyze(named(name)).to_dict()["non_negative"].values()) == {True}
    unsure = analyze(epidemic(dynamics={"R": "gamma*I - 1e-9"}))
    assert (
        unsure.to_dict()["non_negative"]["R"] is None and "not proved" in str(unsure) and "can turn" not in str(unsure)
    )


def test_critical_levels():
    assert analyze(named("dengue-aquatic")).critical_controls == approx({"c": 0.083717}, abs=1e-6)
    assert analyze(epidemic()).to_dict()["critical_controls"] == approx({"u": 0.6})
    assert analyze(epidemic(parameters={"beta": 0.1})).critical_controls == {"u": 0}
    capped = analyze(epidemic(constraints={"cap": {"path": "u <= 0.5"}}))
    assert capped.critical_controls == {"u": None} and "no admissible level" in str(capped)
    formula = capped.to_dict()["strains"][0]["formula_with_controls"].replace("star(S)", "N").replace("^", "**")
    assert float(sympy.parse_expr(formula, {"beta": 0.5, "gamma": 0.2, "N": 7, "u": 0.6})) == approx(1)


def test_seasons_of_one_infected_state_average_out():
    """Also where they switch, and where the susceptible follow them."""
    wave = typed({"I": "if(mod(t, 4) < 1, 3*b, b)*I*(1 - I) - I"}, {"I": 0.1}, ["I"], b=2)
    assert r0_of(wave) == approx(3, rel=1e-8)
    births = typed({"S": "2 + sin(t) - S - S*I", "I": "(1 + sin(t))*S*I - I"}, {"S": 9, "I": 1}, ["I"])
    result = analyze(births)  # S = 2 + (sin(t) - cos(t))/2, so the mean of (1 + sin(t))*S is 9/4.
    assert result.r0 == approx(2.25, rel=1e-7) and result.to_dict()["period"] == approx(2 * np.pi)


def test_infection_just_holds_its_own_at_the_seasonal_critical_level():
    def linear(t, y, u):
        bites = (1 - u) * (1 + 0.9 * np.sin(2 * np.pi * t / 365))
        return (np.array([[-0.01, 0.04 * bites], [0.05 * bites, -0.1]]) @ y.reshape(2, 2)).ravel()

    result = analyze(named("seasonal-vector"))
    year = solve_ivp(linear, (0, 365), np.eye(2).ravel(), args=[result.critical_controls["u"]], rtol=1e-9, atol=1e-12)
    assert np.abs(np.linalg.eigvals(year.y[:, -1].reshape(2, 2))).max() == approx(1, abs=1e-6)
    assert "1.414214" in result.notes[0] and result.sensitivity["a"] == approx(0.5, abs=1e-6)


@pytest.mark.parametrize("new", ["(1 - u)*beta*S*I/(S + I + R)", "(1 - u)*beta*(N - I - R)*I/N"])
def test_the_effective_number_of_sir(new):
    problem = epidemic(definitions={"new": new})
    course = simulate(problem, {"u": lambda t: t / 200})
    found = _reproduction_along(problem, {"a": course}, Budget()).to_dict()["a"]["value"]
    assert found == approx(2.5 * (1 - course.time / 200) * course.states["S"] / 1e6, rel=1e-7)


def test_the_contour_draws_r0_of_one():
    panel = analyze(epidemic(), contour=["u", "beta"]).plot("contour").axes[0]
    (u, beta) = next(it for it in panel.collections if list(it.levels) == [1]).get_paths()[0].vertices.T
    assert (1 - u) * beta / 0.2 == approx(1, rel=2e-3)
    with pytest.raises(ProblemError, match="did you mean `beta`"):
        analyze(epidemic(), contour=["u", "bta"])
