"""The verdict, as a pure function of the methods' solutions."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from epicontrol import Solution
from epicontrol._numerics import CONVERGED, FAILED, FEASIBILITY, USABLE

AGREE, UNCONFIRMED, DISAGREE = "agree", "unconfirmed", "disagree"
CLEARLY = 100  # times `tol`: a lead that no error of an unfinished solve explains, so it is another optimum
_DEPENDENT = (
    "sweep and bvp are not independent: bvp starts from a sweep and solves the same conditions; "
    "add direct for an independent check"
)


@dataclass(frozen=True)
class Standard:
    """How solutions of one problem are set against each other."""

    sign: int  # sign*objective is minimised
    size: float  # of the objective
    tol: float

    def cost(self, solution: Solution) -> float:
        """What its control achieves; infinite if that is not known, or if it breaks a constraint or the model."""
        if solution.status == CONVERGED:
            return self.sign * (solution.objective or 0.0)
        accurate = (solution.error_estimate or 0.0) <= self.tol  # So it failed for what it does to the model.
        infeasible = (solution.constraint_violation or 0.0) > FEASIBILITY * self.tol
        if solution.replayed_objective is None or accurate or infeasible:
            return math.inf
        return self.sign * solution.replayed_objective

    def beats(self, one: Solution, other: Solution, margin: float = 1.0) -> bool:
        return self.cost(one) < self.cost(other) - margin * self.tol * self.size

    def refutes(self, one: Solution, other: Solution) -> bool:
        """`one` does better than the error of `other` allows."""
        return self.beats(one, other, max(CLEARLY, (other.error_estimate or 0.0) / self.tol))

    def gap(self, solutions: Iterable[Solution]) -> float | None:
        """The relative spread of the converged objectives; None unless there are two."""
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
    if ahead := [one for one in solutions if all(standard.refutes(one, other) for other in converged)]:
        notes = (
            f"{s.method} did not converge, yet its control does better: {s.replayed_objective:.10g}" for s in ahead
        )
        return Judgement(DISAGREE, gap, tuple(notes))
    if gap is None:
        return Judgement(UNCONFIRMED, gap)
    dependent = (_DEPENDENT,) if {solution.method for solution in converged} == {"sweep", "bvp"} else ()
    return Judgement(AGREE if gap <= standard.tol else DISAGREE, gap, dependent)


def with_best_effort(solutions: Mapping[str, Solution], standard: Standard) -> dict[str, Solution]:
    """Accept the best answer that missed `tol` but is usable, unless one that reached `tol` may be as good."""
    usable = [solution for solution in solutions.values() if _is_usable(solution, standard.tol)]

    def assured(solution: Solution) -> float:
        objective = solution.objective or 0.0
        return standard.sign * objective + (solution.error_estimate or 0.0) * abs(objective)

    converged = [solution for solution in solutions.values() if solution.status == CONVERGED]
    best = min(usable, key=assured, default=None)
    if best is None or not all(standard.refutes(best, solution) for solution in converged):
        return dict(solutions)
    worse = {s.method: replace(s, status=FAILED, message="ended at a worse local optimum") for s in converged}
    optima = (*best.local_optima, *(solution.objective or 0.0 for solution in converged))
    error = max(best.error_estimate or 0.0, best.constraint_violation or 0.0)
    accepted = replace(best, status=CONVERGED, error_estimate=error, local_optima=optima)
    return {**solutions, **worse, best.method: accepted}


def _is_usable(solution: Solution, tol: float) -> bool:
    """Its estimate has been raised to what its replay shows."""
    if solution.status != FAILED or solution.objective is None or solution.replayed_objective is None:
        return False
    errors = (solution.error_estimate or 0.0, solution.constraint_violation or 0.0)
    return (errors[0] > tol or errors[1] > FEASIBILITY * tol) and all(error <= USABLE for error in errors)
