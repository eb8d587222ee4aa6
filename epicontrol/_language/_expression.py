"""Expression trees, and their value in any algebra: floats, CasADi, Pyomo or SymPy."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

from epicontrol._base import number_text

FUNCTIONS = ("exp", "log", "ln", "log10", "sqrt", "sin", "cos", "tan", "tanh", "abs", "min", "max")
DUALS = {"costate": "state", "multiplier": "constraint"}  # and what each belongs to


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Sum:
    """Terms, each added or subtracted. A lone subtracted term is a negation."""

    parts: tuple["Expr", ...]
    subtracted: tuple[bool, ...]


@dataclass(frozen=True, slots=True)
class Product:
    """Factors from left to right; each but the first multiplies or divides."""

    parts: tuple["Expr", ...]
    divides: tuple[bool, ...]


@dataclass(frozen=True, slots=True)
class Call:
    """One of `FUNCTIONS`, or `^`."""

    function: str
    parts: tuple["Expr", ...]


Expr = Number | Name | Sum | Product | Call
ZERO = Number(0.0)


def costate_name(state: str) -> str:
    """The name under which expressions refer to a state's costate. No declared name can take this form."""
    return f"costate({state})"


def multiplier_name(constraint: str) -> str:
    return f"multiplier({constraint})"


def difference(left: Expr, right: Expr) -> Expr:
    return Sum((left, right), (False, True))


def _add(terms: list[Any], subtracted: tuple[bool, ...]) -> Any:
    total = -terms[0] if subtracted[0] else terms[0]
    for term, minus in zip(terms[1:], subtracted[1:], strict=True):
        total = total - term if minus else total + term
    return total


@dataclass(frozen=True)
class Algebra:
    """How a library spells the operations. `functions` has `^` and each of `FUNCTIONS` but `ln`.

    Those that the solvers use also have `peak`; see `without_overflow`. `antilog` is `exp` where it only undoes
    the logarithm of a state, and so makes no switch or pulse.
    """

    functions: Mapping[str, Callable[..., Any]]
    number: Callable[[float], Any] = float
    add: Callable[[list[Any], tuple[bool, ...]], Any] = _add


def functions_of(library: Any, **others: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    """Take from `library` the functions that all libraries name alike."""
    common = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh")
    found = {"^": operator.pow, "abs": abs, **{f: getattr(library, f) for f in common if f not in others}, **others}
    return {"antilog": found["exp"], **found}


def _exp(x: float) -> float:
    """Infinite where it overflows, as in the other algebras, since what contains it may still be finite."""
    try:
        return math.exp(x)
    except OverflowError:
        return math.inf


FLOATS = Algebra(functions_of(math, exp=_exp, min=min, max=max, peak=max) | {"^": math.pow})


def evaluate(expr: Expr, values: Mapping[str, Any], algebra: Algebra = FLOATS) -> Any:
    if isinstance(expr, Name):
        return values[expr.name]
    if isinstance(expr, Number):
        return algebra.number(expr.value)
    parts = [evaluate(part, values, algebra) for part in expr.parts]
    if isinstance(expr, Sum):
        return algebra.add(parts, expr.subtracted)
    if isinstance(expr, Product):
        product = parts[0]
        for factor, divides in zip(parts[1:], expr.divides[1:], strict=True):
            product = product / factor if divides else product * factor
        return product
    function = algebra.functions[expr.function]
    return function(*parts) if len(parts) == 1 else reduce(function, parts)


def walk(expr: Expr) -> Iterator[Expr]:
    """Every node, in reading order."""
    pending = [expr]
    while pending:
        node = pending.pop()
        yield node
        if not isinstance(node, Number | Name):
            pending.extend(reversed(node.parts))


def names_in(expr: Expr) -> list[str]:
    return list(dict.fromkeys(node.name for node in walk(expr) if isinstance(node, Name)))


def show(expr: Expr) -> str:
    """The expression as a problem file would have it."""
    if isinstance(expr, Number):
        return number_text(expr.value)
    if isinstance(expr, Name):
        return expr.name
    if isinstance(expr, Sum):
        terms = zip(expr.parts, expr.subtracted, strict=True)
        text = "".join((" - " if minus else " + ") + _operand(term, 1) for term, minus in terms)
        return ("-" if expr.subtracted[0] else "") + text[3:]
    if isinstance(expr, Product):
        factors = zip(expr.parts, expr.divides, strict=True)
        return "".join(("/" if divides else "*") + _operand(factor, 2) for factor, divides in factors)[1:]
    if expr.function == "^":
        return "^".join(_operand(part, 3) for part in expr.parts)
    return f"{expr.function}({', '.join(map(show, expr.parts))})"


def _operand(expr: Expr, binding: int) -> str:
    """Show `expr`, in brackets unless it binds tighter than a sum (1), a product (2) or a power (3)."""
    if isinstance(expr, Sum) or (isinstance(expr, Number) and math.copysign(1, expr.value) < 0):
        own = 1
    elif isinstance(expr, Product):
        own = 2
    else:
        own = 3 if isinstance(expr, Call) and expr.function == "^" else 4
    return show(expr) if own > binding else f"({show(expr)})"
