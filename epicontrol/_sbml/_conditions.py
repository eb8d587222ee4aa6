"""Two things can be proved of conditions: that a species never changes one, and that several cover all cases.

The second proof takes each comparison as a limit on a difference, a - b <= c or a - b < c, with a number c.
Limits chain: a - b <= c and b - d <= e give a - d <= c + e. A case is impossible if its limits give a - a < 0.
"""

import math
from itertools import product as all_pairs

from epicontrol._base import quoted
from epicontrol._language import COMPARISONS, ZERO, Call, Expr, Name, Number, Product, Sum, show, walk, with_parts
from epicontrol._sbml._logic import MIRRORED, any_of, negated, rebuilt
from epicontrol._sbml._symbols import SbmlSymbols
from epicontrol._sbml._terms import ONE, TIME, Inexpressible, Parts, number_and_rest

_MOST_CASES = 2_000  # The search for a case that no piece covers gives up after this many.
# A limit on a difference is its largest value, and whether the difference may reach it.
_Limit = tuple[float, bool]
_Limits = dict[tuple[Expr, Expr], _Limit]  # The key (a, b) has the limit on a - b.
_NO_LIMIT = (math.inf, True)
_AT_MOST_ZERO = (0.0, True)


def without_settled(symbols: SbmlSymbols, expr: Expr) -> Expr:
    """Replace each comparison by its value if it cannot change while the species are non-negative."""
    if isinstance(expr, Call) and expr.function in COMPARISONS and not symbols.is_constant(expr):
        for sign, (own, other) in ((expr.function, expr.parts), (MIRRORED[expr.function], expr.parts[::-1])):
            limit = symbols.value(other)
            is_out_of_reach = limit is not None and (limit < 0 or (limit == 0 and sign in ("<", ">=")))
            if is_out_of_reach and _is_never_negative(symbols, own):
                value = ONE if sign.startswith(">") else ZERO
                factors = sorted(name for name in symbols.reads(own) if symbols.is_constant(Name(name)))
                assumed = " and ".join(["the species", *map(quoted, factors)])
                symbols.notes.append(
                    f"{quoted(show(expr), 200)} cannot change while {assumed} are non-negative, "
                    f"and is written as {value.value:g}"
                )
                symbols.fix(other, "another value could make a switch on a state")
                return value
    expr = with_parts(expr, lambda part: without_settled(symbols, part))
    if isinstance(expr, Call) and expr.function == "if" and isinstance(expr.parts[0], Number):
        return expr.parts[1 if expr.parts[0].value else 2]
    return expr


def _is_never_negative(symbols: SbmlSymbols, expr: Expr) -> bool:
    known = symbols.value(expr)
    if known is not None:
        return known >= 0
    if isinstance(expr, Name):
        rule = symbols.assigned.get(expr.name)
        return _is_never_negative(symbols, rule) if rule else expr.name in symbols.species
    if isinstance(expr, Product) or (isinstance(expr, Sum) and not any(expr.subtracted)):
        return all(_is_never_negative(symbols, part) for part in expr.parts)
    return False


def check_pieces(symbols: SbmlSymbols, conditions: Parts) -> None:
    """Refuse a `piecewise` without `otherwise`, unless some piece always holds.

    If the proof needs the values of parameters, those are fixed.
    """
    some_piece = symbols.written_out(any_of(conditions))
    if _always_holds(some_piece):
        return
    if not _always_holds(_with_values(symbols, some_piece)):
        listed = ", ".join(quoted(show(condition)) for condition in conditions[:5])
        raise Inexpressible(f"a `piecewise` without `otherwise` is undefined where no piece holds; it has {listed}")
    symbols.fix(some_piece, "with another value, a `piecewise` without `otherwise` could be undefined")


def _with_values(symbols: SbmlSymbols, expr: Expr) -> Expr:
    """Replace each constant part by its number."""
    value = symbols.value(expr)
    return rebuilt(expr, lambda part: _with_values(symbols, part)) if value is None else Number(value)


def _always_holds(condition: Expr) -> bool:
    """Try to prove the condition for all t >= 0.

    Each comparison in turn is taken as true and as false. Cases that contradict themselves are dropped.
    """
    pending = [(condition, _with_fact({}, Call(">=", (TIME, ZERO))))]
    for _ in range(_MOST_CASES):
        if not pending:
            return True
        rest, limits = pending.pop()
        if limits is None or rest == ONE:
            continue
        comparisons = (node for node in walk(rest) if isinstance(node, Call) and node.function in COMPARISONS)
        comparison = next(comparisons, None)
        if comparison is None:
            return False
        for fact, value in ((comparison, ONE), (negated(comparison), ZERO)):
            assert isinstance(fact, Call)
            pending.append((_decided(rest, comparison, value), _with_fact(limits, fact)))
    return False


def _decided(condition: Expr, comparison: Call, value: Expr) -> Expr:
    if condition == comparison:
        return value
    return rebuilt(condition, lambda part: _decided(part, comparison, value))


def _with_fact(limits: _Limits, fact: Call) -> _Limits | None:
    """Add all limits on differences that follow from this comparison. Return None if the limits cannot all hold."""
    smaller, larger = fact.parts if fact.function.startswith("<") else fact.parts[::-1]
    low_number, low = number_and_rest(smaller)
    high_number, high = number_and_rest(larger)
    new_limit = (high_number - low_number, fact.function.endswith("="))  # This limits low - high.
    sides = {low, high, *(side for pair in limits for side in pair)}
    known = limits | {(side, side): _AT_MOST_ZERO for side in sides}
    result = dict(known)
    for first, last in all_pairs(sides, repeat=2):
        if (first, low) in known and (high, last) in known:
            chain = (known[first, low], new_limit, known[high, last])
            limit = (sum(size for size, _ in chain), all(reached for _, reached in chain))
            result[first, last] = min(limit, known.get((first, last), _NO_LIMIT))
    return None if any(result[side, side] < _AT_MOST_ZERO for side in sides) else result
