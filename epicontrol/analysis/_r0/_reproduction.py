"""Find R0 from the next-generation matrix (van den Driessche and Watmough 2002).

At the disease-free point, the equations of the k infected states y are linearised as

    dy/dt = (F - V) y,      R0 = spectral radius of F V^-1.

F, called `gains`, is the Jacobian of the new infections. V, called `losses`, is minus that of all other terms.
Both have the shape (k, k), or (times, k, k) where they are sampled through a season.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from epicontrol._base import Budget, NotApplicable, solving
from epicontrol._language import Expr, plus
from epicontrol._numerics import Array
from epicontrol._problem import Problem, spec_of
from epicontrol.analysis._model import Field
from epicontrol.analysis._r0._disease_free import DiseaseFree, find_disease_free, imported_into
from epicontrol.analysis._r0._seasonal import Cycle, Season

_OVERRIDE = "check the terms, or give them under [new_infections]"
_TRACE = 1e-30  # A trace of infection is this fraction of the population.


@dataclass(frozen=True, eq=False)
class Reproduction:
    """The matrices are over the infected states, in the order of [states]. In a season they are the means."""

    free: DiseaseFree
    names: list[str]
    gains: Array  # This is F.
    losses: Array  # This is V.
    terms: Mapping[str, Expr]  # These are the new infections.
    netted: Array  # Each state gains this from itself. It is set against the state's losses, and so is in V.
    season: Season | None = None

    def radius(self, strain: tuple[str, ...] | None = None) -> float:
        inside = np.isin(self.names, strain or self.names)
        block = np.ix_(inside, inside)
        averaged = spectral_radius(self.gains[block], self.losses[block])
        return self.season.radius(inside, averaged) if self.season and averaged else averaged

    def strains(self) -> list[tuple[str, ...]]:
        """Return the groups of infected states that each make their own new infections."""
        count, group = connected_components((self.gains != 0) | (self.losses != 0), connection="strong")
        strains = []
        for index in range(count):
            inside = group == index
            if self.gains[np.ix_(inside, inside)].any():
                strains.append(tuple(np.array(self.names)[inside].tolist()))
        return sorted(strains, key=lambda names: self.names.index(names[0]))


def spectral_radius(gains: Array, losses: Array) -> float:
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(losses, gains))).max())


def require_epidemic(field: Field) -> None:
    if not field.spec.infected:
        raise NotApplicable(
            "R0 and equilibria need the infected states: list them under `infected` at the top of the file"
        )


def reproduction(field: Field, near: DiseaseFree | None = None) -> Reproduction:
    """Work out F and V, or raise `NotApplicable` if the model has no R0.

    `near` is the disease-free point of a nearly equal model.
    It is kept if nothing flows there, nor at the initial state without its infected.
    """
    require_epidemic(field)
    imports = imported_into(field)
    if imports:
        raise NotApplicable(
            f"infection is imported into {', '.join(imports)}, so there is no disease-free equilibrium and no R0"
        )
    cycle = Cycle.of(field) if field.seasonal else None
    still = near and near.exact and not field.rates(np.vstack([near.point, field.initial * ~field.infected])).any()
    if cycle:
        free = cycle.free
        gains, losses, terms, netted = _next_generation(cycle.field, cycle.times, cycle.states, cycle.weights)
        mean_gains = np.tensordot(cycle.weights, gains, 1)
        mean_losses = np.tensordot(cycle.weights, losses, 1)
    else:
        free = near if near and still else find_disease_free(field)
        times = np.array([field.spec.start])
        gains, losses, terms, netted = _next_generation(field, times, free.point[None], np.ones(1))
        mean_gains, mean_losses = gains[0], losses[0]
    speeds = np.linalg.eigvals(mean_losses).real
    if (gains < -1e-12 * np.abs(gains).max()).any() or speeds.min() <= 1e-13 * np.abs(speeds).max():
        raise NotApplicable(
            "F has a negative entry, or infection would not die out without new "
            f"infections, so there is no R0; {_OVERRIDE}"
        )
    names = np.array(field.names)[field.infected].tolist()
    season = Season(cycle.widths, gains, losses) if cycle else None
    return Reproduction(free, names, mean_gains, mean_losses, terms, netted, season)


def _next_generation(
    field: Field, times: Array, states: Array, weights: Array
) -> tuple[Array, Array, dict[str, Expr], Array]:
    """Return F and V at each time, the new infections, and what is netted.

    A state's gain from itself is netted against its losses, unless no loss is then left, or nothing else is new.
    """
    structure = field.structure
    size = len(field.names)
    sick = np.flatnonzero(field.infected)
    new, own = field.evaluate(structure.gains, states, times)
    gains = new.reshape(-1, size, size)[:, sick[:, None], sick]
    whole = field.at(states, times)[1][:, sick[:, None], sick]  # This is F - V.
    if not np.isfinite(gains - whole).all() or _guard_hides_a_derivative(field, times, states):
        raise NotApplicable("the infected equations have no derivative at the disease-free point, so there is no R0")
    terms = dict(structure.infections.terms)
    netted = np.zeros(len(sick))
    net_losses = np.diag(np.tensordot(weights, gains - whole, 1))
    for (state, expr), derivatives in zip(structure.infections.own, own.T, strict=True):
        mean = weights @ derivatives
        if mean > 0:
            index = sick.tolist().index(field.names.index(state))
            if structure.infections.terms and net_losses[index] > 1e-13 * mean:
                netted[index] += mean
            else:
                gains[:, index, index] += derivatives
                terms[state] = plus(terms[state], expr) if state in terms else expr
    if not terms:
        raise NotApplicable(
            "no term of the infected equations looks like a new infection; give them under [new_infections]"
        )
    losses = np.where(np.abs(gains - whole) < 1e-14 * np.abs(gains), 0.0, gains - whole)
    return gains, losses, terms, netted


def _guard_hides_a_derivative(field: Field, times: Array, states: Array) -> bool:
    """Tell whether a trace of infection changes the Jacobian of the infected equations.

    A guard makes a derivative 0 where its quantity is 0. That value counts only if a trace of infection leaves it so.
    """
    if not field.spec.guarded:
        return False
    sick = np.flatnonzero(field.infected)

    def jacobians(trace: float) -> Array:
        return field.at(states + trace * field.infected, times)[1][:, sick[:, None], sick]

    without = jacobians(0)
    with_trace = jacobians(_TRACE * field.total)
    return not np.allclose(with_trace, without, rtol=0, atol=1e-9 * np.abs(without).max())


def r0_of(problem: Problem, controls: Array | None = None) -> float | None:
    """Return R0 under these constant controls, or None if the model has none."""
    with solving() as budget:
        return r0_within(problem, budget, controls)


def r0_within(problem: Problem, budget: Budget, controls: Array | None = None) -> float | None:
    """Do as `r0_of` does, as one part of a larger piece of work."""
    try:
        with np.errstate(all="ignore"):
            return reproduction(Field(spec_of(problem), budget, controls)).radius()
    except NotApplicable:
        return None
