"""Pontryagin's conditions by automatic differentiation, and the RK4 steps that integrate them.

The sweep minimises sign*J, so its Hamiltonian is H = sign*L + costate.f + multipliers.(the budgets' integrands).
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import casadi

from epicontrol._numerics import Equations, compile_function


class Pontryagin:
    def __init__(self, equations: Equations) -> None:
        self.equations = e = equations
        self.multipliers = casadi.SX.sym("multipliers", e.left.numel())
        self.constants = casadi.vertcat(self.multipliers, e.p)
        self.integrands = casadi.vertcat(e.structure.sign * e.running, e.excess("integral"))
        weights = casadi.vertcat(e.costate, 1, self.multipliers)
        self.hamiltonian = casadi.dot(weights, casadi.vertcat(e.rates, self.integrands))
        self.costate_rates = -casadi.gradient(self.hamiltonian, e.x)
        self.bends, self.slopes = casadi.hessian(self.hamiltonian, e.u)
        self.quadratic = not casadi.depends_on(self.bends, e.u) and not e.cornered.any()
        self.separable = self.bends.nnz() == casadi.diag(self.bends).nnz()

    def function(self, *outputs: casadi.SX) -> casadi.Function:
        """Compile expressions of (t, x, u, costate, the multipliers and then the parameters)."""
        e = self.equations
        return compile_function([e.t, e.x, e.u, e.costate, self.constants], outputs)

    @cached_property
    def value(self) -> casadi.Function:
        return self.function(self.hamiltonian)

    @cached_property
    def by_controls(self) -> casadi.Function:
        """dH/du, and each second derivative by one control."""
        return self.function(self.slopes, casadi.diag(self.bends))

    @cached_property
    def coupling(self) -> casadi.Function:
        return self.function(casadi.vec(self.bends))

    @cached_property
    def rates(self) -> casadi.Function:
        return self.function(self.equations.rates, self.costate_rates, self.integrands)

    @cached_property
    def at_end(self) -> casadi.Function:
        """The terminal cost and each constraint's part at the end; and their slopes, which give the last costate."""
        e = self.equations
        limits = casadi.DM([c.sign * (c.kind == "integral") for c in e.structure.constraints.values()])
        parts = casadi.vertcat(e.structure.sign * e.terminal, e.excess("terminal") - limits * e.right)
        parts = casadi.substitute(parts, e.u, casadi.DM.zeros(e.u.numel()))  # Only rows that are 0 have controls.
        return compile_function([e.t, e.x, e.p], [parts, casadi.vec(casadi.jacobian(parts, e.x).T)])

    @cached_property
    def forward(self) -> casadi.Function:
        """One step: (x, [t, h], controls, p) -> (next x, x at its start, middle and end, the integrals, stiffness)."""
        e = self.equations
        f = compile_function([e.t, e.x, e.u, e.p], [e.rates, self.integrands])
        h, u = casadi.SX.sym("h"), casadi.SX.sym("u", e.u.numel(), 3)
        times, controls = (e.t, e.t + h / 2, e.t + h), casadi.horzsplit(u)
        after, middle, integrals = rk4(lambda i, x: f.call([times[i], x, controls[i], e.p]), e.x, h)
        turnover = casadi.norm_inf(casadi.diag(casadi.jacobian(e.rates, e.x)))
        stiffness = h * casadi.substitute(turnover, e.u, controls[1])
        outputs = [after, casadi.vertcat(e.x, middle, after), integrals, stiffness]
        return compile_function([e.x, casadi.vertcat(e.t, h), casadi.vec(u), e.p], outputs, merge=False)

    @cached_property
    def backward(self) -> casadi.Function:
        return self.step_back(self.costate_rates)

    def step_back(self, costate_rates: casadi.SX) -> casadi.Function:
        """(costate, [t, h], controls, states, constants) -> (the earlier costate, its three samples)."""
        e = self.equations
        g = self.function(costate_rates, casadi.SX(0, 1))
        h, u, x = casadi.SX.sym("h"), casadi.SX.sym("u", e.u.numel(), 3), casadi.SX.sym("x", e.x.numel(), 3)
        points = list(zip((e.t, e.t + h / 2, e.t + h), casadi.horzsplit(x), casadi.horzsplit(u), strict=True))
        before, middle, _ = rk4(lambda i, costate: g.call([*points[2 - i], costate, self.constants]), e.costate, -h)
        inputs = [e.costate, casadi.vertcat(e.t, h), casadi.vec(u), casadi.vec(x), self.constants]
        return compile_function(inputs, [before, casadi.vertcat(before, middle, e.costate)], merge=False)


def rk4(
    rates: Callable[[int, casadi.SX], casadi.SX], y: casadi.SX, h: casadi.SX
) -> tuple[casadi.SX, casadi.SX, casadi.SX]:
    """The classical step. `rates(i, y)` gives dy/dt and some integrands at its start (0), middle (1) or end (2).

    Returns y at the end, y at the middle, and the integrals. The middle is Hermite's cubic, with k4 as the last
    slope: the mean of the ends would make the other pass, which reads it, second order.
    """
    half, sixth = h / 2, h / 6
    k1, q1 = rates(0, y)
    k2, q2 = rates(1, y + half * k1)
    k3, q3 = rates(1, y + half * k2)
    k4, q4 = rates(2, y + h * k3)
    after = y + sixth * (k1 + 2 * (k2 + k3) + k4)
    middle = (y + after) / 2 + h / 8 * (k1 - k4)
    return after, middle, sixth * (q1 + 2 * (q2 + q3) + q4)


@lru_cache(maxsize=16)
def pontryagin_of(equations: Equations) -> Pontryagin:
    return Pontryagin(equations)
