"""`strategies` finds the optimum with each subset of the controls, and ranks them by cost-effectiveness."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product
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
_MOST_CONTROLS = 8  # All subsets can be solved for at most this many controls.
_MEASURES = ("averted", "cost", "acer", "icer")


@dataclass(frozen=True, eq=False, repr=False)
class Strategies(Study):
    problem: Problem
    strategies: tuple[Strategy, ...]
    _KIND = "strategies"
    _PLOTS = ("controls", "infected", "plane")

    @property
    def frontier(self) -> tuple[Strategy, ...]:
        """Give the strategies that are not dominated, in order of the burden that they avert."""
        efficient = [row for row in self.strategies if row.averted is not None and not row.dominated]
        return tuple(sorted(efficient, key=lambda strategy: strategy.averted or 0.0))

    def _uncontrolled(self) -> Solution | None:
        return self.strategies[-1].result.uncontrolled

    def _trustworthy(self) -> bool:
        """A strategy that cannot meet the constraints is a finding, not a failure."""
        solved = [strategy for strategy in self.strategies if strategy.verdict in (AGREE, UNCONFIRMED)]
        infeasible = [strategy for strategy in self.strategies if _is_infeasible(strategy.result)]
        return bool(solved) and len({*solved, *infeasible}) == len(self.strategies)

    def _data(self) -> Json:
        keys = ("controls", "verdict", "objective", *_MEASURES, "dominated", "dominance", "averted_by_population")
        rows = []
        for strategy in self.strategies:
            result = strategy.result
            row = {key: getattr(strategy, key) for key in keys}
            row["infected"] = _infected(self.problem, result.solution, result.uncontrolled)
            row["notes"] = caveats(result)
            rows.append(row)
        baseline = self._uncontrolled()
        return {
            "problem": self.problem.name,
            "scenario": scenario_of(self.problem),
            "definitions": effect_definitions(self.problem),
            "uncontrolled": {
                "objective": baseline.objective if baseline else None,
                "infected": _infected(self.problem, baseline, baseline),
            },
            "strategies": rows,
            "frontier": [strategy.controls for strategy in self.frontier],
            "notes": list(burden_doubts(self.problem, self.strategies)),
        }

    def _table(self) -> bytes:
        keys = ("verdict", "objective", *_MEASURES, "dominance")
        states = _infected(self.problem, self._uncontrolled(), baseline=None) or self.problem.infected
        extras = list(product(states, ("peak", "end", "fall_percent", "fall_from_start_percent")))
        rows = []
        for row in self._data()["strategies"]:
            infected = [row["infected"].get(state, {}).get(key) for state, key in extras]
            rows.append([" ".join(row["controls"]), *(row[key] for key in keys), *infected])
        return as_csv(["controls", *keys, *(f"{state} {key}" for state, key in extras)], rows)

    def _stored(self) -> Json:
        return {
            "problem": encode_problem(self.problem),
            "strategies": [vars(row) | {"result": encode_comparison(row.result)} for row in self.strategies],
        }

    @classmethod
    def _reopened(cls, data: Mapping[str, Any]) -> "Strategies":
        rows = (
            row | {"controls": tuple(row["controls"]), "result": decode_comparison(row["result"])}
            for row in data["strategies"]
        )
        return cls(decode_problem(data["problem"]), tuple(Strategy(**row) for row in rows))

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [
            Heading(f"Strategies for {label_of(self.problem)}", 1),
            self._cost_effectiveness_table(),
            Paragraph(f"{describe_effects(self.problem)} {_TERMS}"),
        ]
        if self.frontier:
            blocks += [Paragraph(f"Efficient frontier: {', then '.join(map(name_of, self.frontier))}.")]
        for strategy in self.strategies:
            blocks += [Paragraph(f"{name_of(strategy)}: {note}") for note in caveats(strategy.result)]
        blocks += [Paragraph(f"Note: {note}.") for note in burden_doubts(self.problem, self.strategies)]
        return [*blocks, *self._population_blocks(), *self._infected_blocks(), *self._figures()]

    def _cost_effectiveness_table(self) -> Table:
        header = ["strategy", "verdict", "objective", "averted", "cost", "ACER", "ICER", "dominated"]
        baseline = self._uncontrolled()
        objective = number(baseline.objective if baseline else None, 8)
        rows: list[list[Cell]] = [[no_control(baseline), "", objective, "", "", "", "", ""]]
        for strategy in self.strategies:
            cell = written(strategy.result, strategy.objective, 8)
            measures = [number(getattr(strategy, key), 5) for key in _MEASURES]
            rows.append([name_of(strategy), strategy.verdict, cell, *measures, strategy.dominance or ""])
        return Table(header, rows, "llrrrrrl", "The cost-effectiveness of each strategy.")

    def _population_blocks(self) -> Iterator[Block]:
        splits = [strategy.averted_by_population for strategy in self.strategies if strategy.averted_by_population]
        if not splits:
            return
        populations = list(splits[0])
        rows = []
        for strategy in self.strategies:
            averted = [number(strategy.averted_by_population.get(population), 5) for population in populations]
            rows.append([name_of(strategy), *averted])
        header = ["strategy", *(f"averted of {population}" for population in populations)]
        yield Table(header, rows, "lr", "The burden averted in each population.")

    def _infected_blocks(self) -> Iterator[Block]:
        runs = [("no control", self._uncontrolled(), self._uncontrolled())]
        runs += [(name_of(row), row.result.solution, row.result.uncontrolled) for row in self.strategies]
        tables = [(name, _infected(self.problem, solution, baseline)) for name, solution, baseline in runs if solution]
        rows: list[list[Cell]] = []
        for whole in wholes(spec_of(self.problem), self.problem.infected):
            for index, (name, table) in enumerate(tables):
                title = whole.title if index == 0 else ""
                rows.append([title, name, *(number(value, 5) for value in table[whole.name].values())])
        if rows:
            yield Heading("Infected states")
            yield Table(
                ["state", "strategy", "peak", "end", "% below no control", "% below start"],
                rows,
                "llr",
                "The infected states under each strategy, at their peak and at the end.",
            )

    def _figures(self) -> Iterator[Picture]:
        solved = {name_of(row): row.result.solution for row in self.strategies if row.result.solution}
        if solved:
            draw = partial(overlaid, self.problem, solved, "controls")
            yield Picture("strategies-controls", "The optimal controls of each strategy.", draw)
            draw = partial(overlaid, self.problem, solved, "states", self.problem.infected, self._uncontrolled())
            states = "infected states" if self.problem.infected else "states"
            yield Picture("strategies-infected", f"The {states} under each strategy.", draw)
        if any(strategy.averted is not None for strategy in self.strategies):
            yield Picture("strategies-plane", "The cost-effectiveness plane, with the efficient frontier.", self._plane)

    def _plane(self) -> "Figure":
        from compare._studies._plane import draw

        return draw(self.strategies, self.frontier)


_TERMS = (
    "Both are counted against no control. ACER is cost over burden averted; ICER is the same for the step from the "
    "previous strategy on the frontier. A strategy is strictly dominated if another averts as much for no more, and "
    "by extension if a mix of two does."
)


def _is_infeasible(result: Comparison) -> bool:
    return any(solution.message.startswith("infeasible") for solution in result.solutions.values())


def _infected(
    problem: Problem, trajectory: Solution | None, baseline: Solution | None
) -> dict[str, dict[str, float | None]]:
    """Return the peak and end of each infected state and family, and how far it ends below the baseline and start."""
    if trajectory is None:
        return {}

    def fall(end: float, reference: float | None) -> float | None:
        return 100 * (1 - end / reference) if reference else None

    def curves(solution: Solution) -> dict[str, Array]:
        states = {name: solution.states[name] for name in problem.infected}
        return totals(spec_of(problem), states) | states

    uncontrolled = curves(baseline) if baseline else {}
    return {
        name: {
            "peak": _peak(trajectory.time, values),
            "end": float(values[-1]),
            "fall_percent": fall(float(values[-1]), float(uncontrolled[name][-1]) if baseline else None),
            "fall_from_start_percent": fall(float(values[-1]), float(values[0])),
        }
        for name, values in curves(trajectory).items()
    }


def _peak(time: Array, values: Array) -> float:
    """Return the top of the parabola through the highest sample and its two neighbours.

    With s the time from that sample, the parabola is values[top] + slope*s + quadratic*s^2.
    At an end of the horizon, or at a break, where two samples share a time, return the sample itself.
    """
    top = int(values.argmax())
    if not 0 < top < len(values) - 1 or np.diff(time[top - 1 : top + 2]).min() < 1e-9 * np.ptp(time):
        return float(values[top])
    before, after = time[[top - 1, top + 1]] - time[top]
    secant_before = (values[top - 1] - values[top]) / before
    secant_after = (values[top + 1] - values[top]) / after
    quadratic = (secant_after - secant_before) / (after - before)
    slope = secant_after - quadratic * after
    return float(values[top] - slope**2 / (4 * quadratic)) if quadratic < 0 else float(values[top])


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
            result = _best_with(problem, controls, settings, budget, earlier=rows)
            rows.append(_valued(controls, result, budget))
    ranked = [row for row in rows if row.averted is not None and row.cost is not None]
    points = [(row.averted or 0.0, row.cost or 0.0) for row in ranked]
    for row, standing in zip(ranked, standings(points), strict=True):
        rows[rows.index(row)] = replace(row, dominance=standing.dominance, icer=standing.icer)
    return Strategies(problem, tuple(rows))


def _subsets(problem: Problem, given: Sequence[Sequence[str]] | None) -> list[tuple[str, ...]]:
    """Return the subsets to solve, the smaller first, so that each can be checked against its own subsets."""
    spec = solvable_spec(problem, _STRATEGIES)
    names = spec.free_controls
    if given:
        chosen = []
        for subset in given:
            listed = listed_names(subset, ",+") if isinstance(subset, str) else subset
            chosen.append(spelled_controls(problem, listed))
        subsets = []
        for members in sorted(chosen, key=len):
            bundled = tuple(spec.bundles(name for name in spec.controls if name in members))
            if bundled:
                subsets.append(bundled)
        if subsets:
            return list(dict.fromkeys(subsets))
    if not 0 < len(names) <= _MOST_CONTROLS:
        raise ProblemError(
            f"{label_of(problem)}: all subsets can be solved for 1 to the limit of {_MOST_CONTROLS} free "
            f"controls, not {len(names)}; name the strategies"
        )
    return [subset for size in range(1, len(names) + 1) for subset in combinations(names, size)]


def _best_with(
    problem: Problem, controls: tuple[str, ...], settings: Settings, budget: Budget, earlier: list[Strategy]
) -> Comparison:
    """Solve with only these controls on.

    A strategy may leave a control off, so its optimum is at least as good as that of any subset. If an earlier subset
    does better, solve again from its solution. If it still does better, take its result.
    """
    sign = spec_of(problem).sign
    try:
        restricted = problem.only(*controls)
    except ProblemError as error:
        return refused(problem, settings, str(error))
    result = compared(restricted, settings, budget)
    members = partial(spelled_controls, problem)
    subsets = [row for row in earlier if members(row.controls) < members(controls) and row.objective is not None]
    best = min(subsets, key=lambda row: sign * (row.objective or 0.0), default=None)

    def lead(result: Comparison) -> float:
        """Return how far the best subset is ahead of this result, relative to the subset's objective."""
        if best is None or best.objective is None or result.objective is None:
            return 0.0
        return sign * (result.objective - best.objective) / (abs(best.objective) or 1.0)

    if best and best.result.solution and (result.objective is None or lead(result) > settings.tol):
        result = compared(restricted, settings, budget, hints=[best.result.solution])
    if best is None or lead(result) <= 0:
        return result
    note = f"it does best as {name_of(best)} does, with the other controls off"
    return replace(best.result, notes=(*best.result.notes, note))


def _valued(controls: tuple[str, ...], result: Comparison, budget: Budget) -> Strategy:
    """Return the strategy with its burden averted and its cost, which are both counted against no control."""
    spec = spec_of(result.problem)
    try:
        own = effects(spec, result.solution, budget)
        baseline = effects(spec, result.uncontrolled, budget)
        parts = averted_by_population(result, budget)
    except OutOfBudget:
        return Strategy(controls, result)
    averted = None if own.burden is None or baseline.burden is None else baseline.burden - own.burden
    cost = None if own.cost is None else own.cost - (baseline.cost or 0.0)
    return Strategy(controls, result, averted, cost, averted_by_population=parts)
