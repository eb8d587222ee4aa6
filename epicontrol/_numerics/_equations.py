"""Turn a problem's expressions into CasADi's symbols, from which all derivatives are taken.

    symbol       meaning
    exogenous    the time t, and then the phase parameters w
    x, costate   the states, and a costate for each
    u            the controls
    p            the parameters

Each is a column. The equations hold no number of any one problem, so problems that differ in numbers only share them,
and all that has been compiled from them. They are cached under a key that is computed from the expressions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import casadi
import numpy as np
from casadi import SX

from epicontrol._language import ZERO, Algebra, Expr, evaluate, functions_of
from epicontrol._numerics._compiled import Mask, column, compile_function, work_of
from epicontrol._numerics._timescale import NarrowFeatures
from epicontrol._spec import PhasedSpec, window_flag, without_overflow

CASADI = Algebra(
    functions_of(
        casadi,
        abs=casadi.fabs,
        min=casadi.fmin,
        max=casadi.fmax,
        peak=casadi.fmax,
        if_positive=lambda x, a, b: casadi.if_else(x <= 0, b, a),
    )
    | {"^": casadi.power, "if": casadi.if_else, "mod": lambda a, b: a - b * casadi.floor(a / b)}
)


class Equations:
    """Unless the equations are `strict`, a root of a state is defined below 0 too; see `_lenient_power`."""

    def __init__(self, spec: PhasedSpec, *, strict: bool = False) -> None:
        self._given = spec
        self.spec = without_overflow(spec)  # It has the names and expressions, but no numbers.
        self.has_roots = False
        self.t = SX.sym("t")
        self.phase_parameters = SX.sym("w", len(spec.phase_parameters))
        self.exogenous = casadi.vertcat(self.t, self.phase_parameters)
        self.x = SX.sym("x", len(spec.states))
        self.u = SX.sym("u", len(spec.controls))
        self.p = SX.sym("p", len(spec.parameters))
        self.costate = SX.sym("costate", len(spec.states))
        lenient: dict[str, Callable[..., SX]] = {
            "^": self._lenient_power,
            "sqrt": lambda base: self._lenient_power(base, 0.5),
        }
        self._algebra = CASADI if strict else Algebra({**CASADI.functions, **lenient})
        self.scope = self.spec.scope(self.symbols(), self._algebra)
        self.rates = self.column(self.spec.dynamics.values())
        self.running = self.column([self.spec.running])
        self.terminal = self.column([self.spec.terminal])
        self.after_event = self.x + self.column(self.spec.jumps.get(name, ZERO) for name in spec.states)
        self.left = self.column(constraint.left for constraint in self.spec.constraints.values())
        self.right = self.column(constraint.right for constraint in self.spec.constraints.values())

    def symbols(self) -> dict[str, SX]:
        """Return the symbol of each name that is not a definition."""
        spec, symbols = self.spec, {"t": self.t}
        tables = (spec.phase_parameters, spec.states, spec.controls, spec.parameters)
        for names, vector in zip(tables, (self.phase_parameters, self.x, self.u, self.p), strict=True):
            if names:
                symbols.update(zip(names, casadi.vertsplit(vector), strict=True))
        return symbols

    def _lenient_power(self, base: SX | float, exponent: SX | float) -> SX:
        """From 0 down, let a root of a state be 0 with a derivative of 0. Trial values go there when it runs out."""
        base, exponent = SX(base), SX(exponent)
        if not casadi.depends_on(base, self.x) or exponent.is_integer():
            return base**exponent
        self.has_roots = True
        whole = casadi.logic_and(exponent == casadi.floor(exponent), exponent != 1)
        defined = casadi.logic_or(casadi.logic_or(base > 0, exponent <= 0), whole)
        otherwise = casadi.if_else(exponent == 1, base, 0)
        return casadi.if_else(defined, casadi.if_else(defined, base, 1) ** exponent, otherwise)

    @cached_property
    def strict(self) -> "Equations":
        """These are the equations as typed, for the replay. In them a root of a negative number is undefined."""
        return Equations(self._given, strict=True) if self.has_roots else self

    def column(self, expressions: Iterable[Expr]) -> SX:
        return column([evaluate(expr, self.scope, self._algebra) for expr in expressions])

    def function(self, *outputs: SX) -> casadi.Function:
        """Compile expressions as a function of (exogenous, x, u, p)."""
        return compile_function([self.exogenous, self.x, self.u, self.p], outputs)

    def later(self, delay: SX) -> SX:
        """Return the exogenous vector after this delay, within the same phase."""
        return casadi.vertcat(self.t + delay, self.phase_parameters)

    @cached_property
    def jump(self) -> casadi.Function:
        """This maps (exogenous, x before, the costate after, p) to x after and the costate before.

        If an event gives x after = g(x), then the costate before is g'(x)^T times the costate after.
        """
        before = casadi.gradient(casadi.dot(self.costate, self.after_event), self.x)
        return compile_function([self.exogenous, self.x, self.costate, self.p], [self.after_event, before])

    def across_event(self, exogenous: SX, x: SX, costate: SX) -> list[SX]:
        """Return x after any event, and the costate before it."""
        if not self.spec.jumps:
            return [x, costate]
        return list(self.jump.call([exogenous, x, costate, self.p]))

    def excess(self, kind: str) -> SX:
        """Return sign*(left - right) for each constraint of this kind, within its window, and 0 for the others.

        For an integral constraint this is the integrand sign*left, without the constant limit.
        """
        rows = []
        for index, (name, constraint) in enumerate(self.spec.constraints.items()):
            limit = 0 if kind == "integral" else self.right[index]
            excess = constraint.sign * (self.left[index] - limit)
            if constraint.during:
                excess = casadi.if_else(self.scope[window_flag(name)], excess, 0)
            rows.append(excess if constraint.kind == kind else 0)
        return column(rows)

    @cached_property
    def pointwise(self) -> casadi.Function:
        """This gives the rates, the running cost, the terminal cost, and the constraints' left and right sides."""
        return self.function(self.rates, self.running, self.terminal, self.left, self.right)

    @cached_property
    def peaks(self) -> casadi.Function:
        """This gives the expression of each peak, with the sign that it has in the minimised objective."""
        return self.function(self.spec.sign * self.column(self.spec.peaks))

    @cached_property
    def guarded(self) -> casadi.Function:
        return self.function(self.column(self.spec.guarded))

    @cached_property
    def curvature(self) -> casadi.Function:
        """This gives two numbers for each control: d2(cost)/du2, and the sum of all other |d2(term)/du2|.

        The other terms of the Hamiltonian are the rates and the integrands of the integral constraints.
        """
        terms = casadi.vertcat(self.spec.sign * self.running, self.rates, self.excess("integral"))
        firsts = casadi.horzsplit(casadi.jacobian(terms, self.u))
        seconds = [casadi.jacobian(first, u) for first, u in zip(firsts, casadi.vertsplit(self.u), strict=True)]
        of_cost = column([second[0] for second in seconds])
        of_others = column([casadi.norm_1(second[1:]) for second in seconds])
        return self.function(of_cost, of_others)

    @cached_property
    def nonsmooth_controls(self) -> Mask:
        """These controls pass through abs, min or max, whose corners no second derivative shows."""
        read = self.spec.reads(*(call for call in self.spec.calls() if call.function in ("abs", "min", "max")))
        return np.array([name in read for name in self.spec.controls], dtype=bool)

    @cached_property
    def narrow_features(self) -> NarrowFeatures:
        return NarrowFeatures(self.spec)

    @cached_property
    def weight(self) -> float:
        """One evaluation takes this many times the work of a small model."""
        return max(work_of(self.pointwise), 1.0)


@dataclass(frozen=True)
class _CacheEntry:
    key: tuple[object, ...]
    spec: PhasedSpec = field(compare=False)


def equations_of(spec: PhasedSpec) -> Equations:
    """The equations see only what is in their key, so they cannot hold anything that is out of date."""
    blank = spec.without_numbers()
    return _cached_equations(_CacheEntry(blank.key(), blank))


@lru_cache(maxsize=16)
def _cached_equations(entry: _CacheEntry) -> Equations:
    return Equations(entry.spec)
