"""What the analysis needs that depends on a model's form alone, worked out once for each form."""

from dataclasses import dataclass
from functools import lru_cache

import casadi

from epicontrol._language import ZERO
from epicontrol._numerics import Equations
from epicontrol._problem import Spec, linked, transfers
from epicontrol.analysis._infections import Infections, find_infections


@dataclass(frozen=True)
class Structure:
    infections: Infections
    populations: list[list[str]]  # states that trade individuals
    gains: casadi.Function  # (t, x, u, p) -> the Jacobian of the new infections by all states, row by row


@lru_cache(maxsize=16)
def structure_of(equations: Equations) -> Structure:
    spec = equations.structure
    infections = find_infections(spec)
    new = equations.column(infections.terms.get(state, ZERO) for state in spec.states)
    return Structure(
        infections, _populations(spec), equations.function(casadi.vec(casadi.jacobian(new, equations.x).T))
    )


def _populations(spec: Spec) -> list[list[str]]:
    """A state that only counts what another state receives, such as cumulative cases, is in none."""
    flows = transfers(spec)
    read = spec.reads(*spec.dynamics.values())
    received = {term.key() for _, target, term in flows if target in read}
    links = [(source, target) for source, target, term in flows if target in read or term.key() not in received]
    populations: list[list[str]] = []
    for state in spec.states:
        if not any(state in population for population in populations):
            members = linked(links, {state})
            if len(members) > 1 or state in read:
                populations.append([name for name in spec.states if name in members])
    return populations
