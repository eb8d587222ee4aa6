"""Compile one step of the states forward, and one of the costates backward.

A step has the width h, and three samples of each control: at its start, middle and end. In the signatures below,
`step` is the row (t, w, h), and `controls` has those 3*m samples. The states and costates are returned at the same
three points, because each pass reads the other's samples.
"""

from functools import cached_property, lru_cache

import casadi
from casadi import SX

from epicontrol._numerics import compile_function
from indirect._passes._pontryagin import Pontryagin
from indirect._passes._steps import between, rk4, rosenbrock


class Discretisation:
    """This holds the steps of one problem's equations, which are explicit (RK4) or `implicit` (RODAS4)."""

    def __init__(self, pontryagin: Pontryagin, *, implicit: bool) -> None:
        self._pontryagin, self._equations = pontryagin, pontryagin.equations
        self._stepper = rosenbrock if implicit else rk4
        self._merge = implicit  # Only an implicit step repeats subexpressions.
        self.name = "Rosenbrock" if implicit else "RK4"
        self._h = SX.sym("h")
        self._u = SX.sym("u", self._equations.u.numel(), 3)
        self._step = casadi.vertcat(self._equations.exogenous, self._h)

    @cached_property
    def forward(self) -> casadi.Function:
        """This maps (x, step, controls, p) to the next x, the three samples of x, the integrals, and the step ratio.

        The next x is after any event at the step's end, and the last sample is before it.
        """
        eq, h, u = self._equations, self._h, self._u
        rates = compile_function([eq.exogenous, eq.x, eq.u, eq.p], [eq.rates, self._pontryagin.integrands])
        step = self._stepper(lambda s, x: rates.call([eq.later(s * h), x, between(u, s), eq.p]), eq.x, h)
        ratio = step.ratio
        if eq.has_roots:  # A root changes infinitely fast where its state runs out, but that is over within the step.
            ratio = casadi.fmin(ratio, casadi.substitute(ratio, eq.x, step.after))
        next_x = eq.across_event(eq.later(h), step.after, eq.costate)[0]
        outputs = [next_x, casadi.vertcat(eq.x, step.middle, step.after), step.integrals, ratio]
        return compile_function([eq.x, self._step, casadi.vec(u), eq.p], outputs, merge=self._merge)

    @cached_property
    def backward(self) -> casadi.Function:
        return self.step_back(self._pontryagin.costate_rates)

    def step_back(self, costate_rates: SX) -> casadi.Function:
        """Compile (the later costate, step, samples of (x, u, mu), nu and p) -> the earlier costate, and samples.

        The samples that are returned are those of (costate, mu).
        """
        pontryagin, eq, h, u = self._pontryagin, self._equations, self._h, self._u
        compiled = pontryagin.function(costate_rates, SX(0, 1))
        x, mu = SX.sym("x", eq.x.numel(), 3), SX.sym("mu", len(pontryagin.paths), 3)

        def rates(fraction_back: float | SX, costate: SX) -> list[SX]:
            s = 1 - fraction_back
            duals = casadi.vertcat(costate, between(mu, s))
            return list(compiled.call([eq.later(s * h), between(x, s), between(u, s), duals, pontryagin.constants]))

        last = eq.across_event(eq.later(h), x[:, 2], eq.costate)[1]
        first, middle, *_ = self._stepper(rates, eq.costate, -h)
        if eq.spec.jumps:  # The step begins from the costate before the event.
            first, middle = casadi.substitute([first, middle], [eq.costate], [last])
        inputs = [eq.costate, self._step, casadi.vec(casadi.vertcat(x, u, mu)), pontryagin.constants]
        outputs = [first, casadi.vec(casadi.vertcat(casadi.horzcat(first, middle, last), mu))]
        return compile_function(inputs, outputs, merge=self._merge)

    @cached_property
    def derivatives(self) -> casadi.Function:
        """This maps (x, step, controls, weights, nu and p) to a Jacobian and a Hessian, both by (x, controls).

        The Jacobian is that of the step's results: the next x, the integrals, and the path constraints at each sample.
        The Hessian is that of their weighted sum. `weights` has the later costate, and then mu times Simpson's weights.
        """
        pontryagin, eq, h, u = self._pontryagin, self._equations, self._h, self._u
        inputs = [eq.x, self._step, casadi.vec(u)]
        next_x, samples, integrals, _ = self.forward.call([*inputs, eq.p])
        x = casadi.reshape(samples, -1, 3)
        paths = [pontryagin.path_excess.call([eq.later(k * h / 2), x[:, k], u[:, k], eq.p])[0] for k in range(3)]
        results = casadi.vertcat(next_x, integrals, *paths)
        variables = casadi.vertcat(eq.x, casadi.vec(u))
        path_weights = SX.sym("path_weights", 3 * len(pontryagin.paths))
        lagrangian = casadi.dot(casadi.vertcat(eq.costate, 1, pontryagin.nu, path_weights), results)
        outputs = [casadi.jacobian(results, variables).T, casadi.hessian(lagrangian, variables)[0]]
        inputs += [casadi.vertcat(eq.costate, path_weights), pontryagin.constants]
        return compile_function(inputs, [casadi.vec(output) for output in outputs], merge=False)

    @cached_property
    def closed_loop(self) -> casadi.Function:
        """This is a step forward whose controls respond to z = (x, the integrals so far, the last controls):

            controls = clip(planned controls + gains*(z - planned z), low, high).

        It maps (z, step, planned z, planned controls, gains, low, high, p) to the next z and those controls.
        """
        eq, count = self._equations, self._u.numel()
        so_far = SX.sym("so_far", len(self._pontryagin.endpoints))
        z = casadi.vertcat(eq.x, so_far, eq.u)
        planned_z, gains = SX.sym("planned_z", z.numel()), SX.sym("gains", z.numel(), count)
        planned, low, high = (SX.sym(name, count) for name in ("planned", "low", "high"))
        controls = casadi.fmin(casadi.fmax(planned + casadi.mtimes(gains.T, z - planned_z), low), high)
        next_x, _, integrals, _ = self.forward.call([eq.x, self._step, controls, eq.p])
        next_z = casadi.vertcat(next_x, so_far + integrals[1:, 0], controls[count - eq.u.numel() :])
        inputs = [z, self._step, planned_z, planned, casadi.vec(gains), low, high, eq.p]
        return compile_function(inputs, [next_z, controls], merge=False)


@lru_cache(maxsize=32)
def discretisation_of(pontryagin: Pontryagin, *, implicit: bool) -> Discretisation:
    return Discretisation(pontryagin, implicit=implicit)
