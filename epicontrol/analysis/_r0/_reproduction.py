"""R0 as the spectral radius of the next-generation matrix F V^-1."""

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
_TRACE = 1e-30  # of the population


@dataclass(frozen=True, eq=False)
class Reproduction:
    """The matrices are over the infected states, in the order of [states]. In a season they are the means."""

    free: DiseaseFree
    names: list[str]
    gains: Array  # F
    losses: Array  # V
    terms: Mapping[str, Expr]  # the new infections
    netted: Array  # each state's gain from itself that is set against its losses, and so is in V
    season: Season | None = None

    def radius(self, strain: tuple[str, ...] | None = None) -> float:
        inside = np.isin(self.names, strain or self.names)
        averaged = spectral_radius(*(matrix[np.ix_(inside, inside)] for matrix in (self.gains, self.losses)))
        return self.season.radius(inside, averaged) if self.season and averaged else averaged

    def strains(self) -> list[tuple[str, ...]]:
        """The groups of infected states that each make their own new infections."""
        count, group = connected_components((self.gains != 0) | (self.losses != 0), connection="strong")
        own = (group == index for index in range(count) if self.gains[np.ix_(group == index, group == index)].any())
        return sorted(
            (tuple(np.array(self.names)[inside].tolist()) for inside in own),
            key=lambda names: self.names.index(names[0]),
        )


def spectral_radius(gains: Array, losses: Array) -> float:
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(losses, gains))).max())


def require_epidemic(field: Field) -> None:
    if not field.spec.infected:
        raise NotApplicable(
            "R0 and equilibria need the infected states: list them under `infected` at the top of the file"
        )


def reproduction(field: Field, near: DiseaseFree | None = None) -> Reproduction:
    """`near` is that of all but the same model. It is kept if it is still at rest, and nothing flows there."""
    require_epidemic(field)
    if imports := imported_into(field):
        raise NotApplicable(
            f"infection is imported into {', '.join(imports)}, so there is no disease-free equilibrium and no R0"
        )
    cycle = Cycle.of(field) if field.seasonal else None
    still = near and near.exact and not field.rates(np.vstack([near.point, field.initial * ~field.infected])).any()
    free = cycle.free if cycle else near if near and still else find_disease_free(field)
    if cycle:
        gains, losses, terms, netted = _next_generation(cycle.field, cycle.times, cycle.states, cycle.weights)
    else:
        gains, losses, terms, netted = _next_generation(
            field, np.array([field.spec.start]), free.point[None], np.ones(1)
        )
    means = [np.tensordot(cycle.weights, it, 1) if cycle else it[0] for it in (gains, losses)]
    speeds = np.linalg.eigvals(means[1]).real
    if (gains < -1e-12 * np.abs(gains).max()).any() or speeds.min() <= 1e-13 * np.abs(speeds).max():
        raise NotApplicable(
            "F has a negative entry, or infection would not die out without new "
            f"infections, so there is no R0; {_OVERRIDE}"
        )
    names, season = (
        np.array(field.names)[field.infected].tolist(),
        Season(cycle.widths, gains, losses) if cycle else None,
    )
    return Reproduction(free, names, means[0], means[1], terms, netted, season)


def _next_generation(
    field: Field, times: Array, states: Array, weights: Array
) -> tuple[Array, Array, dict[str, Expr], Array]:
    """F and V at each time; the new infections; and what is netted.

    A state's gain from itself is netted against its losses, unless no loss is then left, or nothing else is new.
    """
    structure, size, sick = field.structure, len(field.names), np.flatnonzero(field.infected)
    new, own = field.evaluate(structure.gains, states, times)
    gains, whole = (it.reshape(-1, size, size)[:, sick[:, None], sick] for it in (new, field.at(states, times)[1]))
    if not np.isfinite(gains - whole).all() or _guard_hides_a_slope(field, times, states):
        raise NotApplicable("the infected equations have no derivative at the disease-free point, so there is no R0")
    terms, netted, net_losses = (
        dict(structure.infections.terms),
        np.zeros(len(sick)),
        np.diag(np.tensordot(weights, gains - whole, 1)),
    )
    for (state, expr), slopes in zip(structure.infections.own, own.T, strict=True):
        if (mean := weights @ slopes) > 0:
            index = sick.tolist().index(field.names.index(state))
            if structure.infections.terms and net_losses[index] > 1e-13 * mean:
                netted[index] += mean
            else:
                gains[:, index, index] += slopes
                terms[state] = plus(terms[state], expr) if state in terms else expr
    if not terms:
        raise NotApplicable(
            "no term of the infected equations looks like a new infection; give them under [new_infections]"
        )
    return gains, np.where(np.abs(gains - whole) < 1e-14 * np.abs(gains), 0.0, gains - whole), terms, netted


def _guard_hides_a_slope(field: Field, times: Array, states: Array) -> bool:
    """A guard's slope is 0 where its quantity is. That counts only if a trace of infection leaves it so."""
    if not field.spec.guarded:
        return False
    sick = np.flatnonzero(field.infected)
    without, with_trace = (
        field.at(states + size * field.infected, times)[1][:, sick[:, None], sick] for size in (0, _TRACE * field.total)
    )
    return not np.allclose(with_trace, without, rtol=0, atol=1e-9 * np.abs(without).max())


def r0_of(problem: Problem, controls: Array | None = None) -> float | None:
    """Return R0 under these constant controls, or None if the model has none."""
    with solving() as budget:
        return r0_within(problem, budget, controls)


def r0_within(problem: Problem, budget: Budget, controls: Array | None = None) -> float | None:
    """None where there is no R0."""
    try:
        with np.errstate(all="ignore"):
            return reproduction(Field(spec_of(problem), budget, controls)).radius()
    except NotApplicable:
        return None
