"""Build a checked `Problem` from a document. It holds the `Spec` that the solvers see."""

from epicontrol._problem._problem import (
    Problem,
    as_time,
    as_typed,
    from_bytes,
    is_date,
    label_of,
    load,
    model_alone,
    scenario_of,
    selected_quantities,
    solvable_spec,
    spec_for,
    spec_of,
    spelled_controls,
    table_in,
)
from epicontrol._problem._selection import selected
from epicontrol._problem._written import as_written

__all__ = [
    "Problem", "as_time", "as_typed", "as_written", "from_bytes", "is_date", "label_of", "load", "model_alone",
    "scenario_of", "selected", "selected_quantities", "solvable_spec", "spec_for", "spec_of", "spelled_controls",
    "table_in",
]  # fmt: skip
