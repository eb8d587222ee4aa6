"""This folder follows a given plan with an adaptive integrator, and uses that to check what the methods return."""

from epicontrol._simulation._admissible import (
    FEASIBILITY,
    broken_rate_limit,
    describe_constraint,
    negative_compartment,
    relative_excess,
)
from epicontrol._simulation._carried import Carried
from epicontrol._simulation._effects import describe_effects, effect_definitions, effects
from epicontrol._simulation._integrate import (
    Trajectory,
    integrate,
    peak_heights,
    resolve_narrow_features,
    try_integrate,
)
from epicontrol._simulation._replay import REPLAY, Replay, Replayer, with_replay
from epicontrol._simulation._scales import ObjectiveScale, constraint_sizes, typical_fractions
from epicontrol._simulation._simulate import as_solution, by_member, control_values, highest_points, plan_for, simulate
from epicontrol._simulation._solution import (
    CONVERGED,
    FAILED,
    NOT_APPLICABLE,
    FrozenMap,
    Solution,
    Stretches,
    as_rows,
    by_name,
    no_solution,
    plan_of,
    read_only,
    solution_failed,
    solution_of,
)

__all__ = [
    "CONVERGED", "FAILED", "FEASIBILITY", "NOT_APPLICABLE", "REPLAY", "Carried", "FrozenMap", "ObjectiveScale",
    "Replay", "Replayer", "Solution", "Stretches", "Trajectory", "as_rows", "as_solution", "broken_rate_limit",
    "by_member", "by_name", "constraint_sizes", "control_values", "describe_constraint", "describe_effects",
    "effect_definitions", "effects", "highest_points", "integrate", "negative_compartment", "no_solution",
    "peak_heights", "plan_for", "plan_of", "read_only", "relative_excess", "resolve_narrow_features", "simulate",
    "solution_failed", "solution_of", "try_integrate", "typical_fractions", "with_replay",
]  # fmt: skip
