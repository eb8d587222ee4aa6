"""Prepare a problem's expressions for Pyomo: fold their constants once, and make their roots smooth."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

from epicontrol._language import GUARD, ZERO, Call, Expr, Name, Number, Product, Sum, difference, plus, times
from epicontrol._spec import PhasedSpec, value_or_cause, without_overflow

_TINY_BASE = 1e-12  # A root is smoothed below this share of its base's size, which is far below any tolerance.
_EMPTY = 1e-9  # A guarded quantity counts as 0 below this share of its size.


def with_constants_folded(spec: PhasedSpec) -> PhasedSpec:
    """Put numbers in place of the parameters, so that what is constant is not worked out again at every point."""
    spec, known = without_overflow(spec), spec.values()
    definitions = {}
    for name, expr in spec.definitions.items():
        definitions[name] = folded = _fold(expr, known)
        if isinstance(folded, Number):
            known[name] = folded.value
    return replace(spec.mapped(lambda expr: _fold(expr, known)), definitions=definitions)


def _fold(expr: Expr, known: Mapping[str, float]) -> Expr:
    if isinstance(expr, Name | Number):
        return Number(known[expr.name]) if isinstance(expr, Name) and expr.name in known else expr
    expr = replace(expr, parts=tuple(_fold(part, known) for part in expr.parts))
    is_number = [isinstance(part, Number) for part in expr.parts]
    if all(is_number):
        return _as_number(expr)
    if isinstance(expr, Call) or not any(is_number):
        return expr
    if isinstance(expr, Product) and (ZERO, False) in zip(expr.parts, expr.divides, strict=True):
        return ZERO  # Most entries of a matrix of travel are 0, and would else tie all regions together.
    return _with_numbers_gathered(expr, is_number)


def _with_numbers_gathered(expr: Sum | Product, is_number: list[bool]) -> Expr:
    """Combine the numbers of a sum or a product into one, which comes first."""
    kind, inverted, neutral = (Sum, expr.subtracted, 0.0) if isinstance(expr, Sum) else (Product, expr.divides, 1.0)

    def starting_with(first: Expr, kept: list[bool]) -> Expr:
        return kind((first, *compress(expr.parts, kept)), (False, *compress(inverted, kept)))

    number = _as_number(starting_with(Number(neutral), is_number))
    return starting_with(number, [not each for each in is_number])


def _as_number(expr: Expr) -> Expr:
    value = value_or_cause(expr, {})
    return expr if isinstance(value, str) else Number(value)


def with_smooth_roots(spec: PhasedSpec, typical: Mapping[str, float]) -> PhasedSpec:
    """Write x^p of a state as x*(x^2 + tiny^2)^((p - 1)/2), which has a value and a derivative where x runs out.

    A guard is made to open just above 0.
    IPOPT leaves rounding errors in an empty population, and must not divide by them.
    """

    def size_of(expr: Expr) -> float:
        size = value_or_cause(expr, spec.scope(typical))
        return 1.0 if isinstance(size, str) else abs(size) or 1.0

    def smooth(expr: Expr) -> Expr:
        if isinstance(expr, Name | Number):
            return expr
        changed = replace(expr, parts=tuple(map(smooth, expr.parts)))
        if isinstance(expr, Call) and expr.function == GUARD:
            quantity, *branches = changed.parts
            return Call(GUARD, (difference(quantity, Number(_EMPTY * size_of(expr.parts[0]))), *branches))
        if not (isinstance(expr, Call) and expr.function in ("^", "sqrt")):
            return changed
        base, power = changed.parts if expr.function == "^" else (changed.parts[0], Number(0.5))
        if not isinstance(power, Number) or power.value <= 0 or power.value % 1 == 0:
            return changed
        if spec.reads(base).isdisjoint(spec.states):
            return changed
        square = plus(Call("^", (base, Number(2.0))), Number((_TINY_BASE * size_of(expr.parts[0])) ** 2))
        return times(base, Call("^", (square, Number((power.value - 1) / 2))))

    return spec.mapped_with_definitions(smooth)
