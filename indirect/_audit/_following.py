"""What comes of following someone's own conditions: the textbook's sweep, with their equations in place of ours."""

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
_SETTLED = 1e-5  # root mean square change of the controls, as a share of their spans


def follow(optimum: Pass, convention: Convention, costates: Claims, laws: Claims) -> float | None:
    """The true objective of the control on which that sweep settles, from half effort; None if it does not settle."""
    step, law = _compiled(optimum, convention, costates, laws)
    with suppress(SolveError):
        return _settled(optimum, step, law, laws)
    return None


def _compiled(optimum: Pass, convention: Convention, costates: Claims, laws: Claims) -> list[casadi.Function]:
    """A step back and the laws, in the sweep's own costates, which belong to sign*J."""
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
    system, spec = optimum.context.system, optimum.context.system.spec
    grid = optimum.grid.split(np.full(len(optimum.grid.widths), 3))
    claimed = np.isin(list(spec.controls), list(laws))[grid.control]

    def called_for(current: Pass) -> Array:
        current.hamiltonian = hamiltonian = current.backward(step)
        return np.where(
            claimed, grid.clip(grid.mean(hamiltonian.evaluate(law, current.controls)[0])), current.law.values
        )

    current = Pass(optimum.context, grid, system.at_fraction(0.5)[grid.control])
    share, least, waited = 0.5, np.inf, 0
    for _ in range(_PASSES):
        change = called_for(current) - current.values
        residual = grid.root_mean_square(change, optimum.spans)
        if residual <= _SETTLED:
            course = try_integrate(system, grid.plan(current.values), 1e-9)
            return course.objective if course else None
        least, waited = (residual, 0) if residual < 0.98 * least else (least, waited + 1)
        if waited * share > 8:  # It is cycling, so take shorter steps.
            share, least, waited = share / 2, np.inf, 0
        if not np.isfinite(residual):
            break
        current = current.with_values(current.values + share * change)
    return None
