"""A spec is a checked problem in expressions and numbers. This folder also finds what follows from its form alone.

`Spec` is the problem as it was posed, with its `Annotations`. `PhasedSpec` is the smaller form that the solvers see.
"""

from epicontrol._spec._annotations import Annotations, Family, Fitting, Observed, Prior
from epicontrol._spec._base import BaseSpec, SomeSpec, mapped_table
from epicontrol._spec._features import BASIC_FEATURES, ODE_FEATURES, Consumer, Feature
from epicontrol._spec._flows import flows_of
from epicontrol._spec._monomials import Monomial, Monomials, root_of, sum_of, typed_terms
from epicontrol._spec._negative import compartments, drain, emptied_by_event, negative_start_warnings, turned_negative
from epicontrol._spec._overflow import without_overflow
from epicontrol._spec._parts import SAME_TIME, Constraint, Control, Event, Input, Quantity, State, Window
from epicontrol._spec._phased import EventRecord, PhasedSpec, event_flag, window_flag
from epicontrol._spec._posed import Spec
from epicontrol._spec._roles import populations, with_roles
from epicontrol._spec._values import value_or_cause

__all__ = [
    "BASIC_FEATURES", "ODE_FEATURES", "SAME_TIME", "Annotations", "BaseSpec", "Constraint", "Consumer", "Control",
    "Event", "EventRecord", "Family", "Feature", "Fitting", "Input", "Monomial", "Monomials", "Observed", "PhasedSpec",
    "Prior", "Quantity", "SomeSpec", "Spec", "State", "Window", "compartments", "drain", "emptied_by_event",
    "event_flag", "flows_of", "mapped_table", "negative_start_warnings", "populations", "root_of", "sum_of",
    "turned_negative", "typed_terms", "value_or_cause", "window_flag", "with_roles", "without_overflow",
]  # fmt: skip
