"""Find the efficient frontier of strategies, which starts from doing nothing.

Each strategy is a point (E, C): the burden that it averts, and its cost. Doing nothing is (0, 0).
The average and the incremental cost-effectiveness ratios are

    ACER = C/E,      ICER = (C - C')/(E - E'),      where (E', C') is the previous point on the frontier.

A point is strictly dominated if another averts as much for no more. The frontier is the lower convex hull of the rest,
along which the ICER never falls. Those above the hull are dominated by extension: a mix of two others does better.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from compare._verdict import Comparison

Point = tuple[float, float]  # These are the burden averted and the cost.


@dataclass(frozen=True, eq=False)
class Strategy:
    controls: tuple[str, ...]
    result: Comparison
    averted: float | None = None
    cost: float | None = None
    icer: float | None = None
    dominance: str | None = None  # This is "strict" or "extended", or None if it is not dominated.
    # This is empty unless the default burden adds up several populations.
    averted_by_population: Mapping[str, float] = field(default_factory=dict)

    @property
    def verdict(self) -> str:
        return self.result.verdict

    @property
    def objective(self) -> float | None:
        return self.result.objective

    @property
    def acer(self) -> float | None:
        if self.cost is not None and self.averted is not None and self.averted > 0:
            return self.cost / self.averted
        return None

    @property
    def dominated(self) -> bool:
        return self.dominance is not None


def name_of(strategy: Strategy) -> str:
    return "+".join(strategy.controls)


class Standing(NamedTuple):
    dominance: str | None = None  # This is "strict" or "extended", or None if it is not dominated.
    icer: float | None = None


def standings(plans: Sequence[Point], noise: float = 1e-7) -> list[Standing]:
    """Return the dominance and the ICER of each plan.

    If plans are equal within the relative tolerance `noise`, the first stays and the others count as dominated.
    """
    averted = [0.0, *(plan[0] for plan in plans)]  # The index 0 stands for doing nothing.
    cost = [0.0, *(plan[1] for plan in plans)]
    averted_slack = noise * max(map(abs, averted))
    cost_slack = noise * max(map(abs, cost))
    indices = range(len(cost))

    def is_as_good(one: int, other: int) -> bool:
        return averted[one] >= averted[other] - averted_slack and cost[one] <= cost[other] + cost_slack

    def dominates(one: int, other: int) -> bool:
        return one != other and is_as_good(one, other) and (one < other or not is_as_good(other, one))

    def icer(before: int, index: int) -> float:
        return (cost[index] - cost[before]) / (averted[index] - averted[before])

    strictly_dominated = {index for index in indices if any(dominates(rival, index) for rival in indices)}
    hull: list[int] = []
    for index in sorted(set(indices) - strictly_dominated, key=lambda index: (averted[index], cost[index])):
        while len(hull) > 1 and icer(hull[-2], hull[-1]) > icer(hull[-1], index):
            hull.pop()
        hull.append(index)
    ratios = {index: icer(before, index) for before, index in pairwise(hull)}

    def dominance(index: int) -> str | None:
        if index in strictly_dominated:
            return "strict"
        return None if index in hull else "extended"

    return [Standing(dominance(index), ratios.get(index)) for index in indices[1:]]
