"""Events whose times are known, and conditions that always give the same."""

from collections.abc import Callable
from typing import NamedTuple

from epicontrol._base import quoted
from epicontrol._language import COMPARISONS, ZERO, Call, Expr, Name, Number, Product, Sum, names_in, show
from epicontrol._sbml._terms import ONE, TIME, Inexpressible, total

Value = Callable[[Expr], float | None]  # None unless it is a constant
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


class Event(NamedTuple):
    name: str
    at: Expr
    time: float
    values: dict[str, Expr]


def firing(trigger: Expr, armed: bool, value: Value) -> Expr | None:
    """When the trigger turns true, from 0 on; None if never. One that is `armed` may fire at the start."""
    opens: list[tuple[float, bool, Expr]] = []
    closes = [float("inf")]
    for condition in trigger.parts if isinstance(trigger, Product) and not any(trigger.divides) else (trigger,):
        if (known := value(condition)) is not None:
            closes.append(float("inf") if known else -1.0)
            continue
        sign, bound = _on_time(condition, value)
        time = value(bound) or 0.0
        if sign.startswith(">"):
            opens.append((time, sign == ">", bound))
        else:
            closes.append(time)
    time, strict, bound = max(opens, key=lambda each: each[:2], default=(-1.0, False, ZERO))
    if min(closes) < max(time, 0):
        return None
    return bound if time > 0 or (time == 0 and strict) else ZERO if armed else None


def _both_ways(comparison: Call) -> list[tuple[str, tuple[Expr, ...]]]:
    return [(comparison.function, comparison.parts), (_MIRRORED[comparison.function], comparison.parts[::-1])]


def _on_time(condition: Expr, value: Value) -> tuple[str, Expr]:
    """As t > bound, with any of the four signs."""
    if isinstance(condition, Call) and condition.function in COMPARISONS:
        for sign, (own, other) in _both_ways(condition):
            terms = list(zip(own.parts, own.subtracted, strict=True)) if isinstance(own, Sum) else [(own, False)]
            if (TIME, False) in terms:
                terms.remove((TIME, False))
                if value(bound := total([(other, False), *((it, not minus) for it, minus in terms)])) is not None:
                    return sign, bound
    moving = next((name for name in names_in(condition) if name != "t" and value(Name(name)) is None), None)
    cause = f"depends on {quoted(moving)}, which changes" if moving else "is not of the form `time > T`"
    raise Inexpressible(f"its trigger {quoted(show(condition))} {cause}; only events at known times can be expressed")


def settled(condition: Expr, value: Value, is_count: Callable[[str], bool]) -> Number | None:
    """Its value, if it sets what is never negative against a constant that is not positive."""

    def never_negative(expr: Expr) -> bool:
        if (known := value(expr)) is not None:
            return known >= 0
        if isinstance(expr, Name):
            return is_count(expr.name)
        return (isinstance(expr, Product) or (isinstance(expr, Sum) and not any(expr.subtracted))) and all(
            map(never_negative, expr.parts)
        )

    if not (isinstance(condition, Call) and condition.function in COMPARISONS) or value(condition) is not None:
        return None
    for sign, (own, other) in _both_ways(condition):
        limit = value(other)
        if limit is not None and (limit < 0 or (limit == 0 and sign in ("<", ">="))) and never_negative(own):
            return ONE if sign.startswith(">") else ZERO
    return None
