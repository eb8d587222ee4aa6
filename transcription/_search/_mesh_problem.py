"""A mesh problem is the Pyomo model on one mesh, together with its compiled program and its solver."""

import numpy as np

from epicontrol._numerics import System
from transcription._model import (
    Iterate,
    Mesh,
    Model,
    differs_in_params_only,
    objective_and_size,
    read_iterate,
    read_values,
    set_params,
    variable_sizes,
)
from transcription._search._settings import CollocationSettings
from transcription._solver import Ipopt, IpoptResult, Options, Program

# IPOPT sees the objective at this size. The barrier then biases it by far less than any tolerance, and the first
# barrier is weak enough for a start to stay in its own basin.
OBJECTIVE_SIZE = 1e3
COLD: Options = {"mu_init": 1.0, "tol": 1e-9}  # These options lead from anywhere to an optimum.
ROUGH: Options = {"mu_init": 1.0, "tol": 1e-4, "max_iter": 150}  # These lead from anywhere into its basin.
NEAR: Options = {"max_iter": 100}  # From a shot, more iterations than this mean that IPOPT has left it.
_DISSECTED: Options = {"mumps_pivot_order": 5}  # This orders the matrix by nested dissection, with METIS.
_MOST_KEPT = 20_000  # A model with this many values of states takes some 50 MB. No larger one outlives its solve.
_BUILDING_WORK, _ITERATION_WORK = 3000, 100  # This is the work for each element.
_OVERHEAD = 15  # Whatever the mesh, a solve also costs as much as this many elements.


def warm(tol: float) -> Options:
    """Start close to the bounds and with a weak barrier, so that what an earlier solve found is not thrown away."""
    return {
        **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-4),
        "mu_strategy": "adaptive",
        "mu_init": 1e-4,
        "bound_mult_init_method": "mu-based",
        "tol": float(np.clip(tol * 1e-2, 1e-11, 1e-8)),
    }


class MeshProblem:
    def __init__(
        self,
        system: System,
        model: Model,
        settings: CollocationSettings,
        options: Options,
        program: Program | None = None,
    ) -> None:
        self.model, self._system = model, system
        self._route, self._options = settings.route, options
        self._program = program or Program(model, system.budget)
        self._load = system.equations.weight * (len(model._layout.mesh.widths) + _OVERHEAD)
        system.budget.spend(_BUILDING_WORK * self._load)
        if len(system.initial) >= settings.states_for_dissection:
            options = options | _DISSECTED
        self._ipopt = Ipopt(self._program, settings.route, options)

    @property
    def is_small(self) -> bool:
        return len(self.model.state) <= _MOST_KEPT

    def can_serve(self, system: System, mesh: Mesh, settings: CollocationSettings, options: Options) -> bool:
        """Say whether this becomes that problem on that mesh, if only its Params are given other values."""
        same_solver = (self._route, self._options) == (settings.route, options)
        return same_solver and differs_in_params_only(self.model, system.spec, mesh)

    def take_numbers(self, system: System) -> None:
        """Become the problem of this system, which it must be able to serve."""
        set_params(self.model, system.spec)
        self._system = system
        self._program.read_parameters()

    def solve(self, size: float | None = None) -> tuple[Iterate, IpoptResult]:
        """Solve from the model's values. `size` is that of the objective, by default as it is at those values."""
        system, model, program = self._system, self.model, self._program
        size = size or objective_and_size(system, model._layout.mesh, read_values(model))[1]
        sizes = variable_sizes(system, model, program.variables)
        result = self._ipopt.solve(sizes, OBJECTIVE_SIZE / size, system.budget, _ITERATION_WORK * self._load)
        return read_iterate(system, model, program.by_row(result.multipliers)), result
