"""A checked problem, as the solvers see it."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from epicontrol._base import Dates
from epicontrol._language import FLOATS, Algebra, Expr, Name, evaluate, guarded_quantities, names_in, with_parts

Window = tuple[float, float]  # of time, from and to
SAME_TIME = 1e-10  # of the horizon: two times that are nearer differ by rounding only


@dataclass(frozen=True)
class Quantity:
    """A parameter, or a state with its initial value."""

    value: float
    formula: Expr
    label: str
    unit: str
    range: tuple[float, float] | None
    source: str = ""


@dataclass(frozen=True)
class Family:
    """A name with groups."""

    table: str
    axes: tuple[str, ...]
    members: dict[str, tuple[str, ...]]  # each with its labels
    keys: dict[str, str]  # the key in the file that gives each


@dataclass(frozen=True)
class Input:
    times: tuple[float, ...]
    values: tuple[float, ...]
    linear: bool = False
    label: str = ""
    unit: str = ""

    def at(self, t: float) -> float:
        before = bisect_right(self.times, t) - 1
        if not self.linear or not 0 <= before < len(self.times) - 1:
            return self.values[max(before, 0)]
        (start, end), (first, last) = self.times[before : before + 2], self.values[before : before + 2]
        return first + (last - first) * (t - start) / (end - start)


@dataclass(frozen=True)
class Event:
    """The changes of events at one time add up, since each sees the states as they were just before."""

    times: tuple[float, ...]
    values: Mapping[str, Expr]  # of the states that jump


@dataclass(frozen=True)
class Control:
    lower: float
    upper: float
    bound_formulas: tuple[Expr, Expr]
    off: float
    hold: float | None
    label: str
    unit: str
    during: Window | None = None
    max_change: float | None = None
    initial: float | None = None
    stepwise: bool = False  # A method must keep it constant on each of its pieces.

    @property
    def fixed(self) -> bool:
        return self.lower == self.upper

    @property
    def resting(self) -> float:
        """What a method gives it outside its window, where it has no effect: a bound, as at no switch."""
        return next((bound for bound in (self.lower, self.upper) if math.isfinite(bound)), 0.0)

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
    at: tuple[float, ...] | None = None
    during: Window | None = None
    strictness: float = 1.0  # how many times nearer than usual it must be met, as when its excess is a cost

    @property
    def sign(self) -> int:
        """sign*(left - right) is at most 0, or is 0 for an equality."""
        return -1 if self.relation == ">=" else 1

    @property
    def equality(self) -> bool:
        return self.relation == "=="

    def holds_at(self, t: float) -> bool:
        return t in self.at if self.at else not self.during or self.during[0] <= t <= self.during[1]


@dataclass(frozen=True)
class Observed:
    """A column of data, and what it is in the model."""

    expr: Expr
    is_rate: bool  # so that a row is its integral over a period
    cumulative: bool
    noise: str
    period: float | None  # infinite for "since-last-row"
    times: tuple[float, ...]  # rising
    values: tuple[float, ...]  # NaN where the cell was empty
    by_date: bool = False  # The times were given as dates, not as numbers.
    covers: str = ""  # This is "week" or "month" if each time is the last day of one, which its row counts.
    line_list: bool = False  # Each value is the number of cases at its time, and other times have none.


@dataclass(frozen=True)
class Prior:
    """The unknown, or its logarithm, is normal with this median and this standard deviation."""

    logarithmic: bool
    centre: float
    spread: float


@dataclass(frozen=True)
class Fitting:
    bounds: Mapping[str, Window]  # of the parameters and initial values that are estimated
    observed: Mapping[str, Observed]
    notes: tuple[str, ...]  # from reading the table
    formulas: Mapping[str, tuple[Expr, ...]]  # by place, of the numbers in the calendar, since an estimate may set one
    dated: str = ""  # This says which end of its period a row's time is, if the file says so.
    until: float | None = None  # Later rows are left out.
    priors: Mapping[str, Prior] = field(default_factory=dict)
    noise_by_column: bool = False  # Each column then has its own k or sigma.
    since: float | None = None  # Earlier rows are left out.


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
    has_objective: bool = True
    peak: Expr | None = None
    dates: Dates | None = None
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    families: Mapping[str, Family] = field(default_factory=dict)
    inputs: Mapping[str, Input] = field(default_factory=dict)
    events: Mapping[str, Event] = field(default_factory=dict)
    fit: Fitting | None = None
    timed: bool = False  # It has inputs, events, windows or switches, which are yet to become these three:
    break_times: tuple[float, ...] = ()  # inside the horizon. They part it into phases.
    levels: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # names with one value in each phase
    changes: Mapping[str, Expr] = field(default_factory=dict)  # of the states, at the end of a phase
    switching: Mapping[str, Expr] = field(default_factory=dict)  # for a switch's level, what is 0 when it switches

    @property
    def free_end(self) -> bool:
        return self.earliest_end < self.end

    @property
    def gradual(self) -> list[str]:
        """The controls with a limit on their change."""
        return [name for name, control in self.controls.items() if control.max_change is not None and not control.fixed]

    @property
    def free_controls(self) -> list[str]:
        """Those that are not fixed, with a family as one."""
        bundles = self.bundles(self.controls)
        return [name for name, own in bundles.items() if not all(self.controls[member].fixed for member in own)]

    def bundles(self, names: Iterable[str]) -> dict[str, list[str]]:
        """These names, with each family that they hold in full under its own name."""
        listed = list(names)
        chosen, found = set(listed), dict[str, list[str]]()
        whole = {base for base, family in self.families.items() if family.members.keys() <= chosen}
        for name in listed:
            found.setdefault(base if (base := name.partition("[")[0]) in whole else name, []).append(name)
        return found

    def values(self) -> dict[str, float]:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    def known_at(self, t: float) -> dict[str, float]:
        """All that depends on time alone."""
        phase = bisect_right(self.break_times, t)
        levels = {name: values[phase] for name, values in self.levels.items()}
        return {"t": t} | self.values() | levels | {name: each.at(t) for name, each in self.inputs.items()}

    def events_at(self, t: float) -> dict[str, Event]:
        near = SAME_TIME * (self.end - self.start)
        return {name: event for name, event in self.events.items() if any(abs(at - t) <= near for at in event.times)}

    def first_states(self) -> dict[str, float]:
        """After any event at the start."""
        states = {name: state.value for name, state in self.states.items()}
        before = self.scope(self.known_at(self.start) | states)
        for event in self.events_at(self.start).values():
            for name, expr in event.values.items():
                states[name] += evaluate(expr, before) - before[name]
        return states

    def scope(self, given: Mapping[str, Any], algebra: Algebra = FLOATS) -> dict[str, Any]:
        """The value of every name, from those `given` for time, parameters, states and controls."""
        scope = Scope(self.definitions, algebra)
        scope.update(given)
        return scope

    def reads(self, *expressions: Expr) -> set[str]:
        """The names that the expressions use, directly or through definitions."""
        found = {name for expr in expressions for name in names_in(expr)}
        return found.union(*(self._behind[name] for name in found if name in self.definitions))

    @cached_property
    def _behind(self) -> dict[str, set[str]]:
        """What each definition reads."""
        behind: dict[str, set[str]] = {}
        for name, expr in self.definitions.items():
            behind[name] = set(own := names_in(expr)).union(*(behind[each] for each in own if each in self.definitions))
        return behind

    def substituted(self, expr: Expr, values: Mapping[str, Expr]) -> Expr:
        """With these in place of names. A definition that reads one of them is written out."""
        if isinstance(expr, Name) and expr.name in self.definitions and self.reads(expr) & values.keys():
            return self.substituted(self.definitions[expr.name], values)
        if isinstance(expr, Name):
            return values.get(expr.name, expr)
        return with_parts(expr, lambda part: self.substituted(part, values))

    def model_expressions(self) -> list[Expr]:
        """Everything that bears on the optimum."""
        sides = [side for constraint in self.constraints.values() for side in (constraint.left, constraint.right)]
        typed = (expr for event in self.events.values() for expr in event.values.values())
        jumps = self.changes.values() or typed
        return [*self.dynamics.values(), self.running, self.terminal, *sides, *jumps, *filter(None, [self.peak])]

    @cached_property
    def guarded(self) -> list[Expr]:
        """These are the quantities that the model keeps from dividing by 0, as N in if(N > 0, x/N, 0)."""
        expressions = [*self.model_expressions(), *self.effectiveness.values()]
        read = self.reads(*expressions)
        return guarded_quantities([*(expr for name, expr in self.definitions.items() if name in read), *expressions])

    def rewritten(self, change: Callable[[Expr], Expr]) -> "Spec":
        """With each expression that a solve evaluates changed, except the definitions."""
        return replace(
            self,
            dynamics={name: change(rate) for name, rate in self.dynamics.items()},
            running=change(self.running),
            terminal=change(self.terminal),
            peak=self.peak and change(self.peak),
            changes={name: change(expr) for name, expr in self.changes.items()},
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

    def breaks(self) -> list[float]:
        """Those of all controls, and the ends of the phases. Two that differ by rounding only give one."""
        held = (edge for name, control in self.controls.items() if not control.fixed for edge in self.hold_edges(name))
        edges = sorted([*held, *self.break_times])
        return [
            edge
            for before, edge in zip([self.start, *edges], edges, strict=False)
            if edge - before > SAME_TIME * (self.end - self.start)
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
