"""The controls on boundary arcs and singular arcs, by differentiating in time until a control appears."""

from dataclasses import dataclass

import sympy

from epicontrol._algebra import expanded_size, symbol, to_sympy, within
from epicontrol._language import Expr, costate_name, difference, multiplier_name
from epicontrol._spec import Constraint
from indirect._derivation._derivation import Derivation, total_of

_HIGHEST_ORDER = 4
_SECONDS = 3.0  # for each arc
_MOST_TERMS, _LONGEST = 2000, 250  # that are multiplied out; and operations in a formula that is still worth printing


@dataclass(frozen=True)
class Arc:
    """On it, a quantity is 0 with all its derivatives in time. The last of these contains a control."""

    derivatives: tuple[Expr, ...]  # from the first on
    laws: dict[str, Expr]  # that last one, solved for each control in which it is linear
    legendre_clebsch: Expr | None = None  # must not be negative


class _TimeDerivative:
    """Derivatives along the states and costates, with the definitions written out."""

    def __init__(self, derivation: Derivation) -> None:
        self._derivation, spec = derivation, derivation.spec
        self.controls = {symbol(name) for name, control in spec.controls.items() if not control.fixed}
        self._slack = {symbol(multiplier_name(name)): 0 for name, c in spec.constraints.items() if c.kind == "path"}

    def opened(self, value: sympy.Expr) -> sympy.Expr:
        while value.free_symbols & (definitions := self._derivation.definitions).keys():
            value = value.xreplace(definitions)
        return value.xreplace(self._slack)

    def rate(self, value: sympy.Expr) -> sympy.Expr:
        parts = [value.diff(symbol("t")), *self._derivation.through_inputs(value)]
        for state, rate in self._derivation.spec.dynamics.items():
            parts.append(value.diff(symbol(state)) * self.opened(to_sympy(rate)))
            if (costate := symbol(costate_name(state))) in value.free_symbols:
                parts.append(value.diff(costate) * self.opened(total_of(self._derivation.costate_rate(state))))
        return _tidy(sympy.Add(*parts))

    def until_a_control(self, value: sympy.Expr) -> list[sympy.Expr]:
        """The derivatives up to the first that has a control; none if there is no such."""
        found = [self.opened(value)]
        while not found[-1].free_symbols & self.controls:
            if len(found) > _HIGHEST_ORDER or found[-1] == 0:
                return []
            found.append(self.rate(found[-1]))
        return found

    def arc(self, found: list[sympy.Expr], controls: set[sympy.Expr]) -> Arc:
        laws, write = {}, self._derivation.write
        for control in sorted(controls & found[-1].free_symbols, key=str):
            if control not in (slope := _tidy(found[-1].diff(control))).free_symbols:
                laws[control.name] = -_tidy(found[-1].subs(control, 0)) / slope
        short = {name: write(law) for name, law in laws.items() if sympy.count_ops(law) <= _LONGEST}
        return Arc(tuple(map(write, found[1:])), short)


def _tidy(value: sympy.Expr) -> sympy.Expr:
    """Factored, which shows what cancels."""
    if expanded_size(value) > _MOST_TERMS:
        raise NotImplementedError
    return sympy.factor(value)


def boundary_arc(derivation: Derivation, constraint: Constraint) -> Arc | None:
    """None if no control reaches the constraint, or SymPy takes too long."""

    def work() -> Arc | None:
        flow = _TimeDerivative(derivation)
        found = flow.until_a_control(to_sympy(difference(constraint.left, constraint.right)))
        return flow.arc(found, flow.controls) if found else None

    return within(_SECONDS, derivation.budget, work)


def singular_arc(derivation: Derivation, name: str) -> Arc | None:
    """Where no path constraint is active. None if another control appears first, or there is no short formula."""

    def work() -> Arc | None:
        flow, control = _TimeDerivative(derivation), symbol(name)
        found = flow.until_a_control(total_of(derivation.slope(name)))
        if len(found) < 3 or len(found) % 2 == 0 or not (arc := flow.arc(found, {control})).laws:
            return None
        kelley = _tidy(derivation.spec.sign * (-1) ** (len(found) // 2) * found[-1].diff(control))
        return Arc(arc.derivatives, arc.laws, derivation.write(kelley))

    return within(_SECONDS, derivation.budget, work)
