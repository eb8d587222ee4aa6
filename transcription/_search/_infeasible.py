"""Say why IPOPT found no solution, in the user's names."""

from collections.abc import Iterable

import numpy as np

from epicontrol._base import OutOfTime, SolveError
from epicontrol._numerics import Array, System, describe_constraint, integrate, negative_compartment
from transcription._model import WEIGHTS, Iterate, Model
from transcription._search._stage import COLD, Stage
from transcription._solver import Outcome


def least_violation(system: System, models: Iterable[Model], route: str) -> tuple[Iterate | None, str]:
    """Solve each relaxed model. Returns the closest point, and the conflict if any."""
    closest: tuple[float, Iterate | None, str] = (np.inf, None, "")
    for model in models:
        iterate, outcome = Stage(system, model, route, COLD).solve(size=10.0)
        excess = np.array([sum(miss.value for miss in model.miss[name, :]) for name in system.spec.constraints])
        if outcome.solved and excess.max() < 1e-6:
            return iterate, ""
        if outcome.solved and excess.sum() < closest[0]:
            closest = (excess.sum(), iterate, _conflict(system, iterate, excess, model._layout.constraint_sizes))
    return closest[1:]


def _conflict(system: System, iterate: Iterate, excess: Array, sizes: Array) -> str:
    """The constraints that are missed, and those whose multipliers show that they stand in the way."""
    pressure = np.abs(iterate.multipliers)
    pressure = np.where(system.constraints_of("path"), iterate.mesh.widths @ (WEIGHTS @ pressure), pressure[0, 0])
    missed = excess >= 1e-6
    text = "; ".join(
        f"{describe_constraint(system, index)} cannot be met: "
        f"the closest that was found misses it by {excess[index] * sizes[index]:.4g}"
        for index in np.flatnonzero(missed).tolist()
    )
    others = [
        describe_constraint(system, index) for index in np.flatnonzero(~missed & (pressure * sizes > 1e-4)).tolist()
    ]
    return f"infeasible: {text}" + (f", given {' and '.join(others)}" if others else "")


def explain_failure(core: System, outcome: Outcome) -> str:
    """IPOPT's own reason, with whatever a plain simulation shows to be wrong with the model."""
    # IPOPT says "infeasible" whenever it is lost. That is claimed only by `least_violation`, which checks it.
    lost = "infeasible" in outcome.reason
    text = f"IPOPT stopped: {'it could not satisfy the equations on this mesh' if lost else outcome.reason}"
    for system, policy in map(core.as_posed, core.starts()):
        try:
            fault = negative_compartment(system, integrate(system, policy, 1e-8), 1e-6)
        except OutOfTime:
            raise
        except SolveError as error:
            fault = str(error)
        if fault:
            values = ", ".join(
                f"{name} = {u:g}" for name, u in zip(system.spec.controls, policy.values[-1, -1], strict=True)
            )
            return f"{text}. With {values}, {fault}"
    if open_ended := [name for name, u in system.spec.controls.items() if not np.isfinite(u.upper - u.lower)]:
        return f"{text}. The objective may have no optimum while {', '.join(open_ended)} is unbounded"
    return text
