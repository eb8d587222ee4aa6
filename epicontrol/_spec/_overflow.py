"""Rewrite a model so that a quotient or logarithm of exponentials overflows only if its value does.

Each part is written as m*exp(s). A sum takes the largest s of its terms, as in log-sum-exp, and a quotient then
subtracts exponents before any is raised. So 1/(1 + exp(x)) and its derivatives are finite for every x. The result does
not depend on which s a sum takes, so `peak`, the largest of its arguments, is no corner of the model.
"""

from dataclasses import replace
from typing import NamedTuple

from epicontrol._language import GUARD, ZERO, Call, Expr, Name, Number, Product, Sum, difference, plus, times
from epicontrol._spec._base import BaseSpec, SomeSpec

_ONE, _HALF = Number(1.0), Number(0.5)
_MOST_EXPONENTS = 4  # in one sum. The rewritten sum grows as their square, and a switch has two.


class _ScaledExpr(NamedTuple):
    mantissa: Expr
    exponent: Expr = ZERO


def without_overflow(spec: SomeSpec) -> SomeSpec:
    if not any(_is_exponential(spec, call) for call in spec.calls()):
        return spec
    rewriter = _Rewriter(spec)
    return replace(spec.mapped(rewriter.plain), definitions=rewriter.definitions)


def _is_exponential(spec: BaseSpec, call: Call) -> bool:
    def varies(expr: Expr) -> bool:
        return not isinstance(expr, Number) and not spec.reads(expr).isdisjoint(["t", *spec.states, *spec.controls])

    if call.function == "^":
        return varies(call.parts[1]) and not varies(call.parts[0])
    return call.function in ("exp", "sinh", "cosh")


def _in_exponentials(call: Call) -> Expr:
    """This writes out cosh or sinh. A difference of exponentials would lose the digits of sinh near 0."""
    rising, falling = Call("exp", call.parts), Call("exp", (Sum(call.parts, (True,)),))
    cosh = times(_HALF, plus(rising, falling))
    return cosh if call.function == "cosh" else times(Call("tanh", call.parts), cosh)


def _minus(one: Expr, other: Expr) -> Expr:
    return ZERO if one == other else one if other == ZERO else difference(one, other)


class _Rewriter:
    """Exponents are repeated, so each becomes a definition, under a name that no user can type."""

    def __init__(self, spec: BaseSpec) -> None:
        self._spec = spec
        self.definitions: dict[str, Expr] = {}
        self._names: dict[Expr, Name] = {}
        self._scaled: dict[Expr, _ScaledExpr] = {}
        for name, expr in spec.definitions.items():
            self.definitions[name] = self.plain(expr)

    def plain(self, expr: Expr) -> Expr:
        if isinstance(expr, Name | Number):
            return expr
        if isinstance(expr, Call) and expr.function == GUARD:  # A named exponent would lie outside its protection.
            return expr
        if isinstance(expr, Call) and expr.function == "log" and self._grows(expr.parts[0]):
            mantissa, exponent = self._split(expr.parts[0])
            return Sum((Call("log", (mantissa,)), exponent), (False, False))
        if self._may_cancel(expr):
            mantissa, exponent = self._split(expr)
            return times(mantissa, Call("exp", (exponent,)))
        return replace(expr, parts=tuple(map(self.plain, expr.parts)))

    def _grows(self, expr: Expr) -> bool:
        return self._split(expr).exponent != ZERO

    def _may_cancel(self, expr: Expr) -> bool:
        if isinstance(expr, Product):
            growing = [divides for part, divides in zip(expr.parts, expr.divides, strict=True) if self._grows(part)]
            return any(growing) or len(growing) > 1
        return isinstance(expr, Call) and expr.function == "^" and self._grows(expr.parts[0])

    def _named(self, expr: Expr) -> Expr:
        if isinstance(expr, Name | Number):
            return expr
        if expr not in self._names:
            name = self._names[expr] = Name(f"exponent {len(self._names)}")
            self.definitions[name.name] = expr
        return self._names[expr]

    def _split(self, expr: Expr) -> _ScaledExpr:
        if expr not in self._scaled:
            mantissa, exponent = self._split_anew(expr)
            self._scaled[expr] = _ScaledExpr(mantissa, self._named(exponent))
        return self._scaled[expr]

    def _split_anew(self, expr: Expr) -> _ScaledExpr:
        if isinstance(expr, Name) and expr.name in self._spec.definitions:
            inner = self._split(self._spec.definitions[expr.name])
            return _ScaledExpr(expr) if inner.exponent == ZERO else inner
        if isinstance(expr, Sum):
            return self._sum(expr)
        if isinstance(expr, Product):
            return self._product(expr)
        if isinstance(expr, Call) and expr.function in ("sinh", "cosh"):
            return self._split(_in_exponentials(expr))
        if isinstance(expr, Call) and _is_exponential(self._spec, expr):
            *base, power = map(self.plain, expr.parts)
            return _ScaledExpr(_ONE, times(power, Call("log", tuple(base))) if base else power)
        if isinstance(expr, Call) and expr.function in ("^", "sqrt") and self._grows(expr.parts[0]):
            mantissa, exponent = self._split(expr.parts[0])
            power = self.plain(expr.parts[1]) if expr.function == "^" else _HALF
            return _ScaledExpr(Call("^", (mantissa, power)), times(power, exponent))
        return _ScaledExpr(self.plain(expr))

    def _sum(self, expr: Sum) -> _ScaledExpr:
        terms = [self._split(part) for part in expr.parts]
        exponents = tuple(dict.fromkeys(term.exponent for term in terms))
        if len(exponents) == 1:
            return _ScaledExpr(replace(expr, parts=tuple(term.mantissa for term in terms)), exponents[0])
        if len(exponents) > _MOST_EXPONENTS:
            return _ScaledExpr(self.plain(expr))
        peak = Call("peak", exponents)
        parts = (times(mantissa, Call("exp", (self._less(exponent, peak),))) for mantissa, exponent in terms)
        return _ScaledExpr(replace(expr, parts=tuple(parts)), peak)

    def _product(self, expr: Product) -> _ScaledExpr:
        factors = [self._split(part) for part in expr.parts]
        total: Expr = ZERO
        for (_, exponent), divides in zip(factors, expr.divides, strict=True):
            if divides:
                total = self._named(self._less(total, exponent))
            elif exponent != ZERO:
                total = exponent if total == ZERO else self._named(Sum((total, exponent), (False, False)))
        return _ScaledExpr(replace(expr, parts=tuple(factor.mantissa for factor in factors)), total)

    def _less(self, one: Expr, other: Expr) -> Expr:
        """one - other. Taken inside a peak, an equal exponent cancels exactly."""
        inner = self.definitions.get(other.name, other) if isinstance(other, Name) else other
        if isinstance(inner, Call) and inner.function == "peak" and one != other:
            return Sum((Call("peak", tuple(_minus(part, one) for part in inner.parts)),), (True,))
        return _minus(one, other)
