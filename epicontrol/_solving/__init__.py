"""This folder has what surrounds each method: rewrites of the problem, the search over a free end, and stopping."""

from epicontrol._solving._arcs import with_structure
from epicontrol._solving._end_windows import end_windows
from epicontrol._solving._ensemble import one_plan_for
from epicontrol._solving._formulation import Formulation, Rewrite
from epicontrol._solving._later_start import broken_before_plan
from epicontrol._solving._method import STANDARD_REWRITES, Method, run_method, solve_or_raise, work_allowance
from epicontrol._solving._stopping import UNSEEN, USABLE, Round, concluded, distinct_worse, reason_to_stop

__all__ = [
    "STANDARD_REWRITES", "UNSEEN", "USABLE", "Formulation", "Method", "Rewrite", "Round", "broken_before_plan",
    "concluded", "distinct_worse", "end_windows", "one_plan_for", "reason_to_stop", "run_method", "solve_or_raise",
    "with_structure", "work_allowance",
]  # fmt: skip
