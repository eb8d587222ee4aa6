"""`scenarios`: a file's scenarios, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from compare._store import as_csv
from compare._studies._study import Study
from compare._verdict import (
    DEFAULT_METHODS,
    Comparison,
    Settings,
    caveats,
    compared,
    decode_comparison,
    decode_problem,
    encode_comparison,
    encode_problem,
    overlaid,
    summary,
    uncontrolled_cell,
    written,
)
from epicontrol import Problem, ProblemError
from epicontrol._base import stage
from epicontrol._display import Block, Heading, Json, Paragraph, Picture, Table, Whole, assignments, number, wholes
from epicontrol._problem import spec_of
from epicontrol._simulation import FrozenMap


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Study):
    problem: Problem
    results: Mapping[str, Comparison]
    _KIND = "scenarios"
    _PLOTS = ("controls", "states")

    def _trustworthy(self) -> bool:
        return all(result.solution for result in self.results.values())

    def _changes(self, result: Comparison) -> Json:
        base, own = (
            {**problem.parameters, **problem.states, "horizon": problem.horizon[1]}
            for problem in (self.problem, result.problem)
        )
        return {name: value for name, value in own.items() if value != base[name]}

    def _rows(self) -> list[list[Any]]:
        return [
            [
                name,
                assignments(spec_of(self.problem), self._changes(r)),
                r.verdict,
                r.objective,
                r.uncontrolled_objective,
                *(float(whole.of(r.solution.states)[-1]) if r.solution else None for whole in self._shown()),
            ]
            for name, r in self.results.items()
        ]

    def _shown(self) -> list[Whole]:
        """The states whose end values fit in the table."""
        every, infected = (wholes(spec_of(self.problem), it) for it in (self.problem.states, self.problem.infected))
        return every if len(every) <= 4 else infected[:4]

    def _header(self) -> list[str]:
        return [
            "scenario",
            "changes",
            "verdict",
            "objective",
            "no control",
            *(f"final {whole.title}" for whole in self._shown()),
        ]

    def _data(self) -> Json:
        return {"results": [summary(result) | {"changes": self._changes(result)} for result in self.results.values()]}

    def _table(self) -> bytes:
        return as_csv(self._header(), self._rows())

    def _stored(self) -> Json:
        return {
            "problem": encode_problem(self.problem),
            "results": {name: encode_comparison(r) for name, r in self.results.items()},
        }

    @classmethod
    def _reopened(cls, data: Mapping[str, Any]) -> "Scenarios":
        return cls(
            decode_problem(data["problem"]),
            FrozenMap((name, decode_comparison(r)) for name, r in data["results"].items()),
        )

    def _blocks(self) -> list[Block]:
        rows = [
            [*row[:3], written(r, r.objective, 8), uncontrolled_cell(r, 8), *(number(value, 5) for value in row[5:])]
            for row, r in zip(self._rows(), self.results.values(), strict=True)
        ]
        blocks: list[Block] = [Heading(f"Scenarios of {self.problem.name}", 1), Table(self._header(), rows, "lllr")]
        blocks += [Paragraph(f"{name}: {note}") for name, r in self.results.items() for note in caveats(r)]
        solved = {name: result.solution for name, result in self.results.items() if result.solution}
        pictures = (
            Picture(
                f"scenarios-{what}",
                f"The optimal {what} of each scenario.",
                partial(overlaid, self.problem, solved, what),
            )
            for what in self._PLOTS
        )
        return [*blocks, *pictures] if solved else blocks


def scenarios(
    problem: Problem,
    names: Sequence[str] | None = None,
    *,
    methods: Sequence[str] = DEFAULT_METHODS,
    tol: float | None = None,
    ipopt: str | None = None,
    time_limit: float | None = None,
) -> Scenarios:
    """Solve and compare each of the problem's scenarios, or those named."""
    settings = Settings.checked(methods, tol, ipopt, time_limit)
    spec_of(problem)
    problems = {
        name: problem.scenario(name) for name in ([names] if isinstance(names, str) else names or problem.scenarios)
    }
    if not problems:
        raise ProblemError(
            f"{problem.name} has no scenarios; add a table such as [scenarios] with fast = {{ beta = 0.6 }}"
        )
    results = {}
    with settings.solving() as budget:
        for index, (name, variant) in enumerate(problems.items(), start=1):
            with stage(f"{name} ({index} of {len(problems)})"):
                results[name] = compared(variant, settings, budget)
    return Scenarios(problem, FrozenMap(results))
