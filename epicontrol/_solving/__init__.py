"""What every method does around its own work: the problem in its plainest form, its effort, and its free end."""

from epicontrol._solving._ensemble import begun_at, ensemble, in_draw
from epicontrol._solving._method import allowance, distinct_worse, run_method
from epicontrol._solving._plain import plain
from epicontrol._solving._recast import Recast, control, state
from epicontrol._solving._windows import anchor, end_windows

__all__ = [
    "Recast", "allowance", "anchor", "begun_at", "control", "distinct_worse", "end_windows", "ensemble", "in_draw",
    "plain", "run_method", "state",
]  # fmt: skip
