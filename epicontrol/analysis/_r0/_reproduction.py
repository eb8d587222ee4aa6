"""R0 as the spectral radius of the next-generation matrix F V^-1, and how it responds to each parameter."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from epicontrol._base import NotApplicable, ProblemError, check_time, report_progress, solving
from epicontrol._numerics import Array
from epicontrol._problem import Problem, Spec, spec_of
from epicontrol.analysis._disease_free import DiseaseFree, find_disease_free, imported_into
from epicontrol.analysis._field import Field
from epicontrol.analysis._structure import structure_of

_NUDGE = 1e-5
_OVERRIDE = "check the terms, or give them under [new_infections]"


@dataclass(frozen=True, eq=False)
class Reproduction:
    """The matrices are over the infected states, in the order of [states]."""

    free: DiseaseFree
    names: list[str]
    gains: Array  # F
    losses: Array  # V

    def radius(self, strain: tuple[str, ...] | None = None) -> float:
        inside = np.isin(self.names, strain or self.names)
        gains, losses = (matrix[np.ix_(inside, inside)] for matrix in (self.gains, self.losses))
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(losses, gains))).max())

    def strains(self) -> list[tuple[str, ...]]:
        """The groups of infected states that each make their own new infections."""
        count, group = connected_components((self.gains != 0) | (self.losses != 0), connection="strong")
        own = (group == index for index in range(count) if self.gains[np.ix_(group == index, group == index)].any())
        return sorted(
            (tuple(np.array(self.names)[inside].tolist()) for inside in own),
            key=lambda names: self.names.index(names[0]),
        )


def require_epidemic(field: Field) -> None:
    if not field.spec.infected:
        raise NotApplicable(
            "R0 and equilibria need the infected states: list them under `infected` at the top of the file"
        )
    if field.seasonal:
        raise NotApplicable(
            "the equations depend on t, so there are no equilibria, and the next-generation matrix does not give R0"
        )


def reproduction(field: Field, near: DiseaseFree | None = None) -> Reproduction:
    """`near` is that of all but the same model. It is kept if it is still at rest, and nothing flows there."""
    require_epidemic(field)
    if imports := imported_into(field):
        raise NotApplicable(
            f"infection is imported into {', '.join(imports)}, so there is no disease-free equilibrium and no R0"
        )
    still = near and near.exact and not field.rates(np.vstack([near.point, field.initial * ~field.infected])).any()
    structure, free = structure_of(field.system.equations), near if near and still else find_disease_free(field)
    if not structure.infections.terms:
        raise NotApplicable(
            "no term of the infected equations looks like a new infection; give them under [new_infections]"
        )
    block = np.ix_(field.infected, field.infected)
    gains = field.evaluate(structure.gains, free.point[None])[0].reshape(len(field.names), -1)[block]
    losses = gains - field.jacobian(free.point)[block]
    losses[np.abs(losses) < 1e-14 * np.abs(gains)] = 0
    if not np.isfinite(losses).all():
        raise NotApplicable("the infected equations have no derivative at the disease-free point, so there is no R0")
    speeds = np.linalg.eigvals(losses).real
    if (gains < -1e-12 * np.abs(gains).max()).any() or speeds.min() <= 1e-13 * np.abs(speeds).max():
        raise NotApplicable(
            "F has a negative entry, or infection would not die out without new "
            f"infections, so there is no R0; {_OVERRIDE}"
        )
    return Reproduction(free, np.array(field.names)[field.infected].tolist(), gains, losses)


def r0_of(problem: Problem, controls: Array | None = None) -> float | None:
    """None where there is no R0."""
    try:
        with solving(), np.errstate(all="ignore"):
            return reproduction(Field(spec_of(problem), controls)).radius()
    except NotApplicable:
        return None


def sensitivities(problem: Problem, controls: Array, base: Reproduction) -> dict[str, list[float | None]]:
    """(p/R) dR/dp for each strain, by central differences. The disease-free point moves with the parameter."""
    strains, spec = base.strains(), spec_of(problem)
    middles, read = (
        [base.radius(strain) for strain in strains],
        spec.reads(*spec.dynamics.values(), *spec.new_infections.values()),
    )
    followed = spec.reads(*(each.formula for each in (*spec.parameters.values(), *spec.states.values())))
    indices: dict[str, list[float | None]] = {}
    for name, value in problem.parameters.items():
        check_time()
        report_progress(f"sensitivity of R0 to {name}")
        alone = name not in followed and not spec.timed and spec.disease_free is None  # No other number moves with it.
        if alone and (name not in read or not value):
            indices[name] = [0.0 if middle > 0 else None for middle in middles]
            continue
        try:
            values = (value * (1 + step) for step in (_NUDGE, -_NUDGE))
            specs = (_with_value(spec, name, it) if alone else spec_of(problem.replace({name: it})) for it in values)
            up, down = (reproduction(Field(each, controls), base.free if alone else None) for each in specs)
        except (ProblemError, NotApplicable):
            indices[name] = [None] * len(strains)
            continue
        indices[name] = [
            _elasticity(down.radius(s), middle, up.radius(s)) for s, middle in zip(strains, middles, strict=True)
        ]
    return indices


def _with_value(spec: Spec, name: str, value: float) -> Spec:
    return replace(spec, parameters={**spec.parameters, name: replace(spec.parameters[name], value=value)})


def _elasticity(down: float, middle: float, up: float) -> float | None:
    """None where R0 jumps, as it does if the disease-free point exists at this value alone."""
    smooth = middle > 0 and abs(up - 2 * middle + down) < 1e-6 * middle and abs(up - down) < 0.1 * middle
    return round((up - down) / (2 * _NUDGE * middle), 8) + 0.0 if smooth else None
