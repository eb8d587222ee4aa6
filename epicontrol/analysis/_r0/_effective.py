"""The effective reproduction number: what one case would cause, if all else stayed as it is at that time."""

from collections.abc import Iterator

import numpy as np

from epicontrol._base import Budget, NotApplicable
from epicontrol._language import ZERO, Call, Expr, Name, Product, plus
from epicontrol._numerics import Array, System
from epicontrol._problem import Problem, spec_of
from epicontrol._simulation import Solution, as_rows
from epicontrol._spec import Monomial, Monomials, Spec, sum_of
from epicontrol.analysis._model import Field, structure_of
from epicontrol.analysis._r0._reproduction import reproduction, spectral_radius

_MOST_INFECTED = 64  # states


def effective_reproduction(problem: Problem, course: Solution, budget: Budget) -> Array | None:
    """At the course's times; NaN where infection has no way out. None if the model has no R0.

    Each term is its carrier times a rate, and F and V hold those rates. So for SIR this is R0*S/N.
    """
    spec = spec_of(problem)
    system = System(spec, budget)
    equations = system.equations
    with np.errstate(all="ignore"):
        try:
            base = reproduction(Field(spec, budget)) if len(spec.infected) <= _MOST_INFECTED else None
        except NotApplicable:
            base = None
        entries = base and list(_entries(system, spec, base.names, base.netted))
        if not base or not entries:
            return None
        function = equations.function(equations.column(expr for *_, expr in entries))
        controls = as_rows(course.controls) if course.controls else np.empty((len(course.time), 0))
        (rates,) = system.evaluate(function, course.time, as_rows(course.states), controls)
    gains, whole = matrices = np.zeros((2, len(rates), len(base.names), len(base.names)))
    for (kind, row, column, _), values in zip(entries, rates.T, strict=True):
        matrices[kind, :, row, column] += values
    return np.array([_radius(new, new - every) for new, every in zip(gains, whole, strict=True)])


def _radius(gains: Array, losses: Array) -> float:
    usable = np.isfinite(losses).all() and np.linalg.eigvals(losses).real.min() > 0
    return spectral_radius(gains, losses) if usable else np.nan


def _entries(system: System, posed: Spec, names: list[str], netted: Array) -> Iterator[tuple[int, int, int, Expr]]:
    """Of F (0) and of F - V (1): the row, the column and the rate."""
    spec = system.equations.spec
    monomials, infections = Monomials(spec, posed.infected), structure_of(system.equations, posed).infections
    for row, state in enumerate(names):
        new = monomials.of(infections.terms[state]) if state in infections.terms else []
        spreading = [name for it in new if len(it.carriers) == 1 for name in it.carriers[0].states]
        keys, tables = {it.key for it in new}, (new, monomials.of(spec.dynamics[state]))
        for kind, each in ((kind, each) for kind, table in enumerate(tables) for each in table if each.carriers):
            carrier, rate = _per_case(each, [*spreading * (each.key in keys), state], names)
            yield kind, row, names.index(carrier), rate
        own = (monomials.of(expr) for name, expr in infections.own if name == state and not netted[row])
        for family in own:
            rate = plus(*(_per_case(each, [state], names)[1] for each in family))
            yield 0, row, row, Call("max", (rate, ZERO))


def _per_case(monomial: Monomial, preferred: list[str], infected: list[str]) -> tuple[str, Expr]:
    """The infected state that it is put down to, and the term for each one there."""
    present = {name for it in monomial.carriers for name in it.states}
    carrier = next(name for name in (*preferred, *infected) if name in present)
    plain = [it for it in monomial.carriers if it.expr == Name(carrier)][:1]
    return carrier, sum_of([monomial.without(plain)]) if plain else Product(
        (sum_of([monomial]), Name(carrier)), (False, True)
    )
