"""Rewrite several draws of one problem as one larger problem, whose optimum is the best single plan for them all:

    minimise  the mean of the draws' objectives,    subject to each draw's equations and constraints.

Each draw has its own copy of the states, and of all else that differs between the draws. The controls are shared.
The plan begins at the latest of the draws' starts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from epicontrol._base import Budget, ProblemError, limits
from epicontrol._language import ZERO, Call, Expr, Name, Number, Sum, plus, times, with_parts
from epicontrol._numerics import System
from epicontrol._simulation import Replayer, Solution
from epicontrol._solving._formulation import Formulation, Rewrite
from epicontrol._solving._later_start import begun_at, waiting_until
from epicontrol._spec import Annotations, Control, Event, Spec

_Value = TypeVar("_Value")
_TABLES = ("parameters", "states", "inputs", "definitions", "dynamics", "events", "constraints")


def one_plan_for(draws: Sequence[Spec], start: float, budget: Budget) -> Formulation[Spec]:
    """Pose the problem of one plan that begins at `start`. The replay follows it in each draw, from its own start."""
    replayer = Replayer([System(waiting_until(draw, start), budget) for draw in draws])
    first = Formulation(draws[0], replayer, budget, lambda: replayer.draws[0])
    return first.then(Ensemble(first, draws, start))


class Ensemble(Rewrite[Spec]):
    """The outer problem stands for all the draws, and supplies the user's names."""

    def __init__(self, outer: Formulation[Spec], draws: Sequence[Spec], start: float) -> None:
        _check_draws(draws)
        if any(draw.start < start for draw in draws):
            draws = [begun_at(draw, start, outer.budget) for draw in draws]
        self._count = len(draws)
        super().__init__(outer, draws[0] if len(draws) == 1 else _side_by_side(draws))

    @classmethod
    def apply(cls, problem: Formulation[Spec]) -> None:
        """One problem needs no ensemble. `one_plan_for` makes this rewrite from several."""

    def solution_out(self, solution: Solution) -> Solution:
        """Give each state its mean over the draws, and each constraint the sum of its multipliers."""
        if self._count == 1 or not len(solution.time):
            return solution
        spec = self.outer.spec
        states = {name: np.mean([solution.states[copy] for copy in self._copies(name)], axis=0) for name in spec.states}
        multipliers, active_times = {}, {}
        for name in spec.constraints if solution.multipliers else ():
            names = [name, *self._copies(name)]  # A constraint that is the same in all draws has kept its name.
            multipliers[name] = sum(solution.multipliers.get(each, 0.0) for each in names)
            stretches = {stretch for each in names for stretch in solution.active_times.get(each, ())}
            active_times[name] = tuple(sorted(stretches))
        return replace(
            solution,
            states=states,
            multipliers=multipliers,
            active_times=active_times,
            costates={},
            path_multipliers={},
        )

    def _copies(self, name: str) -> list[str]:
        return [_in_draw(name, index) for index in range(self._count)]


def _in_draw(name: str, index: int) -> str:
    return f"{name} in draw {index + 1}"


def _check_draws(draws: Sequence[Spec]) -> None:
    if len(draws) * len(draws[0].states) > limits.STATES:
        most = limits.STATES // len(draws[0].states)
        raise ProblemError(
            f"{len(draws)} draws pass the limit of {limits.STATES:,} states; take {most} samples or fewer"
        )
    if len({(draw.earliest_end, draw.end) for draw in draws}) > 1:
        raise ProblemError("the draws change the end of the horizon, so no one plan fits them all")


def _side_by_side(draws: Sequence[Spec]) -> Spec:
    first = draws[0]
    names, constraints = _what_differs(draws)
    copies = [_copy(draw, names, constraints, index) for index, draw in enumerate(draws)]
    tables: dict[str, Any] = {table: {} for table in _TABLES}
    for draw in copies:
        for table, entries in tables.items():
            entries.update(getattr(draw, table))
    return replace(
        first,
        **tables,
        controls={name: _common(name, [draw.controls[name] for draw in draws]) for name in first.controls},
        running=_mean([draw.running for draw in copies]),
        terminal=_mean([draw.terminal for draw in copies]),
        peaks=tuple(_share_of_peak(peak, 1 / len(draws)) for draw in copies for peak in draw.peaks),
        infected=tuple(_in_draw(name, index) for index in range(len(draws)) for name in first.infected),
        annotations=Annotations(),
    )


def _common(name: str, controls: list[Control]) -> Control:
    """Return the control that lies within the bounds of every draw."""
    lower, upper = max(each.lower for each in controls), min(each.upper for each in controls)
    common, *others = (replace(each, lower=lower, upper=upper, bound_formulas=(ZERO, ZERO)) for each in controls)
    if lower > upper:
        raise ProblemError(f"the draws give {name} bounds that exclude each other, so no one plan fits them all")
    if any(other != common for other in others):
        raise ProblemError(
            f"the draws give {name} different `during`, `hold`, `off` or `max_change`, so no one plan fits them all"
        )
    return common


def _what_differs(draws: Sequence[Spec]) -> tuple[set[str], set[str]]:
    """Return the names, and the constraints, of which each draw needs its own copy."""
    first = draws[0]
    names = set(first.states)
    for draw in draws:
        names |= {name for name, each in draw.parameters.items() if each.value != first.parameters[name].value}
        names |= {name for name, each in draw.inputs.items() if each != first.inputs[name]}
    names |= {name for name, expr in first.definitions.items() if first.reads(expr) & names}
    constraints = {
        name
        for name, each in first.constraints.items()
        if first.reads(each.left, each.right) & names or any(draw.constraints[name] != each for draw in draws)
    }
    return names, constraints


def _copy(draw: Spec, names: set[str], constraints: set[str], index: int) -> Spec:
    def renamed(expr: Expr) -> Expr:
        if isinstance(expr, Name) and expr.name in names:
            return Name(_in_draw(expr.name, index))
        return with_parts(expr, renamed)

    def rekeyed(table: Mapping[str, _Value], own: set[str] = names) -> dict[str, _Value]:
        return {_in_draw(name, index) if name in own else name: value for name, value in table.items()}

    spec = draw.mapped_with_definitions(renamed)
    return replace(
        spec,
        parameters=rekeyed(spec.parameters),
        states=rekeyed(spec.states),
        inputs=rekeyed(spec.inputs),
        dynamics=rekeyed(spec.dynamics),
        definitions=rekeyed(spec.definitions),
        constraints=rekeyed(spec.constraints, constraints),
        events={_in_draw(name, index): Event(each.times, rekeyed(each.values)) for name, each in spec.events.items()},
    )


def _mean(expressions: list[Expr]) -> Expr:
    """A term that all draws have, such as the cost of the controls, stands once."""
    sums = [expr if isinstance(expr, Sum) else Sum((expr,), (False,)) for expr in expressions]
    terms = [
        copies[0] if len(set(copies)) == 1 else times(Number(1 / len(copies)), plus(*copies))
        for copies in zip(*(each.parts for each in sums), strict=True)
    ]
    return Sum(tuple(terms), sums[0].subtracted)


def _share_of_peak(peak: Expr, share: float) -> Expr:
    """The share goes inside a max or a min, so that a peak so far can still be told from the rest."""
    if isinstance(peak, Call) and peak.function in ("max", "min"):
        return with_parts(peak, lambda part: times(Number(share), part))
    return times(Number(share), peak)
