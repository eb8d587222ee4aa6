"""SBML files that these tests write, against libRoadRunner."""

import math
import re
from pathlib import Path

import pytest
from pytest import approx
from sbml_models import add, changed, event, rule, saved
from support import need

from epicontrol import ProblemError, load, simulate
from epicontrol._base import limits

END = 30


def outbreak(*edits, level=(3, 1)):
    """S and I are concentrations in a town of size 2.5; H is an amount in a ward of size 0.4."""
    import libsbml

    document = libsbml.SBMLDocument(*level)
    model = add(document.createModel, Id="outbreak", Name="An outbreak")
    add(model.createFunctionDefinition, Id="contact", Math="lambda(k, a, b, k*a*b)")
    for name, size in {"town": 2.5, "ward": 0.4}.items():
        add(model.createCompartment, Id=name, Size=size, Constant=False)
    for name, place, own in (
        ("S", "town", {"InitialConcentration": 990, "Name": "Susceptible"}),
        ("I", "town", {"InitialAmount": 25}),
        ("H", "ward", {"InitialConcentration": 5, "HasOnlySubstanceUnits": True}),
    ):
        plain = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        add(model.createSpecies, Id=name, Compartment=place, **plain | own)
    for name, value in {"beta": 5e-4, "k": 7.0}.items():
        add(model.createParameter, Id=name, Value=value, Constant=False)
    for name, source, target, count, law in (
        ("infection", "S", "I", 1, "town*contact(beta, S, I)"),
        ("admission", "I", "H", 0.2, "k*I"),
    ):
        reaction = add(model.createReaction, Id=name, Reversible=False, Fast=False)
        add(reaction.createReactant, Species=source, Stoichiometry=1, Constant=True)
        add(reaction.createProduct, Species=target, Stoichiometry=count, Constant=True)
        kinetics = add(reaction.createKineticLaw, Math=law)
    add(kinetics.createLocalParameter if level[0] == 3 else kinetics.createParameter, Id="k", Value=0.3)  # hides k = 7
    for edit in edits:
        edit(model)
    return libsbml.writeSBMLToString(document)


FEATURES = {
    "plain": [],
    "boundary species": [changed("S", BoundaryCondition=True), changed("beta", Value=2e-4)],
    "two sizes": [changed("H", HasOnlySubstanceUnits=False)],
    "an amount in the town": [changed("I", HasOnlySubstanceUnits=True)],
    "a growing town": [rule("Rate", "town", "0.05*town")],
    "a rate rule": [rule("Rate", "beta", "-0.02*beta")],
    "piecewise in time": [rule("Assignment", "beta", "piecewise(5e-4, time < 8 || time > 20, 1e-4)")],
    "functions": [rule("Assignment", "beta", "1e-4*(root(3, k) + log(2, k) + floor(k/2) + sinh(-1) + cos(time))")],
    "an initial assignment": [lambda model: add(model.createInitialAssignment, Symbol="S", Math="100*k - I")],
    "an event on a parameter": [event("time >= k", beta="1e-4")],
    "an event on species": [event("time > 5", S="S/2", H="H + S")],
    "an event with a delay": [event("time > 3", delay="2", beta="1e-4", S="S/2")],
    "an event at the start": [event("time >= 0", S="500")],
}


@pytest.mark.parametrize("level", [(2, 4), (3, 1)], ids=str)
@pytest.mark.parametrize("feature", FEATURES)
def test_it_simulates_as_libroadrunner_does(feature, level):
    need("roadrunner")
    from roadrunner import RoadRunner

    text = outbreak(*FEATURES[feature], level=level)
    runner = RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-12
    runner.integrator.maximum_time_step = 0.1
    runner.simulate(0, END, 301)
    states = simulate(load(saved(text)).replace(horizon=END)).states
    amounts = re.findall(r'<species id="(\w+)"[^>]*hasOnlySubstanceUnits="true"', text)
    species = [name for name in "SIH" if name in states]
    assert len(species) >= 2
    assert [states[name][-1] for name in species] == approx(
        [runner[name if name in amounts else f"[{name}]"] for name in species], rel=1e-6
    )


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (event("I > 100", beta="0"), "event campaign: its trigger `I > 100` depends on `I`"),
        (rule("Assignment", "beta", "1e-6*delay(I, 2)"), "rule beta: uses `delay`"),
        (lambda model: add(model.createAlgebraicRule, Math="k - I"), "is an algebraic rule"),
        (changed("infection", Fast=True), "reaction infection: is a fast reaction"),
        (rule("Assignment", "town", "2 + time"), "whose size changes other than by a rate rule"),
        (rule("Assignment", "beta", "beta/2"), "through itself"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(edit, message):
    with pytest.raises(ProblemError, match=re.escape(message)):
        load(saved(outbreak(edit)))


def package(name, required):
    address = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return lambda text: text.replace(" level=", f' xmlns:{name}="{address}" {name}:required="{required}" level=')


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (package("comp", "true"), "requires the SBML package `comp`"),
        (lambda text: text.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY e "x">]><sbml'), "entities are not expanded"),
        (lambda text: text[:900], "not well-formed"),
        (lambda _: "<html/>", "not SBML: it begins with `html`"),
        (lambda text: text.replace("<model", "<a>" * 1000 + "<model"), "nested deeper"),
        (lambda text: text + " " * limits.SBML_BYTES, "larger than the limit"),
    ],
)
def test_a_file_that_is_not_plain_sbml_is_refused(damage, message):
    with pytest.raises(ProblemError, match=message):
        load(saved(damage(outbreak())))


def test_neither_an_encoding_nor_a_package_that_draws_changes_the_model():
    text = outbreak(level=(2, 4))
    expected = load(saved(text))
    assert load(saved(text.replace("UTF-8", "UTF-16"), "utf-16")) == expected
    assert load(saved(package("layout", "false")(text))) == expected


def test_a_condition_that_cannot_change_becomes_its_value():
    problem = load(saved(outbreak(rule("Assignment", "beta", "piecewise(1, S + I < 0, 0)"))))
    assert any("`S + I < 0` cannot change" in note for note in problem.warnings)
    assert simulate(problem.replace(horizon=10)).states["I"][-1] == approx(10 * math.exp(-0.3 * 10 / 2.5), rel=1e-6)


def test_from_a_file_to_a_confirmed_plan(cli):
    assert cli("new", "plan.toml", "--from", saved(outbreak()), "--set", "horizon=60").status == 0
    text = Path("plan.toml").read_text(encoding="utf-8")
    for line in ('title = "An outbreak"', 'source = "SBML model outbreak"', "horizon = 60", 'label = "Susceptible"'):
        assert line in text
    text = re.sub(r"(?m)^# (\[|u =|running|infected)", r"\1", text).replace('"beta*S*I"', '"(1 - u)*beta*S*I"')
    Path("plan.toml").write_text(text, encoding="utf-8")
    assert load("plan.toml").warnings == ("parameters.k: nothing uses this parameter",)
    assert "agree: local optimum" in cli("plan.toml").out
