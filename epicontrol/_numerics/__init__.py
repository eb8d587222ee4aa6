"""This folder compiles a problem's equations, and represents a control as a function of time."""

from epicontrol._numerics._compiled import Array, Indices, Kernel, Mask, along_rows, at_rows, column, compile_function
from epicontrol._numerics._control_layout import ControlLayout
from epicontrol._numerics._equations import CASADI, Equations
from epicontrol._numerics._phase_table import PhaseTable
from epicontrol._numerics._pieces import (
    interpolation_weights,
    locate,
    merge_edges,
    middles_of,
    no_narrower_than,
    parents_of,
    parts_for_each,
    parts_to_reach,
    points_in,
    split,
    split_evenly,
)
from epicontrol._numerics._plan import SAMPLES, SIMPSON, Plan, parabola
from epicontrol._numerics._system import System
from epicontrol._numerics._timescale import StatePath, Timescale, just_before

__all__ = [
    "CASADI", "SAMPLES", "SIMPSON", "Array", "ControlLayout", "Equations", "Indices", "Kernel", "Mask", "PhaseTable",
    "Plan", "StatePath", "System", "Timescale", "along_rows", "at_rows", "column", "compile_function",
    "interpolation_weights", "just_before", "locate", "merge_edges", "middles_of", "no_narrower_than", "parabola",
    "parents_of", "parts_for_each", "parts_to_reach", "points_in", "split", "split_evenly",
]  # fmt: skip
