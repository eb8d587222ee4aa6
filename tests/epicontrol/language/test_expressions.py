"""Properties of the parser, the printer and the loader."""

import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import CLEAN, scalar

from epicontrol import Problem, ProblemError
from epicontrol._language._expression import Call, Name, Number, Product, Sum, show
from epicontrol._language._parser import parse
from epicontrol._problem._problem import from_bytes
from epicontrol._spec import value_or_cause

VALUES = {"a": 1.3, "b": -0.7, "λ": 2.0}


def larger(parts):
    marked = st.lists(st.tuples(parts, st.booleans()), min_size=1, max_size=3)
    return st.one_of(
        marked.map(lambda pairs: Sum(*zip(*pairs, strict=True))),
        st.builds(lambda first, pairs: Product(*zip((first, False), *pairs, strict=True)), parts, marked),
        st.builds(Call, st.sampled_from(["^", "min", "max"]), st.tuples(parts, parts)),
        st.builds(Call, st.sampled_from(["exp", "log", "sqrt", "abs", "tanh"]), st.tuples(parts)),
    )


TREES = st.recursive(st.floats(-1e6, 1e6).map(Number) | st.sampled_from(list(VALUES)).map(Name), larger, max_leaves=12)
PIECES = st.lists(
    st.sampled_from([*"ux()[]{}+-*/^,.=<>\"'#\n 0129e²−·µ\\", "exp", "min", "**", "costate"]), max_size=14
).map("".join)
JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | PIECES,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["x", "u", "bounds", "value", "min", "path"]), inner, max_size=3)
    ),
    max_leaves=6,
)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -1.69),
        ("2*a^2", 3.38),
        ("2^3^2", 512),
        ("8/4/2", 1),
        ("2^-1", 0.5),
        ("a - -b", 0.6),
        ("max(1, a, b)", 1.3),
        ("ln(exp(2))", 2),
    ],
)
def test_operators_bind_as_on_paper(text, value):
    assert value_or_cause(parse(text).sides[0], VALUES) == approx(value)


@given(TREES)
def test_a_printed_expression_parses_back_to_its_value(tree):
    before, after = (value_or_cause(expr, VALUES) for expr in (tree, parse(show(tree)).sides[0]))
    assert isinstance(after, str) if isinstance(before, str) else after == before


@given(st.text(max_size=30), st.floats(-1e300, 1e300), TREES)
def test_to_toml_round_trips(text, number, tree):
    parameters = VALUES | {"p": {"value": number, "label": text}}
    problem = scalar("u", "x", bounds=(-math.inf, 1), title=text, parameters=parameters, definitions={"d": show(tree)})
    assert from_bytes(problem.to_toml().encode(), None) == problem


def loads_whole_or_is_refused(read):
    with suppress(ProblemError):
        problem = read()
        assert from_bytes(problem.to_toml().encode(), None) == problem


@given(PIECES | st.text(max_size=20))
def test_any_expression_raises_nothing_but_problem_error(text):
    loads_whole_or_is_refused(lambda: scalar(text, "x"))


@given(st.integers(0, len(CLEAN)), st.integers(0, 6), PIECES | st.text(max_size=5))
def test_any_damage_to_a_file_raises_nothing_but_problem_error(at, removed, text):
    loads_whole_or_is_refused(
        lambda: from_bytes((CLEAN[:at] + text + CLEAN[at + removed :]).encode(errors="replace"), "f")
    )


@given(
    st.sampled_from(
        [
            "horizon",
            "infected",
            "parameters",
            "states",
            "controls",
            "objective",
            "constraints",
            "scenarios",
            "claimed",
            "format",
        ]
    ),
    JUNK,
)
def test_any_structure_raises_nothing_but_problem_error(key, junk):
    document = {
        "horizon": 1,
        "states": {"x": 1},
        "controls": {"u": {"bounds": [0, 1]}},
        "dynamics": {"x": "u"},
        "objective": {"running": "x"},
    }
    loads_whole_or_is_refused(lambda: Problem.from_dict(document | {key: junk}))
