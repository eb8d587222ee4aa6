"""The effective reproduction number along courses, for a report."""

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
    courses: Mapping[str, tuple[Array, Array]]  # by label: times, and values

    def _data(self) -> Json:
        return {label: {"time": time, "value": values} for label, (time, values) in self.courses.items()}

    def _blocks(self) -> list[Block]:
        caption = "The effective reproduction number, with the optimal control and without control."
        return [Paragraph(_MEANING), Picture("reproduction", caption, self._draw)] * bool(self.courses)

    def _draw(self) -> "Figure":
        from epicontrol.analysis._figures import effective

        return effective(self.problem, self.courses)


def reproduction_along(problem: Problem, courses: Mapping[str, Solution | None], budget: Budget) -> Along:
    found = {label: (it.time, effective_reproduction(problem, it, budget)) for label, it in courses.items() if it}
    return Along(problem, {label: (time, values) for label, (time, values) in found.items() if values is not None})
