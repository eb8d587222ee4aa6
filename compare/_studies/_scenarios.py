"""`scenarios` solves each of a file's scenarios, and sets them side by side."""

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

_MOST_STATES = 4  # The table has room for the end values of this many states.


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Study):
    problem: Problem
    results: Mapping[str, Comparison]
    _KIND = "scenarios"
    _PLOTS = ("controls", "states")

    def _trustworthy(self) -> bool:
        return all(result.solution for result in self.results.values())

    def _changes(self, result: Comparison) -> Json:
        """Return the values in which this scenario differs from the base problem."""
        base, own = _settable_values(self.problem), _settable_values(result.problem)
        return {name: value for name, value in own.items() if value != base[name]}

    def _changes_text(self, result: Comparison) -> str:
        return assignments(spec_of(self.problem), self._changes(result))

    def _shown_states(self) -> list[Whole]:
        """Return the states whose end values the table shows: all if they fit, or else the first infected ones."""
        spec = spec_of(self.problem)
        states = wholes(spec, self.problem.states)
        return states if len(states) <= _MOST_STATES else wholes(spec, self.problem.infected)[:_MOST_STATES]

    def _final_states(self, result: Comparison) -> list[float | None]:
        solution = result.solution
        return [float(whole.of(solution.states)[-1]) if solution else None for whole in self._shown_states()]

    def _header(self) -> list[str]:
        return [
            "scenario",
            "changes",
            "verdict",
            "objective",
            "no control",
            *(f"final {whole.title}" for whole in self._shown_states()),
        ]

    def _data(self) -> Json:
        return {"results": [summary(result) | {"changes": self._changes(result)} for result in self.results.values()]}

    def _table(self) -> bytes:
        rows = []
        for name, result in self.results.items():
            objectives = [result.objective, result.uncontrolled_objective]
            rows.append([name, self._changes_text(result), result.verdict, *objectives, *self._final_states(result)])
        return as_csv(self._header(), rows)

    def _stored(self) -> Json:
        return {
            "problem": encode_problem(self.problem),
            "results": {name: encode_comparison(result) for name, result in self.results.items()},
        }

    @classmethod
    def _reopened(cls, data: Mapping[str, Any]) -> "Scenarios":
        return cls(
            decode_problem(data["problem"]),
            FrozenMap((name, decode_comparison(result)) for name, result in data["results"].items()),
        )

    def _blocks(self) -> list[Block]:
        rows = []
        for name, result in self.results.items():
            objectives = [written(result, result.objective, 8), uncontrolled_cell(result, 8)]
            final_states = [number(value, 5) for value in self._final_states(result)]
            rows.append([name, self._changes_text(result), result.verdict, *objectives, *final_states])
        blocks: list[Block] = [Heading(f"Scenarios of {self.problem.name}", 1), Table(self._header(), rows, "lllr")]
        blocks += [Paragraph(f"{name}: {note}") for name, result in self.results.items() for note in caveats(result)]
        solved = {name: result.solution for name, result in self.results.items() if result.solution}
        if solved:
            for what in self._PLOTS:
                draw = partial(overlaid, self.problem, solved, what)
                blocks.append(Picture(f"scenarios-{what}", f"The optimal {what} of each scenario.", draw))
        return blocks


def _settable_values(problem: Problem) -> Json:
    return {**problem.parameters, **problem.states, "horizon": problem.horizon[1]}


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
    spec_of(problem)  # This refuses anything that is not a problem.
    if isinstance(names, str):
        names = [names]
    problems = {name: problem.scenario(name) for name in names or problem.scenarios}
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
