"""A condition is an expression that is worth 1 or 0. These functions build conditions, and drop what is decided."""

from collections.abc import Callable

from epicontrol._language import COMPARISONS, ZERO, Call, Expr, Number, Product, Sum, difference, with_parts
from epicontrol._sbml._terms import ONE, Parts, gap, product

MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}  # These signs hold once the sides are swapped.
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}


def factors_of(expr: Expr) -> Parts:
    """A product is true if all its factors are. Any other expression is its own only factor."""
    return expr.parts if isinstance(expr, Product) and not any(expr.divides) else [expr]


def _negation_of(expr: Expr) -> Expr | None:
    """Return c if the expression is `1 - c` with a condition c, and else None."""
    is_one_minus = isinstance(expr, Sum) and expr.subtracted == (False, True) and expr.parts[0] == ONE
    if isinstance(expr, Sum) and is_one_minus and _is_condition(expr.parts[1]):
        return expr.parts[1]
    return None


def _is_condition(expr: Expr) -> bool:
    if isinstance(expr, Call):
        return expr.function in COMPARISONS
    if isinstance(expr, Product):
        return not any(expr.divides) and all(map(_is_condition, expr.parts))
    return expr in (ZERO, ONE) or _negation_of(expr) is not None


def truth(expr: Expr) -> Expr:
    """Return the condition that the expression is true. In SBML every number but 0 is true."""
    if _is_condition(expr):
        return expr
    if isinstance(expr, Number):
        return ONE
    factors = factors_of(expr)
    if len(factors) > 1:
        return all_of(factors)
    return Call(">", (Call("abs", (expr,)), ZERO))


def negated(expr: Expr) -> Expr:
    condition = truth(expr)
    if isinstance(condition, Number):
        return ONE if condition == ZERO else ZERO
    if isinstance(condition, Call):
        return Call(_OPPOSITE[condition.function], condition.parts)
    return _negation_of(condition) or difference(ONE, condition)


def all_of(parts: Parts) -> Expr:
    conditions = [factor for part in parts for factor in factors_of(truth(part))]
    if ZERO in conditions:
        return ZERO
    return product(list(dict.fromkeys(conditions)))


def any_of(parts: Parts) -> Expr:
    return negated(all_of([negated(part) for part in parts]))


def compared(left: Expr, sign: str, right: Expr) -> Expr:
    """Return the comparison, or 1 or 0 if no parameter can change it."""
    excess = gap(left, right)
    if excess is None:
        return Call(sign, (left, right))
    return ONE if COMPARISONS[sign](excess, 0) else ZERO


def chosen(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    """Return `if(condition, then, otherwise)`, or one branch if the choice is made already."""
    if condition == ZERO:
        return otherwise
    if isinstance(condition, Number) or then == otherwise:
        return then
    return Call("if", (condition, then, otherwise))


def rebuilt(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Apply `change` to the parts of the expression. If it is a condition, drop what is then decided."""
    if not _is_condition(expr) or isinstance(expr, Number):
        return with_parts(expr, change)
    inner = _negation_of(expr)
    if inner is not None:
        return negated(change(inner))
    if not isinstance(expr, Call):
        return all_of([change(factor) for factor in factors_of(expr)])
    left, right = map(change, expr.parts)
    if isinstance(left, Call) and left.function == "abs" and right == ZERO and expr.function in (">", "<="):
        # `truth` writes x as abs(x) > 0, and the changed x may be a condition itself.
        return truth(left.parts[0]) if expr.function == ">" else negated(left.parts[0])
    return compared(left, expr.function, right)
