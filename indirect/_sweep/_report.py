"""A pass as a `Solution`, in the user's sense of the objective."""

import numpy as np

from epicontrol._numerics import Array, Solution, by_name, with_structure
from indirect._passes import SIMPSON, Pass


def solution_from(current: Pass, status: str, message: str) -> Solution:
    system, policy = current.context.system, current.policy
    spec, time = system.spec, _in_order(current.grid.times)
    costates = current.hamiltonian.costates.copy()
    costates[:, 2] = current.later_costates
    solution = Solution(
        method="sweep",
        status=status,
        message=message,
        objective=current.objective,
        time=time,
        states=by_name(spec.states, _in_order(current.states)),
        controls=by_name(spec.controls, policy.at(time)),
        costates=by_name(spec.states, spec.sign * _in_order(costates)),
        solver=f"{current.steps.name} forward-backward sweep",
        _policy=policy,
    )
    multipliers = np.tile(current.multipliers, (len(policy.values), 1))
    multipliers[:, current.context.pontryagin.paths] = SIMPSON @ current.prices.densities
    return with_structure(solution, system, multipliers, current.size)


def _in_order(samples: Array) -> Array:
    """From [step, sample, ...] to a row for each distinct time."""
    return np.concatenate([samples[:1, 0], samples[:, 1:].reshape(-1, *samples.shape[2:])])
