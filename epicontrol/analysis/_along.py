"""Present the effective reproduction number along trajectories, for a report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from epicontrol._base import Budget
from epicontrol._display import Block, Json, Paragraph, Picture, Presentable
from epicontrol._numerics import Array
from epicontrol._problem import Problem
from epicontrol._simulation import Solution
from epicontrol.analysis._r0 import effective_reproduction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEANING = (
    "The effective reproduction number is worked out as R0 is, from the rates for each case at that time. "
    "It is what one case would cause if all stayed as it then is."
)


@dataclass(frozen=True, eq=False, repr=False)
class Along(Presentable):
    problem: Problem
    curves: Mapping[str, tuple[Array, Array]]  # Each label has its times and its values.

    def _data(self) -> Json:
        return {label: {"time": time, "value": values} for label, (time, values) in self.curves.items()}

    def _blocks(self) -> list[Block]:
        if not self.curves:
            return []
        caption = "The effective reproduction number, with the optimal control and without control."
        return [Paragraph(_MEANING), Picture("reproduction", caption, self._draw)]

    def _draw(self) -> "Figure":
        from epicontrol.analysis._figures import effective

        return effective(self.problem, self.curves)


def reproduction_along(problem: Problem, solutions: Mapping[str, Solution | None], budget: Budget) -> Along:
    curves = {}
    for label, solution in solutions.items():
        if solution:
            values = effective_reproduction(problem, solution, budget)
            if values is not None:
                curves[label] = (solution.time, values)
    return Along(problem, curves)
