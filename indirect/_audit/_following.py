"""Follow someone's own conditions: run the textbook's sweep, with their equations in place of ours.

Each pass integrates the states forward and the costates backward, and then updates the controls by

    u <- u + relaxation*(law(x, costate) - u).

The relaxation starts at 1/2 (Lenhart and Workman 2007), and is halved whenever the sweep cycles.
The controls are one flat array with an entry for each unknown of the grid.
"""

from collections.abc import Mapping
from contextlib import suppress

import casadi
import numpy as np

from epicontrol._base import SolveError
from epicontrol._language import Expr, costate_name, evaluate, multiplier_name
from epicontrol._numerics import CASADI, Array
from epicontrol._simulation import try_integrate
from indirect._audit._conventions import Convention
from indirect._passes import Pass

Claims = Mapping[str, Expr]
_PASSES = 1500
_SETTLED = 1e-5  # The sweep has settled if the root mean square change of the controls is this share of their spans.


def follow(optimum: Pass, convention: Convention, costates: Claims, laws: Claims) -> float | None:
    """Return the true objective of the control on which that sweep settles, or None if it does not settle.

    The sweep starts with each control in the middle of its range.
    """
    step, law = _compiled(optimum, convention, costates, laws)
    with suppress(SolveError):
        return _settled(optimum, step, law, laws)
    return None


def _compiled(optimum: Pass, convention: Convention, costates: Claims, laws: Claims) -> list[casadi.Function]:
    """Compile a backward step and the laws, in the sweep's own costates, which belong to sign*J."""
    system, pontryagin = optimum.context.system, optimum.context.pontryagin
    spec, equations = system.spec, system.equations
    scope = spec.scope(equations.symbols(), CASADI)
    factor, rate = (evaluate(expr, scope, CASADI) for expr in (convention.factor, convention.discount_rate))
    ours = dict(zip(spec.states, casadi.vertsplit(equations.costate), strict=True))
    scope |= {costate_name(name): spec.sign * costate / factor for name, costate in ours.items()}
    scope |= dict.fromkeys(map(multiplier_name, spec.constraints), 0.0)
    rates = dict(zip(spec.states, casadi.vertsplit(pontryagin.costate_rates), strict=True))
    for name, claim in costates.items():
        rates[name] = spec.sign * factor * evaluate(claim, scope, CASADI) - rate * ours[name]
    controls = (evaluate(laws[name], scope, CASADI) if name in laws else 0 for name in spec.controls)
    return [
        optimum.discretisation.step_back(casadi.vertcat(*rates.values())),
        pontryagin.function(casadi.vertcat(*controls)),
    ]


def _settled(optimum: Pass, step: casadi.Function, law: casadi.Function, laws: Claims) -> float | None:
    system = optimum.context.system
    grid = optimum.grid.split(np.full(len(optimum.grid.widths), 3))
    claimed = np.isin(list(system.spec.controls), list(laws))[grid.control]

    def called_for(current: Pass) -> Array:
        """Return the controls by the claimed laws, and by the right law where none is claimed."""
        samples = current.hamiltonian.evaluate(law, current.controls)[0]
        return np.where(claimed, grid.clip(grid.mean(samples)), current.law.values)

    current = Pass(optimum.context, grid, system.at_fraction(0.5)[grid.control])
    relaxation = 0.5
    least = np.inf  # This is the residual at the last clear improvement.
    waited = 0  # So many passes have gone by since then.
    for _ in range(_PASSES):
        current.hamiltonian = current.backward(step)
        change = called_for(current) - current.values
        residual = grid.root_mean_square(change, optimum.spans)
        if residual <= _SETTLED:
            trajectory = try_integrate(system, grid.plan(current.values), 1e-9)
            return trajectory.objective if trajectory else None
        if residual < 0.98 * least:
            least = residual
            waited = 0
        else:
            waited += 1
        if waited * relaxation > 8:  # It is cycling, so take shorter steps.
            relaxation /= 2
            least = np.inf
            waited = 0
        if not np.isfinite(residual):
            break
        current = current.with_values(current.values + relaxation * change)
    return None
