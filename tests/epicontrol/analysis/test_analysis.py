"""R0, equilibria and bifurcations, against the papers' models and textbook formulas."""

import math
import re
from functools import cache

import numpy as np
import pytest
import scipy.linalg
import sympy
from pytest import approx
from support import ROOT, compile_latex, epidemic, named

from epicontrol import Problem, ProblemError, analyze, catalog, load
from epicontrol._algebra._symbolic import within
from epicontrol._base import Budget
from epicontrol._language._expression import evaluate
from epicontrol._language._parser import parse

BACKWARD = {"Lambda": 10, "mu": 0.1, "alpha": 0.5, "k": 0.01, "r": 2, "beta": 0.015}


@cache
def analysed(label):
    return analyze(named(label))


def model(dynamics, states, infected, **parameters):
    tables = {"parameters": parameters, "states": states, "dynamics": dynamics, "controls": {"u": {"bounds": [0, 1]}}}
    return Problem.from_dict({"horizon": 1, "infected": infected, "objective": {"running": "u^2"}, **tables})


@pytest.mark.parametrize(
    ("label", "r0"),
    [("zika", 1.438719), ("zika-printed", 1.020752), ("malaria", 8.260261), ("dengue", 1.737314), ("sir", 170917.95)],
)
def test_r0_of_the_catalog(label, r0):
    assert analysed(label).r0 == approx(r0, rel=5e-7)
    assert all(strain["formula"] for strain in analysed(label).to_dict()["strains"])


@pytest.mark.parametrize(
    ("label", "state", "rank"),
    [
        ("zika-printed", [0.0249594, 0.0068847, 0.0273497, 0.001569, 0.8631942, 0.1368058], 6),
        ("dengue", [7070380.4, 1082547.9, 619041.7, 411052.8, 588947.2], 4),
        ("sir", [2503.6473, 820.43252, 2140043.86], 3),
    ],
)
def test_the_endemic_equilibrium(label, state, rank):
    free, endemic = analysed(label).equilibria
    assert (free.kind, free.stability, endemic.kind, endemic.stability) == (
        "disease-free",
        "unstable",
        "endemic",
        "stable",
    )
    assert (list(endemic.state.values()), endemic.controllability_rank) == (approx(state, rel=1e-5), rank)


def test_malaria_has_two_strains_at_the_ends_of_a_line():
    result = analysed("malaria")
    assert result.strains == approx({("I_Hs", "I_Vs"): 8.260261, ("I_Hr", "I_Vr"): 8.260261})
    _, sensitive, resistant = result.equilibria
    assert (sensitive.state["I_Hs"], sensitive.state["I_Hr"], resistant.state["I_Vr"]) == approx(
        (402.2987, 0, 510.1857)
    )
    assert sensitive.stability == resistant.stability == "non-hyperbolic"
    assert "continuum" in result.notes[0]


def test_the_closed_form_is_the_papers():
    values = catalog.sir(beta=0.3, mu=0.02, r=0.7).parameters
    formula = parse(analysed("sir").to_dict()["r0_formula"]).sides[0]
    assert evaluate(formula, values) == approx(0.3 * 100 / (0.02 * (0.7 + 0.08 + 0.02 + 0.02)))


def test_sensitivity_follows_the_disease_free_point():
    indices = analysed("dengue").sensitivity
    assert [indices[name] for name in ("beta_hb", "N_v", "N_h", "mu_v", "a1")] == approx(
        [0.5, 0.5, -0.5, -0.5, 0], abs=1e-7
    )


def test_the_rank_does_not_depend_on_units():
    problem = catalog.dengue()
    rates = {
        name: 1e4 * problem.parameters[name] for name in ("mu_h", "mu_v", "beta_hb", "beta_vb", "gamma_h", "theta_h")
    }
    people = {name: 1e-9 * value for name, value in {**problem.states, "N_h": 8771970, "N_v": 1e6}.items()}
    assert analyze(problem.replace(rates | people | {"c": 1e-7})).equilibria[1].controllability_rank == 4


def test_a_backward_bifurcation():
    result = analyze(catalog.sir(BACKWARD), bifurcation="beta")
    assert result.r0 == approx(0.681818)
    assert [(e.state["I"], e.stability) for e in result.equilibria] == [
        (0, "stable"),
        (approx(2.757147), "unstable"),
        (approx(15.867853), "stable"),
    ]
    traced = result.bifurcation
    assert (traced.direction, traced.threshold, traced.folds) == ("backward", approx(0.022), approx((0.01245221,)))


def test_a_forward_bifurcation_on_the_command_line(cli, tmp_path):
    traced = cli("analyze", "dengue", "--bifurcation", "beta_hb=0.1:1", "--json", "--out", "out").json["bifurcation"]
    assert (traced["direction"], traced["threshold"], traced["folds"]) == (
        "forward",
        approx(0.75 / 1.737314**2, rel=1e-6),
        [],
    )
    assert {point["stability"] for point in traced["branches"][1]} == {"stable"}
    assert "analysis-bifurcation.pdf" in compile_latex(tmp_path / "out" / "analysis.tex")


def test_a_closed_population_says_which_point_was_used():
    result = analyze(epidemic(), {"u": 0.7})
    (free,) = result.equilibria
    assert (result.r0, dict(free.state), free.stability) == (approx(0.75), {"S": 1e6, "I": 0, "R": 0}, "non-hyperbolic")
    assert "not unique" in str(result)
    assert result.to_dict()["populations"] == [{"states": ["S", "I", "R"], "balance": "0"}]


def test_a_conserved_total_does_not_make_an_equilibrium_non_hyperbolic():
    endemic = analyze(
        epidemic(states={"C": 0}, dynamics={"S": "-new + R/50", "R": "gamma*I - R/50", "C": "new"})
    ).equilibria[1]
    assert (dict(endemic.state), endemic.stability) == (
        approx({"S": 4e5, "I": 6e5 / 11, "R": 6e6 / 11, "C": None}),
        "stable",
    )


def test_a_population_that_never_rests_is_said_to():
    document = named("zika").to_toml().replace("[disease_free]\nS_H = 1030\nS_V = 10500\n", "")
    from epicontrol._problem._problem import from_bytes

    result = analyze(from_bytes(document.encode(), None))
    assert (result.r0, result.equilibria[0].exact) == (approx(1.438719), False)
    assert "no exact disease-free equilibrium" in str(result)


TEXTBOOK = {
    "SIS, reduced": (model({"I": "b*(1 - I)*I - g*I"}, {"I": 0.1}, ["I"], b=3, g=2), 1.5),
    "factored": (
        model({"S": "m - b*S*I - m*S", "I": "(b*S - g - m)*I"}, {"S": 0.9, "I": 0.1}, ["I"], b=3, g=1, m=0.5),
        2,
    ),
    "Ross-Macdonald": (
        model({"x": "a*y*(1 - x) - r*x", "y": "c*x*(1 - y) - m*y"}, {"x": 0.1, "y": 0}, ["x", "y"], a=4, c=2, r=1, m=2),
        2,
    ),
    "split progression": (
        model(
            {"S": "-b*S*(I + e*A)", "E": "b*S*(I + e*A) - s*E", "I": "p*s*E - g*I", "A": "(1 - p)*s*E - g*A"},
            {"S": 9, "E": 1, "I": 0, "A": 0},
            ["E", "I", "A"],
            b=0.1,
            e=0.5,
            s=2,
            p=0.6,
            g=0.2,
        ),
        4,
    ),
    "vaccinated": (
        model(
            {"S": "m - b*S*I - (v + m)*S", "V": "v*S - e*b*V*I - m*V", "I": "b*(S + e*V)*I - (g + m)*I"},
            {"S": 1, "V": 0, "I": 0.01},
            ["I"],
            m=1,
            v=3,
            b=8,
            e=0.2,
            g=1,
        ),
        1.6,
    ),
    "logistic host": (
        model({"S": "r*S*(1 - S/K) - b*S*I", "I": "b*S*I - g*I"}, {"S": 1, "I": 1}, ["I"], r=1, K=50, b=0.1, g=2),
        2.5,
    ),
    "vertical": (
        model(
            {"S": "m - b*S*I - m*S - q*m*I", "I": "b*S*I + q*m*I - (g + m)*I"},
            {"S": 1, "I": 0.1},
            ["I"],
            m=1,
            b=2,
            q=0.5,
            g=1,
        ),
        1.25,
    ),
    "water-borne": (
        model(
            {"S": "m - b*S*W/(K + W) - m*S", "I": "b*S*W/(K + W) - (g + m)*I", "W": "x*I - d*W"},
            {"S": 1, "I": 0.1, "W": 0},
            ["I", "W"],
            m=1,
            b=6,
            K=2,
            g=1,
            x=4,
            d=3,
        ),
        2,
    ),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_new_infections_are_detected(name):
    problem, r0 = TEXTBOOK[name]
    result = analyze(problem)
    assert result.r0 == approx(r0)
    assert result.to_dict()["r0_formula"]
    assert len(result.equilibria) == 1 + (name != "split progression")


def test_new_infections_can_be_given():
    document = {
        "infected": ["I", "W"],
        "states": {"W": 0},
        "dynamics": {"W": "I - W"},
        "definitions": {"new": "beta*S*W/N"},
    }
    assert analyze(epidemic(**document, new_infections={"I": "new", "W": "I"})).r0 == approx(math.sqrt(2.5))


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (named("sigmoid-window"), "depend on t"),
        (named("lq"), "`infected`"),
        (epidemic(dynamics={"I": "new + 1 - gamma*I"}), "imported"),
    ],
)
def test_what_does_not_apply_is_said(problem, reason):
    result = analyze(problem)
    assert result.r0 is None and all(each.kind == "endemic" and "imported" in reason for each in result.equilibria)
    assert reason in result.notes[0]


def test_a_state_that_can_turn_negative_is_named():
    assert "S can turn negative: the term `-I/2`" in str(analyze(epidemic(dynamics={"S": "-new - I/2"})))


def test_a_model_with_groups_gets_numbers_and_no_formula():
    """R0 is q/gamma times the contact matrix's largest eigenvalue, whose slopes are products of its eigenvectors."""
    contacts = np.loadtxt(ROOT / "examples" / "contacts.csv", delimiter=",", skiprows=1, usecols=range(1, 17))
    values, left, right = scipy.linalg.eig(contacts, left=True)
    top, result = values.real.argmax(), analyze(load(ROOT / "examples" / "age_structured.toml"))
    slope = (left[0, top] * right[1, top] / (left[:, top] @ right[:, top])).real
    assert (result.r0, result.to_dict()["r0_formula"]) == (approx(0.3 * values[top].real), None)
    assert result.sensitivity["C[0-4,5-9]"] == approx(slope * contacts[0, 1] / values[top].real, rel=1e-4)
    assert re.search(r"\nC +1\n.*S \(total\)", str(result), re.DOTALL)


def test_symbolic_work_is_bounded():
    assert within(0.05, Budget(), lambda: sympy.expand(sum(sympy.symbols("x:30")) ** 30)) is None


def test_json_on_the_command_line(cli):
    document = cli("analyze", "dengue", "--control", "u1=1/2", "--json").json
    assert document["r0"] == approx(1.737314 * 0.5 * 0.0323 / (0.0323 + 0.125), rel=1e-6)
    assert {"kind", "state", "stability", "controllability_rank"} <= set(document["equilibria"][0])


def test_a_state_named_like_a_heading_says_what_it_is():
    tables = {"states": {"kind": 0.9, "V": 0.1}, "dynamics": {"kind": "1 - kind - kind*V - u", "V": "kind*V - 2*V"}}
    document = {"horizon": 1, "infected": ["V"], "controls": {"u": {"bounds": [0, 1]}}, "objective": {"running": "V"}}
    text = repr(analyze(Problem.from_dict(document | tables)))
    assert (text.count("kind (state)"), text.count("V (state)")) == (1, 1)


def test_a_mistyped_parameter_is_named_even_where_no_diagram_could_be_drawn():
    with pytest.raises(ProblemError, match="no parameter `betta`; did you mean `beta`"):
        analyze(epidemic(infected=[]), bifurcation="betta")
