"""The verdict is a pure function of the methods' solutions."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from compare._verdict._methods import DEFAULT_METHODS, METHODS
from epicontrol import Solution
from epicontrol._base import Stop
from epicontrol._simulation import CONVERGED, FAILED, FEASIBILITY, solution_failed
from epicontrol._solving import USABLE

AGREE, UNCONFIRMED, DISAGREE = "agree", "unconfirmed", "disagree"
CLEARLY = 100  # No error of an unfinished solve explains a lead of this many times `tol`, so that is another optimum.


@dataclass(frozen=True)
class Standard:
    """This says how solutions of one problem are set against each other."""

    sign: int  # sign*objective is minimised.
    size: float  # This is the size of the objective.
    tol: float

    def cost(self, solution: Solution) -> float:
        """Return what its control achieves. That is infinite if it is unknown, or if the control is not admissible."""
        if solution.status == CONVERGED:
            return self.sign * (solution.objective or 0.0)
        feasible = (solution.constraint_violation or 0.0) <= FEASIBILITY * self.tol
        if solution.replayed_objective is not None and solution._stop.is_inaccurate and feasible:
            return self.sign * solution.replayed_objective
        return math.inf

    def beats(self, one: Solution, other: Solution, margin: float = 1.0) -> bool:
        return self.cost(one) < self.cost(other) - margin * self.tol * self.size

    def refutes(self, one: Solution, other: Solution) -> bool:
        """Say whether `one` does better than the error of `other` allows."""
        return self.beats(one, other, max(CLEARLY, (other.error_estimate or 0.0) / self.tol))

    def gap(self, solutions: Iterable[Solution]) -> float | None:
        """Return the relative spread of the converged objectives, or None unless there are two."""
        costs = [self.cost(solution) for solution in solutions if solution.status == CONVERGED]
        return (max(costs) - min(costs)) / max(self.size, *map(abs, costs)) if len(costs) > 1 else None


class Judgement(NamedTuple):
    verdict: str
    gap: float | None
    notes: tuple[str, ...] = ()


def judge(solutions: Sequence[Solution], standard: Standard) -> Judgement:
    converged = [solution for solution in solutions if solution.status == CONVERGED]
    gap = standard.gap(solutions)
    if not converged:
        return Judgement(FAILED, gap)
    ahead = [one for one in solutions if all(standard.refutes(one, other) for other in converged)]
    if ahead:
        notes = (
            f"{one.method} did not converge, yet its control does better: {one.replayed_objective:.10g}"
            for one in ahead
        )
        return Judgement(DISAGREE, gap, tuple(notes))
    if gap is None:
        return Judgement(UNCONFIRMED, gap)
    verdict = AGREE if gap <= standard.tol else DISAGREE
    return Judgement(verdict, gap, tuple(_dependence({solution.method for solution in converged})))


def _dependence(methods: set[str]) -> Iterator[str]:
    """Warn if the only two methods with an answer are one and another that builds on it."""
    for name, method in METHODS.items():
        if methods == {name, method.builds_on}:
            others = " or ".join(other for other in DEFAULT_METHODS if other not in methods)
            yield (
                f"{method.builds_on} and {name} are not independent: {name} starts from a {method.builds_on} and "
                f"solves the same conditions; add {others} for an independent check"
            )


def with_best_effort(solutions: Mapping[str, Solution], standard: Standard) -> dict[str, Solution]:
    """Accept the best answer that missed `tol` but is usable, unless one that reached `tol` may be as good."""

    def worst_case(solution: Solution) -> float:
        objective = solution.objective or 0.0
        return standard.sign * objective + (solution.error_estimate or 0.0) * abs(objective)

    converged = [solution for solution in solutions.values() if solution.status == CONVERGED]
    best = min(filter(_is_usable, solutions.values()), key=worst_case, default=None)
    if best is None or not all(standard.refutes(best, solution) for solution in converged):
        return dict(solutions)
    worse = {each.method: solution_failed(each, Stop.ERROR, "ended at a worse local optimum") for each in converged}
    optima = (*best.local_optima, *(solution.objective or 0.0 for solution in converged))
    error = max(best.error_estimate or 0.0, best.constraint_violation or 0.0)
    accepted = replace(best, status=CONVERGED, error_estimate=error, local_optima=optima)
    return {**solutions, **worse, best.method: accepted}


def _is_usable(solution: Solution) -> bool:
    """The solution's error estimate has already been raised to what its replay shows."""
    if solution.status != FAILED or solution.objective is None or solution.replayed_objective is None:
        return False
    error = max(solution.error_estimate or 0.0, solution.constraint_violation or 0.0)
    return solution._stop.is_inaccurate and error <= USABLE
