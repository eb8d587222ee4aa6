"""A checked problem, as the solvers see it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from epicontrol._language import FLOATS, Algebra, Expr, evaluate, names_in


@dataclass(frozen=True)
class Quantity:
    """A parameter, or a state with its initial value."""

    value: float
    formula: Expr
    label: str
    unit: str
    range: tuple[float, float] | None


@dataclass(frozen=True)
class Control:
    lower: float
    upper: float
    bound_formulas: tuple[Expr, Expr]
    off: float
    hold: float | None
    label: str
    unit: str

    @property
    def fixed(self) -> bool:
        return self.lower == self.upper

    def at_effort(self, effort: float) -> float:
        """The value at a share of the range. An open side ends one unit from the value nearest `off`."""
        rest = min(max(self.off, self.lower), self.upper)
        lower = self.lower if math.isfinite(self.lower) else rest - 1
        upper = self.upper if math.isfinite(self.upper) else rest + 1
        return lower + effort * (upper - lower)


@dataclass(frozen=True)
class Constraint:
    kind: str  # path, integral or terminal
    left: Expr
    relation: str
    right: Expr
    text: str

    @property
    def sign(self) -> int:
        """sign*(left - right) is at most 0, or is 0 for an equality."""
        return -1 if self.relation == ">=" else 1

    @property
    def equality(self) -> bool:
        return self.relation == "=="


@dataclass(frozen=True)
class Spec:
    start: float
    end: float  # the latest, if the end is free
    earliest_end: float
    infected: tuple[str, ...]
    parameters: Mapping[str, Quantity]
    states: Mapping[str, Quantity]
    controls: Mapping[str, Control]
    definitions: Mapping[str, Expr]  # each after those that it uses
    dynamics: Mapping[str, Expr]  # in the order of the states
    running: Expr
    terminal: Expr
    sign: int  # sign*objective is minimised
    constraints: Mapping[str, Constraint]
    new_infections: Mapping[str, Expr]
    disease_free: Mapping[str, float] | None
    effectiveness: Mapping[str, Expr]
    claimed_costates: Mapping[str, Expr]
    claimed_controls: Mapping[str, Expr]
    structure: str  # equal for problems that differ in numbers only, which share compiled code

    @property
    def free_end(self) -> bool:
        return self.earliest_end < self.end

    def values(self) -> dict[str, float]:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    def scope(self, given: Mapping[str, Any], algebra: Algebra = FLOATS) -> dict[str, Any]:
        """The value of every name, from those `given` for time, parameters, states and controls."""
        scope = Scope(self.definitions, algebra)
        scope.update(given)
        return scope

    def reads(self, *expressions: Expr) -> set[str]:
        """The names that the expressions use, directly or through definitions."""
        found: set[str] = set()
        pending = list(expressions)
        while pending:
            new = set(names_in(pending.pop())) - found
            found |= new
            pending += [self.definitions[name] for name in new if name in self.definitions]
        return found

    def model_expressions(self) -> list[Expr]:
        """Everything that bears on the optimum."""
        sides = [side for constraint in self.constraints.values() for side in (constraint.left, constraint.right)]
        return [*self.dynamics.values(), self.running, self.terminal, *sides]

    def rewritten(self, change: Callable[[Expr], Expr]) -> "Spec":
        """With each expression that a solve evaluates changed, except the definitions."""
        return replace(
            self,
            dynamics={name: change(rate) for name, rate in self.dynamics.items()},
            running=change(self.running),
            terminal=change(self.terminal),
            constraints={
                name: replace(c, left=change(c.left), right=change(c.right)) for name, c in self.constraints.items()
            },
            effectiveness={name: change(expr) for name, expr in self.effectiveness.items()},
        )

    def hold_edges(self, name: str) -> list[float]:
        """The times, after the start and before the latest end, at which a held control may change."""
        hold = self.controls[name].hold
        if hold is None:
            return []
        return [self.start + k * hold for k in range(1, math.ceil((self.end - self.start) / hold - 1e-7))]

    def all_hold_edges(self) -> list[float]:
        """Those of all controls, in order. Two periods that end together up to rounding give one."""
        edges = sorted(
            edge for name, control in self.controls.items() if not control.fixed for edge in self.hold_edges(name)
        )
        return [
            edge
            for before, edge in zip([self.start, *edges], edges, strict=False)
            if edge - before > 1e-10 * (self.end - self.start)
        ]


class Scope(dict[str, Any]):
    """Names and their values. A definition is evaluated once, when first asked for."""

    def __init__(self, definitions: Mapping[str, Expr], algebra: Algebra) -> None:
        super().__init__()
        self._definitions = definitions
        self._algebra = algebra

    def __missing__(self, name: str) -> Any:
        if name in ("pi", "π") and name not in self._definitions:
            return self._algebra.number(math.pi)
        self[name] = evaluate(self._definitions[name], self, self._algebra)
        return self[name]
