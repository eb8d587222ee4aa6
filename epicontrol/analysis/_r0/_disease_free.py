"""Find the point without infection at which R0 is worked out:

    x[infected] = 0,      f(x)[healthy] = 0,      C x = C x0.

The rows of C are the totals that are conserved without infection, and x0 is the initial state made all susceptible.
The flow is followed from x0 until it is nearly at rest, and Newton's method finishes. A point has the shape (states,).
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from epicontrol._numerics import Array, Mask
from epicontrol.analysis._model import Field

_WHICH = "The disease-free equilibrium is not unique. The one used is reached from the initial totals, all susceptible."


@dataclass(frozen=True, eq=False)
class DiseaseFree:
    point: Array
    exact: bool
    note: str  # This tells which point it is, if that needs saying.


def imported_into(field: Field) -> list[str]:
    """Return the infected states that grow although nobody is infected."""
    rates = field.rates(field.samples(3) * ~field.infected)
    return [name for name, grows in zip(field.names, (rates > 0).any(axis=0) & field.infected, strict=True) if grows]


def find_disease_free(field: Field) -> DiseaseFree:
    healthy = field.moving & ~field.infected
    if field.spec.annotations.disease_free is not None:
        point = np.array([field.spec.annotations.disease_free[name] for name in field.names])
        exact = field.at_rest(point, field.moving)
        ending = "." if exact else "; it is not an exact equilibrium."
        return DiseaseFree(point, exact, "This is the point given under [disease_free]" + ending)
    point = all_susceptible(field)
    settled = _settle(field, point, healthy)
    if settled is not None:
        unique = len(field.invariants(healthy, infection_free=True)) == 0
        return DiseaseFree(settled, exact=True, note="" if unique else _WHICH)
    for population in field.structure.populations:
        if not any(members[field.names.index(population[0])] for members in field.totals.values()):
            settled = _settle(field, point, healthy & np.isin(field.names, population))
            point = point if settled is None else settled
    return DiseaseFree(
        point,
        exact=False,
        note="There is no exact disease-free equilibrium, as a population grows or shrinks for ever. "
        "The point used has that population at its initial total, all susceptible.",
    )


def all_susceptible(field: Field) -> Array:
    """Return the initial state, with each population's infected and recovered moved to its susceptible states."""
    infections = field.structure.infections
    point = field.initial * ~field.infected
    for population in field.structure.populations:
        exposed = set(population) & infections.losers
        susceptible = np.isin(field.names, list((exposed - infections.recovered) or exposed))
        if not susceptible.any():
            continue
        ever_infected = field.infected | _downstream(field, susceptible)
        returned = np.isin(field.names, population) & ~susceptible & ever_infected
        shares = np.where(susceptible, field.initial if field.initial[susceptible].any() else 1.0, 0.0)
        point = np.where(returned, 0.0, point) + field.initial[returned].sum() * shares / shares.sum()
        for index, members in field.totals.items():
            # What a total holds beyond its members becomes susceptible too.
            surplus = point[index] - point[members].sum() if (members & susceptible).any() else 0.0
            point = point + surplus * shares / shares.sum()
    return np.asarray(point)


def _downstream(field: Field, susceptible: Mask) -> Mask:
    """Mark the healthy states that are filled only by way of infection, and not straight from the susceptible."""
    recovered = np.isin(field.names, list(field.structure.infections.recovered)) & ~susceptible
    feeds = np.nan_to_num(field.jacobian(field.samples(1)[0] * ~field.infected)) > 0
    direct = susceptible.copy()
    for _ in field.names:
        direct |= feeds[:, direct].any(axis=1) & ~recovered & ~field.infected
        recovered |= feeds[:, recovered].any(axis=1) & ~direct & ~field.infected
    return np.asarray(recovered)


def _settle(field: Field, start: Array, free: Mask) -> Array | None:
    """Follow the flow of the `free` states to rest. Return None if they never come to rest, or the hosts die out."""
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
    for _ in range(4):  # Take Newton steps that keep the conserved totals.
        matrix = jacobian(values)
        speed = np.abs(matrix).max() or 1.0
        residual = np.concatenate([rates(values) / speed, kept @ (values - start[free])])
        values = values - np.linalg.lstsq(np.vstack([matrix / speed, kept]), np.nan_to_num(residual))[0]
    point = whole(np.where(np.abs(values) < 1e-14 * np.abs(values).max(), 0.0, values))
    extinct = _hosts_die_out(field, start, point, free)
    return point if field.at_rest(point, free) and not extinct else None


def _hosts_die_out(field: Field, start: Array, end: Array, free: Mask) -> bool:
    """Tell whether a population that can be infected has vanished between `start` and `end`."""
    for population in field.structure.populations:
        inside = np.isin(field.names, population)
        are_hosts = (inside & free).any() and (inside & field.infected).any()
        if are_hosts and np.abs(end[inside]).sum() < 1e-13 * np.abs(start[inside]).sum():
            return True
    return False
