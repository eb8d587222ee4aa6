"""Compiled equations, controls as functions of time, integration, replay and `Solution`."""

from epicontrol._numerics._arcs import with_structure
from epicontrol._numerics._calendar import scheduled
from epicontrol._numerics._compiled import Array, Indices, Kernel, Mask, along_rows, at_rows, column, compile_function
from epicontrol._numerics._effects import describe_effects, effect_definitions, effects
from epicontrol._numerics._equations import CASADI, Equations, System
from epicontrol._numerics._integrate import Trajectory, attempt, integrate, resolved
from epicontrol._numerics._policy import (
    SAMPLES,
    Policy,
    interpolation_weights,
    locate,
    merge_edges,
    not_below,
    parts_for_each,
    parts_to_reach,
    points_in,
    split,
)
from epicontrol._numerics._replay import (
    FEASIBILITY,
    Replay,
    checked,
    describe_constraint,
    excesses,
    negative_compartment,
    replay,
    too_abrupt,
    with_replay,
)
from epicontrol._numerics._simulation import as_solution, by_member, control_values, peaks, simulate, start_policy
from epicontrol._numerics._sizes import Yardstick, constraint_sizes
from epicontrol._numerics._solution import (
    CONVERGED,
    FAILED,
    NOT_APPLICABLE,
    FrozenMap,
    Solution,
    Stretches,
    as_rows,
    by_name,
    policy_of,
    read_only,
    solution_of,
)
from epicontrol._numerics._stopping import NO_OPTIMUM, UNSEEN, USABLE, Round, Stop, concluded, reason_to_stop
from epicontrol._numerics._timescale import Course, just_before
from epicontrol._numerics._timetable import Timetable

__all__ = [
    "CASADI", "CONVERGED", "FAILED", "FEASIBILITY", "NOT_APPLICABLE", "NO_OPTIMUM", "SAMPLES", "UNSEEN", "USABLE",
    "Array", "Course", "Equations", "FrozenMap", "Indices", "Kernel", "Mask", "Policy", "Replay", "Round", "Solution",
    "Stop", "Stretches", "System", "Timetable", "Trajectory", "Yardstick", "along_rows", "as_rows", "as_solution",
    "at_rows", "attempt", "by_member", "by_name", "checked", "column", "compile_function", "concluded",
    "constraint_sizes", "control_values", "describe_constraint", "describe_effects", "effect_definitions", "effects",
    "excesses", "integrate", "interpolation_weights", "just_before", "locate", "merge_edges", "negative_compartment",
    "not_below", "parts_for_each", "parts_to_reach", "peaks", "points_in", "policy_of", "read_only", "reason_to_stop",
    "replay", "resolved", "scheduled", "simulate", "solution_of", "split", "start_policy", "too_abrupt", "with_replay",
    "with_structure",
]  # fmt: skip
