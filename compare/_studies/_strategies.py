"""`strategies`: the optimum with each subset of the controls, and what each is worth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from compare._store import as_csv
from compare._studies._burden import averted_by_population, burden_doubts
from compare._studies._frontier import Strategy, name_of, standings
from compare._studies._study import Study
from compare._verdict import (
    AGREE,
    DEFAULT_METHODS,
    UNCONFIRMED,
    Comparison,
    Settings,
    caveats,
    compared,
    decode_comparison,
    decode_problem,
    encode_comparison,
    encode_problem,
    no_control,
    overlaid,
    refused,
    written,
)
from epicontrol import Problem, ProblemError, Solution
from epicontrol._base import Budget, OutOfBudget, stage
from epicontrol._display import Block, Cell, Heading, Json, Paragraph, Picture, Table, number, totals, wholes
from epicontrol._language import listed_names
from epicontrol._numerics import Array
from epicontrol._problem import label_of, scenario_of, solvable_spec, spec_of, spelled_controls
from epicontrol._simulation import describe_effects, effect_definitions, effects
from epicontrol._spec import ODE_FEATURES, Consumer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STRATEGIES = Consumer("the comparison of strategies", ODE_FEATURES)
_MOST_CONTROLS = 8  # for all their subsets to be solved
_FIGURES = ("averted", "cost", "acer", "icer")


@dataclass(frozen=True, eq=False, repr=False)
class Strategies(Study):
    problem: Problem
    strategies: tuple[Strategy, ...]
    _KIND = "strategies"
    _PLOTS = ("controls", "infected", "plane")

    @property
    def frontier(self) -> tuple[Strategy, ...]:
        """The strategies that are not dominated, by the burden that they avert."""
        efficient = (s for s in self.strategies if s.averted is not None and not s.dominated)
        return tuple(sorted(efficient, key=lambda strategy: strategy.averted or 0.0))

    def _uncontrolled(self) -> Solution | None:
        return self.strategies[-1].result.uncontrolled

    def _trustworthy(self) -> bool:
        """That some strategy cannot meet the constraints is a finding, not a failure."""
        solved = [s for s in self.strategies if s.verdict in (AGREE, UNCONFIRMED)]
        infeasible = [
            s for s in self.strategies if any(x.message.startswith("infeasible") for x in s.result.solutions.values())
        ]
        return bool(solved) and len({*solved, *infeasible}) == len(self.strategies)

    def _data(self) -> Json:
        keys = ("controls", "verdict", "objective", *_FIGURES, "dominated", "dominance", "averted_by_population")
        rows = [
            {key: getattr(s, key) for key in keys}
            | {
                "infected": _infected(self.problem, s.result.solution, s.result.uncontrolled),
                "notes": caveats(s.result),
            }
            for s in self.strategies
        ]
        baseline = self._uncontrolled()
        return {
            "problem": self.problem.name,
            "scenario": scenario_of(self.problem),
            "definitions": effect_definitions(self.problem),
            "uncontrolled": {
                "objective": baseline and baseline.objective,
                "infected": _infected(self.problem, baseline, baseline),
            },
            "strategies": rows,
            "frontier": [s.controls for s in self.frontier],
            "notes": list(burden_doubts(self.problem, self.strategies)),
        }

    def _table(self) -> bytes:
        keys = ("verdict", "objective", *_FIGURES, "dominance")
        extras = [
            (state, key)
            for state in _infected(self.problem, self._uncontrolled(), None) or self.problem.infected
            for key in ("peak", "end", "fall_percent", "fall_from_start_percent")
        ]
        rows = [
            [
                " ".join(row["controls"]),
                *(row[key] for key in keys),
                *(row["infected"].get(s, {}).get(key) for s, key in extras),
            ]
            for row in self._data()["strategies"]
        ]
        return as_csv(["controls", *keys, *(f"{state} {key}" for state, key in extras)], rows)

    def _stored(self) -> Json:
        return {
            "problem": encode_problem(self.problem),
            "strategies": [vars(s) | {"result": encode_comparison(s.result)} for s in self.strategies],
        }

    @classmethod
    def _reopened(cls, data: Mapping[str, Any]) -> "Strategies":
        rows = (
            row | {"controls": tuple(row["controls"]), "result": decode_comparison(row["result"])}
            for row in data["strategies"]
        )
        return cls(decode_problem(data["problem"]), tuple(Strategy(**row) for row in rows))

    def _blocks(self) -> list[Block]:
        baseline = self._uncontrolled()
        rows: list[list[Cell]] = [
            [no_control(baseline), "", number(baseline.objective if baseline else None, 8), *[""] * 5]
        ]
        rows += [
            [
                name_of(s),
                s.verdict,
                written(s.result, s.objective, 8),
                *(number(getattr(s, key), 5) for key in _FIGURES),
                s.dominance or "",
            ]
            for s in self.strategies
        ]
        blocks: list[Block] = [Heading(f"Strategies for {label_of(self.problem)}", 1)]
        blocks += [
            Table(
                ["strategy", "verdict", "objective", "averted", "cost", "ACER", "ICER", "dominated"],
                rows,
                "llrrrrrl",
                "The cost-effectiveness of each strategy.",
            )
        ]
        blocks += [Paragraph(f"{describe_effects(self.problem)} {_TERMS}")]
        blocks += [Paragraph(f"Efficient frontier: {', then '.join(map(name_of, self.frontier))}.")] * bool(
            self.frontier
        )
        blocks += [Paragraph(f"{name_of(s)}: {note}") for s in self.strategies for note in caveats(s.result)]
        blocks += [Paragraph(f"Note: {note}.") for note in burden_doubts(self.problem, self.strategies)]
        if parts := next((list(s.averted_by_population) for s in self.strategies if s.averted_by_population), []):
            rows = [
                [name_of(s), *(number(s.averted_by_population.get(it), 5) for it in parts)] for s in self.strategies
            ]
            header = ["strategy", *(f"averted of {it}" for it in parts)]
            blocks += [Table(header, rows, "lr", "The burden averted in each population.")]
        return [*blocks, *self._infected_blocks(), *self._figures()]

    def _infected_blocks(self) -> Iterator[Block]:
        courses = [
            ("no control", self._uncontrolled(), self._uncontrolled()),
            *((name_of(s), s.result.solution, s.result.uncontrolled) for s in self.strategies),
        ]
        tables = [(name, _infected(self.problem, course, baseline)) for name, course, baseline in courses if course]
        rows: list[list[Cell]] = [
            [whole.title * (index == 0), name, *(number(value, 5) for value in table[whole.name].values())]
            for whole in wholes(spec_of(self.problem), self.problem.infected)
            for index, (name, table) in enumerate(tables)
        ]
        if rows:
            yield Heading("Infected states")
            yield Table(
                ["state", "strategy", "peak", "end", "% below no control", "% below start"],
                rows,
                "llr",
                "The infected states under each strategy, at their peak and at the end.",
            )

    def _figures(self) -> Iterator[Picture]:
        solved = {name_of(s): s.result.solution for s in self.strategies if s.result.solution}
        if solved:
            yield Picture(
                "strategies-controls",
                "The optimal controls of each strategy.",
                partial(overlaid, self.problem, solved, "controls"),
            )
            draw = partial(overlaid, self.problem, solved, "states", self.problem.infected, self._uncontrolled())
            yield Picture(
                "strategies-infected",
                f"The {'infected ' * bool(self.problem.infected)}states under each strategy.",
                draw,
            )
        if any(s.averted is not None for s in self.strategies):
            yield Picture(
                "strategies-plane",
                "The cost-effectiveness plane, with the efficient frontier.",
                self._plane,
            )

    def _plane(self) -> "Figure":
        from compare._studies._plane import draw

        return draw(self.strategies, self.frontier)


_TERMS = (
    "Both are counted against no control. ACER is cost over burden averted; ICER is the same for the step from the "
    "previous strategy on the frontier. A strategy is strictly dominated if another averts as much for no more, and "
    "by extension if a mix of two does."
)


def _infected(
    problem: Problem, course: Solution | None, baseline: Solution | None
) -> dict[str, dict[str, float | None]]:
    def fall(end: float, reference: float | None) -> float | None:
        return 100 * (1 - end / reference) if reference else None

    def curves(solution: Solution | None) -> dict[str, Array]:
        own = {name: solution.states[name] for name in problem.infected if solution}
        return totals(spec_of(problem), own) | own

    without = curves(baseline)
    return {
        name: {
            "peak": peak(course.time, values),
            "end": float(values[-1]),
            "fall_percent": fall(float(values[-1]), float(without[name][-1]) if baseline else None),
            "fall_from_start_percent": fall(float(values[-1]), float(values[0])),
        }
        for name, values in curves(course).items()
        if course
    }


def peak(time: Array, values: Array) -> float:
    """Between the samples, by the parabola through the highest three."""
    top = int(values.argmax())
    if not 0 < top < len(values) - 1 or np.diff(time[top - 1 : top + 2]).min() < 1e-9 * np.ptp(time):  # at a break
        return float(values[top])
    (before, after), (rise, drop) = time[[top - 1, top + 1]] - time[top], values[[top - 1, top + 1]] - values[top]
    bend = (drop / after - rise / before) / (after - before)
    return float(values[top] - (drop / after - bend * after) ** 2 / (4 * bend)) if bend < 0 else float(values[top])


def strategies(
    problem: Problem,
    subsets: Sequence[Sequence[str]] | None = None,
    *,
    methods: Sequence[str] = DEFAULT_METHODS,
    tol: float | None = None,
    ipopt: str | None = None,
    time_limit: float | None = None,
) -> Strategies:
    """Solve with each subset of the controls on, or with each of `subsets`, and rank them by cost-effectiveness."""
    settings = Settings.checked(methods, tol, ipopt, time_limit)
    with settings.solving() as budget:
        return strategies_within(problem, subsets, settings, budget)


def strategies_within(
    problem: Problem, subsets: Sequence[Sequence[str]] | None, settings: Settings, budget: Budget
) -> Strategies:
    """Do as `strategies` does, as one part of a larger piece of work."""
    chosen = _subsets(problem, subsets)
    rows: list[Strategy] = []
    for index, controls in enumerate(chosen, start=1):
        with stage(f"{'+'.join(controls)} ({index} of {len(chosen)})"):
            rows.append(_valued(controls, _best_with(problem, controls, settings, budget, rows), budget))
    ranked = [row for row in rows if row.averted is not None and row.cost is not None]
    found = dict(zip(ranked, standings([(row.averted or 0.0, row.cost or 0.0) for row in ranked]), strict=True))
    return Strategies(problem, tuple(replace(row, **found[row]._asdict()) if row in found else row for row in rows))


def _subsets(problem: Problem, given: Sequence[Sequence[str]] | None) -> list[tuple[str, ...]]:
    """The smaller first, so that each can be checked against its own subsets."""
    spec = solvable_spec(problem, _STRATEGIES)
    names = spec.free_controls
    if given:
        chosen = [spelled_controls(problem, listed_names(it, ",+") if isinstance(it, str) else it) for it in given]
        found = [
            tuple(spec.bundles(name for name in spec.controls if name in members))
            for members in sorted(chosen, key=len)
        ]
        return list(dict.fromkeys(filter(None, found))) or _subsets(problem, None)
    if not 0 < len(names) <= _MOST_CONTROLS:
        raise ProblemError(
            f"{label_of(problem)}: all subsets can be solved for 1 to the limit of {_MOST_CONTROLS} free "
            f"controls, not {len(names)}; name the strategies"
        )
    return [subset for size in range(1, len(names) + 1) for subset in combinations(names, size)]


def _best_with(
    problem: Problem, controls: tuple[str, ...], settings: Settings, budget: Budget, earlier: list[Strategy]
) -> Comparison:
    """A strategy may leave a control off, so its optimum is at least as good as that of any subset."""
    sign = spec_of(problem).sign
    try:
        restricted = problem.only(*controls)
    except ProblemError as error:
        return refused(problem, settings, str(error))
    result = compared(restricted, settings, budget)
    on = partial(spelled_controls, problem)
    inner = [row for row in earlier if on(row.controls) < on(controls) and row.objective is not None]
    best = min(inner, key=lambda row: sign * (row.objective or 0.0), default=None)

    def lead(result: Comparison) -> float:
        """How far the best subset is ahead, relative."""
        if best is None or best.objective is None or result.objective is None:
            return 0.0
        return sign * (result.objective - best.objective) / (abs(best.objective) or 1.0)

    if best and best.result.solution and (result.objective is None or lead(result) > settings.tol):
        result = compared(restricted, settings, budget, hints=[best.result.solution])
    if best is None or lead(result) <= 0:
        return result
    return replace(
        best.result, notes=(*best.result.notes, f"it does best as {name_of(best)} does, with the other controls off")
    )


def _valued(controls: tuple[str, ...], result: Comparison, budget: Budget) -> Strategy:
    spec = spec_of(result.problem)
    try:
        own, baseline = effects(spec, result.solution, budget), effects(spec, result.uncontrolled, budget)
        parts = averted_by_population(result, budget)
    except OutOfBudget:
        return Strategy(controls, result)
    averted = None if own.burden is None or baseline.burden is None else baseline.burden - own.burden
    cost = None if own.cost is None else own.cost - (baseline.cost or 0.0)
    return Strategy(controls, result, averted, cost, averted_by_population=parts)
