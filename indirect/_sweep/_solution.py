"""Turn a pass into a `Solution`, in the user's sense of the objective."""

import numpy as np

from epicontrol._numerics import SIMPSON, Array
from epicontrol._simulation import FAILED, Solution, by_name
from epicontrol._solving import with_structure
from indirect._passes import Pass


def solution_from(current: Pass) -> Solution:
    """The caller has yet to give the solution its status and its message."""
    system, spec, plan = current.system, current.system.spec, current.plan
    time = _in_order(current.grid.times)
    costates = current.hamiltonian.costates.copy()
    costates[:, 2] = current.next_costates
    solution = Solution(
        method="sweep",
        status=FAILED,
        message="",
        objective=current.objective,
        time=time,
        states=by_name(spec.states, _in_order(current.states)),
        controls=by_name(spec.controls, plan.at(time)),
        costates=by_name(spec.states, spec.sign * _in_order(costates)),
        solver=f"{current.discretisation.name} forward-backward sweep",
        _plan=plan,
    )
    multipliers = np.tile(current.total_multipliers, (len(plan.values), 1))
    multipliers[:, current.context.pontryagin.paths] = SIMPSON @ current.multipliers.path
    return with_structure(solution, system, multipliers, current.size)


def _in_order(samples: Array) -> Array:
    """Turn a table of the shape (steps, 3, ...) into one with a row for each distinct time."""
    return np.concatenate([samples[:1, 0], samples[:, 1:].reshape(-1, *samples.shape[2:])])
