"""Evaluate expressions with so many digits that rounding cannot pass for a term, however small."""

from collections.abc import Callable, Mapping
from graphlib import TopologicalSorter
from typing import TypeAlias

import mpmath

from epicontrol._language import Algebra, evaluate, functions_of, names_in
from epicontrol._spec import Spec

Precise: TypeAlias = mpmath.mpf
MP = mpmath.mp.clone()
MP.dps = 120


def decimal(value: float) -> Precise:
    """Return the decimal that was typed, not its nearest binary number."""
    return MP.mpf(repr(float(value)))


def _overflowing(function: Callable[[Precise], Precise]) -> Callable[[Precise], Precise]:
    def limited(x: Precise) -> Precise:
        if abs(x) > 1e6:  # mpmath has no overflow, and would take ever longer.
            raise OverflowError
        return function(x)

    return limited


def _power(base: Precise, exponent: Precise) -> Precise:
    if abs(exponent) > 1e6:
        raise OverflowError
    return base**exponent


_GROWING = {name: _overflowing(getattr(MP, name)) for name in ("exp", "sinh", "cosh")}
PRECISE = Algebra(functions_of(MP, **_GROWING, min=min, max=max) | {"^": _power}, number=decimal, guards=False)


def precise_parameters(spec: Spec, changed: Mapping[str, Precise] | None = None) -> dict[str, Precise]:
    """Evaluate each parameter from its formula, unless `changed` gives its value."""
    values = {name: +MP.pi for name in ("pi", "π") if name not in spec.definitions}
    uses = {name: names_in(parameter.formula) for name, parameter in spec.parameters.items()}
    for name in TopologicalSorter(uses).static_order():
        if name not in spec.parameters:
            continue
        if changed and name in changed:
            values[name] = changed[name]
        else:
            values[name] = evaluate(spec.parameters[name].formula, values, PRECISE)
    return values
