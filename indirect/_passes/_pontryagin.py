"""Derive Pontryagin's conditions by automatic differentiation (Lenhart and Workman 2007; Hartl et al. 1995).

The sweep minimises sign*J. With the rates f and the running cost L, its Hamiltonian is

    H = sign*L + costate.f + nu.(the integrands of the integral constraints) + mu(t).(the path constraints),

and the conditions are

    d(costate)/dt = -dH/dx,    costate(T) = d/dx (sign*terminal + nu.(the terminal constraints)),    u minimises H.

Integral and terminal constraints are the *endpoint* constraints. Each has one multiplier in nu.
Each path constraint has a multiplier mu(t) per unit of time.
"""

from functools import cached_property, lru_cache

import casadi
from casadi import SX

from epicontrol._numerics import Equations, column, compile_function


def _rows(table: SX, indices: list[int]) -> SX:
    return column([table[index] for index in indices])


class Pontryagin:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        kinds = [constraint.kind for constraint in equations.spec.constraints.values()]
        # These are indices among the problem's constraints.
        self.paths = [index for index, kind in enumerate(kinds) if kind == "path"]
        self.endpoints = [index for index, kind in enumerate(kinds) if kind != "path"]
        self.nu = SX.sym("nu", len(self.endpoints))
        self.mu = SX.sym("mu", len(self.paths))
        self.constants = casadi.vertcat(self.nu, equations.p)

        cost = equations.spec.sign * equations.running
        self.integrands = casadi.vertcat(cost, _rows(equations.excess("integral"), self.endpoints))
        self.path_constraints = _rows(equations.excess("path"), self.paths)
        weights = casadi.vertcat(equations.costate, 1, self.nu, self.mu)
        self.hamiltonian = casadi.dot(weights, casadi.vertcat(equations.rates, self.integrands, self.path_constraints))
        self.costate_rates = -casadi.gradient(self.hamiltonian, equations.x)

        self._hessian, self._gradient = casadi.hessian(self.hamiltonian, equations.u)
        self.quadratic = not casadi.depends_on(self._hessian, equations.u) and not equations.nonsmooth_controls.any()
        self.separable = self._hessian.nnz() == casadi.diag(self._hessian).nnz()  # No term has two controls.

    def function(self, *outputs: SX) -> casadi.Function:
        """Compile expressions as a function of (exogenous, x, u, the costates and mu, nu and p)."""
        eq = self.equations
        return compile_function(
            [eq.exogenous, eq.x, eq.u, casadi.vertcat(eq.costate, self.mu), self.constants], outputs
        )

    @cached_property
    def value(self) -> casadi.Function:
        return self.function(self.hamiltonian)

    @cached_property
    def control_derivatives(self) -> casadi.Function:
        """This gives dH/du, and the diagonal of the Hessian d2H/du2."""
        return self.function(self._gradient, casadi.diag(self._hessian))

    @cached_property
    def control_hessian(self) -> casadi.Function:
        return self.function(casadi.vec(self._hessian))

    @cached_property
    def rates(self) -> casadi.Function:
        """This gives dx/dt, d(costate)/dt, and the integrands of the cost and the endpoint constraints."""
        return self.function(self.equations.rates, self.costate_rates, self.integrands)

    @cached_property
    def path_excess(self) -> casadi.Function:
        return self.equations.function(self.path_constraints)

    @cached_property
    def at_end(self) -> casadi.Function:
        """This maps (exogenous, x, p) to the terminal parts of the cost and the endpoint constraints.

        It also gives their gradients by x, one after another. An integral constraint's terminal part is -sign*limit.
        """
        eq = self.equations
        signs = casadi.DM([each.sign if each.kind == "integral" else 0 for each in eq.spec.constraints.values()])
        constraints = _rows(eq.excess("terminal") - signs * eq.right, self.endpoints)
        parts = casadi.vertcat(eq.spec.sign * eq.terminal, constraints)
        parts = casadi.substitute(parts, eq.u, casadi.DM.zeros(eq.u.numel()))  # Only rows that are 0 have controls.
        return compile_function([eq.exogenous, eq.x, eq.p], [parts, casadi.vec(casadi.jacobian(parts, eq.x).T)])

    @cached_property
    def hessian_at_end(self) -> casadi.Function:
        """This gives the Hessian by x of those terminal parts, weighted with 1 and nu."""
        eq = self.equations
        weighted = casadi.dot(casadi.vertcat(1, self.nu), self.at_end.call([eq.exogenous, eq.x, eq.p])[0])
        return compile_function([eq.exogenous, eq.x, self.constants], [casadi.vec(casadi.hessian(weighted, eq.x)[0])])


@lru_cache(maxsize=16)
def pontryagin_of(equations: Equations) -> Pontryagin:
    return Pontryagin(equations)
