"""Results as JSON and back. A later release must go on reading what this writes."""

import csv
import io
import platform
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from compare._comparison import Comparison
from compare._settings import Settings
from epicontrol import Problem, Solution
from epicontrol._display import strict
from epicontrol._numerics import Policy
from epicontrol._problem import from_bytes, scenario_of

RESULT_FORMAT = 1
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


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("epicontrol", "numpy", "scipy", "casadi", "pyomo", "cyipopt", "sympy"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def header(kind: str) -> dict[str, Any]:
    return {"format": RESULT_FORMAT, "kind": kind, "versions": versions()}


def encode_problem(problem: Problem) -> dict[str, Any]:
    return {"file": problem.to_toml(), "scenario": scenario_of(problem)}


def decode_problem(data: Mapping[str, Any]) -> Problem:
    return from_bytes(data["file"].encode(), None, data["scenario"])


def decode_settings(data: Mapping[str, Any]) -> Settings:
    return Settings(tuple(data["methods"]), data["tol"], data["ipopt"], data["time_limit"])


def encode_solution(solution: Solution) -> dict[str, Any]:
    keys = (*_SCALARS, "time", *_COLUMNS, "multipliers", "switch_times", "local_optima", "history")
    return dict(
        strict(
            {key: getattr(solution, key) for key in keys} | {"policy": solution._policy and asdict(solution._policy)}
        )
    )


def decode_solution(data: Mapping[str, Any]) -> Solution:
    return Solution(
        **{key: data[key] for key in (*_SCALARS, "time", *_COLUMNS, "multipliers")},
        switch_times={name: tuple(times) for name, times in data["switch_times"].items()},
        local_optima=tuple(data["local_optima"]),
        history=tuple(map(tuple, data["history"])),
        _policy=data["policy"] and _decode_policy(data["policy"]),
    )


def _decode_policy(data: Mapping[str, Any]) -> Policy:
    edges, values, lower, upper = (np.array(data[key], dtype=float) for key in ("edges", "values", "lower", "upper"))
    return Policy(
        edges,
        values,
        np.where(np.isnan(lower), -np.inf, lower),
        np.where(np.isnan(upper), np.inf, upper),
        np.array(data["held"], dtype=bool),
    )


def encode_comparison(result: Comparison) -> dict[str, Any]:
    return {
        "problem": encode_problem(result.problem),
        "settings": asdict(result._settings),
        "verdict": result.verdict,
        "objective_gap": result.objective_gap,
        "control_gap": dict(result.control_gap),
        "notes": result.notes,
        "solutions": {name: encode_solution(solution) for name, solution in result.solutions.items()},
        "uncontrolled": result.uncontrolled and encode_solution(result.uncontrolled),
    }


def decode_comparison(data: Mapping[str, Any]) -> Comparison:
    return Comparison(
        decode_problem(data["problem"]),
        data["verdict"],
        {name: decode_solution(solution) for name, solution in data["solutions"].items()},
        data["uncontrolled"] and decode_solution(data["uncontrolled"]),
        data["objective_gap"],
        data["control_gap"],
        tuple(data["notes"]),
        decode_settings(data["settings"]),
    )


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """A byte-order mark, which Excel needs for Greek names, is written only if there are such."""

    def cell(value: Any) -> Any:  # A spreadsheet would run text that starts like a formula.
        return "'" + value if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value

    output = io.StringIO()
    csv.writer(output).writerows([cell(value) for value in row] for row in (header, *rows))
    text = output.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
