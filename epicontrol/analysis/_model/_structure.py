"""Work out what depends on a model's form alone, once for each form."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import casadi

from epicontrol._language import ZERO, Expr
from epicontrol._numerics import Equations, column
from epicontrol._spec import BaseSpec, Monomials, Spec, populations
from epicontrol.analysis._model._infections import Infections, find_infections


@dataclass(frozen=True)
class ModelStructure:
    infections: Infections
    populations: list[list[str]]  # The states of one population trade individuals.
    totals: dict[str, list[str]]  # Each of these states may be the total of the population that it maps to.
    # This maps (t, x, u, p) to the Jacobian of the new infections, row by row, and the derivatives of `infections.own`.
    gains: casadi.Function


def structure_of(equations: Equations, posed: Spec) -> ModelStructure:
    return _structure(equations, posed.infected, tuple(posed.annotations.new_infections.items()))


@lru_cache(maxsize=16)
def _structure(
    equations: Equations, infected: tuple[str, ...], declared: tuple[tuple[str, Expr], ...]
) -> ModelStructure:
    spec = equations.spec
    infections = find_infections(spec, infected, dict(declared))
    found = populations(spec, infected)
    new = equations.column(infections.terms.get(state, ZERO) for state in spec.states)
    own = column([casadi.jacobian(equations.column([expr]), equations.scope[state]) for state, expr in infections.own])
    gains = equations.function(casadi.vec(casadi.jacobian(new, equations.x).T), own)
    return ModelStructure(infections, found, _totals(spec, infected, found), gains)


def _totals(spec: BaseSpec, infected: Collection[str], found: list[list[str]]) -> dict[str, list[str]]:
    """Find each healthy state that stands alone and shares a gain or a loss with a member of a larger population."""
    alone = [states[0] for states in found if len(states) == 1 and states[0] not in infected]
    monomials = Monomials(spec, infected)

    def terms(*states: str) -> set[object]:
        expanded = (monomial for state in states for monomial in monomials.of(spec.dynamics[state]))
        return {(monomial.key, monomial.weight) for monomial in expanded if monomial.varying}

    totals = {}
    for name in alone:
        for population in found:
            if len(population) > 1 and terms(name) & terms(*population):
                totals[name] = population
    return totals
