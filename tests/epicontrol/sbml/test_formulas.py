"""`rateOf` is the right side of an equation, and a `piecewise` needs no `otherwise` if its pieces cover all."""

import math
import re

import pytest
from pytest import approx
from sbml_models import add, changed, decay, event, final, imported, initial, reference, rule, species

from epicontrol import ProblemError

DERIVATIVE = (
    '<symbols xmlns="http://sbml.org/annotations/symbols" definition="http://en.wikipedia.org/wiki/Derivative"/>'
)


def placeholder(name, annotation=None):
    def edit(model):
        function = add(model.createFunctionDefinition, Id=name, Math="lambda(x, NaN)")
        if annotation:
            function.setAnnotation(annotation)

    return edit


@pytest.mark.parametrize(
    ("name", "annotation"), [("rateOf", DERIVATIVE), ("slope", DERIVATIVE), ("rateOf", None)], ids=["", "id", "bare"]
)
def test_the_rate_of_copasi_is_the_derivative(name, annotation):
    edits = [placeholder("f", annotation), rule("Assignment", "daily", "-f(X)"), rule("Rate", "cases", "daily")]
    text = decay(*edits, level=(2, 4), daily=0, cases=0).replace('"f"', f'"{name}"').replace(" f ", f" {name} ")
    assert final(imported(text), "cases", k=0.2) == approx(100 * (1 - math.exp(-2)), rel=1e-6)


@pytest.mark.parametrize(
    "edits",
    [
        [rule("Rate", "y", "rateOf(X) + rateOf(k)")],
        [rule("Rate", "y", "rateOf(X)"), changed("c", Size=2.5)],
        [rule("Rate", "y", "rateOf(k)"), rule("Rate", "k", "k/10")],
        [event("time >= 5", y="rateOf(X)")],
    ],
)
def test_the_rate_of_level_3_is_as_in_libroadrunner(edits):
    text = decay(*edits, law="c*k*X", y=0)
    assert final(imported(text), "y") == approx(reference(text, "y"), rel=1e-6)


def test_an_initial_assignment_may_use_a_rate():
    problem = imported(decay(initial("y", "rateOf(X)"), rule("Rate", "y", "0"), y=0))
    assert final(problem, "y", k=0.3) == approx(-30)


def test_an_event_that_only_keeps_a_record_is_left_out_with_it():
    edits = [event("rateOf(X) > -5 && day == 0", day="time"), rule("Assignment", "week", "day/7")]
    problem = imported(decay(*edits, day=0, week=0))
    assert final(problem) == approx(100 / math.e, rel=1e-6)
    assert list(problem.parameters) == ["c", "k"]
    assert any("campaign has no known time, and is left out with `day`, `week`" in note for note in problem.warnings)


@pytest.mark.parametrize(
    "use",
    [
        rule("Assignment", "k", "day/100"),
        rule("Rate", "day", "1"),
        event("time >= 9", name="later", X="day"),
        event("X < day", name="later", k="0"),
        lambda model: (species("Y")(model), rule("Assignment", "Y", "day")(model)),
    ],
)
def test_an_event_on_a_state_is_refused_if_its_record_is_used(use):
    with pytest.raises(ProblemError, match=r"its trigger `.*` depends on `(rate_of_)?X`, which changes"):
        imported(decay(event("rateOf(X) > -5", day="time"), use, day=0))


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([rule("Assignment", "k", "-rateOf(X)")], "through itself"),
        ([rule("Assignment", "y", "2*X"), rule("Rate", "k", "rateOf(y)")], "rateOf(y): `y` is given by a formula"),
        ([placeholder("draw"), rule("Rate", "k", "draw(X)")], "the function `draw`, whose formula"),
    ],
)
def test_a_rate_that_is_not_defined_is_refused(edits, message):
    with pytest.raises(ProblemError, match=re.escape(message)):
        imported(decay(*edits, y=0))


def pieces(*conditions):
    return "piecewise({})".format(", ".join(f"{i}*k*X, {it}" for i, it in enumerate(conditions, start=1)))


@pytest.mark.parametrize(
    "conditions",
    [
        ["time < 5", "time >= 5"],
        ["time > a", "a >= time"],
        ["time < 6", "time > 4"],
        ["time >= 0 && time < 5", "!(time < 5)"],
        ["time < a", "a <= time && time < b", "time >= b"],
        ["time <= a + 1", "time > a"],
        ["time < a || time > b", "time >= a && time <= b"],
        ["T < a", "time >= a"],
        ["a > 2", "a <= 2 && time < b", "time >= b"],
        ["a", "!a"],
    ],
    ids=str,
)
def test_pieces_that_cover_all_cases_need_no_otherwise(conditions):
    def model(a, b):
        return decay(rule("Assignment", "T", "time"), law=pieces(*conditions), T=0, a=a, b=b)

    problem = imported(model(3, 7))
    for a, b in [(3, 7), (8, 2), (0, 4)]:
        assert final(problem, a=a, b=b) == approx(reference(model(a, b)), rel=1e-6)


@pytest.mark.parametrize(
    "conditions",
    [["time < 5"], ["time < 5", "time > 5"], ["time < a", "time >= b"], ["a == 0", "a == 1"], ["time < a", "b < 0"]],
    ids=str,
)
def test_pieces_that_leave_a_gap_are_refused(conditions):
    with pytest.raises(ProblemError, match="reaction R: a `piecewise` without `otherwise` is undefined"):
        imported(decay(law=pieces(*conditions), a=3, b=7))


def test_a_parameter_that_could_open_a_gap_is_removed():
    problem = imported(decay(law=pieces("plan == 0", "plan == 1"), plan=1))
    assert final(problem) == approx(100 * math.exp(-2), rel=1e-6)
    assert list(problem.parameters) == ["c", "k"]
    assert any("`plan` is removed" in note for note in problem.warnings)
