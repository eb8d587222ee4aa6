"""Search for the equilibria with infection, by Newton's method from many starts.

The unknowns are the logarithms of the states that are present, and the equations are their rates per head:

    f_i(x)/x_i = 0  for each present state i,      C x = C x(0),

where the rows of C are the conserved totals. The disease-free point is then no root, and cannot attract the search.
Each set of strains is searched by itself. All its starts step together, in an array of the shape (starts, states).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeVar

import numpy as np

from epicontrol._numerics import Array, Mask
from epicontrol.analysis._model import Field

_ITERATIONS = 80
_MOST_CHOICES = 4  # With at most this many strains, or optional states, every subset of them is tried.
_LONGEST_STEP = 2.0  # No logarithm changes by more than this in one step.

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Search:
    isolated: list[Array]
    on_lines: list[Array]  # This holds one point of each continuum of equilibria.


def find_endemic(
    field: Field,
    healthy: Array,
    strains: Sequence[tuple[str, ...]],
    near: Sequence[Array] = (),
    thoroughness: float = 1.0,
) -> Search:
    """Search from random starts around the point `healthy`. Their number grows with `thoroughness`.

    The points `near` are further starts, such as the roots at a neighbouring value of a parameter.
    """
    found = Search([], [])
    count = int(np.clip(thoroughness * 12_000 / len(field.names) ** 2, 6, thoroughness * 150))
    for present in _supports(field, healthy, strains):
        seeds = [point for point in near if ((point > 0) == present)[field.moving].all()]
        starts = np.vstack([*seeds, _starts(field, healthy, count)])
        lines: list[Array] = []
        for point, regular in zip(*_newton(field, starts * present, present), strict=True):
            if not regular:
                if not lines:
                    lines.append(point)
            elif not any(np.allclose(point, other, rtol=1e-6, atol=0) for other in found.isolated):
                found.isolated.append(point)
        found.on_lines.extend(lines)
    found.isolated.sort(key=lambda point: ((point[field.infected] == 0).tolist(), point[field.infected].sum()))
    return found


def _supports(field: Field, healthy: Array, strains: Sequence[tuple[str, ...]]) -> Iterator[Mask]:
    """Yield each set of states that may be the positive ones at an equilibrium.

    A set holds some of the strains, some of the healthy states, and all states that these feed.
    A healthy state that nothing else feeds, such as immune cells that breed, is tried both present and absent.
    """
    groups = list(strains) or [field.spec.infected]
    seen = set[bytes]()
    for chosen in _subsets(groups, least=1):
        infected = np.isin(field.names, [name for strain in chosen for name in strain])
        usual = _with_fed(field, infected | (healthy > 0))
        needed = _with_fed(field, infected)
        optional = np.flatnonzero(field.moving & ~field.infected & ~needed).tolist()
        choices = _subsets(optional, least=0) if len(optional) <= _MOST_CHOICES else [optional]
        others = [_with_fed(field, needed | np.isin(range(len(usual)), choice)) for choice in choices]
        for present in (usual, *others):
            if present.tobytes() not in seen:
                seen.add(present.tobytes())
                yield present


def _subsets(items: Sequence[Item], least: int) -> list[Sequence[Item]]:
    sizes = range(least, len(items) + 1) if len(items) <= _MOST_CHOICES else (1, len(items))
    return [subset for size in sizes for subset in combinations(items, size)]


def _with_fed(field: Field, present: Mask) -> Mask:
    """Add each absent state whose rate is not 0, since such a rate takes it away from 0 one way or the other."""
    while True:
        rates = np.nan_to_num(field.rates(field.samples(2) * present))
        fed = (rates != 0).any(axis=0) & field.moving & ~present
        if not fed.any():
            return present & field.moving
        present = present | fed


def _starts(field: Field, healthy: Array, count: int) -> Array:
    """Return starts that range from a trace of infection beside the healthy point to a mostly infected population."""
    random = np.random.default_rng(0)
    shape = (count, len(healthy))
    total = healthy.sum() or field.total
    depletion = 10 ** (-(random.uniform(0, 2, (count, 1)) ** 2) * random.random(shape))
    prevalence = 10 ** (random.uniform(-7, 0, (count, 1)) + random.uniform(-1.5, 0, shape))
    return np.where(healthy > 0, healthy * depletion, total * prevalence)


def _newton(field: Field, points: Array, present: Mask) -> tuple[list[Array], list[bool]]:
    """Return the roots that are reached from these points, and whether each is isolated."""
    conserved = np.zeros((len(field.conserved), len(present)))
    conserved[:, field.moving] = field.conserved
    totals = conserved @ field.initial
    scale = np.abs(conserved) @ np.abs(field.initial) + 1e-300
    roots = []
    regular = []
    for _ in range(_ITERATIONS):
        field.budget.check()
        rates, jacobians, _ = field.at(points)
        x, f = points[:, present], rates[:, present]
        # Row i is x_i times the gradient of f_i/x_i by the logarithms. It is then scaled by the size of its flows.
        gradients = jacobians[:, present][:, :, present] * x[:, None, :] - f[:, :, None] * np.eye(x.shape[1])
        flows = np.abs(gradients).sum(axis=2) + np.abs(f) + 1e-300
        matrix = np.concatenate(
            [gradients / flows[:, :, None], conserved[:, present] * x[:, None, :] / scale[:, None]], axis=1
        )
        residual = np.concatenate([f / flows, (points @ conserved.T - totals) / scale], axis=1)
        alive = (
            np.isfinite(matrix).all(axis=(1, 2))
            & (x > 1e-40 * field.total).all(axis=1)
            & (x < 1e20 * field.total).all(axis=1)
        )
        points, matrix, residual = points[alive], matrix[alive], residual[alive]
        # The step uses the pseudo-inverse, since the matrix loses rank on a continuum of equilibria.
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        inverse = np.where(values > 1e-12 * values[:, :1], 1 / values, 0.0)
        steps = -np.einsum("kji,kj->ki", right, inverse * np.einsum("kij,ki->kj", left, residual))
        length = np.abs(steps).max(axis=1, keepdims=True)
        points[:, present] *= np.exp(steps / np.maximum(length / _LONGEST_STEP, 1.0))
        done = length[:, 0] < 1e-8
        for index in np.flatnonzero(done & (np.abs(residual).max(axis=1) < 1e-8)):
            has_infection = points[index, field.infected].sum() > 1e-12 * points[index].sum()
            if has_infection and field.at_rest(points[index], field.moving):
                roots.append(points[index])
                regular.append(bool(inverse[index].all()))
        points = points[~done]
        if not len(points):
            break
    return roots, regular
