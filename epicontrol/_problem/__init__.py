"""From trees to a checked `Problem`, and the `Spec` that the solvers see."""

from epicontrol._problem._checks import value_or_cause
from epicontrol._problem._flows import Term, compartments, drain, linked, transfers, turned_negative, typed_terms
from epicontrol._problem._overflow import without_overflow
from epicontrol._problem._problem import (
    Problem,
    as_typed,
    from_bytes,
    label_of,
    load,
    scenario_of,
    spec_of,
    spelled_controls,
    spelled_quantity,
)
from epicontrol._problem._spec import Constraint, Control, Quantity, Spec
from epicontrol._problem._templates import commented, starter

__all__ = [
    "Constraint", "Control", "Problem", "Quantity", "Spec", "Term", "as_typed", "commented", "compartments", "drain",
    "from_bytes", "label_of", "linked", "load", "scenario_of", "spec_of", "spelled_controls", "spelled_quantity",
    "starter", "transfers", "turned_negative", "typed_terms", "value_or_cause", "without_overflow",
]  # fmt: skip
