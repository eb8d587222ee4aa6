"""Pontryagin's conditions by automatic differentiation, and the steps that integrate them.

The sweep minimises sign*J, so its Hamiltonian is H = sign*L + costate.f + multipliers.(the budgets' integrands)
+ densities.(the path constraints). Budgets and terminal conditions are the totals: each has one multiplier.
"""

from functools import cached_property, lru_cache

import casadi

from epicontrol._numerics import Equations, column, compile_function
from indirect._passes._steps import Stepper, between, rk4, rosenbrock


def _rows(table: casadi.SX, indices: list[int]) -> casadi.SX:
    return column([table[index] for index in indices])


class Pontryagin:
    def __init__(self, equations: Equations) -> None:
        self.equations = e = equations
        on_path = [constraint.kind == "path" for constraint in e.structure.constraints.values()]
        self.paths, self.totals = ([i for i, path in enumerate(on_path) if path == kind] for kind in (True, False))
        self.multipliers = casadi.SX.sym("multipliers", len(self.totals))
        self.densities = casadi.SX.sym("densities", len(self.paths))
        self.constants = casadi.vertcat(self.multipliers, e.p)
        self.integrands = casadi.vertcat(e.structure.sign * e.running, _rows(e.excess("integral"), self.totals))
        self.limits = _rows(e.excess("path"), self.paths)
        weights = casadi.vertcat(e.costate, 1, self.multipliers, self.densities)
        self.hamiltonian = casadi.dot(weights, casadi.vertcat(e.rates, self.integrands, self.limits))
        self.costate_rates = -casadi.gradient(self.hamiltonian, e.x)
        self.bends, self.slopes = casadi.hessian(self.hamiltonian, e.u)
        self.quadratic = not casadi.depends_on(self.bends, e.u) and not e.cornered.any()
        self.separable = self.bends.nnz() == casadi.diag(self.bends).nnz()

    def function(self, *outputs: casadi.SX) -> casadi.Function:
        """Compile expressions of (clock, x, u, costate and densities, the multipliers and then the parameters)."""
        e = self.equations
        return compile_function([e.clock, e.x, e.u, casadi.vertcat(e.costate, self.densities), self.constants], outputs)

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
    def path_excess(self) -> casadi.Function:
        return self.equations.function(self.limits)

    @cached_property
    def at_end(self) -> casadi.Function:
        """The terminal cost and each total's part at the end; and their slopes, which give the last costate."""
        e = self.equations
        limits = casadi.DM([c.sign * (c.kind == "integral") for c in e.structure.constraints.values()])
        parts = casadi.vertcat(
            e.structure.sign * e.terminal, _rows(e.excess("terminal") - limits * e.right, self.totals)
        )
        parts = casadi.substitute(parts, e.u, casadi.DM.zeros(e.u.numel()))  # Only rows that are 0 have controls.
        return compile_function([e.clock, e.x, e.p], [parts, casadi.vec(casadi.jacobian(parts, e.x).T)])

    @cached_property
    def bends_at_end(self) -> casadi.Function:
        """The second derivatives of those parts, weighted with 1 and the multipliers."""
        e = self.equations
        weighted = casadi.dot(casadi.vertcat(1, self.multipliers), self.at_end.call([e.clock, e.x, e.p])[0])
        return compile_function([e.clock, e.x, self.constants], [casadi.vec(casadi.hessian(weighted, e.x)[0])])

    @cached_property
    def explicit(self) -> "Steps":
        return Steps(self, rk4, "RK4")

    @cached_property
    def implicit(self) -> "Steps":
        return Steps(self, rosenbrock, "Rosenbrock")


class Steps:
    """The states' and the costates' equations, with one kind of step."""

    def __init__(self, pontryagin: Pontryagin, stepper: Stepper, name: str) -> None:
        self._pontryagin, self._stepper, self.name = pontryagin, stepper, name
        self._h, self._u = casadi.SX.sym("h"), casadi.SX.sym("u", pontryagin.equations.u.numel(), 3)

    @cached_property
    def forward(self) -> casadi.Function:
        """One step: (x, [clock, h], controls, p) -> (next x, x at its start, middle and end, the integrals, strain).

        The next x is after any event at the step's end.
        """
        e, h, u = self._pontryagin.equations, self._h, self._u
        f = compile_function([e.clock, e.x, e.u, e.p], [e.rates, self._pontryagin.integrands])
        step = self._stepper(lambda s, x: f.call([e.later(s * h), x, between(u, s), e.p]), e.x, h)
        strain = step.strain
        if e.has_roots:  # A root's turnover is infinite where its state runs out, but that is over within the step.
            strain = casadi.fmin(strain, casadi.substitute(strain, e.x, step.after))
        outputs = [
            e.jumped(e.later(h), step.after, e.costate)[0],
            casadi.vertcat(e.x, step.middle, step.after),
            step.integrals,
            strain,
        ]
        return compile_function(
            [e.x, casadi.vertcat(e.clock, h), casadi.vec(u), e.p], outputs, self._stepper is not rk4
        )

    @cached_property
    def backward(self) -> casadi.Function:
        return self.step_back(self._pontryagin.costate_rates)

    @cached_property
    def expansion(self) -> casadi.Function:
        """(x, [clock, h], controls, the next costate and the path multipliers, constants) -> derivatives by x and u.

        The first are those of the next x, the integrals and the path constraints at the three samples; the second are
        those of their sum, as H weighs them.
        """
        pontryagin, e, h, u = self._pontryagin, self._pontryagin.equations, self._h, self._u
        inputs = [e.x, casadi.vertcat(e.clock, h), casadi.vec(u)]
        after, states, integrals, _ = self.forward.call([*inputs, e.p])
        x = casadi.reshape(states, -1, 3)
        limits = [pontryagin.path_excess.call([e.later(k * h / 2), x[:, k], u[:, k], e.p])[0] for k in range(3)]
        results, variables = casadi.vertcat(after, integrals, *limits), casadi.vertcat(e.x, casadi.vec(u))
        masses = casadi.SX.sym("masses", 3 * len(pontryagin.paths))
        weighted = casadi.dot(casadi.vertcat(e.costate, 1, pontryagin.multipliers, masses), results)
        outputs = [casadi.jacobian(results, variables).T, casadi.hessian(weighted, variables)[0]]
        inputs += [casadi.vertcat(e.costate, masses), pontryagin.constants]
        return compile_function(inputs, [casadi.vec(output) for output in outputs], merge=False)

    @cached_property
    def steered(self) -> casadi.Function:
        """A step whose controls respond to z = (x, the budgets so far, the last controls).

        (z, [clock, h], the planned z, the planned controls, the gains, the controls' limits, p) -> (next z, controls)
        """
        e, count = self._pontryagin.equations, self._u.numel()
        spent = casadi.SX.sym("spent", len(self._pontryagin.totals))
        z, step = casadi.vertcat(e.x, spent, e.u), casadi.vertcat(e.clock, self._h)
        planned, gains = casadi.SX.sym("planned", z.numel()), casadi.SX.sym("gains", z.numel(), count)
        wanted, low, high = (casadi.SX.sym(name, count) for name in ("wanted", "low", "high"))
        controls = casadi.fmin(casadi.fmax(wanted + casadi.mtimes(gains.T, z - planned), low), high)
        after, _, integrals, _ = self.forward.call([e.x, step, controls, e.p])
        later = casadi.vertcat(after, spent + integrals[1:, 0], controls[count - e.u.numel() :])
        return compile_function([z, step, planned, wanted, casadi.vec(gains), low, high, e.p], [later, controls], False)

    def step_back(self, costate_rates: casadi.SX) -> casadi.Function:
        """(costate, [clock, h], samples of (x, u, densities), constants) -> (the earlier costate, its samples)."""
        pontryagin, e, h, u = self._pontryagin, self._pontryagin.equations, self._h, self._u
        g, x = pontryagin.function(costate_rates, casadi.SX(0, 1)), casadi.SX.sym("x", e.x.numel(), 3)
        densities = casadi.SX.sym("densities", len(pontryagin.paths), 3)

        def rates(back: float | casadi.SX, costate: casadi.SX) -> list[casadi.SX]:
            s = 1 - back
            duals = casadi.vertcat(costate, between(densities, s))
            return list(g.call([e.later(s * h), between(x, s), between(u, s), duals, pontryagin.constants]))

        last = e.jumped(e.later(h), x[:, 2], e.costate)[1]
        before, middle, *_ = self._stepper(rates, e.costate, -h)
        if e.structure.changes:
            before, middle = casadi.substitute([before, middle], [e.costate], [last])
        samples = casadi.vec(casadi.vertcat(x, u, densities))
        outputs = [before, casadi.vec(casadi.vertcat(casadi.horzcat(before, middle, last), densities))]
        inputs = [e.costate, casadi.vertcat(e.clock, h), samples, pontryagin.constants]
        return compile_function(inputs, outputs, self._stepper is not rk4)


@lru_cache(maxsize=16)
def pontryagin_of(equations: Equations) -> Pontryagin:
    return Pontryagin(equations)
