"""The methods' solutions of one problem, and the verdict on them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from compare._verdict._judgement import AGREE, UNCONFIRMED
from compare._verdict._settings import Settings
from epicontrol import Problem, Solution
from epicontrol._display import number, small
from epicontrol._problem import spec_of
from epicontrol._simulation import CONVERGED, FrozenMap
from epicontrol._solving import distinct_worse


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    problem: Problem
    verdict: str
    solutions: Mapping[str, Solution]
    uncontrolled: Solution | None
    objective_gap: float | None  # relative
    control_gap: Mapping[str, float | None]  # root mean square, in each control's own unit
    notes: tuple[str, ...]
    _settings: Settings

    def __post_init__(self) -> None:
        for table in ("solutions", "control_gap"):
            object.__setattr__(self, table, FrozenMap(getattr(self, table)))

    @property
    def solution(self) -> Solution | None:
        """The answer: the converged solution with the smallest error estimate. None after `disagree` or `failed`."""
        if self.verdict not in (AGREE, UNCONFIRMED):
            return None
        return min(converged(self), key=lambda solution: solution.error_estimate or 0.0)

    @property
    def objective(self) -> float | None:
        return self.solution.objective if self.solution else None

    @property
    def accuracy(self) -> float | None:
        """The relative error to which the objective is known: its own estimate, or the gap between the methods."""
        return max(self.solution.error_estimate or 0.0, self.objective_gap or 0.0) if self.solution else None

    @property
    def uncontrolled_objective(self) -> float | None:
        return self.uncontrolled.objective if self.uncontrolled else None

    @property
    def local_optima(self) -> tuple[float, ...]:
        """The objectives of the other, worse local optima that were found."""
        found = [value for solution in converged(self) for value in solution.local_optima]
        return (
            ()
            if self.objective is None
            else distinct_worse(spec_of(self.problem).sign, self.objective, found, max(self._settings.tol, 1e-5))
        )


def converged(result: Findings) -> list[Solution]:
    return [solution for solution in result.solutions.values() if solution.status == CONVERGED]


def reasons(result: Findings) -> list[str]:
    """Why each method that gave no answer gave none."""
    return [
        f"{name}: {solution.message}" for name, solution in result.solutions.items() if solution.status != CONVERGED
    ]


def shortfall(result: Findings) -> list[str]:
    """Empty unless the answer missed `tol`."""
    missed = (result.accuracy or 0.0) > result._settings.tol
    return [f"accurate to about {small(result.accuracy)} only"] * missed


def caveats(result: Findings) -> list[str]:
    """All that a row in a study's table leaves out."""
    return [*(reasons(result) if result.verdict != AGREE else ()), *shortfall(result), *result.notes]


def written(result: Findings, value: float | None, digits: int) -> str:
    """An objective; if the answer missed `tol`, with no more digits than it has."""
    if value and result.accuracy and shortfall(result):
        first, last = math.floor(math.log10(abs(value))), math.ceil(math.log10(abs(value) * result.accuracy))
        digits = min(digits, first - last + 1)
    return number(value, digits)
