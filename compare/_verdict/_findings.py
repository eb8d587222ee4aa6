"""`Findings` holds the methods' solutions of one problem, and the verdict on them."""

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
    objective_gap: float | None  # This is the relative spread of the converged objectives.
    control_gap: Mapping[str, float | None]  # These are root mean square differences, in each control's own unit.
    notes: tuple[str, ...]
    _settings: Settings

    def __post_init__(self) -> None:
        for table in ("solutions", "control_gap"):
            object.__setattr__(self, table, FrozenMap(getattr(self, table)))

    @property
    def solution(self) -> Solution | None:
        """This is the converged solution with the smallest error estimate, or None after `disagree` or `failed`."""
        if self.verdict not in (AGREE, UNCONFIRMED):
            return None
        return min(converged(self), key=lambda solution: solution.error_estimate or 0.0)

    @property
    def objective(self) -> float | None:
        return self.solution.objective if self.solution else None

    @property
    def accuracy(self) -> float | None:
        """This is the objective's relative error: its own estimate, or the gap between the methods if that is more."""
        return max(self.solution.error_estimate or 0.0, self.objective_gap or 0.0) if self.solution else None

    @property
    def uncontrolled_objective(self) -> float | None:
        return self.uncontrolled.objective if self.uncontrolled else None

    @property
    def local_optima(self) -> tuple[float, ...]:
        """These are the objectives of the other, worse local optima that were found."""
        if self.objective is None:
            return ()
        found = [value for solution in converged(self) for value in solution.local_optima]
        return distinct_worse(spec_of(self.problem).sign, self.objective, found, max(self._settings.tol, 1e-5))


def converged(result: Findings) -> list[Solution]:
    return [solution for solution in result.solutions.values() if solution.status == CONVERGED]


def reasons(result: Findings) -> list[str]:
    """Return the message of each method that gave no answer."""
    return [
        f"{name}: {solution.message}" for name, solution in result.solutions.items() if solution.status != CONVERGED
    ]


def shortfall(result: Findings) -> list[str]:
    """Return a remark on the accuracy if the answer missed `tol`, and otherwise an empty list."""
    missed = (result.accuracy or 0.0) > result._settings.tol
    return [f"accurate to about {small(result.accuracy)} only"] if missed else []


def caveats(result: Findings) -> list[str]:
    """Return all the remarks that a row in a study's table leaves out."""
    failures = reasons(result) if result.verdict != AGREE else []
    return [*failures, *shortfall(result), *result.notes]


def written(result: Findings, value: float | None, digits: int) -> str:
    """Format an objective. If the answer missed `tol`, show no more digits than are accurate."""
    if value and result.accuracy and shortfall(result):
        first_place = math.floor(math.log10(abs(value)))
        last_place = math.ceil(math.log10(abs(value) * result.accuracy))
        digits = min(digits, first_place - last_place + 1)
    return number(value, digits)
