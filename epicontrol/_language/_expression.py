"""Define expression trees, and evaluate them in any algebra: floats, CasADi, Pyomo or SymPy."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

from epicontrol._base import number_text

FUNCTIONS = ("exp", "log", "ln", "log10", "sqrt", "sin", "cos", "tan", "tanh", "abs", "min", "max")
# A problem may declare one of these names, and then has no such function.
UNRESERVED = ("sinh", "cosh", "asin", "acos", "atan", "floor", "ceil", "round")
ROUNDINGS = ("floor", "ceil", "round")  # They are switches too.
COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
SWITCHES = {"if": 3, "heaviside": 1, "mod": 2}  # Each has this many arguments. These names are not reserved.
GUARD = "guard"  # guard(N, a, b) is an if(N > 0, a, b) that only keeps a from dividing by 0. It is no switch.
DUALS = {"costate": "state", "multiplier": "constraint"}  # Each dual variable belongs to a thing of this kind.
_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)  # These are the precedences, from loosest to tightest.


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    name: str


class _Operation:
    """A tree never changes, and many variants of a problem share it. So it keeps what a walk through it has found."""

    parts: tuple["Expr", ...]

    @cached_property
    def _contents(self) -> tuple[tuple[str, ...], tuple["Call", ...]]:
        """These are the names and the calls among its parts, in reading order."""
        nodes = [node for part in self.parts for node in walk(part)]
        names = dict.fromkeys(node.name for node in nodes if isinstance(node, Name))
        return tuple(names), tuple(node for node in nodes if isinstance(node, Call))


@dataclass(frozen=True)
class Sum(_Operation):
    """Each term is added or subtracted. A lone subtracted term is a negation."""

    parts: tuple["Expr", ...]
    subtracted: tuple[bool, ...]


@dataclass(frozen=True)
class Product(_Operation):
    """The factors apply from left to right. Each but the first multiplies or divides."""

    parts: tuple["Expr", ...]
    divides: tuple[bool, ...]


@dataclass(frozen=True)
class Call(_Operation):
    """The function is one of `FUNCTIONS`, `UNRESERVED`, `SWITCHES` or `COMPARISONS`, or `^` or `GUARD`.

    Before groups are expanded, it may also be `sum`.
    """

    function: str
    parts: tuple["Expr", ...]


Expr = Number | Name | Sum | Product | Call
ZERO = Number(0.0)


def costate_name(state: str) -> str:
    """Return the name under which expressions refer to a state's costate. No declared name can take this form."""
    return f"costate({state})"


def multiplier_name(constraint: str) -> str:
    return f"multiplier({constraint})"


def difference(left: Expr, right: Expr) -> Expr:
    return Sum((left, right), (False, True))


def times(*factors: Expr) -> Expr:
    return Product(factors, (False,) * len(factors))


def quotient(above: Expr, below: Expr) -> Expr:
    return Product((above, below), (False, True))


def negative(term: Expr) -> Expr:
    return Sum((term,), (True,))


def plus(*terms: Expr) -> Expr:
    return Sum(terms, (False,) * len(terms))


def deciding(expr: Expr) -> tuple[Expr, ...]:
    """Return the parts that say when a switch switches. Any other expression has none."""
    if not isinstance(expr, Call) or expr.function not in (*SWITCHES, *ROUNDINGS, *COMPARISONS):
        return ()
    return expr.parts[:1] if expr.function == "if" else expr.parts


def unguarded(expr: Expr) -> Expr:
    """Return the branch of a guard that holds while its quantity is positive. Return anything else as it is."""
    return unguarded(expr.parts[1]) if isinstance(expr, Call) and expr.function == GUARD else expr


def as_if(call: Call) -> Call:
    """Return a guard as the `if` that a problem file has for it. Return any other call as it is."""
    if call.function != GUARD:
        return call
    quantity, *branches = call.parts
    return Call("if", (Call(">", (quantity, ZERO)), *branches))


def _add(terms: list[Any], subtracted: tuple[bool, ...]) -> Any:
    total = -terms[0] if subtracted[0] else terms[0]
    for term, minus in zip(terms[1:], subtracted[1:], strict=True):
        total = total - term if minus else total + term
    return total


@dataclass(frozen=True)
class Algebra:
    """An algebra says how a library spells the operations.

    `functions` has `^`, `UNRESERVED`, and `FUNCTIONS` except `ln`.
    The algebras that the solvers use also have `peak`; see `without_overflow`.
    `antilog` is `exp` where it only undoes the logarithm of a state, and so makes no switch or pulse.
    """

    functions: Mapping[str, Callable[..., Any]]
    number: Callable[[float], Any] = float
    add: Callable[[list[Any], tuple[bool, ...]], Any] = _add
    divide: Callable[[Any, Any], Any] = operator.truediv
    guards: bool = True  # If not, each guarded quantity is taken to be positive, as a derivation on paper does.


def functions_of(library: Any, **others: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    """Take from `library` the functions that all libraries name alike.

    `if_positive(x, a, b)` is a where x > 0, and b elsewhere. A library of symbols or arrays must give its own.
    """
    common = ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh"]
    common += ["sinh", "cosh", "asin", "acos", "atan", "floor", "ceil"]
    from_library = {name: getattr(library, name) for name in common if name not in others}
    found = {"^": operator.pow, "abs": abs, **from_library, **others}
    compare = {sign: partial(_compare, holds) for sign, holds in COMPARISONS.items()}
    switches = {"heaviside": partial(compare["<="], 0), "mod": operator.mod, "if": lambda c, a, b: a if c else b}
    found.setdefault("if_positive", lambda x, a, b: a if x > 0 else b)
    return {"antilog": found["exp"], "round": partial(_round, found), **compare, **switches, **found}


def _round(functions: Mapping[str, Callable[..., Any]], x: Any) -> Any:
    """Round a half away from zero. Doubling is exact, whereas adding 0.5 could itself round up."""
    floor, ceil = functions["floor"], functions["ceil"]
    return functions["if_positive"](x, floor(2 * x) - floor(x), ceil(2 * x) - ceil(x))


def _compare(holds: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """A NaN stands for an unknown, and is passed on."""
    unknown = any(isinstance(side, float) and math.isnan(side) for side in (left, right))
    return math.nan if unknown else 1.0 * holds(left, right)


def _exp(x: float) -> float:
    """Return infinity on overflow, as the other algebras do, since the enclosing expression may still be finite."""
    try:
        return math.exp(x)
    except OverflowError:
        return math.inf


def _cosh(x: float) -> float:
    return (_exp(x) + _exp(-x)) / 2


def _floor(x: float) -> float:
    """A NaN stands for an unknown, and is passed on."""
    return float(math.floor(x)) if math.isfinite(x) else x


def _ceil(x: float) -> float:
    return float(math.ceil(x)) if math.isfinite(x) else x


FLOATS = Algebra(
    functions_of(math, exp=_exp, cosh=_cosh, floor=_floor, ceil=_ceil, min=min, max=max, peak=max) | {"^": math.pow}
)


def evaluate(expr: Expr, values: Mapping[str, Any], algebra: Algebra = FLOATS) -> Any:
    if isinstance(expr, Name):
        return values[expr.name]
    if isinstance(expr, Number):
        return algebra.number(expr.value)
    if isinstance(expr, Call) and expr.function == "if":
        return _chosen(expr, values, algebra)
    if isinstance(expr, Call) and expr.function == GUARD:
        return _guarded(expr, values, algebra)
    parts = [evaluate(part, values, algebra) for part in expr.parts]
    if isinstance(expr, Sum):
        return algebra.add(parts, expr.subtracted)
    if isinstance(expr, Product):
        product = parts[0]
        for factor, divides in zip(parts[1:], expr.divides[1:], strict=True):
            product = algebra.divide(product, factor) if divides else product * factor
        return product
    function = algebra.functions[expr.function]
    return function(*parts) if len(parts) == 1 else reduce(function, parts)


def _chosen(expr: Call, values: Mapping[str, Any], algebra: Algebra) -> Any:
    """Evaluate an `if`. Where the condition is a number, skip the other branch, which may be undefined."""
    condition = evaluate(expr.parts[0], values, algebra)
    if isinstance(condition, float):
        if math.isnan(condition):
            return condition
        return evaluate(expr.parts[1] if condition else expr.parts[2], values, algebra)
    return algebra.functions["if"](condition, *(evaluate(part, values, algebra) for part in expr.parts[1:]))


def _guarded(expr: Call, values: Mapping[str, Any], algebra: Algebra) -> Any:
    """Evaluate a guard.

    A library works out both branches, and a NaN in the unused one would spoil the derivatives.
    So wherever the quantity is not positive, each divisor in the guarded branch is 1.
    """
    quantity, branch, other = expr.parts
    if not algebra.guards:
        return evaluate(branch, values, algebra)
    size = evaluate(quantity, values, algebra)
    if isinstance(size, float):
        if math.isnan(size):
            return size
        return evaluate(branch if size > 0 else other, values, algebra)
    choose = partial(algebra.functions["if_positive"], size)
    safe = replace(algebra, divide=lambda above, below: algebra.divide(above, choose(below, algebra.number(1.0))))
    return choose(evaluate(branch, values, safe), evaluate(other, values, algebra))


def with_parts(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    return expr if isinstance(expr, Name | Number) else replace(expr, parts=tuple(map(change, expr.parts)))


def walk(expr: Expr) -> Iterator[Expr]:
    """Yield every node, in reading order."""
    pending = [expr]
    while pending:
        node = pending.pop()
        yield node
        if not isinstance(node, Number | Name):
            pending.extend(reversed(node.parts))


def names_in(expr: Expr) -> list[str]:
    if isinstance(expr, Number):
        return []
    return [expr.name] if isinstance(expr, Name) else list(expr._contents[0])


def calls_in(expr: Expr) -> tuple[Call, ...]:
    if isinstance(expr, Number | Name):
        return ()
    inner = expr._contents[1]
    return (expr, *inner) if isinstance(expr, Call) else inner


def show(expr: Expr) -> str:
    """Write the expression as a problem file would have it."""
    if isinstance(expr, Number):
        return number_text(expr.value)
    if isinstance(expr, Name):
        return expr.name
    if isinstance(expr, Sum):
        terms = zip(expr.parts, expr.subtracted, strict=True)
        text = "".join((" - " if minus else " + ") + _operand(term, _SUM) for term, minus in terms)
        return ("-" if expr.subtracted[0] else "") + text[3:]
    if isinstance(expr, Product):
        factors = zip(expr.parts, expr.divides, strict=True)
        return "".join(("/" if divides else "*") + _operand(factor, _PRODUCT) for factor, divides in factors)[1:]
    expr = as_if(expr)
    if expr.function == "^":
        return "^".join(_operand(part, _POWER) for part in expr.parts)
    if expr.function == "sum":
        return "sum({} for {} in {})".format(*map(show, expr.parts))
    if expr.function in COMPARISONS:
        return f" {expr.function} ".join(_operand(part, _COMPARISON) for part in expr.parts)
    return f"{expr.function}({', '.join(map(show, expr.parts))})"


def _operand(expr: Expr, outer_precedence: int) -> str:
    """Write an operand, in brackets unless it binds tighter than the operation around it."""
    return show(expr) if _precedence(expr) > outer_precedence else f"({show(expr)})"


def _precedence(expr: Expr) -> int:
    if isinstance(expr, Sum) or (isinstance(expr, Number) and math.copysign(1, expr.value) < 0):
        return _SUM
    if isinstance(expr, Product):
        return _PRODUCT
    if isinstance(expr, Call) and expr.function in COMPARISONS:
        return _COMPARISON
    if isinstance(expr, Call) and expr.function == "^":
        return _POWER
    return _ATOM
