"""The hyperbolic, inverse and rounding functions, in each part of the product; and names that are no function."""

import math

import pytest
from pytest import approx
from support import epidemic, observed, scalar

import compare
import indirect
from epicontrol import Problem, ProblemError, simulate
from epicontrol.analysis import analyze

NEW = ("sinh", "cosh", "asin", "acos", "atan", "floor", "ceil", "round")


def integral(rate, horizon, **others):
    problem = Problem.from_dict({"horizon": horizon, "states": {"x": 0}, "dynamics": {"x": rate}, **others})
    return simulate(problem).states["x"][-1]


@pytest.mark.parametrize(
    ("rate", "horizon", "value"),
    [
        ("sinh(t)", 1, (math.e + 1 / math.e) / 2 - 1),
        ("cosh(t)", [-1, 1], math.e - 1 / math.e),
        ("asin(t)", 0.5, math.pi / 12 + math.sqrt(0.75) - 1),
        ("acos(t)", 0.5, math.pi / 6 - math.sqrt(0.75) + 1),
        ("atan(t)", 1, math.pi / 4 - math.log(2) / 2),
        ("1000/cosh(1000*(t - 37))^2", 100, 2),
        ("sinh(100*t)/cosh(100*t)", 10, 10 - math.log(2) / 100),
        ("floor(t)", [-1.5, 3.5], -1 - 1 + 1 + 2 + 1.5),
        ("ceil(t/2)", 5, 2 + 4 + 3),
        ("round(t)", [-0.75, 2], -0.25 + 1 + 1),
        ("mod(floor(t), 7) >= 5", 14, 4),
        ("(cosh(t - 3) < cosh(1)) + (acos(t/9) > acos(1/9))", 9, 2 + 1),
    ],
)
def test_integrals(rate, horizon, value):
    assert integral(rate, horizon) == approx(value, rel=1e-7)


@pytest.mark.parametrize(("x", "nearest"), [(0.5, 1), (2.5, 3), (-2.5, -3), (-0.4, 0), (0.49999999999999994, 0)])
def test_round_takes_halves_away_from_zero(x, nearest):
    assert epidemic(parameters={"n": f"round({x})"}).parameters["n"] == nearest
    assert integral("round(p)", 1, parameters={"p": x}) == approx(nearest)


def test_the_terminal_cost_sees_the_value_at_the_very_end():
    problem = scalar("u", "0", horizon=2, objective={"terminal": "floor(t) + 10*ceil(t) + 100*round(t + 0.5)"})
    assert simulate(problem).objective == approx(322)


@pytest.mark.parametrize("name", NEW)
def test_a_declared_name_keeps_its_meaning(name):
    assert integral(name, 2, parameters={name: 3}) == approx(6)
    assert integral(f"{name}(t)", 2, definitions={name: "3*t"}) == approx(6)
    assert integral(f"{name}(t)", 2, inputs={name: {"times": [0], "values": [3]}}) == approx(6)
    with pytest.raises(ProblemError, match=rf"write `{name}\*\(t/7\)`"):
        integral(f"{name}(t/7)", 2, parameters={name: 3})


def test_a_constraint_may_be_called_floor():
    claimed = {"controls": {"u": "multiplier(floor)"}}
    assert scalar("u", "u^2", constraints={"floor": {"path": "x >= 0"}}, claimed=claimed)


@pytest.mark.parametrize("text", ["floor(I)", "ceil(u)", "round(new/7)"])
def test_rounding_a_state_is_refused(text):
    with pytest.raises(ProblemError, match=r"switches on `[Iu]`, but only t and parameters may set a switch$"):
        epidemic(objective={"running": text})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("erf(t)", r"there is no function `erf`; the functions are exp .* sinh .* floor ceil round$"),
        ("epx(t)", "there is no function `epx`; did you mean `exp`"),
        ("pow(2,3)", "there is no function `pow`"),
        ("arcsin(u)", "there is no function `arcsin`; did you mean `asin`"),
        ("gama(1 - u)", r"there is no function `gama`; did you mean `gamma\*\(`"),
        ("t(1 - u)", r"write `t\*\(1 - u\)`"),
    ],
)
def test_a_name_before_a_bracket(text, message):
    with pytest.raises(ProblemError, match=message):
        epidemic(objective={"running": text})


def tracking():
    """The best u is 0.1*(floor + ceil + round of t), where the cost is least, and x is its integral."""
    miss = "(u - 0.1*(floor(t) + ceil(t) + round(t)))"
    running = f"cosh({miss}) + sinh({miss})^2 + atan({miss})^2 + asin({miss}/2)^2 + (acos({miss}/2) - acos(0))^2"
    return scalar("u", running, bounds=(0, 1), start=0, horizon=2)


def test_each_method_finds_the_closed_form():
    result = compare.run(tracking(), ipopt="bundled")
    assert result.verdict == "agree"
    for solution in result.solutions.values():
        assert solution.objective == approx(2, rel=1e-6)
        assert solution.states["x"][-1] == approx(0.1 * (1 + 3 + 2), rel=1e-3)


@pytest.mark.parametrize(("slope", "right"), [("cosh(x)", True), ("sinh(x)", False)])
def test_the_audit_knows_their_derivatives(slope, right):
    running = "u^2 + round(t)*sinh(x) + floor(t)*cosh(x) + ceil(t)*atan(x) + asin(x/9) - acos(x/9)"
    claim = f"-round(t)*{slope} - floor(t)*sinh(x) - ceil(t)*(1 + x^2)^-1 - 2/sqrt(81 - x^2)"
    problem = scalar("u", running, horizon=3, claimed={"costates": {"x": claim}})
    assert indirect.audit(problem).correct == right


def test_they_are_typeset():
    conditions = indirect.conditions(tracking())
    latex = conditions.to_latex()
    for command in (r"\lfloor", r"\rceil", r"\mathrm{round}", r"\arcsin", r"\arccos", r"\arctan", r"\sinh"):
        assert command in latex
    assert "⌊" in conditions._repr_html_()


def test_a_fit_moves_the_steps():
    """x is the area under round(t/w), where w = 2.2."""
    values = [sum(max(t - 2.2 * (k + 0.5), 0) for k in range(5)) + 1e-4 * (-1) ** t for t in range(1, 7)]
    problem = observed(
        "round(t/w)", {"w": [1.5, 3]}, {"value": "x", "noise": "normal", "values": values}, parameters={"w": 2}
    )
    result = compare.fit(problem)
    assert result.verdict == "agree"
    assert result.estimates["w"].value == approx(2.2, rel=1e-4)


@pytest.mark.parametrize(
    ("factor", "mean"),
    [
        ("2*(t - floor(t))", 1),
        ("(t - 7*floor(t/7) < 5)", 5 / 7),
        ("(mod(day, 7) < 5)", 5 / 7),
        ("0.9^floor(t/30 + 2)", 0.81),
        ("4*atan(1)/pi", 1),
    ],
)
def test_r0_takes_a_season_whole_and_a_staircase_at_its_start(factor, mean):
    problem = epidemic(definitions={"day": "floor(t)", "new": f"{factor}*beta*S*I/N"})
    result = analyze(problem)
    assert result.r0 == approx(2.5 * mean, rel=1e-6)
    assert ("(floor(t/30 + 2)) = 2" in " ".join(result.notes)) == ("30" in factor)
