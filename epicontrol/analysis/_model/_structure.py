"""What the analysis needs that depends on a model's form alone, worked out once for each form."""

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
    populations: list[list[str]]  # states that trade individuals
    totals: dict[str, list[str]]  # a state that may be the total of a population, with that population
    gains: casadi.Function  # (t, x, u, p) -> the Jacobian of the new infections, row by row; the slopes of `own`


def structure_of(equations: Equations, posed: Spec) -> ModelStructure:
    return _structure(equations, posed.infected, tuple(posed.annotations.new_infections.items()))


@lru_cache(maxsize=16)
def _structure(
    equations: Equations, infected: tuple[str, ...], declared: tuple[tuple[str, Expr], ...]
) -> ModelStructure:
    spec = equations.spec
    infections, found = find_infections(spec, infected, dict(declared)), populations(spec, infected)
    new = equations.column(infections.terms.get(state, ZERO) for state in spec.states)
    own = column([casadi.jacobian(equations.column([expr]), equations.scope[state]) for state, expr in infections.own])
    gains = equations.function(casadi.vec(casadi.jacobian(new, equations.x).T), own)
    return ModelStructure(infections, found, _totals(spec, infected, found), gains)


def _totals(spec: BaseSpec, infected: Collection[str], found: list[list[str]]) -> dict[str, list[str]]:
    """A healthy state that stands alone and is read, and that gains or loses just what a member does."""
    alone = [each[0] for each in found if len(each) == 1 and each[0] not in infected]
    monomials = Monomials(spec, infected)

    def terms(*states: str) -> set[object]:
        return {(it.key, it.weight) for state in states for it in monomials.of(spec.dynamics[state]) if it.varying}

    return {name: each for name in alone for each in found if len(each) > 1 and terms(name) & terms(*each)}
