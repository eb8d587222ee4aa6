"""Multiply the equations out, so that all ways of typing one model look alike.

A monomial is a number times a product of factors, such as -1*beta*S*I/N. A factor is whatever cannot be multiplied out
further: a name, a function of something, or a sum that divides. Two factors count as the same if they have the same
value at a generic point, so S + I is the same divisor as I + S.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from epicontrol._language import (
    Call,
    Expr,
    Name,
    Number,
    Product,
    Sum,
    deciding,
    evaluate,
    show,
    times,
    unguarded,
    walk,
)
from epicontrol._spec._base import BaseSpec
from epicontrol._spec._values import value_or_cause

_MOST_MONOMIALS = 2_000  # A product that would give more stays one factor.
_POWERS = [Number(float(power)) for power in range(1, 5)]  # These powers are written as products.
_CANCELLED = 1e-12  # A sum of weights that is below this share of one of them is 0 but for rounding.


def typed_terms(expr: Expr) -> list[tuple[bool, Expr]]:
    """Return the outermost terms as the user typed them, each with whether it is subtracted."""
    if isinstance(expr, Sum):
        return list(zip(expr.subtracted, expr.parts, strict=True))
    return [(False, expr)]


@dataclass(frozen=True)
class Factor:
    expr: Expr
    divides: bool
    fingerprint: float | str  # This is its value at the generic point, or else its text.
    states: frozenset[str]
    carries: bool  # It carries infection, which means that it is 0 when all infected states are.

    def is_like(self, other: "Factor") -> bool:
        return self.fingerprint == other.fingerprint and self.divides == other.divides


@dataclass(frozen=True)
class Monomial:
    weight: float
    factors: tuple[Factor, ...]

    @cached_property
    def constants(self) -> frozenset[object]:
        """These stand for the factors without a state."""
        return _as_set(factor for factor in self.factors if not factor.states)

    @cached_property
    def varying(self) -> frozenset[object]:
        """These stand for the factors with a state."""
        return _as_set(factor for factor in self.factors if factor.states)

    @property
    def key(self) -> tuple[frozenset[object], frozenset[object]]:
        """Monomials with one key differ in their weights only."""
        return self.varying, self.constants

    @cached_property
    def carriers(self) -> list[Factor]:
        """These are the factors that carry infection, such as I in beta*S*I/N."""
        return [factor for factor in self.factors if factor.carries and not factor.divides]

    @cached_property
    def partners(self) -> list[Factor]:
        """These are the other factors with a state, which a carrier meets, such as S in beta*S*I/N."""
        return [factor for factor in self.factors if factor.states and not factor.carries and not factor.divides]

    def without(self, factors: Iterable[Factor]) -> "Monomial":
        left = list(self.factors)
        for factor in factors:
            left.remove(next(own for own in left if own.is_like(factor)))
        return Monomial(self.weight, tuple(left))

    def size(self) -> Expr:
        """Return the monomial as an expression, without its sign."""
        factors = sorted(self.factors, key=lambda factor: factor.divides)
        parts = [factor.expr for factor in factors]
        divides = [factor.divides for factor in factors]
        if abs(self.weight) != 1 or not factors or factors[0].divides:
            parts.insert(0, Number(abs(self.weight)))
            divides.insert(0, False)
        return parts[0] if len(parts) == 1 else Product(tuple(parts), tuple(divides))


def _as_set(factors: Iterable[Factor]) -> frozenset[object]:
    """Number the factors that are repeated, so that one set is within another if one product divides the other."""
    counts = Counter((factor.fingerprint, factor.divides) for factor in factors)
    return frozenset((factor, repeat) for factor, count in counts.items() for repeat in range(count))


def negated(monomials: Iterable[Monomial]) -> list[Monomial]:
    return [replace(monomial, weight=-monomial.weight) for monomial in monomials]


def gathered(monomials: Iterable[Monomial]) -> list[Monomial]:
    """Add up the monomials that differ in their weights only, and drop those that cancel."""
    found: dict[object, Monomial] = {}
    for monomial in monomials:
        first = found.get(monomial.key)
        if first is None:
            found[monomial.key] = monomial
            continue
        total = first.weight + monomial.weight
        found[monomial.key] = replace(first, weight=total if abs(total) > _CANCELLED * abs(monomial.weight) else 0.0)
    return [monomial for monomial in found.values() if monomial.weight]


def sum_of(monomials: Sequence[Monomial]) -> Expr:
    """Return the sum as an expression, with the factors that all monomials share taken out."""
    monomials = sorted(monomials, key=lambda monomial: monomial.weight < 0)
    first, *others = monomials
    if not others:
        return first.size() if first.weight > 0 else Sum((first.size(),), (True,))
    shared: list[Factor] = []
    for factor in first.factors:
        if all(any(factor.is_like(own) for own in other.without(shared).factors) for other in others):
            shared.append(factor)
    rest = Sum(tuple(each.without(shared).size() for each in monomials), tuple(each.weight < 0 for each in monomials))
    bracket = Factor(rest, divides=False, fingerprint="", states=frozenset(), carries=False)
    constants = [factor for factor in shared if not factor.states]
    varying = [factor for factor in shared if factor.states]
    return Monomial(1.0, (*constants, bracket, *varying)).size()


def root_of(monomial: Monomial, among: Sequence[Monomial]) -> Monomial:
    """Return the monomial of which this one is a share, as -u*beta*S*I is of beta*S*I. Otherwise return itself."""
    roots = (
        other
        for other in among
        if other.varying == monomial.varying and other.constants and other.constants < monomial.constants
    )
    return min(roots, key=lambda root: len(root.constants), default=monomial)


class Monomials:
    """This multiplies out the expressions of one problem. What `keep_whole` picks stays one factor."""

    def __init__(
        self, spec: BaseSpec, infected: Iterable[str], keep_whole: Callable[[Expr], bool] = lambda _: False
    ) -> None:
        self._spec, self._keep_whole = spec, keep_whole
        self._of_name: dict[Expr, list[Monomial]] = {}
        # Multiples of pi give each name a value that no simple formula relates to the others.
        names = [*spec.known_at(spec.start), *spec.controls, *spec.states]
        generic = {name: 0.2 + 0.3 * (index * math.pi % 1) for index, name in enumerate(names)}
        self._with_infection = spec.scope(generic)
        self._without_infection = spec.scope(generic | dict.fromkeys(infected, 0.0))

    def of(self, expr: Expr) -> list[Monomial]:
        if isinstance(expr, Name) and expr in self._of_name:
            return self._of_name[expr]
        found = gathered(self._expanded(unguarded(expr)))
        if isinstance(expr, Name):
            self._of_name[expr] = found
        return found

    def _expanded(self, expr: Expr) -> list[Monomial]:
        if isinstance(expr, Number):
            return [Monomial(expr.value, ())]
        if self._keep_whole(expr):
            return self._as_factor(expr)
        if isinstance(expr, Name) and expr.name in self._spec.definitions:
            return self._of_definition(expr)
        if isinstance(expr, Sum):
            return self._of_sum(expr)
        if isinstance(expr, Call) and expr.function == "^" and expr.parts[1] in _POWERS:
            count = int(evaluate(expr.parts[1], {}))
            return self._expanded(times(*[expr.parts[0]] * count))
        return self._of_product(expr) if isinstance(expr, Product) else self._as_factor(expr)

    def _of_definition(self, name: Name) -> list[Monomial]:
        """A definition that cannot be multiplied out keeps its name."""
        body = self._spec.definitions[name.name]
        inner = self.of(body)
        is_one_factor = len(inner) == 1 and [factor.expr for factor in inner[0].factors] == [body]
        return self._as_factor(name) if is_one_factor else inner

    def _of_sum(self, expr: Sum) -> list[Monomial]:
        """A sum such as 1 - exp(-I) stays whole, since it carries infection although its terms do not."""
        terms: list[Monomial] = []
        for subtracted, part in typed_terms(expr):
            terms += negated(self.of(part)) if subtracted else self.of(part)
        if not all(term.carriers for term in gathered(terms)) and self._carries(expr):
            return self._as_factor(expr)
        return terms

    def _of_product(self, expr: Product) -> list[Monomial]:
        parts = [
            self._inverse(part) if divides else self.of(part)
            for part, divides in zip(expr.parts, expr.divides, strict=True)
        ]
        if math.prod(map(len, parts)) > _MOST_MONOMIALS:
            return self._as_factor(expr)
        return [_product_of(chosen) for chosen in itertools.product(*parts)]

    def _inverse(self, expr: Expr) -> list[Monomial]:
        found = self.of(expr)
        (only,) = found if len(found) == 1 else self._as_factor(expr)
        factors = tuple(replace(factor, divides=not factor.divides) for factor in only.factors)
        return [Monomial(1 / only.weight, factors)]

    def _as_factor(self, expr: Expr) -> list[Monomial]:
        spec = self._spec
        states = frozenset(name for name in spec.reads(expr) if name in spec.states or name in spec.dynamics)
        value = _value(expr, self._with_infection)
        # Two switches can have one value at the generic point and still differ, so their text tells them apart.
        fingerprint = float(f"{value:.11g}") if value and not any(map(deciding, walk(expr))) else show(expr)
        carries = bool(states) and self._carries(expr)
        return [Monomial(1.0, (Factor(expr, divides=False, fingerprint=fingerprint, states=states, carries=carries),))]

    def _carries(self, expr: Expr) -> bool:
        return _value(expr, self._without_infection) == 0 and _value(expr, self._with_infection) != 0


def _value(expr: Expr, scope: dict[str, float]) -> float | None:
    """Return None if the expression is undefined, or has an index that is not written out."""
    with suppress(KeyError):
        value = value_or_cause(expr, scope)
        return None if isinstance(value, str) else value
    return None


def _product_of(monomials: Sequence[Monomial]) -> Monomial:
    weight = math.prod(monomial.weight for monomial in monomials)
    return _cancelled(Monomial(weight, tuple(factor for monomial in monomials for factor in monomial.factors)))


def _cancelled(monomial: Monomial) -> Monomial:
    """Drop each factor that both multiplies and divides."""
    for divisor in (factor for factor in monomial.factors if factor.divides):
        for factor in monomial.factors:
            if factor.fingerprint == divisor.fingerprint and not factor.divides:
                return _cancelled(monomial.without([divisor, factor]))
    return monomial
