"""Find when a trigger turns true. The times are expressions, so they follow the parameters when those are changed."""

from typing import NamedTuple

from epicontrol._base import quoted
from epicontrol._language import COMPARISONS, ZERO, Call, Expr, Name, Product, Sum, names_in, show
from epicontrol._sbml._logic import MIRRORED, all_of, compared, factors_of
from epicontrol._sbml._symbols import SbmlSymbols
from epicontrol._sbml._terms import (
    ONE,
    TIME,
    Inexpressible,
    added,
    factors_and_divisors,
    largest,
    opposite,
    product,
    signed_terms,
)


class TimeBound(NamedTuple):
    """A bound stands for `t > time`, with any of the four signs."""

    sign: str
    time: Expr


class Onset(NamedTuple):
    """The trigger turns true at this time, if the parameters meet the condition."""

    time: Expr
    condition: Expr
    strict: bool  # The trigger is still false at the time itself, as `t > 5` is at 5.


class Trigger:
    """A trigger joins bounds on time and conditions on parameters by `and`. So it turns true at most once."""

    def __init__(self, symbols: SbmlSymbols, formula: Expr) -> None:
        self._bounds: list[TimeBound] = []
        self._conditions: list[Expr] = []
        for factor in factors_of(symbols.written_out(formula)):
            if symbols.is_constant(factor):
                self._conditions.append(factor)
            else:
                self._bounds.append(_as_bound(symbols, factor))

    def onsets(self, may_fire_at_start: bool) -> list[Onset]:
        """Return the possible onsets. The parameters decide which lower bound is met last, and so which one applies."""
        inclusive = [bound.time for bound in self._bounds if bound.sign == ">="]
        strict = [bound.time for bound in self._bounds if bound.sign == ">"]
        found = []
        if inclusive or may_fire_at_start:
            time = largest([*inclusive, ZERO] if may_fire_at_start else inclusive)
            conditions = [compared(other, "<", time) for other in strict]
            conditions.append(ONE if may_fire_at_start else compared(time, ">", ZERO))
            found.append(Onset(time, all_of([*conditions, self.lasts_until(time, strict=False)]), strict=False))
        if strict:
            time = largest(strict)
            conditions = [compared(time, ">=", other) for other in (*inclusive, ZERO)]
            found.append(Onset(time, all_of([*conditions, self.lasts_until(time, strict=True)]), strict=True))
        return [onset for onset in found if onset.condition != ZERO]

    def lasts_until(self, time: Expr, strict: bool) -> Expr:
        """Return the condition that all but the lower bounds hold at the time, or just after it if `strict`."""
        upper = [bound for bound in self._bounds if bound.sign.startswith("<")]
        still_met = [compared(time, "<" if strict else bound.sign, bound.time) for bound in upper]
        return all_of([*self._conditions, *still_met])


def _as_bound(symbols: SbmlSymbols, condition: Expr) -> TimeBound:
    """Solve the comparison for t."""
    changing = [name for name in names_in(condition) if name != "t" and not symbols.is_constant(Name(name))]
    if changing:
        raise _refusal(condition, f"depends on {quoted(changing[0])}, which changes")
    if isinstance(condition, Call) and condition.function in COMPARISONS:
        left, right = condition.parts
        line = _as_line(added([left, opposite(right)]))
        slope_value = symbols.value(line.slope) if line else None
        if line and slope_value:
            symbols.fix(line.slope, f"the sign of the time in the trigger {quoted(show(condition))} depends on it")
            if slope_value > 0:
                return TimeBound(condition.function, product([opposite(line.intercept)], [line.slope]))
            return TimeBound(MIRRORED[condition.function], product([line.intercept], [opposite(line.slope)]))
    raise _refusal(condition, "is not of the form `time > T`")


def _refusal(condition: Expr, cause: str) -> Inexpressible:
    return Inexpressible(f"its trigger {quoted(show(condition))} {cause}; only events at known times can be expressed")


class _Line(NamedTuple):
    slope: Expr
    intercept: Expr


def _as_line(expr: Expr) -> _Line | None:
    """Write the expression as slope*t + intercept. Return None if it is not linear in t."""
    if "t" not in names_in(expr):
        return _Line(ZERO, expr)
    if expr == TIME:
        return _Line(ONE, ZERO)
    if isinstance(expr, Sum):
        slopes, intercepts = [], []
        for term, subtracted in signed_terms(expr):
            line = _as_line(term)
            if line is None:
                return None
            slopes.append(opposite(line.slope) if subtracted else line.slope)
            intercepts.append(opposite(line.intercept) if subtracted else line.intercept)
        return _Line(added(slopes), added(intercepts))
    return _product_as_line(expr) if isinstance(expr, Product) else None


def _product_as_line(expr: Product) -> _Line | None:
    factors, divisors = factors_and_divisors(expr)
    timed = [part for part in expr.parts if "t" in names_in(part)]
    if len(timed) > 1 or timed[0] in divisors:
        return None
    line = _as_line(timed[0])
    if line is None:
        return None
    factors.remove(timed[0])
    intercept = ZERO if line.intercept == ZERO else product([line.intercept, *factors], divisors)
    return _Line(product([line.slope, *factors], divisors), intercept)
