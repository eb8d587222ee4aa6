"""The point without infection at which R0 is worked out."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from epicontrol._numerics import Array, Mask
from epicontrol.analysis._model import Field


@dataclass(frozen=True, eq=False)
class DiseaseFree:
    point: Array
    exact: bool
    note: str  # which point this is, if that needs saying


def imported_into(field: Field) -> list[str]:
    """The infected states that grow although nobody is infected."""
    rates = field.rates(field.samples(3) * ~field.infected)
    return [name for name, grows in zip(field.names, (rates > 0).any(axis=0) & field.infected, strict=True) if grows]


def find_disease_free(field: Field) -> DiseaseFree:
    healthy = field.moving & ~field.infected
    if field.spec.annotations.disease_free is not None:
        point = np.array([field.spec.annotations.disease_free[name] for name in field.names])
        exact = field.at_rest(point, field.moving)
        return DiseaseFree(
            point,
            exact,
            "This is the point given under [disease_free]" + ("." if exact else "; it is not an exact equilibrium."),
        )
    point = all_susceptible(field)
    if (settled := _settle(field, point, healthy)) is not None:
        return DiseaseFree(settled, True, _WHICH if len(field.invariants(healthy, infection_free=True)) else "")
    for population in field.structure.populations:
        if not any(members[field.names.index(population[0])] for members in field.totals.values()):
            settled = _settle(field, point, healthy & np.isin(field.names, population))
            point = point if settled is None else settled
    return DiseaseFree(
        point,
        False,
        "There is no exact disease-free equilibrium, as a population grows or shrinks for ever. "
        "The point used has that population at its initial total, all susceptible.",
    )


_WHICH = "The disease-free equilibrium is not unique. The one used is reached from the initial totals, all susceptible."


def all_susceptible(field: Field) -> Array:
    """The initial state, with each population's infected and recovered returned to its susceptible states."""
    structure = field.structure
    infections, point = structure.infections, field.initial * ~field.infected
    for population in structure.populations:
        exposed = set(population) & infections.losers
        susceptible = np.isin(field.names, list(exposed - infections.recovered or exposed))
        if susceptible.any():
            returned = (
                np.isin(field.names, population) & ~susceptible & (field.infected | _downstream(field, susceptible))
            )
            shares = np.where(susceptible, field.initial if field.initial[susceptible].any() else 1.0, 0.0)
            point = np.where(returned, 0.0, point) + field.initial[returned].sum() * shares / shares.sum()
            for index, members in field.totals.items():
                point = (
                    point
                    + (members & susceptible).any() * (point[index] - point[members].sum()) * shares / shares.sum()
                )
    return np.asarray(point)


def _downstream(field: Field, susceptible: Mask) -> Mask:
    """The healthy states that are filled by way of infection only, and not straight from the susceptible."""
    recovered = np.isin(field.names, list(field.structure.infections.recovered)) & ~susceptible
    feeds = np.nan_to_num(field.jacobian(field.samples(1)[0] * ~field.infected)) > 0
    direct = susceptible.copy()
    for _ in field.names:
        direct |= feeds[:, direct].any(axis=1) & ~recovered & ~field.infected
        recovered |= feeds[:, recovered].any(axis=1) & ~direct & ~field.infected
    return np.asarray(recovered)


def _settle(field: Field, start: Array, free: Mask) -> Array | None:
    """Follow the flow of the `free` states to rest; None if they grow for ever, or if the hosts die out."""
    if not free.any() or field.at_rest(start, free):
        return start

    def whole(values: Array) -> Array:
        point = start.copy()
        point[free] = values
        return np.asarray(point)

    def jacobian(values: Array, _: float = 0.0) -> Array:
        return np.asarray(np.nan_to_num(field.jacobian(whole(values))[np.ix_(free, free)]))

    def rates(values: Array, _: float = 0.0) -> Array:
        return np.asarray(field.rates(whole(values)[None])[0, free])

    speeds = np.abs(np.linalg.eigvals(jacobian(start[free])))
    if not speeds.any():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        duration = 40 / speeds[speeds > 1e-11 * speeds.max()].min()
        values = odeint(
            rates, start[free], [0, duration], Dfun=jacobian, rtol=1e-4, atol=1e-12 * field.total, mxstep=3000
        )[-1]
    if not np.abs(values).sum() < 1e13 * field.total:
        return None
    kept = field.invariants(free, infection_free=True)
    for _ in range(4):  # Newton's method, within the conserved totals.
        matrix = jacobian(values)
        speed = np.abs(matrix).max() or 1.0
        residual = np.concatenate([rates(values) / speed, kept @ (values - start[free])])
        values = values - np.linalg.lstsq(np.vstack([matrix / speed, kept]), np.nan_to_num(residual))[0]
    point = whole(np.where(np.abs(values) < 1e-14 * np.abs(values).max(), 0.0, values))
    members = (np.isin(field.names, population) for population in field.structure.populations)
    extinct = any(
        (free & inside).any()
        and (inside & field.infected).any()
        and np.abs(point[inside]).sum() < 1e-13 * np.abs(start[inside]).sum()
        for inside in members
    )
    return point if field.at_rest(point, free) and not extinct else None
