"""These functions build sums and products that read as a person would write them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from epicontrol._language import ZERO, Call, Expr, Name, Number, Product, Sum, evaluate, names_in, with_parts

ONE = Number(1.0)
TIME = Name("t")
Parts = Sequence[Expr]


class Inexpressible(Exception):
    """A problem cannot express this part of the model. The caller adds the place."""


class SignedTerm(NamedTuple):
    expr: Expr
    subtracted: bool


def product(factors: Parts, divisors: Parts = ()) -> Expr:
    """Return the product, flat and without factors of 1."""
    pairs: list[tuple[Expr, bool]] = []  # Each part comes with whether it divides.
    for factor in factors:
        if isinstance(factor, Product):
            pairs += zip(factor.parts, factor.divides, strict=True)
        else:
            pairs.append((factor, False))
    pairs += [(divisor, True) for divisor in divisors]
    parts = tuple(part for part, _ in pairs if part != ONE)
    dividing = tuple(divides for part, divides in pairs if part != ONE)
    if not parts or dividing[0]:  # A product cannot be empty, or begin with a division.
        parts = (ONE, *parts)
        dividing = (False, *dividing)
    return parts[0] if len(parts) == 1 else Product(parts, dividing)


def factors_and_divisors(expr: Product) -> tuple[list[Expr], list[Expr]]:
    factors = [part for part, divides in zip(expr.parts, expr.divides, strict=True) if not divides]
    divisors = [part for part, divides in zip(expr.parts, expr.divides, strict=True) if divides]
    return factors, divisors


def total(terms: Sequence[SignedTerm]) -> Expr:
    """Return the sum without zeros. A sum among the terms is flattened, unless it is subtracted."""
    flat: list[SignedTerm] = []
    for term in terms:
        if isinstance(term.expr, Sum) and not term.subtracted:
            flat += signed_terms(term.expr)
        else:
            flat.append(term)
    kept = [term for term in flat if term.expr != ZERO]
    if not kept:
        return ZERO
    if len(kept) == 1 and not kept[0].subtracted:
        return kept[0].expr
    parts, subtracted = zip(*kept, strict=True)
    return Sum(parts, subtracted)


def signed_terms(expr: Expr) -> list[SignedTerm]:
    """Return the terms of a sum. Any other expression is its own only term."""
    if isinstance(expr, Sum):
        return list(map(SignedTerm, expr.parts, expr.subtracted))
    return [SignedTerm(expr, subtracted=False)]


def added(parts: Parts) -> Expr:
    """Return the sum, with the numbers among its terms added up."""
    number, rest = number_and_rest(total([SignedTerm(part, subtracted=False) for part in parts]))
    if rest == ZERO:
        return Number(number)
    return total([SignedTerm(rest, subtracted=False), SignedTerm(Number(abs(number)), subtracted=number < 0)])


def opposite(expr: Expr) -> Expr:
    return added([total([SignedTerm(term, not subtracted) for term, subtracted in signed_terms(expr)])])


def largest(parts: Parts) -> Expr:
    """Return the maximum of the parts. A part is dropped if another is at least as large for all parameters."""
    kept: list[Expr] = []
    for part in parts:
        gaps = [gap(part, other) for other in kept]
        if all(excess is None or excess > 0 for excess in gaps):
            kept = [other for other, excess in zip(kept, gaps, strict=True) if excess is None] + [part]
    return kept[0] if len(kept) == 1 else Call("max", tuple(kept))


def gap(one: Expr, other: Expr) -> float | None:
    """Return `one - other` if that is the same for all parameters, as for `day + 7` and `day`, and else None."""
    one_number, one_rest = number_and_rest(one)
    other_number, other_rest = number_and_rest(other)
    return one_number - other_number if one_rest == other_rest else None


def number_and_rest(expr: Expr) -> tuple[float, Expr]:
    """Return the sum of the terms that name nothing, and the sum of the others."""
    number = 0.0
    rest = []
    for term, subtracted in signed_terms(expr):
        value = _plain_value(term)
        if value is None:
            rest.append(SignedTerm(term, subtracted))
        else:
            number += -value if subtracted else value
    return number, total(rest)


def _plain_value(expr: Expr) -> float | None:
    try:
        value = float(evaluate(expr, {}))
    except (KeyError, ArithmeticError, ValueError):
        return None
    return value if math.isfinite(value) and not names_in(expr) else None


def replaced(expr: Expr, replacements: Mapping[str, Expr]) -> Expr:
    """Replace each of these names by its expression."""
    if isinstance(expr, Name):
        return replacements.get(expr.name, expr)
    return with_parts(expr, lambda part: replaced(part, replacements))
