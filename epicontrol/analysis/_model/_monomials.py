"""Equations multiplied out, so that all ways of typing one model look alike."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from epicontrol._language import Call, Expr, Name, Number, Product, Sum, deciding, evaluate, show, unguarded, walk
from epicontrol._problem import Spec, typed_terms, value_or_cause

_MOST = 2_000  # from one product. More, and it stays a factor.
_POWERS = [Number(float(power)) for power in range(1, 5)]  # that are written as products


@dataclass(frozen=True)
class Factor:
    expr: Expr
    divides: bool
    mark: float | str  # its value at a generic point, which any way of writing it shares
    states: frozenset[str]
    carries: bool  # It is 0 without infection.


@dataclass(frozen=True)
class Monomial:
    weight: float
    factors: tuple[Factor, ...]

    def _marks(self, varying: bool) -> Counter[tuple[float | str, bool]]:
        return Counter((it.mark, it.divides) for it in self.factors if bool(it.states) == varying)

    @cached_property
    def constants(self) -> frozenset[object]:
        return frozenset((mark, n) for mark, count in self._marks(False).items() for n in range(count))

    @cached_property
    def varying(self) -> frozenset[object]:
        return frozenset((mark, n) for mark, count in self._marks(True).items() for n in range(count))

    @property
    def key(self) -> tuple[frozenset[object], frozenset[object]]:
        return self.varying, self.constants

    @cached_property
    def carriers(self) -> list[Factor]:
        return [it for it in self.factors if it.carries and not it.divides]

    @cached_property
    def partners(self) -> list[Factor]:
        """What a carrier meets: the other factors with a state."""
        return [it for it in self.factors if it.states and not it.carries and not it.divides]

    def without(self, factors: Iterable[Factor]) -> "Monomial":
        left = list(self.factors)
        for factor in factors:
            left.remove(next(it for it in left if (it.mark, it.divides) == (factor.mark, factor.divides)))
        return Monomial(self.weight, tuple(left))

    def size(self) -> Expr:
        """Without its sign."""
        parts = [(it.expr, it.divides) for it in sorted(self.factors, key=lambda it: it.divides)]
        if abs(self.weight) != 1 or not parts or parts[0][1]:
            parts.insert(0, (Number(abs(self.weight)), False))
        return parts[0][0] if len(parts) == 1 else Product(*map(tuple, zip(*parts, strict=True)))


def summed(monomials: Sequence[Monomial]) -> Expr:
    """With what they all share taken out."""
    first, *others = monomials = sorted(monomials, key=lambda it: it.weight < 0)
    if not others:
        return first.size() if first.weight > 0 else Sum((first.size(),), (True,))
    shared: list[Factor] = []
    for factor in first.factors:
        if all(
            any((f.mark, f.divides) == (factor.mark, factor.divides) for f in it.without(shared).factors)
            for it in others
        ):
            shared.append(factor)
    rest = Sum(tuple(it.without(shared).size() for it in monomials), tuple(it.weight < 0 for it in monomials))
    bracket = Factor(rest, False, "", frozenset(), False)
    before, after = ([it for it in shared if bool(it.states) == varying] for varying in (False, True))
    return Monomial(1.0, (*before, bracket, *after)).size()


def root_of(monomial: Monomial, among: Sequence[Monomial]) -> Monomial:
    """What it is a share of, as -u*beta*S*I is of beta*S*I; or itself."""
    roots = (
        it for it in among if it.varying == monomial.varying and it.constants and it.constants < monomial.constants
    )
    return min(roots, key=lambda it: len(it.constants), default=monomial)


class Monomials:
    def __init__(self, spec: Spec, whole: Callable[[Expr], bool] = lambda _: False) -> None:
        """What is `whole` is not multiplied out."""
        self._spec, self._whole, self._known = spec, whole, dict[Expr, list[Monomial]]()
        names = ["t", *spec.parameters, *spec.levels, *spec.inputs, *spec.controls, *spec.states]
        generic = {name: 0.2 + 0.3 * (index * math.pi % 1) for index, name in enumerate(names)}
        self._sick, self._healthy = spec.scope(generic), spec.scope(generic | dict.fromkeys(spec.infected, 0.0))

    def of(self, expr: Expr) -> list[Monomial]:
        """Like ones are gathered."""
        if isinstance(expr, Name) and expr in self._known:
            return self._known[expr]
        found = gathered(self._expanded(unguarded(expr)))
        if isinstance(expr, Name):
            self._known[expr] = found
        return found

    def _expanded(self, expr: Expr) -> list[Monomial]:
        if isinstance(expr, Number):
            return [Monomial(expr.value, ())]
        if self._whole(expr):
            return self._as_factor(expr)
        if isinstance(expr, Name) and expr.name in self._spec.definitions:
            inner = self.of(body := self._spec.definitions[expr.name])
            return (
                self._as_factor(expr) if len(inner) == 1 and [it.expr for it in inner[0].factors] == [body] else inner
            )
        if isinstance(expr, Sum):
            terms = [
                replace(it, weight=-it.weight) if minus else it
                for minus, part in typed_terms(expr)
                for it in self.of(part)
            ]
            cancels = not all(it.carriers for it in gathered(terms)) and self._vanishes(expr)  # as 1 - exp(-I) does
            return self._as_factor(expr) if cancels else terms
        if isinstance(expr, Call) and expr.function == "^" and expr.parts[1] in _POWERS:
            count = int(evaluate(expr.parts[1], {}))
            return self._expanded(Product((expr.parts[0],) * count, (False,) * count))
        return self._multiplied(expr) if isinstance(expr, Product) else self._as_factor(expr)

    def _multiplied(self, expr: Product) -> list[Monomial]:
        parts = [
            self._inverse(part) if divides else self.of(part)
            for part, divides in zip(expr.parts, expr.divides, strict=True)
        ]
        if math.prod(map(len, parts)) > _MOST:
            return self._as_factor(expr)
        return [
            _cancelled(Monomial(math.prod(it.weight for it in chosen), tuple(f for it in chosen for f in it.factors)))
            for chosen in product(*parts)
        ]

    def _inverse(self, expr: Expr) -> list[Monomial]:
        (only,) = found if len(found := self.of(expr)) == 1 else self._as_factor(expr)
        return [Monomial(1 / only.weight, tuple(replace(it, divides=not it.divides) for it in only.factors))]

    def _as_factor(self, expr: Expr) -> list[Monomial]:
        states = frozenset(
            name for name in self._spec.reads(expr) if name in self._spec.states or name in self._spec.dynamics
        )
        value = self._value(expr, self._sick)
        mark = float(f"{value:.11g}") if value and not any(map(deciding, walk(expr))) else show(expr)
        return [Monomial(1.0, (Factor(expr, False, mark, states, bool(states) and self._vanishes(expr)),))]

    def _vanishes(self, expr: Expr) -> bool:
        return self._value(expr, self._healthy) == 0 and self._value(expr, self._sick) != 0

    @staticmethod
    def _value(expr: Expr, scope: dict[str, float]) -> float | None:
        """None if it is undefined, or has an index that is not written out."""
        with suppress(KeyError):
            value = value_or_cause(expr, scope)
            return None if isinstance(value, str) else value
        return None


def gathered(monomials: Iterable[Monomial]) -> list[Monomial]:
    found: dict[object, Monomial] = {}
    for each in monomials:
        if first := found.get(each.key):
            total = first.weight + each.weight
            each = replace(first, weight=total if abs(total) > 1e-12 * abs(each.weight) else 0.0)
        found[each.key] = each
    return [each for each in found.values() if each.weight]


def _cancelled(monomial: Monomial) -> Monomial:
    for factor in monomial.factors:
        if factor.divides and (
            twin := next((it for it in monomial.factors if it.mark == factor.mark and not it.divides), None)
        ):
            return _cancelled(monomial.without([factor, twin]))
    return monomial
