"""Say why IPOPT found no solution, in the user's names."""

from collections.abc import Iterable

import numpy as np

from epicontrol._numerics import Array, System
from epicontrol._simulation import describe_constraint
from epicontrol._solving import Formulation
from epicontrol._spec import PhasedSpec
from transcription._model import WEIGHTS, Iterate, Model
from transcription._search._mesh_problem import COLD, MeshProblem
from transcription._search._settings import CollocationSettings
from transcription._solver import IpoptResult

_MET = 1e-6  # A constraint that is missed by less than this share of its size is met.
_IN_THE_WAY = 1e-4  # A constraint stands in the way if to relax it by its size would lower the misses by this much.
_ELASTIC_SIZE = 10.0  # This is taken as the size of the sum of the relative misses.


def least_violation(
    system: System, models: Iterable[Model], settings: CollocationSettings
) -> tuple[Iterate | None, str]:
    """Solve each elastic model. Return the point that comes closest to the constraints, and their conflict if any."""
    least, closest, conflict = np.inf, None, ""
    for model in models:
        iterate, result = MeshProblem(system, model, settings, COLD).solve(_ELASTIC_SIZE)
        misses = np.array([sum(miss.value for miss in model.miss[name, :]) for name in system.spec.constraints])
        if result.solved and misses.max() < _MET:
            return iterate, ""
        if result.solved and misses.sum() < least:
            least, closest = misses.sum(), iterate
            conflict = _conflict(system, iterate, misses, model._layout.constraint_sizes)
    return closest, conflict


def _conflict(system: System, iterate: Iterate, misses: Array, sizes: Array) -> str:
    """Name the constraints that are missed, and those whose multipliers show that they stand in the way."""
    multipliers = np.abs(iterate.multipliers)
    totals = np.where(system.constraints_of("path"), iterate.mesh.widths @ (WEIGHTS @ multipliers), multipliers[0, 0])
    missed = misses >= _MET
    text = "; ".join(
        f"{describe_constraint(system, index)} cannot be met: "
        f"the closest that was found misses it by {misses[index] * sizes[index]:.4g}"
        for index in np.flatnonzero(missed).tolist()
    )
    in_the_way = np.flatnonzero(~missed & (totals * sizes > _IN_THE_WAY)).tolist()
    others = " and ".join(describe_constraint(system, index) for index in in_the_way)
    return f"infeasible: {text}, given {others}" if others else f"infeasible: {text}"


def explain_failure(problem: Formulation[PhasedSpec], result: IpoptResult) -> str:
    """Give IPOPT's own reason, with whatever a plain simulation shows to be wrong with the model."""
    # IPOPT says "infeasible" whenever it is lost. Only `least_violation` claims that, after it has checked it.
    text = f"IPOPT stopped: {'it could not satisfy the equations on this mesh' if result.lost else result.reason}"
    posed = problem.replayer.draws[0].spec
    for plan in map(problem.plan_as_posed, problem.starts()):
        fault = problem.replayer.model_fault(plan)
        if fault:
            values = ", ".join(f"{name} = {u:g}" for name, u in zip(posed.controls, plan.values[-1, -1], strict=True))
            return f"{text}. With {values}, {fault}"
    unbounded = [name for name, control in posed.controls.items() if not np.isfinite(control.upper - control.lower)]
    if unbounded:
        return f"{text}. The objective may have no optimum while {', '.join(unbounded)} is unbounded"
    return text
