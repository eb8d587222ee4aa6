"""A rewrite turns a problem into a plainer one with the same optimum. This is the one driver that runs rewrites.

    posed problem  --apply-->  rewritten problem  --apply-->  ...  the problem that a method solves
          plan     --plan_in-->
          plan    <--plan_out--
      solution    <--solution_out--

A rewrite that both methods share is checked by neither. So each answer is carried out to the posed problem, and is
replayed there. A wrong rewrite then gives a failure, and never a wrong optimum with a good verdict.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from epicontrol._base import Budget
from epicontrol._numerics import Plan, System
from epicontrol._simulation import Replay, Replayer, Solution, plan_for, typical_fractions
from epicontrol._spec import BaseSpec, PhasedSpec, SomeSpec

_END_FRACTIONS = (0.5, 0.15, 0.85)  # The three starts end at these fractions of the range of a free end.
_Inner = TypeVar("_Inner", bound=BaseSpec)


class Rewrite(ABC, Generic[SomeSpec]):
    """A rewrite of the problem `outer` gives the problem `spec`. A subclass must keep this promise:

    For each plan of the outer problem, `plan_in(plan)` has the same objective in the rewritten problem, and meets its
    constraints just if the plan meets the outer ones. A test checks that for each rewrite, on random plans.

    The defaults suit a rewrite that adds its states and constraints after the others, and leaves the controls alone.
    """

    def __init__(self, outer: "Formulation[Any]", spec: SomeSpec) -> None:
        self.outer, self.spec = outer, spec

    @classmethod
    @abstractmethod
    def apply(cls, problem: "Formulation[SomeSpec]") -> Self | None:
        """Rewrite the problem, or return None if it has no need of this rewrite."""

    def plan_in(self, plan: Plan) -> Plan:
        return plan

    def plan_out(self, plan: Plan) -> Plan:
        return plan

    def solution_out(self, solution: Solution) -> Solution:
        """Carry the plan out, and drop all that has a name which the outer problem lacks."""
        outer = self.outer.spec
        known = {*outer.states, *outer.controls, *outer.constraints}
        tables: dict[str, Any] = {
            key: {name: values for name, values in table.items() if name in known}
            for key, table in vars(solution).items()
            if isinstance(table, Mapping)
        }
        return replace(solution, **tables, _plan=solution._plan and self.plan_out(solution._plan))

    def system(self) -> System:
        return System(self.spec, self.outer.budget)


class WarmStart(NamedTuple):
    """An earlier solution, with its plan carried into the present formulation."""

    solution: Solution
    plan: Plan


@dataclass(frozen=True, eq=False)
class Formulation(Generic[SomeSpec]):
    """A formulation is a problem after some rewrites, together with the way back to the posed one."""

    spec: SomeSpec
    replayer: Replayer  # It holds the posed problem.
    budget: Budget
    make_system: Callable[[], System]
    rewrite: Rewrite[SomeSpec] | None = None  # This is the last rewrite, which knows the formulation before it.
    start: WarmStart | None = None

    @staticmethod
    def of(spec: _Inner, budget: Budget) -> "Formulation[_Inner]":
        """Return the formulation of a posed problem."""
        system = System(spec, budget)
        return Formulation(spec, Replayer([system]), budget, lambda: system)

    @property
    def system(self) -> System:
        return self.make_system()

    def then(self, rewrite: Rewrite[_Inner]) -> "Formulation[_Inner]":
        """Return the formulation that this rewrite gives. Any warm start is carried in."""
        start = self.start and WarmStart(self.start.solution, rewrite.plan_in(self.start.plan))
        return Formulation(rewrite.spec, self.replayer, self.budget, cache(rewrite.system), rewrite, start)

    def rewritten(self, kinds: Iterable[type[Rewrite[SomeSpec]]]) -> "Formulation[SomeSpec]":
        """Apply each of these rewrites that is needed, in order."""
        problem = self
        for kind in kinds:
            rewrite = kind.apply(problem)
            if rewrite:
                problem = problem.then(rewrite)
        return problem

    def in_phases(self) -> "Formulation[PhasedSpec]":
        return self.then(_InPhases(self, self.system.spec))

    def starting_from(self, solution: Solution | None) -> "Formulation[SomeSpec]":
        """The solution must have this formulation's controls. Its plan is stretched to fit the horizon."""
        if solution is None:
            return replace(self, start=None)
        plan = plan_for(self.spec, solution)
        end = float(np.clip(plan.end, self.spec.earliest_end, self.spec.end))
        return replace(self, start=WarmStart(solution, plan.stretched(self.spec.start, end)))

    def starts(self) -> list[Plan]:
        """Return the usual starts: each control at half its range, at its upper bound, and at its lower bound.

        With a free end, each lasts for a different time.
        """
        if self.rewrite and not self._has_posed_controls:
            return [self.rewrite.plan_in(plan) for plan in self.rewrite.outer.starts()]
        ends = [self.spec.earliest_end + (self.spec.end - self.spec.earliest_end) * each for each in _END_FRACTIONS]
        return [self.system.constant_plan(*pair) for pair in zip(typical_fractions(self.system), ends, strict=False)]

    def constant_plan(self, fraction: float) -> Plan:
        """Return the plan in which each of the user's controls stays at this fraction of its range."""
        if self.rewrite and not self._has_posed_controls:
            return self.rewrite.plan_in(self.rewrite.outer.constant_plan(fraction))
        return self.system.constant_plan(fraction)

    @property
    def _has_posed_controls(self) -> bool:
        return list(self.spec.controls) == list(self.replayer.draws[0].spec.controls)

    def _rewrites_back_to(self, outer: "Formulation[Any] | None") -> Iterator[Rewrite[Any]]:
        problem: Formulation[Any] = self
        while problem.rewrite and (outer is None or problem.rewrite is not outer.rewrite):
            yield problem.rewrite
            problem = problem.rewrite.outer

    def plan_as_posed(self, plan: Plan) -> Plan:
        for rewrite in self._rewrites_back_to(None):
            plan = rewrite.plan_out(plan)
        return plan

    def solution_out(self, solution: Solution, to: "Formulation[Any] | None" = None) -> Solution:
        """Carry a solution out to an earlier formulation. By default that is the posed problem."""
        for rewrite in self._rewrites_back_to(to):
            solution = rewrite.solution_out(solution)
        return solution

    def replay(self, plan: Plan, objective: float, tol: float) -> Replay:
        """Check a plan of this formulation, and its claimed objective, in the posed problem."""
        return self.replayer.replay(self.plan_as_posed(plan), objective, tol)


class _InPhases(Rewrite[PhasedSpec]):
    """This step changes how the calendar is stated. Plans and solutions stay as they are."""

    @classmethod
    def apply(cls, problem: Formulation[PhasedSpec]) -> None:
        return None

    def solution_out(self, solution: Solution) -> Solution:
        return solution

    def system(self) -> System:
        return self.outer.system
