"""Find the effective reproduction number, which is what one case would cause if all else stayed as it then is:

    R(t) = spectral radius of F(t) V(t)^-1.

Each term of an infected equation is written as its carrier times a rate per case, and F and V hold those rates.
For SIR this gives R0*S/N. Both arrays have the shape (times, infected states, infected states).
"""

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

_MOST_INFECTED = 64  # A model with more infected states gets no effective reproduction number.
_NEW, _ALL = 0, 1  # An entry belongs to F, the new infections, or to F - V, all terms.


def effective_reproduction(problem: Problem, solution: Solution, budget: Budget) -> Array | None:
    """Return R(t) at the solution's times, or None if the model has no R0. It is NaN where infection has no way out."""
    spec = spec_of(problem)
    system = System(spec, budget)
    equations = system.equations
    with np.errstate(all="ignore"):
        try:
            base = reproduction(Field(spec, budget)) if len(spec.infected) <= _MOST_INFECTED else None
        except NotApplicable:
            base = None
        if base is None:
            return None
        entries = list(_entries(system, spec, base.names, base.netted))
        if not entries:
            return None
        function = equations.function(equations.column(expr for *_, expr in entries))
        controls = as_rows(solution.controls) if solution.controls else np.empty((len(solution.time), 0))
        (rates,) = system.evaluate(function, solution.time, as_rows(solution.states), controls)
    matrices = np.zeros((2, len(rates), len(base.names), len(base.names)))
    for (kind, row, column, _), values in zip(entries, rates.T, strict=True):
        matrices[kind, :, row, column] += values
    return np.array([_radius(new, new - every) for new, every in zip(matrices[_NEW], matrices[_ALL], strict=True)])


def _radius(gains: Array, losses: Array) -> float:
    usable = np.isfinite(losses).all() and np.linalg.eigvals(losses).real.min() > 0
    return spectral_radius(gains, losses) if usable else np.nan


def _entries(system: System, posed: Spec, names: list[str], netted: Array) -> Iterator[tuple[int, int, int, Expr]]:
    """Yield each term's matrix (`_NEW` or `_ALL`), its row, its column and its rate per case."""
    spec = system.equations.spec
    monomials = Monomials(spec, posed.infected)
    infections = structure_of(system.equations, posed).infections
    for row, state in enumerate(names):
        new = monomials.of(infections.terms[state]) if state in infections.terms else []
        spreading = [name for term in new if len(term.carriers) == 1 for name in term.carriers[0].states]
        new_keys = {term.key for term in new}
        for kind, terms in ((_NEW, new), (_ALL, monomials.of(spec.dynamics[state]))):
            for term in terms:
                if term.carriers:
                    preferred = [*spreading, state] if term.key in new_keys else [state]
                    carrier, rate = _per_case(term, preferred, names)
                    yield kind, row, names.index(carrier), rate
        for name, expr in infections.own:
            if name == state and not netted[row]:
                rate = plus(*(_per_case(term, [state], names)[1] for term in monomials.of(expr)))
                yield _NEW, row, row, Call("max", (rate, ZERO))


def _per_case(monomial: Monomial, preferred: list[str], infected: list[str]) -> tuple[str, Expr]:
    """Return the infected state that the monomial is put down to, and the monomial divided by that state."""
    present = {name for factor in monomial.carriers for name in factor.states}
    carrier = next(name for name in (*preferred, *infected) if name in present)
    plain = [factor for factor in monomial.carriers if factor.expr == Name(carrier)]
    if plain:
        return carrier, sum_of([monomial.without(plain[:1])])
    return carrier, Product((sum_of([monomial]), Name(carrier)), (False, True))
