"""What comes of following someone's own conditions: the textbook's sweep, with their equations in place of ours."""

from collections.abc import Mapping

import casadi
import numpy as np

from epicontrol._language import Expr, costate_name, evaluate
from epicontrol._numerics import CASADI, Array, attempt
from indirect._sweep import Pass

_PASSES = 1500
_SETTLED = 1e-5  # root mean square change of the controls, as a share of their spans


def follow(optimum: Pass, costates: Mapping[str, Expr], laws: Mapping[str, Expr]) -> float | None:
    """The true objective of the control on which that sweep settles, from half effort; None if it does not settle."""
    system, pontryagin = optimum.context.system, optimum.context.pontryagin
    spec, equations = system.spec, system.equations
    # The user's costates belong to J, and the sweep's to sign*J.
    own = dict(zip(map(costate_name, spec.states), casadi.vertsplit(spec.sign * equations.costate), strict=True))
    scope = spec.scope(
        {name: equations.scope[name] for name in ("t", *spec.parameters, *spec.states, *spec.controls)} | own, CASADI
    )
    derived = zip(spec.states, casadi.vertsplit(pontryagin.costate_rates), strict=True)
    rates = [
        spec.sign * evaluate(costates[name], scope, CASADI) if name in costates else rate for name, rate in derived
    ]
    step = pontryagin.step_back(casadi.vertcat(*rates))
    law = pontryagin.function(
        casadi.vertcat(*(evaluate(laws[name], scope, CASADI) if name in laws else 0 for name in spec.controls))
    )
    grid = optimum.grid.split(np.full(len(optimum.grid.widths), 3)) or optimum.grid
    claimed = np.isin(list(spec.controls), list(laws))[grid.control]

    def called_for(current: Pass) -> Array:
        current.hamiltonian = hamiltonian = current.backward(current.multipliers, step)
        return np.where(
            claimed, grid.clip(grid.mean(hamiltonian.evaluate(law, current.controls)[0])), current.minimum.values
        )

    current = Pass(optimum.context, grid, system.at_effort(0.5)[grid.control], optimum.prices)
    share, least, waited = 0.5, np.inf, 0
    for _ in range(_PASSES):
        change = called_for(current) - current.values
        residual = grid.root_mean_square(change, optimum.spans)
        if residual <= _SETTLED:
            course = attempt(system, grid.policy(current.values), 1e-9)
            return course.objective if course else None
        least, waited = (residual, 0) if residual < 0.98 * least else (least, waited + 1)
        if waited * share > 8:  # It is cycling, so take shorter steps.
            share, least, waited = share / 2, np.inf, 0
        if not np.isfinite(residual):
            break
        current = current.with_values(current.values + share * change)
    return None
