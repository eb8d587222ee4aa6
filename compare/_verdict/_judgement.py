"""The verdict, as a pure function of the methods' solutions."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from epicontrol import Solution
from epicontrol._numerics import CONVERGED, FAILED, FEASIBILITY

AGREE, UNCONFIRMED, DISAGREE = "agree", "unconfirmed", "disagree"
CLEARLY = 100  # times `tol`: a lead that no error of an unfinished solve explains, so it is another optimum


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
    if ahead := [one for one in solutions if all(standard.beats(one, other, CLEARLY) for other in converged)]:
        notes = (
            f"{s.method} did not converge, yet its control does better: {s.replayed_objective:.10g}" for s in ahead
        )
        return Judgement(DISAGREE, gap, tuple(notes))
    if gap is None:
        return Judgement(UNCONFIRMED, gap)
    return Judgement(AGREE if gap <= standard.tol else DISAGREE, gap)
