"""The audit finds what is wrong in a derivation, and nothing else."""

import tomllib
from functools import cache
from random import Random

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import REFERENCE, TESTS, epidemic, named, scalar

import indirect
from epicontrol import Problem, catalog, load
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
        (MAXIMISED, f"-2*{LAW}", False),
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
    result = indirect.audit(claiming(problem, costates={state: text}))
    # Alone, a claim with the running cost's term negated is right for a costate of the opposite sign.
    assert (result.correct and result.convention == "standard") == (factor == 1)


@pytest.mark.parametrize(("state", "claim"), [("R", "mu*costate(R)"), ("I", None)])
def test_a_dropped_term_counts_even_if_its_parameter_is_0_or_tiny(state, claim):
    problem = catalog.sir(delta=1e-30)
    claim = claim or tomllib.loads(problem.to_toml())["claimed"]["costates"]["I"].replace(" + delta", "")
    assert not indirect.audit(claiming(problem, costates={state: claim})).correct


SIS = "x*(1 - x)/2 - x/5 - u*x"


def audited_sis(running, costate, law, **others):
    claimed = {"costates": {"x": costate}, "controls": {"u": law}}
    return indirect.audit(scalar(SIS, running, (0, 1), 0.1, 20, claimed=claimed, **others))


@pytest.mark.parametrize(
    ("running", "rate", "sign", "convention"),
    [
        ("x + u^2", "0", -1, "opposite-sign"),
        ("exp(-t/20)*(x + u^2)", "0.05", 1, "current-value"),
        ("exp(-t/20)*x + exp(-t/20)*u^2", "0.05", -1, "current-value, opposite-sign"),
        ("(x + u^2)/1.05^t", "log(1.05)", 1, "current-value"),
        ("worth*(x + u^2)", "1/(10 + t)", 1, "current-value"),
    ],
)
def test_claims_that_are_right_in_another_convention_are_right(running, rate, sign, convention):
    costate = f"({rate})*costate(x) - ({sign}) - costate(x)*(0.3 - x - u)"
    result = audited_sis(running, costate, f"({sign})*costate(x)*x/2", definitions={"worth": "1/(1 + t/10)"})
    assert (result.correct, result.convention, result.to_dict()["convention"]) == (True, convention, convention)
    assert "they were read that way" in str(result)


def test_conventions_cannot_be_mixed():
    result = audited_sis("x + u^2", "-1 - costate(x)*(0.3 - x - u)", "-costate(x)*x/2")
    assert (result.convention, result.costates["x"].correct, result.controls["u"].correct) == ("standard", True, False)


def test_a_slip_is_shown_and_followed_in_the_authors_own_convention():
    slipped = "costate(x)/20 + 1.000001 - costate(x)*(0.3 - x - u)"
    result = audited_sis("exp(-t/20)*(x + u^2)", slipped, "-costate(x)*x/2")
    assert (result.convention, result.costates["x"].correct) == ("current-value, opposite-sign", False)
    assert result.claimed_objective == approx(REFERENCE["cases"]["current-value"]["objective"], rel=1e-6)


@pytest.mark.parametrize("label", ["current-value", "log-cost"])
def test_right_claims_from_papers(label):
    assert indirect.audit(load(TESTS / "problems" / f"{label}.toml")).correct


@pytest.mark.parametrize(
    ("cost", "law", "correct"),
    [
        ("-log(1 - u)", "1 - 1/max(1, costate(x)*x)", True),
        ("-log(1 - u)", "1 - 2/max(2, costate(x)*x)", False),
        ("1/(1 - u)^2", "1 - (2/max(2, costate(x)*x))^(1/3)", True),
        ("-sqrt(1 - u)", "1 - 1/max(1, 2*costate(x)*x)^2", True),
    ],
)
def test_a_law_is_tested_only_where_the_model_is_defined(cost, law, correct):
    problem = scalar(SIS, f"x + {cost}", (0, 0.9), 0.1, 20, claimed={"controls": {"u": f"min(0.9, {law})"}})
    assert indirect.audit(problem).correct == correct


def test_the_findings_stand_when_the_work_for_their_cost_runs_out(monkeypatch):
    monkeypatch.setattr("indirect._audit._audit._COST_SHARE", 1e-6)
    result = indirect.audit(named("malaria"))
    assert (result.controls["u1"].correct, result.claimed_objective) == (False, None)
    assert "was not measured: stopped at the limit on work" in str(result)


@pytest.mark.parametrize(
    ("costate", "law", "right", "remark"),
    [
        (" - u*multiplier(supply)", " - multiplier(supply)", [True, True], ""),
        (" + u*multiplier(supply)", " + multiplier(supply)", [True, True], "multiplier(supply) with the opposite sign"),
        ("", " - multiplier(supply)", [False, True], "missing = -u*multiplier(supply)"),
        (" - u*multiplier(supply)", "", [True, False], "missing = -multiplier(supply)*x/2"),
        ("", "", [True, True], "checked with supply slack"),
    ],
)
def test_a_multiplier_that_one_claim_names_counts_in_all(costate, law, right, remark):
    costate, law = f"-1 - costate(x)*(0.3 - x - u){costate}", f"x*(costate(x){law})/2"
    result = audited_sis("x + u^2", costate, law, constraints={"supply": {"path": "u*x <= 0.5"}})
    assert [result.costates["x"].correct, result.controls["u"].correct] == right
    assert remark in " ".join(str(result).split())
