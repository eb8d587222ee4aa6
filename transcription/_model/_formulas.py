"""A problem's expressions in Pyomo: constants folded once, and corners made smooth."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import pyomo.core as pyo
from pyomo.core.expr import identify_variables

from epicontrol._language import (
    FLOATS,
    GUARD,
    ZERO,
    Algebra,
    Call,
    Expr,
    Name,
    Number,
    Product,
    Sum,
    difference,
    functions_of,
    walk,
)
from epicontrol._problem import Spec, value_or_cause, without_overflow
from transcription._model._collocation import Term

_TINY_BASE = 1e-12  # of its size: far below any tolerance
_EMPTY = 1e-9  # A guarded quantity counts as 0 below this share of its size.


def with_constants_folded(spec: Spec) -> Spec:
    """The same problem with numbers for parameters, so that they are not worked out again at every point."""
    spec, known = without_overflow(spec), spec.values()
    definitions = {}
    for name, expr in spec.definitions.items():
        definitions[name] = folded = _fold(expr, known)
        if isinstance(folded, Number):
            known[name] = folded.value
    return replace(spec.rewritten(lambda expr: _fold(expr, known)), definitions=definitions)


def _fold(expr: Expr, known: Mapping[str, float]) -> Expr:
    if isinstance(expr, Name | Number):
        return Number(known[expr.name]) if isinstance(expr, Name) and expr.name in known else expr
    expr = replace(expr, parts=tuple(_fold(part, known) for part in expr.parts))
    constant = [isinstance(part, Number) for part in expr.parts]
    if all(constant):
        return _as_number(expr)
    if isinstance(expr, Call) or not any(constant):
        return expr
    if isinstance(expr, Product) and (ZERO, False) in zip(expr.parts, expr.divides, strict=True):
        return ZERO  # Most entries of a matrix of travel are, and would else tie all regions together.
    kind, marks, neutral = (Sum, expr.subtracted, 0.0) if isinstance(expr, Sum) else (Product, expr.divides, 1.0)
    numbers, others = (
        [pair for pair, fixed in zip(zip(expr.parts, marks, strict=True), constant, strict=True) if fixed == wanted]
        for wanted in (True, False)
    )
    first = _as_number(kind(*zip((Number(neutral), False), *numbers, strict=True)))
    return kind(*zip((first, False), *others, strict=True))


def with_smooth_roots(spec: Spec, typical: Mapping[str, float]) -> Spec:
    """x^p of a state as x*(x^2 + tiny^2)^((p - 1)/2), which has a value and a slope where x runs out.

    A guard opens just above 0, because IPOPT leaves rounding errors in an empty population and must not divide by them.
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
        base, power, *_ = (*changed.parts, Number(0.5))
        if not (isinstance(power, Number) and max(power.value, 0) % 1 and spec.reads(base) & {*spec.states}):
            return changed
        tiny = _TINY_BASE * size_of(expr.parts[0])
        square = Sum((Call("^", (base, Number(2.0))), Number(tiny**2)), (False, False))
        return Product((base, Call("^", (square, Number((power.value - 1) / 2)))), (False, False))

    return replace(spec.rewritten(smooth), definitions={name: smooth(expr) for name, expr in spec.definitions.items()})


def _as_number(expr: Expr) -> Expr:
    value = value_or_cause(expr, {})
    return expr if isinstance(value, str) else Number(value)


def has_corners(*expressions: Expr) -> bool:
    calls = (node.function for expr in expressions for node in walk(expr) if isinstance(node, Call))
    return not {"abs", "min", "max"}.isdisjoint(calls)


class Corner(NamedTuple):
    z: Term
    above: pyo.Var
    below: pyo.Var


class Corners:
    """Writes |z| as above + below, where z = above - below, both are at least 0, and their product is all but 0.

    IPOPT cannot settle on a corner, where an optimum often lies; in this form it is a bound. Where a smaller |z| is
    better the form is exact, and elsewhere it rounds the corner by `rounding` times the size of z (Scholtes 2001).
    """

    def __init__(self, model: pyo.Block, rounding: float) -> None:
        self._model, self._rounding = model, rounding
        self._found: list[Corner] = []
        self.algebra = Algebra(
            functions_of(
                pyo,
                exp=lambda z: FLOATS.functions["exp"](z) if isinstance(z, float) else pyo.exp(z),
                peak=lambda a, b: (a + b + abs(a - b)) / 2,
                abs=self._abs,
                if_positive=lambda z, a, b: pyo.Expr_if(z <= 0, b, a),
                min=lambda a, b: (a + b - self._abs(a - b)) / 2,
                max=lambda a, b: (a + b + self._abs(a - b)) / 2,
            )
            | {"if": lambda level, a, b: pyo.Expr_if(level == 0, b, a)}
        )

    def _abs(self, z: Term) -> Term:
        if not self._rounding or not any(True for _ in identify_variables(z, include_fixed=False)):
            return abs(z)
        if not self._found:
            self._model.corner_part = pyo.VarList(bounds=(0, None))
        above, below = self._model.corner_part.add(), self._model.corner_part.add()
        self._found.append(Corner(z, above, below))
        return above + below

    def close(self) -> list[Corner]:
        """Add the constraints, once all expressions are built."""
        if not self._found:
            return []
        self._model.corner = pyo.ConstraintList()
        for (z, above, below), size in zip(self._found, restart_corners(self._found), strict=True):
            self._model.corner.add((z - above + below) / size == 0)
            self._model.corner.add(above * below / size**2 <= self._rounding**2)
        return self._found


def restart_corners(corners: list[Corner]) -> list[float]:
    """Set the parts from the model's values, inner corners first. Returns the size of each corner's z."""
    for z, above, below in corners:
        value = pyo.value(z, exception=False) or 0.0
        above.set_value(max(value, 0.0))
        below.set_value(max(-value, 0.0))
    return corner_sizes(corners)


def corner_sizes(corners: list[Corner]) -> list[float]:
    """The largest |z| among the corners that read the same states and controls."""
    reach: dict[object, float] = defaultdict(float)
    keys = [
        frozenset(v.index()[0] for v in identify_variables(z) if isinstance(v.index(), tuple)) for z, _, _ in corners
    ]
    for key, (_, above, below) in zip(keys, corners, strict=True):
        reach[key] = max(reach[key], above.value + below.value)
    return [reach[key] or 1.0 for key in keys]
