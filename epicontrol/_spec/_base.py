"""Every spec states this problem, in the state x, the control u and the parameters p:

    minimise    sign*J,  where  J = integral of running(t, x, u) dt + terminal(T, x(T)) + the sum of the peaks,
    subject to  dx/dt = dynamics(t, x, u),  x(start) = the states' values,
                lower <= u <= upper,  the constraints,  and  earliest_end <= T <= end.

A peak is the largest value of an expression over time, or its smallest if J is maximised.
`Spec` and `PhasedSpec` differ in how they state what switches or jumps at given times.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self, TypeVar

from epicontrol._language import (
    FLOATS,
    Algebra,
    Call,
    Expr,
    Name,
    calls_in,
    evaluate,
    guarded_quantities,
    names_in,
    with_parts,
)
from epicontrol._spec._features import Feature
from epicontrol._spec._parts import SAME_TIME, Constraint, Control, Quantity, State

ExpressionMap = Callable[[Expr], Expr]


@dataclass(frozen=True, kw_only=True)
class BaseSpec(ABC):
    """Names that are added to a user's problem contain a space, which no user's name does."""

    start: float
    end: float  # This is the latest end, if the end is free.
    earliest_end: float
    parameters: Mapping[str, Quantity]
    states: Mapping[str, State]
    controls: Mapping[str, Control]
    definitions: Mapping[str, Expr]  # Each comes after those that it uses.
    dynamics: Mapping[str, Expr]  # They are in the order of the states.
    running: Expr
    terminal: Expr
    peaks: tuple[Expr, ...]  # A problem file has one at most. An ensemble has one for each draw.
    sign: int
    constraints: Mapping[str, Constraint]
    # Outputs are followed along a trajectory but do not bear on it, such as a burden or what a fit observes.
    outputs: Mapping[str, Expr] = field(default_factory=dict)

    @abstractmethod
    def time_dependent_at(self, t: float) -> dict[str, float]:
        """Return the values of the names that are given functions of time."""

    @abstractmethod
    def events_at(self, t: float) -> Mapping[str, Collection[str]]:
        """Return the events that come at this time, each with the states that it changes."""

    @property
    def free_end(self) -> bool:
        return self.earliest_end < self.end

    @property
    def duration(self) -> float:
        return self.end - self.start

    @property
    def rate_limited(self) -> list[str]:
        """These are the controls with a limit on their change."""
        return [name for name, control in self.controls.items() if control.max_change is not None and not control.fixed]

    @property
    def features(self) -> set[Feature]:
        kinds = {constraint.kind for constraint in self.constraints.values() if not constraint.at}
        present = {
            Feature.FREE_END: self.free_end,
            Feature.PEAK: self.peaks,
            Feature.HOLD: any(control.hold and not control.fixed for control in self.controls.values()),
            Feature.MAX_CHANGE: self.rate_limited,
            Feature.PATH_CONSTRAINT: "path" in kinds,
            Feature.POINT_CONSTRAINT: any(constraint.at for constraint in self.constraints.values()),
            Feature.INTEGRAL_CONSTRAINT: "integral" in kinds,
            Feature.TERMINAL_CONSTRAINT: "terminal" in kinds,
        }
        return {feature for feature, is_present in present.items() if is_present}

    def values(self) -> dict[str, float]:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    def known_at(self, t: float) -> dict[str, float]:
        """Return the values of all names that depend on time alone."""
        return {"t": t} | self.values() | self.time_dependent_at(t)

    def scope(self, given: Mapping[str, Any], algebra: Algebra = FLOATS) -> dict[str, Any]:
        """Return the value of every name, from those `given` for time, parameters, states and controls."""
        scope = _Scope(self.definitions, algebra)
        scope.update(given)
        return scope

    def reads(self, *expressions: Expr) -> set[str]:
        """Return the names that the expressions use, directly or through definitions."""
        found = {name for expr in expressions for name in names_in(expr)}
        return found.union(*(self._read_by_definition[name] for name in found if name in self.definitions))

    @cached_property
    def _read_by_definition(self) -> dict[str, set[str]]:
        read: dict[str, set[str]] = {}
        for name, expr in self.definitions.items():
            direct = names_in(expr)
            read[name] = set(direct).union(*(read[each] for each in direct if each in self.definitions))
        return read

    def substituted(self, expr: Expr, values: Mapping[str, Expr]) -> Expr:
        """Put these values in place of names. A definition that reads one of the names is written out."""
        if isinstance(expr, Name) and expr.name in self.definitions and self.reads(expr) & values.keys():
            return self.substituted(self.definitions[expr.name], values)
        if isinstance(expr, Name):
            return values.get(expr.name, expr)
        return with_parts(expr, lambda part: self.substituted(part, values))

    def mapped(self, change: ExpressionMap) -> Self:
        """Change each expression but the definitions. This is the one list of where a spec has expressions."""
        return replace(
            self,
            dynamics=mapped_table(self.dynamics, change),
            running=change(self.running),
            terminal=change(self.terminal),
            peaks=tuple(map(change, self.peaks)),
            constraints={
                name: replace(constraint, left=change(constraint.left), right=change(constraint.right))
                for name, constraint in self.constraints.items()
            },
            outputs=mapped_table(self.outputs, change),
        )

    def mapped_with_definitions(self, change: ExpressionMap) -> Self:
        return replace(self.mapped(change), definitions=mapped_table(self.definitions, change))

    @cached_property
    def expressions(self) -> list[Expr]:
        """These are all expressions but the definitions."""
        found: list[Expr] = []

        def collect(expr: Expr) -> Expr:
            found.append(expr)
            return expr

        self.mapped(collect)
        return found

    def calls(self) -> Iterator[Call]:
        """Yield each call of a function, in the expressions and in the definitions."""
        for expr in (*self.expressions, *self.definitions.values()):
            yield from calls_in(expr)

    def with_definitions_read(self, *expressions: Expr) -> list[Expr]:
        """Return the definitions that these expressions read, and then the expressions themselves."""
        read = self.reads(*expressions)
        return [*(expr for name, expr in self.definitions.items() if name in read), *expressions]

    @cached_property
    def guarded(self) -> list[Expr]:
        """These are the quantities that the model keeps from dividing by 0, as N in if(N > 0, x/N, 0)."""
        return guarded_quantities(self.with_definitions_read(*self.expressions))

    def hold_edges(self, name: str) -> list[float]:
        """Return the times, after the start and before the latest end, at which a held control may change."""
        hold = self.controls[name].hold
        if hold is None:
            return []
        periods = math.ceil(self.duration / hold - 1e-7)  # A last period that rounding alone makes does not count.
        return [self.start + k * hold for k in range(1, periods)]

    def with_hold_edges(self, times: Iterable[float]) -> list[float]:
        """Merge these times with the edges of all held controls. Two that differ by rounding only give one."""
        held = (edge for name, control in self.controls.items() if not control.fixed for edge in self.hold_edges(name))
        edges = [self.start, *sorted([*held, *times])]
        return [later for earlier, later in pairwise(edges) if later - earlier > SAME_TIME * self.duration]

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        added = {name: Quantity.of(value) for name, value in values.items()}
        return replace(self, parameters={**self.parameters, **added})

    def with_state(self, name: str, initial: float, rate: Expr) -> Self:
        """Add an auxiliary state after the others."""
        return replace(self, states={**self.states, name: State.of(initial)}, dynamics={**self.dynamics, name: rate})

    def with_control(self, name: str, control: Control) -> Self:
        return replace(self, controls={**self.controls, name: control})

    def with_constraints(self, constraints: Mapping[str, Constraint]) -> Self:
        return replace(self, constraints={**self.constraints, **constraints})


SomeSpec = TypeVar("SomeSpec", bound=BaseSpec)


def mapped_table(table: Mapping[str, Expr], change: ExpressionMap) -> dict[str, Expr]:
    return {name: change(expr) for name, expr in table.items()}


class _Scope(dict[str, Any]):
    """A scope maps names to values. It evaluates a definition once, when that is first asked for."""

    def __init__(self, definitions: Mapping[str, Expr], algebra: Algebra) -> None:
        super().__init__()
        self._definitions = definitions
        self._algebra = algebra

    def __missing__(self, name: str) -> Any:
        if name in ("pi", "π") and name not in self._definitions:
            return self._algebra.number(math.pi)
        self[name] = evaluate(self._definitions[name], self, self._algebra)
        return self[name]
