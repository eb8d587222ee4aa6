"""`Solution`: what every method returns."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from epicontrol._base import NotApplicable, ProblemError, SolveError, why_stopped
from epicontrol._numerics._compiled import Array
from epicontrol._numerics._policy import Policy
from epicontrol._problem import Spec

CONVERGED, FAILED, NOT_APPLICABLE = "converged", "failed", "not-applicable"
Value = TypeVar("Value")
Stretches = tuple[tuple[float, float], ...]  # of time, each from and to


class FrozenMap(Mapping[str, Value], Generic[Value]):
    """A read-only mapping that can be pickled, unlike `MappingProxyType`."""

    def __init__(self, items: Mapping[str, Value] | Iterable[tuple[str, Value]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Value:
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
    """A control with its trajectory and the evidence for it. Errors and violations are relative."""

    method: str
    status: str  # converged, failed or not-applicable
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
    _policy: Policy | None = None

    def __post_init__(self) -> None:
        frozen: dict[str, Any] = {"time": read_only(self.time)}
        for table in ("states", "controls", "costates", "path_multipliers"):
            frozen[table] = FrozenMap((name, read_only(values)) for name, values in getattr(self, table).items())
        for table in ("multipliers", "switch_times", "singular_arcs", "active_times"):
            frozen[table] = FrozenMap(getattr(self, table))
        for name, value in frozen.items():
            object.__setattr__(self, name, value)

    def control_at(self, t: ArrayLike) -> dict[str, Any]:
        """Each control's value at a time or at an array of times, as the method itself represents it."""
        values = policy_of(self).at(np.asarray(t, dtype=float))
        return {name: values[..., index][()] for index, name in enumerate(self.controls)}

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        return f"<Solution by {self.method}: {self.status}{objective}; {self.message}>"


def shadow_prices(spec: Spec, multipliers: Array) -> dict[str, float]:
    """d(objective)/d(right side) of each constraint, from the multipliers of the minimised form."""
    pairs = zip(spec.constraints.items(), multipliers.tolist(), strict=True)
    return {name: 0.0 - spec.sign * c.sign * value for (name, c), value in pairs}


def policy_of(solution: Solution) -> Policy:
    if solution._policy is None:
        raise ProblemError(f"this solution has no control: {solution.message}")
    return solution._policy


def solution_of(error: Exception, method: str) -> Solution:
    """What a failed solve left behind."""
    if not isinstance(error, SolveError):
        return Solution(method=method, status=FAILED, message=why_stopped(error))
    if isinstance(error.solution, Solution) and error.solution.method == method:
        return error.solution
    return Solution(
        method=method, status=NOT_APPLICABLE if isinstance(error, NotApplicable) else FAILED, message=str(error)
    )
