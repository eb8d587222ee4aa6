"""The audit finds what is wrong in a derivation, and nothing else."""

import tomllib
from functools import cache
from random import Random

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import epidemic, named, scalar

import indirect
from epicontrol import Problem, catalog
from epicontrol._algebra._symbolic import Writer, to_sympy
from epicontrol._language._expression import show
from epicontrol._language._parser import parse
from epicontrol._problem._problem import spec_of

WRONG = {
    "zika-printed": (["S_H", "A_H", "I_H", "R_H"], ["u3"]),
    "malaria": ([], ["u1"]),
    "dengue": (["S_h", "I_h", "I_v"], ["u1"]),
    "sir": ([], ["u1"]),
}
MAXIMISED = epidemic(objective={"running": "S - B*u^2 - max(I - 5e4, 0)", "terminal": "R^2/N", "sense": "maximize"})


@cache
def audited(label):
    return indirect.audit(named(label))


@pytest.mark.parametrize("label", WRONG)
def test_the_audit_finds_exactly_the_papers_faults(label):
    result = audited(label)
    assert (
        tuple(
            [name for name, found in table.items() if not found.correct] for table in (result.costates, result.controls)
        )
        == WRONG[label]
    )


def test_a_total_held_constant_is_recognised_even_beside_another_fault():
    found = audited("zika-printed").costates
    assert all("holds N_H constant" in found[name].remark for name in WRONG["zika-printed"][0])
    assert found["I_H"].remark.endswith("it lacks -1.")


def test_the_terms_that_differ_and_what_they_cost(cli):
    done = cli("audit", "sir", "--json")
    law = done.json["controls"]["u1"]
    assert (done.status, law["missing"], law["extra"]) == (1, "-S*costate(R)/B1", "-S*costate(I)/B1")
    assert (done.json["claimed_objective"], done.json["optimum"]) == approx((806, 737.448), rel=1e-3)


def claiming(problem, **claimed):
    return Problem.from_dict(tomllib.loads(problem.to_toml()) | {"claimed": claimed})


QUARTIC = scalar("u", "x + u^4/4", bounds=(0, 2))
COUPLED = Problem.from_dict(
    {
        "horizon": 1,
        "states": {"x": 1, "y": 1},
        "controls": {"u": {"bounds": [-1, 1]}, "v": {"bounds": [-1, 1]}},
        "dynamics": {"x": "u", "y": "v"},
        "objective": {"running": "x + u^2 + u*v + v^2"},
    }
)
LAW = "(costate(I) - costate(S))*beta*S*I/(2*B*N)"


@pytest.mark.parametrize(
    ("problem", "law", "correct"),
    [
        (epidemic(), LAW, True),
        (epidemic(), f"min(0.7, max(0, {LAW}))", True),
        (epidemic(), f"max(min({LAW}, 0.7), 0)", True),
        (epidemic(), f"min(1, max(0, {LAW}))", False),
        (epidemic(), f"min(0.7, max(0, 2*{LAW}))", False),
        (epidemic(), LAW.replace("beta", "0.5"), False),
        (MAXIMISED, f"-{LAW}", True),
        (MAXIMISED, LAW, False),
        (QUARTIC, "max(-costate(x), 0)^(1/3)", True),
        (QUARTIC, "max(-costate(x), 0)^(1/2)", False),
        (COUPLED, "-(costate(x) + v)/2", True),
        (COUPLED, "(costate(y) - 2*costate(x))/3", True),
        (COUPLED, "-costate(x)/2", False),
        (scalar("u", "x + 3*u^2/2"), "-0.333333333333333*costate(x)", True),
        (scalar("u", "x + 3*u^2/2"), "-0.333*costate(x)", False),
    ],
)
def test_laws_in_any_form(problem, law, correct):
    assert indirect.audit(claiming(problem, controls={"u": law})).correct == correct


def test_a_total_typed_out_is_recognised_too():
    problem = epidemic(definitions={"new": "(1 - u)*beta*S*I/(S + I + R)"})
    found = indirect.audit(claiming(problem, costates={"R": "0"})).costates["R"]
    assert "holds S + I + R constant" in found.remark


@cache
def derived_terms(state):
    """By SymPy alone, from the Hamiltonian multiplied out. One parameter is tiny and one is 0."""
    problem = catalog.sir(delta=1e-30, A3=0)
    spec = spec_of(problem)
    scope = {name: to_sympy(expr) for name, expr in spec.definitions.items()}
    products = (
        to_sympy(parse(f"costate({name})").sides[0]) * to_sympy(rate, scope) for name, rate in spec.dynamics.items()
    )
    slope = -sympy.diff(to_sympy(spec.running) + sum(products), to_sympy(parse(state).sides[0]))
    return problem, sympy.Add.make_args(sympy.expand(slope, denom=False, multinomial=False))


@settings(max_examples=25)
@given(st.sampled_from("SIR"), st.integers(0, 10**6), st.sampled_from([1, 1, 0, -1]))
def test_rearranging_passes_and_a_changed_term_never_does(state, seed, factor):
    problem, terms = derived_terms(state)
    random = Random(seed)
    terms = random.sample(terms, len(terms))
    terms[0] *= factor
    cut = random.randrange(len(terms))
    groups = [
        random.choice([sympy.factor, sympy.together, sympy.expand])(sympy.Add(*part))
        for part in (terms[:cut], terms[cut:])
    ]
    text = " + ".join(f"({show(Writer(spec_of(problem))(group))})" for group in groups)
    assert indirect.audit(claiming(problem, costates={state: text})).correct == (factor == 1)


@pytest.mark.parametrize(("state", "claim"), [("R", "mu*costate(R)"), ("I", None)])
def test_a_dropped_term_counts_even_if_its_parameter_is_0_or_tiny(state, claim):
    problem = catalog.sir(delta=1e-30)
    claim = claim or tomllib.loads(problem.to_toml())["claimed"]["costates"]["I"].replace(" + delta", "")
    assert not indirect.audit(claiming(problem, costates={state: claim})).correct
