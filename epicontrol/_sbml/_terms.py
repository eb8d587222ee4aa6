"""These functions build sums and products that read as a person would write them."""

import math
from collections.abc import Mapping, Sequence

from epicontrol._language import ZERO, Call, Expr, Name, Number, Product, Sum, evaluate, names_in, with_parts

ONE, TIME = Number(1.0), Name("t")
Parts = Sequence[Expr]


class Inexpressible(Exception):
    """The caller adds the place."""


def product(factors: Parts, divisors: Parts = ()) -> Expr:
    """Flat, and without factors of 1."""
    pairs = [
        pair
        for it in factors
        for pair in (zip(it.parts, it.divides, strict=True) if isinstance(it, Product) else [(it, False)])
    ]
    pairs = [pair for pair in (*pairs, *((it, True) for it in divisors)) if pair[0] != ONE]
    pairs = pairs if pairs and not pairs[0][1] else [(ONE, False), *pairs]
    return pairs[0][0] if len(pairs) == 1 else Product(*map(tuple, zip(*pairs, strict=True)))


def total(terms: Sequence[tuple[Expr, bool]]) -> Expr:
    """Flat and without zeros, from terms with whether each is subtracted."""
    pairs = [
        pair
        for it, minus in terms
        for pair in (zip(it.parts, it.subtracted, strict=True) if isinstance(it, Sum) and not minus else [(it, minus)])
        if pair[0] != ZERO
    ] or [(ZERO, False)]
    return pairs[0][0] if len(pairs) == 1 and not pairs[0][1] else Sum(*map(tuple, zip(*pairs, strict=True)))


def signed_terms(expr: Expr) -> list[tuple[Expr, bool]]:
    """Each term of a sum comes with whether it is subtracted. Any other expression is one term."""
    if isinstance(expr, Sum):
        return list(zip(expr.parts, expr.subtracted, strict=True))
    return [(expr, False)]


def added(parts: Parts) -> Expr:
    """The numbers among the terms are added up."""
    number, rest = number_and_rest(total([(part, False) for part in parts]))
    return Number(number) if rest == ZERO else total([(rest, False), (Number(abs(number)), number < 0)])


def opposite(expr: Expr) -> Expr:
    return added([total([(term, not subtracted) for term, subtracted in signed_terms(expr)])])


def largest(parts: Parts) -> Expr:
    """A part is dropped if another is at least as large for all parameters."""
    kept: list[Expr] = []
    for part in parts:
        gaps = [gap(part, other) for other in kept]
        if all(excess is None or excess > 0 for excess in gaps):
            kept = [other for other, excess in zip(kept, gaps, strict=True) if excess is None] + [part]
    return kept[0] if len(kept) == 1 else Call("max", tuple(kept))


def gap(one: Expr, other: Expr) -> float | None:
    """The result is `one - other` if that is the same for all parameters, as for `day + 7` and `day`; else None."""
    one_number, one_rest = number_and_rest(one)
    other_number, other_rest = number_and_rest(other)
    return one_number - other_number if one_rest == other_rest else None


def number_and_rest(expr: Expr) -> tuple[float, Expr]:
    """The first result is the sum of the terms that name nothing, and the second is that of the others."""
    number, rest = 0.0, []
    for term, subtracted in signed_terms(expr):
        if (value := _plain_value(term)) is None:
            rest.append((term, subtracted))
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
    """Each of these names gives way to its expression."""
    if isinstance(expr, Name):
        return replacements.get(expr.name, expr)
    return with_parts(expr, lambda part: replaced(part, replacements))
