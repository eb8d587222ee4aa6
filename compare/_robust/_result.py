"""`Robust` holds the plan, its evidence, and how it and the nominal plan fare in each draw."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from compare._store import as_csv
from compare._studies import Outcome, Study, describe_draws
from compare._verdict import (
    Comparison,
    decode_comparison,
    encode_comparison,
    evidence,
    overlaid,
    profiles,
    remarks,
    summary,
    trajectory_csv,
)  # fmt: skip
from epicontrol import Problem, Solution
from epicontrol._display import Block, Heading, Json, Paragraph, Picture, Table, number
from epicontrol._problem import label_of, spec_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The printed table has at most this many draws, and this many of the varied names.
_MOST_ROWS = 20
_MOST_NAMES = 4


@dataclass(frozen=True, eq=False, repr=False)
class Robust(Study):
    _KIND = "robust"
    _PLOTS = ("controls", "draws")
    problem: Problem
    _found: Comparison
    _nominal: Comparison
    _values: Sequence[Mapping[str, float]]
    _outcomes: Sequence[Outcome]
    _nominal_outcomes: Sequence[Outcome]
    _design: Json

    @property
    def verdict(self) -> str:
        return self._found.verdict

    @property
    def solution(self) -> Solution | None:
        """This is the robust plan. Its states are the means over the draws."""
        return self._found.solution

    @property
    def objective(self) -> float | None:
        """This is the mean of the robust plan's objective over the draws."""
        return self._found.objective

    @property
    def nominal_plan_objective(self) -> float | None:
        """This is the same mean for the plan that is optimal at the problem's own values, whatever it breaks."""
        values = [outcome.objective for outcome in self._nominal_outcomes if outcome.objective is not None]
        return sum(values) / len(values) if len(values) == len(self._values) else None

    def _trustworthy(self) -> bool:
        return self.solution is not None

    def _rows(self) -> Iterator[tuple[int, Mapping[str, float], Outcome, Outcome]]:
        """Give each draw's number, its values, and the outcomes of the robust plan and of the nominal plan."""
        own = self._outcomes if self.solution else [Outcome(None, ())] * len(self._values)
        return zip(range(1, len(own) + 1), self._values, own, self._nominal_outcomes, strict=True)

    def _data(self) -> Json:
        draws = []
        for _, values, own, nominal in self._rows():
            nominal_entries = {f"nominal_plan_{key}": value for key, value in nominal._asdict().items()}
            draws.append({"values": values, **own._asdict(), **nominal_entries})
        return summary(self._found) | {
            "nominal_plan_objective": self.nominal_plan_objective,
            "nominal_plan_inadmissible": self._inadmissible(),
            "design": self._design,
            "draws": draws,
        }

    def _inadmissible(self) -> int:
        return sum(bool(outcome.breaks) for outcome in self._nominal_outcomes)

    def _blocks(self) -> list[Block]:
        names = list(self._design["vary"])[:_MOST_NAMES]
        rows = [
            [str(index), *(number(values[name], 5) for name in names), str(own), str(nominal)]
            for index, values, own, nominal in self._rows()
        ]
        *other_remarks, verdict = remarks(self._found)
        blocks: list[Block] = [
            Heading(f"Robust plan for {label_of(self.problem)}", 1),
            Paragraph(f"{describe_draws(self._design, len(rows))} The objective is the mean over them."),
            *evidence(self._found),
            *profiles(self._found),
            Table(["draw", *names, "robust plan", "nominal plan"], rows[:_MOST_ROWS], "lr"),
        ]
        hidden = len(self._values) - _MOST_ROWS
        if hidden > 0:
            blocks.append(Paragraph(f"There are {hidden} more draws; --json and --out have them all."))
        return [*blocks, *map(Paragraph, self._against_nominal()), *other_remarks, verdict, *self._figures()]

    def _figures(self) -> Iterator[Picture]:
        if not self.solution:
            return
        yield Picture("robust-controls", "The robust plan and the nominal plan.", partial(self._draw, "controls"))
        if self.nominal_plan_objective is not None:
            yield Picture("robust-draws", "What each draw gains by the robust plan.", partial(self._draw, "draws"))

    def _gains(self) -> list[float]:
        """Return how much better the robust plan does than the nominal plan in each draw."""
        sign = spec_of(self.problem).sign
        return [sign * ((nominal.objective or 0.0) - (own.objective or 0.0)) for _, _, own, nominal in self._rows()]

    def _against_nominal(self) -> Iterator[str]:
        count = len(self._values)
        if self.objective is not None and self.nominal_plan_objective is not None:
            yield (
                f"On average the robust plan gives {number(self.objective, 9)}, and the nominal plan "
                f"{number(self.nominal_plan_objective, 9)}. The robust plan has the better objective in "
                f"{sum(gain > 0 for gain in self._gains())} of the {count} draws."
            )
        if self._inadmissible():
            yield f"The nominal plan breaks a constraint or a bound in {self._inadmissible()} of the {count} draws."

    def _draw(self, what: str) -> "Figure":
        if what == "draws":
            from compare._robust._figure import gains

            return gains(self._nominal_outcomes, self._gains())
        plans = {"robust plan": self.solution, "nominal plan": self._nominal.solution}
        return overlaid(self.problem, {label: plan for label, plan in plans.items() if plan}, what)

    def _table(self) -> bytes:
        rows = (
            [index, *values.values(), own.objective, nominal.objective, "; ".join(nominal.breaks)]
            for index, values, own, nominal in self._rows()
        )
        return as_csv(["draw", *self._design["vary"], "robust plan", "nominal plan", "nominal plan breaks"], rows)

    @classmethod
    def _file_names(cls) -> list[str]:
        return ["robust-plan.csv", *super()._file_names()]

    def _tables(self) -> dict[str, bytes]:
        plan = {"robust-plan.csv": trajectory_csv(self.problem, self.solution)} if self.solution else {}
        return plan | super()._tables()

    def _stored(self) -> Json:
        return {
            "plans": [encode_comparison(self._found), encode_comparison(self._nominal)],
            "values": self._values,
            "outcomes": [self._outcomes, self._nominal_outcomes],
            "design": self._design,
        }

    @classmethod
    def _reopened(cls, stored: Mapping[str, Any]) -> "Robust":
        found, nominal = map(decode_comparison, stored["plans"])
        robust_rows, nominal_rows = stored["outcomes"]
        outcomes = [Outcome(*row) for row in robust_rows]
        nominal_outcomes = [Outcome(*row) for row in nominal_rows]
        return cls(found.problem, found, nominal, stored["values"], outcomes, nominal_outcomes, stored["design"])
