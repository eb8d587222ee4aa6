"""`Comparison` holds the findings on one problem, and offers all that a user can do with them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from compare._verdict._codec import decode_problem, decode_settings, decode_solution
from compare._verdict._findings import Findings
from compare._verdict._shown import evidence, figure, profiles, remarks, summary
from compare._verdict._stored import save_comparisons
from epicontrol._display import (
    Block,
    Heading,
    Json,
    Presentable,
)
from epicontrol._problem import label_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Findings, Presentable):
    """This holds the methods' solutions of one problem, and the verdict on them."""

    def plot(self, what: str = "controls", names: Sequence[str] | None = None) -> "Figure":
        """Draw the "controls", "states", "costates", "constraints" or "inputs". Draw all, unless `names` are given."""
        return figure(self, what, names)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result, its trajectories and its figures. `compare.load` reads the folder back."""
        save_comparisons([self], folder)

    def _data(self) -> Json:
        return {"results": [summary(self)]}

    def _blocks(self) -> list[Block]:
        title = ": ".join(filter(None, (label_of(self.problem), self.problem.title)))
        return [Heading(title, 1), *evidence(self), *profiles(self), *remarks(self)]


def decode_comparison(data: Mapping[str, Any]) -> Comparison:
    return Comparison(
        decode_problem(data["problem"]),
        data["verdict"],
        {name: decode_solution(solution) for name, solution in data["solutions"].items()},
        data["uncontrolled"] and decode_solution(data["uncontrolled"]),
        data["objective_gap"],
        data["control_gap"],
        tuple(data["notes"]),
        decode_settings(data["settings"]),
    )
