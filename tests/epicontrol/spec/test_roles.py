"""Each state has a role, which it keeps through all rewrites."""

from support import epidemic

from epicontrol._base import Budget
from epicontrol._problem import spec_of
from epicontrol._solving import STANDARD_REWRITES, Formulation

PROBLEM = epidemic(
    states={"cases": 0, "fear": -1},
    definitions={"new": "(1 - u)*beta*exp(-fear)*S*I/N"},
    dynamics={"cases": "new", "fear": "I/N - fear/9"},
    controls={"u": {"bounds": [0, 0.7], "max_change": 0.1}},
)
ROLES = {"S": "COMPARTMENT", "I": "COMPARTMENT", "R": "COMPARTMENT", "cases": "COUNTER", "fear": "AUXILIARY"}


def roles(spec):
    return {name: state.role.name for name, state in spec.states.items()}


def test_people_are_told_from_counts_and_from_other_states():
    assert roles(spec_of(PROBLEM)) == ROLES


def test_a_state_that_a_rewrite_adds_is_never_taken_for_people():
    rewritten = Formulation.of(spec_of(PROBLEM), Budget()).rewritten(STANDARD_REWRITES).in_phases()
    assert roles(rewritten.spec) == ROLES | {"level of u": "AUXILIARY"}
