"""One model on one mesh, with its solver."""

from typing import Any

import numpy as np

from epicontrol._numerics import System
from transcription._model import objective_size
from transcription._search._iterate import Iterate, read_iterate, read_values, variable_sizes
from transcription._solver import Ipopt, Outcome, Program

# IPOPT sees the objective at this size. The barrier then biases it by far less than any tolerance, and the first
# barrier is weak enough for a start to stay in its own basin.
OBJECTIVE_SIZE = 1e3
COLD: dict[str, Any] = {"mu_init": 1.0, "tol": 1e-9}
SCOUTING: dict[str, Any] = {"mu_init": 1.0, "tol": 1e-4, "max_iter": 150}
NEAR: dict[str, Any] = {"max_iter": 100}


def warm(tol: float) -> dict[str, Any]:
    push = dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-4)
    return push | {
        "mu_strategy": "adaptive",
        "mu_init": 1e-4,
        "bound_mult_init_method": "mu-based",
        "tol": float(np.clip(tol * 1e-2, 1e-11, 1e-8)),
    }


class Stage:
    def __init__(self, system: System, model: Any, route: str, options: dict[str, Any]) -> None:
        self.model = model
        self.program = Program(model)
        self._system = system
        self._ipopt = Ipopt(self.program, route, options)

    def solve(self, size: float | None = None) -> tuple[Iterate, Outcome]:
        """Solve from the model's values. `size` is that of the objective, by default as it is at those values."""
        system, model = self._system, self.model
        size = size or objective_size(system, model._layout.mesh, read_values(model))[1]
        outcome = self._ipopt.solve(variable_sizes(system, model, self.program), OBJECTIVE_SIZE / size)
        return read_iterate(system, model, self.program, outcome.multipliers), outcome
