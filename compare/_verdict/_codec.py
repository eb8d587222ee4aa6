"""Turn results into JSON and back. A later release must go on reading what this writes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from compare._verdict._findings import Findings
from compare._verdict._settings import Settings
from epicontrol import Problem, Solution
from epicontrol._base import Stop
from epicontrol._display import Json, strict
from epicontrol._numerics import Plan
from epicontrol._problem import from_bytes, scenario_of
from epicontrol._simulation import CONVERGED, Stretches

_SCALARS = (
    "method",
    "status",
    "message",
    "objective",
    "iterations",
    "seconds",
    "error_estimate",
    "replayed_objective",
    "constraint_violation",
    "solver",
)
_COLUMNS = ("states", "controls", "costates")
_OTHERS = (
    "multipliers",
    "switch_times",
    "singular_arcs",
    "active_times",
    "path_multipliers",
    "local_optima",
    "history",
)


def encode_problem(problem: Problem) -> Json:
    return {"file": problem.to_toml(), "scenario": scenario_of(problem)}


def decode_problem(data: Mapping[str, Any]) -> Problem:
    return from_bytes(data["file"].encode(), None, data["scenario"])


def decode_settings(data: Mapping[str, Any]) -> Settings:
    return Settings(tuple(data["methods"]), data["tol"], data["ipopt"], data["time_limit"])


def encode_solution(solution: Solution) -> Json:
    keys = (*_SCALARS, "time", *_COLUMNS, *_OTHERS)
    plan = solution._plan and _encode_plan(solution._plan)
    return dict(strict({key: getattr(solution, key) for key in keys} | {"policy": plan}))


def _encode_plan(plan: Plan) -> Json:
    return {
        "edges": plan.edges,
        "values": plan.values,
        "lower": plan.lower,
        "upper": plan.upper,
        "held": plan.right_continuous,
        "off": plan.off,
    }


def decode_solution(data: Mapping[str, Any]) -> Solution:
    """Format 1 need not have the arcs, the active times and the path multipliers."""

    def stretches(key: str) -> dict[str, Stretches]:
        return {name: tuple(map(tuple, times)) for name, times in data.get(key, {}).items()}

    return Solution(
        **{key: data[key] for key in (*_SCALARS, "time", *_COLUMNS, "multipliers")},
        switch_times={name: tuple(times) for name, times in data["switch_times"].items()},
        path_multipliers=data.get("path_multipliers", {}),
        singular_arcs=stretches("singular_arcs"),
        active_times=stretches("active_times"),
        local_optima=tuple(data["local_optima"]),
        history=tuple(map(tuple, data["history"])),
        _plan=data["policy"] and _decode_plan(data["policy"]),
        _stop=_decode_stop(data),
    )


def _decode_stop(data: Mapping[str, Any]) -> Stop:
    """Format 1 has no key for the reason to stop. The only one that is shown can be told from the message."""
    if data["message"].startswith("the search stopped before it reached an optimum"):
        return Stop.NO_OPTIMUM
    return Stop.ACCURATE if data["status"] == CONVERGED else Stop.ERROR


def _decode_plan(data: Mapping[str, Any]) -> Plan:
    """JSON has no infinity, so a missing bound was stored as null, which NumPy reads as NaN."""
    edges, values, lower, upper = (np.array(data[key], dtype=float) for key in ("edges", "values", "lower", "upper"))
    return Plan(
        edges,
        values,
        np.where(np.isnan(lower), -np.inf, lower),
        np.where(np.isnan(upper), np.inf, upper),
        np.array(data["held"], dtype=bool),
        np.array(data["off"]) if data.get("off") else None,
    )


def encode_comparison(result: Findings) -> Json:
    return {
        "problem": encode_problem(result.problem),
        "settings": result._settings.stored(),
        "verdict": result.verdict,
        "objective_gap": result.objective_gap,
        "control_gap": dict(result.control_gap),
        "notes": result.notes,
        "solutions": {name: encode_solution(solution) for name, solution in result.solutions.items()},
        "uncontrolled": result.uncontrolled and encode_solution(result.uncontrolled),
    }
