"""Find the controls on boundary arcs and singular arcs, by differentiating in time until a control appears.

On a boundary arc a path constraint g stays at 0. On a singular arc the switching function phi = dH/du does.
So all their derivatives in time are 0 too, and the first one that contains u can be solved for it.
A singular arc of order q has u in the derivative of order 2q. It can be a minimum only where the generalised
Legendre-Clebsch condition holds (Kelley, Kopp and Moyer 1967):

    (-1)^q d/du (d^(2q) phi / dt^(2q)) >= 0.
"""

from dataclasses import dataclass

import sympy

from epicontrol._algebra import expanded_size, symbol, to_sympy, within
from epicontrol._language import Expr, costate_name, difference, multiplier_name
from epicontrol._spec import Constraint
from indirect._derivation._derivation import Derivation, total_of

_HIGHEST_ORDER = 4
_SECONDS = 3.0  # SymPy gets this long for each arc.
_MOST_TERMS = 2000  # An expression that multiplies out to more terms is given up.
_LONGEST = 250  # A formula with more operations is not worth printing.


@dataclass(frozen=True)
class Arc:
    """On an arc, a quantity is 0 with all its derivatives in time. The last of these contains a control."""

    derivatives: tuple[Expr, ...]  # These begin with the first derivative.
    laws: dict[str, Expr]  # The last derivative is solved for each control in which it is linear.
    legendre_clebsch: Expr | None = None  # This must not be negative.


class _TimeDerivative:
    """This differentiates along the states and costates, with the definitions written out."""

    def __init__(self, derivation: Derivation) -> None:
        self._derivation = derivation
        spec = derivation.spec
        self.controls = {symbol(name) for name, control in spec.controls.items() if not control.fixed}
        self._slack = {symbol(multiplier_name(name)): 0 for name, c in spec.constraints.items() if c.kind == "path"}

    def opened(self, value: sympy.Expr) -> sympy.Expr:
        """Write out all definitions, and set the multipliers of the path constraints to 0."""
        definitions = self._derivation.definitions
        while value.free_symbols & definitions.keys():
            value = value.xreplace(definitions)
        return value.xreplace(self._slack)

    def rate(self, value: sympy.Expr) -> sympy.Expr:
        parts = [value.diff(symbol("t")), *self._derivation.through_inputs(value)]
        for state, rate in self._derivation.spec.dynamics.items():
            parts.append(value.diff(symbol(state)) * self.opened(to_sympy(rate)))
            costate = symbol(costate_name(state))
            if costate in value.free_symbols:
                parts.append(value.diff(costate) * self.opened(total_of(self._derivation.costate_rate(state))))
        return _tidy(sympy.Add(*parts))

    def until_a_control(self, value: sympy.Expr) -> list[sympy.Expr]:
        """Return the value and its derivatives, up to the first with a control. Return [] if none is found."""
        found = [self.opened(value)]
        while not found[-1].free_symbols & self.controls:
            if len(found) > _HIGHEST_ORDER or found[-1] == 0:
                return []
            found.append(self.rate(found[-1]))
        return found

    def arc(self, found: list[sympy.Expr], controls: set[sympy.Expr]) -> Arc:
        """Solve the last derivative for each of these controls in which it is linear."""
        write = self._derivation.write
        laws = {}
        for control in sorted(controls & found[-1].free_symbols, key=str):
            coefficient = _tidy(found[-1].diff(control))
            if control not in coefficient.free_symbols:
                laws[control.name] = -_tidy(found[-1].subs(control, 0)) / coefficient
        short = {name: write(law) for name, law in laws.items() if sympy.count_ops(law) <= _LONGEST}
        return Arc(tuple(map(write, found[1:])), short)


def _tidy(value: sympy.Expr) -> sympy.Expr:
    """Factor the value, which shows what cancels. Give up if it is too large."""
    if expanded_size(value) > _MOST_TERMS:
        raise NotImplementedError
    return sympy.factor(value)


def boundary_arc(derivation: Derivation, constraint: Constraint) -> Arc | None:
    """Return the arc, or None if no control reaches the constraint or SymPy takes too long."""

    def work() -> Arc | None:
        flow = _TimeDerivative(derivation)
        found = flow.until_a_control(to_sympy(difference(constraint.left, constraint.right)))
        return flow.arc(found, flow.controls) if found else None

    return within(_SECONDS, derivation.budget, work)


def singular_arc(derivation: Derivation, name: str) -> Arc | None:
    """Return the singular arc of this control, where no path constraint is active.

    Return None if another control appears first, or if there is no short formula.
    """

    def work() -> Arc | None:
        flow = _TimeDerivative(derivation)
        control = symbol(name)
        found = flow.until_a_control(total_of(derivation.hamiltonian_derivative(name)))
        if len(found) < 3 or len(found) % 2 == 0:  # The control must appear in a derivative of even order.
            return None
        arc = flow.arc(found, {control})
        if not arc.laws:
            return None
        kelley = _tidy(derivation.spec.sign * (-1) ** (len(found) // 2) * found[-1].diff(control))
        return Arc(arc.derivatives, arc.laws, derivation.write(kelley))

    return within(_SECONDS, derivation.budget, work)
