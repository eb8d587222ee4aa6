"""Stoichiometries, sizes, local parameters and truth values mean what SBML says."""

import math

import pytest
from pytest import approx
from sbml_models import add, decay, final, imported, initial, reference, rule, species


def test_a_level_1_stoichiometry_keeps_its_denominator():
    def halve(model):
        model.getReaction("R").getReactant(0).setDenominator(2)

    problem = imported(decay(halve, level=(1, 2)))
    assert final(problem) == approx(100 * math.exp(-0.5), rel=1e-6)
    assert problem.warnings == ()


def test_a_level_2_stoichiometry_may_be_a_rational_number():
    def placeholder(model):
        add(model.getReaction("R").getReactant(0).createStoichiometryMath, Math="777")

    text = decay(placeholder, level=(2, 4)).replace('"integer"> 777 ', '"rational"> 3 <sep/> 4 ')
    assert final(imported(text)) == approx(100 * math.exp(-0.75), rel=1e-6)


def without_size(model):
    model.getCompartment("c").unsetSize()


def test_a_compartment_without_a_size_gets_a_note():
    assert imported(decay(without_size)).warnings == ("the compartment `c` has no size, and is given the size 1",)
    assert imported(decay(without_size, initial("c", "2"))).warnings == ()


@pytest.mark.parametrize("level", [(2, 4), (3, 2)], ids=str)
@pytest.mark.parametrize(
    "other",
    [species("R_k", InitialAmount=3), lambda model: add(model.createParameter, Id="R_k", Value=3, Constant=True)],
    ids=["species", "parameter"],
)
def test_a_local_parameter_does_not_replace_a_symbol_of_its_new_name(other, level):
    def local(model):
        law = model.getReaction("R").getKineticLaw()
        add(law.createLocalParameter if level[0] == 3 else law.createParameter, Id="k", Value=0.02)

    problem = imported(decay(other, local, law="k*R_k*X", level=level))
    assert final(problem) == approx(100 * math.exp(-0.6), rel=1e-6)
    assert final(problem, R_k_=0.01) == approx(100 * math.exp(-0.3), rel=1e-6)
    assert "the local parameter `k` of `R` is named `R_k_`, as `R_k` cannot be its name here" in problem.warnings


@pytest.mark.parametrize("law", ["k", "c*k", "k*X"])
def test_an_initial_assignment_may_use_the_rate_of_a_reaction(law):
    edits = [initial("c", "2"), species("Y", InitialAmount=0), initial("Y", "R + 1"), rule("Rate", "Y", "1")]
    problem = imported(decay(*edits, law=law))
    assert final(problem, "Y", k=0.3) == approx(reference(decay(*edits, law=law, k=0.3), "[Y]"), rel=1e-6)


TRUTHS = {
    "and(a, b)": lambda a, b: bool(a and b),
    "or(a, b)": lambda a, b: bool(a or b),
    "xor(a, b)": lambda a, b: bool(a) != bool(b),
    "not(a)": lambda a, b: not a,
    "implies(a, b)": lambda a, b: bool(b or not a),
    "and(a - 1, 2, time >= 0)": lambda a, b: a != 1,
    "piecewise(0, not(a*b), 1)": lambda a, b: bool(a and b),
}


@pytest.mark.parametrize("formula", TRUTHS)
def test_every_number_but_zero_is_true(formula):
    problem = imported(decay(law=f"k*X*{formula}", a=2, b=3))
    for a, b in [(2, 3), (-0.5, 0), (0, 3), (0, 0), (1, 1)]:
        assert final(problem, a=a, b=b) == approx(100 / math.e if TRUTHS[formula](a, b) else 100, rel=1e-6)
