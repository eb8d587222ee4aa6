"""Each command is registered here, once. The command line and the web page read this table."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from epicontrol._problem import Problem, spec_of

__all__ = ["COMMANDS", "Command"]


def _always(_: Problem) -> bool:
    return True


def _is_solvable(problem: Problem) -> bool:
    return spec_of(problem).has_objective and bool(problem.controls)


def _has_scenarios(problem: Problem) -> bool:
    return _is_solvable(problem) and bool(problem.scenarios)


def _has_claims(problem: Problem) -> bool:
    return spec_of(problem).annotations.has_claims


class Command(NamedTuple):
    title: str = ""  # The web page offers the command under this title, if it has one.
    location: str = ""  # This names the command's function, as "module:name". It takes a problem first.
    applies: Callable[[Problem], bool] = _always  # The page offers it for these problems.
    samples: int = 0  # It takes this many samples by default.

    @property
    def function(self) -> Callable[..., Any]:
        module, _, name = self.location.partition(":")
        return getattr(import_module(module), name)  # type: ignore[no-any-return]


# `--help` and the page list them in this order.
COMMANDS = {
    "run": Command("Optimal control", "compare:run", _is_solvable),
    "list": Command(),
    "new": Command(),
    "simulate": Command("Simulation", "compare._studies:simulation"),
    "fit": Command(),
    "analyze": Command("R0 and equilibria", "epicontrol:analyze"),
    "conditions": Command("Optimality conditions", "indirect:conditions", _is_solvable),
    "audit": Command("Audit of the claims", "indirect:audit", _has_claims),
    "strategies": Command("Strategies", "compare:strategies", _is_solvable),
    "scenarios": Command("Scenarios", "compare:scenarios", _has_scenarios),
    "scan": Command("Scan", "compare:scan", _is_solvable),
    "uncertainty": Command("Uncertainty", "compare:uncertainty", _is_solvable, samples=200),
    "robust": Command("One plan for all samples", "compare:robust", _is_solvable, samples=20),
    "report": Command(),
    "app": Command(),
}
