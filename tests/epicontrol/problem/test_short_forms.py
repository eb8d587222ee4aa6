"""The short forms of a problem file, the line that an error names, and a compartment that starts below 0."""

import math

import numpy as np
import pytest
from pytest import approx
from support import CLEAN, epidemic, scalar

import compare
import indirect
from epicontrol import Problem, ProblemError, simulate
from epicontrol._problem import from_bytes

GROWTH = """\
horizon = 2
[states]
E = 1
[controls]
u = [0, 0.05]
[dynamics]
E = "u*E"
[objective]
terminal = "E(T)"
sense = "max"
"""


def read(text):
    return from_bytes(text.encode(), "a.toml")


def with_control(entry):
    return read(GROWTH.replace("[0, 0.05]", entry))


@pytest.mark.parametrize(("sense", "best"), [("max", math.exp(0.1)), ("Min", 1)])
def test_a_file_of_short_forms_is_solved(sense, best):
    result = compare.run(read(GROWTH.replace("max", sense)), ipopt="bundled")
    assert result.verdict == "agree"
    assert result.solutions["direct"].objective == approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("entry", "bounds"),
    [
        ("[0, .9]", "[0, '.9']"),
        ("[-inf, inf]", "[-inf, inf]"),
        ("{ min = 0, max = 0.9 }", "[0, 0.9]"),
        ("{ Max = 1/2, Min = 0.1 }", "[0.1, '1/2']"),
    ],
)
def test_bounds_in_short_are_those_in_full(entry, bounds):
    problem = with_control(entry)
    assert problem == with_control(f"{{ bounds = {bounds} }}") == read(problem.to_toml())


def test_bounds_may_be_an_array():
    assert epidemic(controls={"u": np.array([0.1, 0.5])}).controls["u"] == (0.1, 0.5)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{ max = 1 }", "both `min` and `max`"),
        ("{ hold = 1 }", "needs `bounds`"),
        ("{ bounds = [0, 1], min = 0, max = 2 }", "`bounds`, or else"),
        ("{ min = 1, max = 0 }", "reversed"),
        ("[0, 0,9]", "decimal comma"),
        ("[1]", "two values"),
        ("0.5", "needs bounds"),
    ],
)
def test_bounds_that_are_refused(entry, message):
    with pytest.raises(ProblemError, match=f"line 5: controls.u.*{message}"):
        with_control(entry)


def final(terminal, **others):
    """The state is x = 1 + t."""
    return scalar("1 + 0*u", "0", objective={"terminal": terminal}, **{"horizon": 2} | others)


@pytest.mark.parametrize(
    ("terminal", "others"),
    [
        ("x(T)^2", {}),
        ("x(t_f)*x( tf )", {}),
        ("square(T)", {"definitions": {"square": "x^2"}}),
        ("x(T)^2", {"parameters": {"T": 2}, "horizon": "T"}),
        ("x(days)^2", {"parameters": {"days": 2}, "horizon": [0, "days"]}),
        ("x(T)^2", {"horizon": {"min": 1, "max": 2}, "constraints": {"goal": {"terminal": "x(T) >= 3"}}}),
    ],
)
def test_a_final_value(terminal, others):
    assert simulate(final(terminal, **others)).objective == approx(9)


@pytest.mark.parametrize(
    ("terminal", "others", "message"),
    [
        ("x(T)", {"parameters": {"T": 1}}, "`x` alone is its present value"),
        ("x(T - 1)", {}, r"x\(T - 1\)"),
        ("x", {"constraints": {"cap": {"path": "x(T) <= 5"}}}, "`x` alone is its present value"),
        ("u(T)", {}, "a control has no value of its own at the end"),
        ("T + x(T)", {}, "the time is `t`"),
    ],
)
def test_what_is_no_final_value(terminal, others, message):
    with pytest.raises(ProblemError, match=message):
        final(terminal, **others)


def test_short_forms_with_groups():
    problem = Problem.from_dict(
        {
            "horizon": 1,
            "groups": {"age": ["young", "old"]},
            "states": {"I[age]": [1, 2]},
            "controls": {"u[age]": [0, 0.5]},
            "dynamics": {"I[age]": "1 - u[age]"},
            "objective": {"running": "sum(u[j]^2 for j in age)", "terminal": "sum(I[j](T) for j in age)"},
            "constraints": {"goal[age]": {"terminal": "I[age](T) <= 9"}},
        }
    )
    assert problem.controls == {"u[young]": (0, 0.5), "u[old]": (0, 0.5)}
    assert simulate(problem).objective == approx(5)
    assert "costate(I[age])" in repr(indirect.conditions(problem))


LAID_OUT = '''\
```toml
Horizon = 10
parameters.k = "1*a"
[groups]
age = ["young", "old"]
[States]
"S(0)" = "2*a"
s = "3*a"
"I[age]" = 1
[States.R]
label = "s = 1"
Initial = "4*a"
[controls]
u = { bounds = [0, "5*a"], hold = 1 }
[definitions]
long = """
[S]
"""
μ = 6*a
[Dynamics]
# S = 0
"dS/dt" = "7*a"
s' = "8*a"
"I[ age ]" = "9*a"
R = """
  10*a"""
[objective]
Running = "11*a"
[constraints]
"beds.icu" = { path = "S <= 12*a" }
beds = { path = "S <= 13*a" }
[claimed.costates]
S = "14*a"
```
'''


@pytest.mark.parametrize(
    ("factor", "line"), list(enumerate([3, 7, 8, 12, 14, 19, 22, 23, 24, 25, 28, 30, 31, 33], start=1))
)
def test_an_error_names_its_line(factor, line):
    text = LAID_OUT
    for each in range(14, 0, -1):
        text = text.replace(f"{each}*a", "oops" if each == factor else "1")
    with pytest.raises(ProblemError, match=rf"^a.toml: line {line}: [^:]*: unknown name `oops`[^\n]*$"):
        from_bytes(text.replace("\n", "\r\n").encode("utf-16"), "a.toml")


def test_a_later_check_names_its_line_too():
    with pytest.raises(ProblemError, match=r"a.toml: line 7: dynamics.E: .* switches on `E`"):
        read(GROWTH.replace("u*E", "u*(E > 1)"))


def test_a_value_that_is_not_in_the_file_has_no_line():
    with pytest.raises(ProblemError, match=r"a.toml: parameters.beta: unknown name"):
        read(CLEAN).replace(beta="oops")


def test_a_negative_compartment_gets_a_warning():
    assert epidemic().replace(N=900).warnings == (
        "states.S: this compartment starts below 0, at -100; check its initial value",
    )
    assert "states.R" in epidemic(states={"R": -1}).warnings[0]


def test_another_state_may_be_negative():
    assert not epidemic(states={"debt": -5}, dynamics={"debt": "u"}).warnings
