"""The printed conditions, and the audit of claimed ones."""

import tomllib
from functools import cache
from pathlib import Path
from random import Random

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import compared, compile_latex, epidemic, named, scalar

import indirect
from epicontrol import Problem, catalog
from epicontrol._algebra._symbolic import Writer, to_sympy
from epicontrol._language._expression import evaluate, show
from epicontrol._language._parser import parse
from epicontrol._numerics._compiled import at_rows
from epicontrol._numerics._equations import System
from epicontrol._problem._problem import spec_of
from indirect._sweep._pontryagin import pontryagin_of

WRONG = {
    "zika-printed": (["S_H", "A_H", "I_H", "R_H"], ["u3"]),
    "malaria": ([], ["u1"]),
    "dengue": (["S_h", "I_h", "I_v"], ["u1"]),
    "sir": ([], ["u1"]),
}
MAXIMISED = epidemic(objective={"running": "S - B*u^2 - max(I - 5e4, 0)", "terminal": "R^2/N", "sense": "maximize"})


def value_of(text, problem, t, states, controls, costates):
    names = ["t", *problem.states, *problem.controls, *(f"costate({name})" for name in problem.states)]
    point = dict(zip(names, map(float, [t, *states, *controls, *costates]), strict=True))
    return evaluate(parse(text).sides[0], spec_of(problem).scope({**problem.parameters, **point}))


@pytest.mark.parametrize(
    "problem", [*map(named, ["zika", "malaria", "dengue", "sir", "tuberculosis", "stiff-vector", "lq"]), MAXIMISED]
)
def test_the_printed_costates_are_those_that_the_sweep_runs(problem):
    system, printed = System(spec_of(problem)), indirect.conditions(problem)
    time, states, controls = system.sample(5)
    costates, sign = np.random.default_rng(0).normal(size=states.shape), system.spec.sign
    run = (
        sign
        * at_rows(pontryagin_of(system.equations).rates, time, states, controls, sign * costates, system.parameters)[1]
    )
    for row, point in zip(run, zip(time, states, controls, costates, strict=True), strict=True):
        assert [value_of(text, problem, *point) for text in printed.costates.values()] == approx(
            row, rel=1e-9, abs=1e-12 * np.abs(row).max()
        )


@pytest.mark.parametrize("label", ["zika", "malaria", "sir/L1", "tuberculosis", "lq"])
def test_the_printed_laws_give_the_controls_of_the_sweep(label):
    problem, solution = named(label), compared(label).solutions["sweep"]
    laws = indirect.conditions(problem).controls
    for row in range(0, len(solution.time), 7):
        point = [
            [values[row] for values in table.values()]
            for table in (solution.states, solution.controls, solution.costates)
        ]
        assert [value_of(law, problem, solution.time[row], *point) for law in laws.values()] == approx(
            point[1], abs=5e-3
        )


def test_conditions_read_as_a_paper_would_have_them():
    printed = indirect.conditions(catalog.sir())
    assert printed.costates["R"] == "A3 + mu*costate(R)"
    assert printed.controls["u1"] == "min(1, max(0, S*(costate(S) - costate(R))/B1))"
    assert "human_infections" in indirect.conditions(catalog.zika()).costates["R_H"]
    assert indirect.conditions(MAXIMISED).transversality == {"S": "0", "I": "0", "R": "2*R/N"}
    assert "switching function" in str(indirect.conditions(named("tumour")))


@pytest.mark.parametrize(
    ("command", "label"), [("conditions", "malaria"), ("conditions", "tumour"), ("audit", "dengue")]
)
def test_the_latex_compiles_within_its_margins(cli, tmp_path, command, label):
    Path("p.toml").write_text(named(label).to_toml(), encoding="utf-8")
    Path("p.tex").write_text(cli(command, "p.toml", "--latex").out, encoding="utf-8")
    assert "Overfull \\hbox" not in compile_latex(tmp_path / "p.tex")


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
