"""One model on one mesh, with its solver."""

import numpy as np

from epicontrol._base import spend
from epicontrol._numerics import System
from transcription._model import (
    LARGE,
    Iterate,
    Mesh,
    Model,
    objective_size,
    read_iterate,
    read_values,
    take_numbers,
    variable_sizes,
)
from transcription._solver import Ipopt, Options, Outcome, Program

# IPOPT sees the objective at this size. The barrier then biases it by far less than any tolerance, and the first
# barrier is weak enough for a start to stay in its own basin.
OBJECTIVE_SIZE = 1e3
COLD: Options = {"mu_init": 1.0, "tol": 1e-9}  # from anywhere, to the end
SCOUTING: Options = {"mu_init": 1.0, "tol": 1e-4, "max_iter": 150}  # from anywhere, only to find the basin
NEAR: Options = {"max_iter": 100}  # From a shot, more iterations mean that IPOPT has left it.
# A large model is a mesh in time and in its groups, for which nested dissection (METIS) leaves far less fill-in.
_DISSECTED: Options = {"mumps_pivot_order": 5}
_MOST_KEPT = 20_000  # values of states, in a model that stays in memory after its solve: some 50 MB
# For each element; and the elements that take as long as what a solve always costs.
_BUILDING_WORK, _ITERATION_WORK, _OVERHEAD = 3000, 100, 15


def warm(tol: float) -> Options:
    """Start close to the bounds and with a weak barrier, so that what an earlier solve found is not thrown away."""
    return {
        **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-4),
        "mu_strategy": "adaptive",
        "mu_init": 1e-4,
        "bound_mult_init_method": "mu-based",
        "tol": float(np.clip(tol * 1e-2, 1e-11, 1e-8)),
    }


class Stage:
    def __init__(
        self, system: System, model: Model, route: str, options: Options, program: Program | None = None
    ) -> None:
        self.model, self._system, self._settings = model, system, (route, options)
        self._program = program or Program(model)
        self._load = system.equations.weight * (len(model._layout.mesh.widths) + _OVERHEAD)
        spend(_BUILDING_WORK * self._load)
        self._ipopt = Ipopt(self._program, route, options | (_DISSECTED if len(system.initial) >= LARGE else {}))

    def serves(self, system: System, mesh: Mesh, route: str, options: Options) -> bool:
        """Whether it can be that problem's, with other values in its Params. If so, it now is."""
        if self._settings != (route, options) or not take_numbers(self.model, system, mesh):
            return False
        self._system = system
        self._program.read_parameters()
        return True

    def solve(self, size: float | None = None) -> tuple[Iterate, Outcome]:
        """Solve from the model's values. `size` is that of the objective, by default as it is at those values."""
        system, model, program = self._system, self.model, self._program
        size = size or objective_size(system, model._layout.mesh, read_values(model))[1]
        sizes = variable_sizes(system, model, program.variables)
        outcome = self._ipopt.solve(sizes, OBJECTIVE_SIZE / size, _ITERATION_WORK * self._load)
        return read_iterate(system, model, program.by_row(outcome.multipliers)), outcome


_kept: list[Stage] = []  # the last one that was refined to, since a solve that starts from its answer has its mesh


def keep(stage: Stage) -> None:
    _kept[:] = [stage] if len(stage.model.state) <= _MOST_KEPT else []


def kept_stage(system: System, mesh: Mesh, route: str, options: Options) -> Stage | None:
    return next((stage for stage in _kept if stage.serves(system, mesh, route, options)), None)
