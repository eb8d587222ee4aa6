"""Search for the equilibria with infection, by Newton's method from many starts.

The unknowns are the logarithms of the states that are present, and the equations their rates per head. The
disease-free point is then no root, and cannot attract the search. Each set of strains is searched by itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeVar

import numpy as np

from epicontrol._numerics import Array, Mask
from epicontrol.analysis._model import Field

_ITERATIONS = 80
_MOST_CHOICES = 4  # strains, or optional states, of which every subset is tried
Item = TypeVar("Item")
_LONGEST_STEP = 2.0  # in the logarithm


@dataclass(frozen=True, eq=False)
class Search:
    isolated: list[Array]
    on_lines: list[Array]  # one point of each continuum of equilibria


def find_endemic(
    field: Field, healthy: Array, strains: Sequence[tuple[str, ...]], near: Sequence[Array] = (), effort: float = 1.0
) -> Search:
    """`healthy` gives the sizes to start from; `near` are further starts, such as a neighbouring parameter's roots."""
    found = Search([], [])
    count = int(np.clip(effort * 12_000 / len(field.names) ** 2, 6, effort * 150))
    for present in _supports(field, healthy, strains):
        seeds = [point for point in near if ((point > 0) == present)[field.moving].all()]
        starts = np.vstack([*seeds, _starts(field, healthy, count)])
        lines: list[Array] = []
        for point, regular in zip(*_newton(field, starts * present, present), strict=True):
            if not regular:
                lines = lines or [point]
            elif not any(np.allclose(point, other, rtol=1e-6, atol=0) for other in found.isolated):
                found.isolated.append(point)
        found.on_lines.extend(lines)
    found.isolated.sort(key=lambda point: ((point[field.infected] == 0).tolist(), point[field.infected].sum()))
    return found


def _supports(field: Field, healthy: Array, strains: Sequence[tuple[str, ...]]) -> Iterator[Mask]:
    """The states that are positive if just some strains are: those, some of the healthy, and all that they feed.

    A healthy state that nothing else feeds, such as immune cells that breed, is tried both present and absent.
    """
    groups, seen = list(strains) or [field.spec.infected], set[bytes]()
    for chosen in _subsets(groups, least=1):
        infected = np.isin(field.names, [name for strain in chosen for name in strain])
        usual, needed = _with_fed(field, infected | (healthy > 0)), _with_fed(field, infected)
        optional = np.flatnonzero(field.moving & ~field.infected & ~needed).tolist()
        choices = _subsets(optional, least=0) if len(optional) <= _MOST_CHOICES else [optional]
        for present in (usual, *(_with_fed(field, needed | np.isin(range(len(usual)), it)) for it in choices)):
            if present.tobytes() not in seen:
                seen.add(present.tobytes())
                yield present


def _subsets(items: Sequence[Item], least: int) -> list[Sequence[Item]]:
    sizes = range(least, len(items) + 1) if len(items) <= _MOST_CHOICES else (1, len(items))
    return [subset for size in sizes for subset in combinations(items, size)]


def _with_fed(field: Field, present: Mask) -> Mask:
    """A rate that is not 0 at 0 takes a state away from there, one way or the other."""
    while (
        fed := (np.nan_to_num(field.rates(field.samples(2) * present)) != 0).any(axis=0) & field.moving & ~present
    ).any():
        present = present | fed
    return present & field.moving


def _starts(field: Field, healthy: Array, count: int) -> Array:
    """From a trace of infection beside the healthy point, to a population that is mostly infected."""
    random = np.random.default_rng(0)
    shape, total = (count, len(healthy)), healthy.sum() or field.total
    depletion = 10 ** (-(random.uniform(0, 2, (count, 1)) ** 2) * random.random(shape))
    prevalence = 10 ** (random.uniform(-7, 0, (count, 1)) + random.uniform(-1.5, 0, shape))
    return np.where(healthy > 0, healthy * depletion, total * prevalence)


def _newton(field: Field, points: Array, present: Mask) -> tuple[list[Array], list[bool]]:
    """The roots reached, and whether each is isolated."""
    conserved = np.zeros((len(field.conserved), len(present)))
    conserved[:, field.moving] = field.conserved
    totals, scale = conserved @ field.initial, np.abs(conserved) @ np.abs(field.initial) + 1e-300
    roots, regular = [], []
    for _ in range(_ITERATIONS):
        field.budget.check()
        rates, jacobians, _ = field.at(points)
        x, f = points[:, present], rates[:, present]
        slopes = jacobians[:, present][:, :, present] * x[:, None, :] - f[:, :, None] * np.eye(x.shape[1])
        flows = np.abs(slopes).sum(axis=2) + np.abs(f) + 1e-300
        matrix = np.concatenate(
            [slopes / flows[:, :, None], conserved[:, present] * x[:, None, :] / scale[:, None]], axis=1
        )
        residual = np.concatenate([f / flows, (points @ conserved.T - totals) / scale], axis=1)
        alive = (
            np.isfinite(matrix).all(axis=(1, 2))
            & (x > 1e-40 * field.total).all(axis=1)
            & (x < 1e20 * field.total).all(axis=1)
        )
        points, matrix, residual = points[alive], matrix[alive], residual[alive]
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        inverse = np.where(values > 1e-12 * values[:, :1], 1 / values, 0.0)
        steps = -np.einsum("kji,kj->ki", right, inverse * np.einsum("kij,ki->kj", left, residual))
        length = np.abs(steps).max(axis=1, keepdims=True)
        points[:, present] *= np.exp(steps / np.maximum(length / _LONGEST_STEP, 1.0))
        done = length[:, 0] < 1e-8
        for index in np.flatnonzero(done & (np.abs(residual).max(axis=1) < 1e-8)):
            if points[index, field.infected].sum() > 1e-12 * points[index].sum() and field.at_rest(
                points[index], field.moving
            ):
                roots.append(points[index])
                regular.append(bool(inverse[index].all()))
        if not len(points := points[~done]):
            break
    return roots, regular
