"""From trees to a checked `Problem`, and the `Spec` that the solvers see."""

from epicontrol._problem._checks import value_or_cause
from epicontrol._problem._flows import (
    compartments,
    drain,
    emptied_by_event,
    populations,
    turned_negative,
    typed_terms,
)
from epicontrol._problem._overflow import without_overflow
from epicontrol._problem._problem import (
    Problem,
    as_time,
    as_typed,
    from_bytes,
    is_date,
    label_of,
    load,
    members_of,
    model_alone,
    scenario_of,
    selected_quantities,
    solvable_spec,
    spec_of,
    spelled_controls,
    standing_for,
    table_in,
)
from epicontrol._problem._selection import selected
from epicontrol._problem._spec import (
    SAME_TIME,
    Constraint,
    Control,
    Event,
    Family,
    Fitting,
    Input,
    Observed,
    Prior,
    Quantity,
    Spec,
    Window,
)
from epicontrol._problem._written import as_written

__all__ = [
    "SAME_TIME", "Constraint", "Control", "Event", "Family", "Fitting", "Input", "Observed", "Prior", "Problem",
    "Quantity", "Spec", "Window", "as_time", "as_typed", "as_written", "compartments", "drain", "emptied_by_event",
    "from_bytes", "is_date", "label_of", "load", "members_of", "model_alone", "populations", "scenario_of", "selected",
    "selected_quantities", "solvable_spec", "spec_of", "spelled_controls", "standing_for", "table_in",
    "turned_negative", "typed_terms", "value_or_cause", "without_overflow",
]  # fmt: skip
