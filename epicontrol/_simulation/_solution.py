"""`Solution` is what every method returns."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from epicontrol._base import NotApplicable, ProblemError, SolveError, Stop, why_stopped
from epicontrol._numerics import Array, Plan
from epicontrol._simulation._carried import Carried

CONVERGED, FAILED, NOT_APPLICABLE = "converged", "failed", "not-applicable"
_Value = TypeVar("_Value")
Stretches = tuple[tuple[float, float], ...]  # Each stretch runs from one time to another.


class FrozenMap(Mapping[str, _Value], Generic[_Value]):
    """This is a read-only mapping that can be pickled, unlike `MappingProxyType`."""

    def __init__(self, items: Mapping[str, _Value] | Iterable[tuple[str, _Value]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> _Value:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def read_only(values: ArrayLike) -> Array:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def by_name(names: Iterable[str], rows: Array) -> dict[str, Array]:
    return dict(zip(names, rows.T, strict=True))


def as_rows(columns: Mapping[str, Array]) -> Array:
    return np.column_stack(list(columns.values()))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A solution is a control with its trajectory and the evidence for it. Errors and violations are relative."""

    method: str
    status: str  # It is "converged", "failed" or "not-applicable".
    message: str
    objective: float | None = None
    time: Array = field(default_factory=lambda: np.empty(0))
    states: Mapping[str, Array] = field(default_factory=dict)
    controls: Mapping[str, Array] = field(default_factory=dict)
    costates: Mapping[str, Array] = field(default_factory=dict)
    iterations: int = 0
    seconds: float = 0.0
    error_estimate: float | None = None
    replayed_objective: float | None = None
    constraint_violation: float | None = None
    multipliers: Mapping[str, float] = field(default_factory=dict)
    switch_times: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    singular_arcs: Mapping[str, Stretches] = field(default_factory=dict)
    active_times: Mapping[str, Stretches] = field(default_factory=dict)
    path_multipliers: Mapping[str, Array] = field(default_factory=dict)
    local_optima: tuple[float, ...] = ()
    history: tuple[tuple[float, float], ...] = ()
    solver: str = ""
    _plan: Plan | None = None  # This is the control as the method represents it. `controls` only samples it.
    _stop: Stop = Stop.ACCURATE
    _compiled: Carried | None = None  # A solve that starts from this solution may use it again.

    def __post_init__(self) -> None:
        frozen: dict[str, Any] = {"time": read_only(self.time)}
        for table in ("states", "controls", "costates", "path_multipliers"):
            frozen[table] = FrozenMap((name, read_only(values)) for name, values in getattr(self, table).items())
        for table in ("multipliers", "switch_times", "singular_arcs", "active_times"):
            frozen[table] = FrozenMap(getattr(self, table))
        for name, value in frozen.items():
            object.__setattr__(self, name, value)

    def control_at(self, t: ArrayLike) -> dict[str, Any]:
        """Return each control's value at a time or at an array of times, as the method itself represents it."""
        values = plan_of(self).at(np.asarray(t, dtype=float))
        return {name: values[..., index][()] for index, name in enumerate(self.controls)}

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        return f"<Solution by {self.method}: {self.status}{objective}; {self.message}>"


def plan_of(solution: Solution) -> Plan:
    if solution._plan is None:
        raise ProblemError(f"this solution has no control: {solution.message}")
    return solution._plan


def solution_failed(solution: Solution, stop: Stop, message: str) -> Solution:
    return replace(solution, status=FAILED, message=message, _stop=stop)


def no_solution(method: str, message: str, stop: Stop = Stop.ERROR, status: str = FAILED) -> Solution:
    return Solution(method=method, status=status, message=message, _stop=stop)


def solution_of(error: Exception, method: str) -> Solution:
    """Return what a failed solve left behind."""
    if not isinstance(error, SolveError):
        return no_solution(method, why_stopped(error))
    if isinstance(error.solution, Solution) and error.solution.method == method:
        return error.solution
    return no_solution(method, str(error), error._stop, NOT_APPLICABLE if isinstance(error, NotApplicable) else FAILED)
