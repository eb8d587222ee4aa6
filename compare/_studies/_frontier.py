"""Strategies, and their efficient frontier, which starts from doing nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from compare._verdict import Comparison

Plan = tuple[float, float]  # burden averted, cost


@dataclass(frozen=True, eq=False)
class Strategy:
    controls: tuple[str, ...]
    result: Comparison
    averted: float | None = None
    cost: float | None = None
    icer: float | None = None
    dominance: str | None = None  # strict or extended
    averted_by_population: Mapping[str, float] = field(default_factory=dict)  # where the default burden adds several

    @property
    def verdict(self) -> str:
        return self.result.verdict

    @property
    def objective(self) -> float | None:
        return self.result.objective

    @property
    def acer(self) -> float | None:
        return self.cost / self.averted if self.cost is not None and self.averted and self.averted > 0 else None

    @property
    def dominated(self) -> bool:
        return self.dominance is not None


def name_of(strategy: Strategy) -> str:
    return "+".join(strategy.controls)


class Standing(NamedTuple):
    dominance: str | None = None  # strict or extended
    icer: float | None = None


def standings(plans: Sequence[Plan], noise: float = 1e-7) -> list[Standing]:
    """Of plans that are equal within `noise`, relative, the first stays and the others count as dominated."""
    points = [(0.0, 0.0), *plans]
    slack = [noise * max(abs(point[axis]) for point in points) for axis in (0, 1)]

    def covers(one: int, other: int) -> bool:
        return points[one][0] >= points[other][0] - slack[0] and points[one][1] <= points[other][1] + slack[1]

    def icer(before: int, index: int) -> float:
        return (points[index][1] - points[before][1]) / (points[index][0] - points[before][0])

    everyone = range(len(points))
    strict = {i for i in everyone if any(covers(j, i) and (j < i or not covers(i, j)) for j in everyone if j != i)}
    hull: list[int] = []
    for index in sorted(set(everyone) - strict, key=points.__getitem__):
        while len(hull) > 1 and icer(hull[-2], hull[-1]) > icer(hull[-1], index):
            hull.pop()
        hull.append(index)
    ratios = {index: icer(before, index) for before, index in pairwise(hull)}
    return [
        Standing("strict" if i in strict else None if i in hull else "extended", ratios.get(i)) for i in everyone[1:]
    ]
