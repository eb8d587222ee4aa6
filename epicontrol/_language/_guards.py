"""Tell a guard against 0/0, such as if(N > 0, x/N, 0), from a switch.

A guard becomes the call guard(N, x/N, 0). It has no comparison in it, so nothing later takes it for a switch.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from epicontrol._language._expression import (
    GUARD,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    Product,
    Sum,
    calls_in,
    walk,
    with_parts,
)

GUARD_FORM = "A guard against 0/0 must have the form if(N > 0, x/N, 0)"


def with_guards(expr: Expr, definitions: Mapping[str, Expr], eligible: Callable[[Expr], bool]) -> Expr:
    """Turn into a guard each `if` that asks whether an `eligible` quantity is positive, and then divides by it."""
    expr = with_parts(expr, lambda part: with_guards(part, definitions, eligible))
    match expr:
        case Call("if", (Call(">", (quantity, limit)) | Call("<", (limit, quantity)), branch, other)):
            pass
        case Call("if", (Call("<=", (quantity, limit)) | Call(">=", (limit, quantity)), other, branch)):
            pass
        case _:
            return expr
    if isinstance(quantity, Call) and quantity.function == "abs":  # The parser writes N != 0 as abs(N) > 0.
        quantity = quantity.parts[0]
    divisor = _Divisor(quantity, definitions)
    if limit == ZERO and eligible(quantity) and divisor.power_in(branch) < 0:
        return Call(GUARD, (quantity, divisor.exposed(branch), other))
    return expr


def divides_by(expr: Expr, quantity: Expr) -> bool:
    """Tell whether the expression divides by the quantity as it is typed, without looking into definitions."""
    return _Divisor(quantity, {}).power_in(expr) < 0


def guarded_quantities(expressions: Iterable[Expr]) -> list[Expr]:
    calls = (call for expr in expressions for call in calls_in(expr))
    return list(dict.fromkeys(call.parts[0] for call in calls if call.function == GUARD))


class _Divisor:
    """This finds a quantity in an expression, by name or written out, with its terms in any order."""

    def __init__(self, quantity: Expr, definitions: Mapping[str, Expr]) -> None:
        self._quantity = quantity
        self._definitions = definitions

    def _resolved(self, expr: Expr) -> Expr:
        while isinstance(expr, Name) and expr.name in self._definitions:
            expr = self._definitions[expr.name]
        return expr

    def _terms(self, expr: Expr) -> Counter[tuple[Expr, bool]]:
        expr = self._resolved(expr)
        return Counter(zip(expr.parts, expr.subtracted, strict=True) if isinstance(expr, Sum) else [(expr, False)])

    def power_in(self, expr: Expr) -> float:
        """Return the power of the quantity that all terms have as a factor. It is negative for a divisor."""
        if self._terms(expr) == self._terms(self._quantity):
            return 1
        match self._resolved(expr):
            case Product(parts, divides):
                powers = map(self.power_in, parts)
                return sum(-power if below else power for power, below in zip(powers, divides, strict=True))
            case Sum(parts):
                return self._shared_power(parts)
            case Call("if", (_, *branches)):
                return self._shared_power(branches)
            case Call(function, (_, branch, _)) if function == GUARD:
                return self.power_in(branch)
            case Call("sqrt", (base,)):
                return self.power_in(base) / 2
            case Call("^", (base, Number(exponent))):
                return self.power_in(base) * exponent
            case Call("^", (base, Name())):  # Only the sign matters, and a named exponent is taken to be positive.
                return self.power_in(base)
        return 0

    def _shared_power(self, terms: Iterable[Expr]) -> float:
        powers = [self.power_in(term) for term in terms]
        return 0 if min(powers) <= 0 <= max(powers) else min(powers, key=abs)

    def exposed(self, expr: Expr) -> Expr:
        """Write out each definition that divides by the quantity, since a guard protects only divisions within it."""
        if not isinstance(expr, Name) or expr.name not in self._definitions:
            return with_parts(expr, self.exposed)
        body = self.exposed(self._definitions[expr.name])
        divides = any(isinstance(node, Product) and self.power_in(node) < 0 for node in walk(body))
        return body if divides else expr
