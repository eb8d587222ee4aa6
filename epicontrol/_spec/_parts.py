"""These are the parts of a problem: parameters, states, controls, inputs, events and constraints."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Self

from epicontrol._language import Expr, Number

Window = tuple[float, float]  # A window runs from one time to another.
SAME_TIME = 1e-10  # Two times that are nearer than this share of the horizon differ by rounding only.


@dataclass(frozen=True)
class Quantity:
    """A quantity is a parameter or an initial value. Its `formula` is how the user typed its `value`."""

    value: float
    formula: Expr
    label: str = ""
    unit: str = ""
    range: tuple[float, float] | None = None
    source: str = ""

    @classmethod
    def of(cls, value: float) -> Self:
        return cls(value, Number(value))


class Role(Enum):
    COMPARTMENT = "counts individuals, and so must not turn negative"
    COUNTER = "adds something up, such as all cases, and has no effect on the other states"
    AUXILIARY = "is anything else, such as a temperature or a state that a rewrite has added"


def _auxiliary() -> Role:
    return Role.AUXILIARY


@dataclass(frozen=True)
class State(Quantity):
    """A state's `value` is its initial value. It keeps the role that it has in the posed model through all rewrites."""

    # The roles follow from the flows. Those are slow to find in a large model, so they are found when first needed.
    find_role: Callable[[], Role] = field(default=_auxiliary, compare=False, repr=False)

    @property
    def role(self) -> Role:
        return self.find_role()


@dataclass(frozen=True)
class Input:
    """An input is a given function of time. It steps at each of its times, or is `linear` between them."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    linear: bool = False
    label: str = ""
    unit: str = ""

    def at(self, t: float) -> float:
        before = bisect_right(self.times, t) - 1
        if not self.linear or not 0 <= before < len(self.times) - 1:
            return self.values[max(before, 0)]
        start, end = self.times[before : before + 2]
        first, last = self.values[before : before + 2]
        return first + (last - first) * (t - start) / (end - start)


@dataclass(frozen=True)
class Event:
    """At each of its times, an event gives some states new values.

    The changes of events at one time add up, since each sees the states as they were just before.
    """

    times: tuple[float, ...]
    values: Mapping[str, Expr]


@dataclass(frozen=True)
class Control:
    """The fields are the keys of a control in a problem file."""

    lower: float
    upper: float
    bound_formulas: tuple[Expr, Expr]
    off: float = 0.0
    hold: float | None = None
    label: str = ""
    unit: str = ""
    during: Window | None = None
    max_change: float | None = None
    initial: float | None = None
    piecewise_constant: bool = False  # A rewrite can ask that it be constant on each piece of a method's mesh.

    @classmethod
    def between(cls, lower: float = -math.inf, upper: float = math.inf, hold: float | None = None) -> "Control":
        return cls(lower, upper, (Number(lower), Number(upper)), hold=hold)

    @property
    def fixed(self) -> bool:
        return self.lower == self.upper

    @property
    def idle_value(self) -> float:
        """A method gives the control this value outside its window, where it has no effect.

        The value is a bound, so that an idle stretch is not mistaken for a singular arc.
        """
        return next((bound for bound in (self.lower, self.upper) if math.isfinite(bound)), 0.0)

    def at_fraction(self, fraction: float) -> float:
        """Return the value at this fraction of the range. An open side ends one unit from the value nearest `off`."""
        nearest_off = min(max(self.off, self.lower), self.upper)
        lower = self.lower if math.isfinite(self.lower) else nearest_off - 1
        upper = self.upper if math.isfinite(self.upper) else nearest_off + 1
        return lower + fraction * (upper - lower)


@dataclass(frozen=True)
class Constraint:
    """A constraint is sign*(left - right) <= 0, or = 0 for an equality.

    Its `kind` is "path" if it holds at all times, "terminal" if it holds at the end, and "integral" if `left` is
    integrated over time. The times can be narrowed with `at` or `during`.
    """

    kind: str
    left: Expr
    relation: str
    right: Expr
    text: str
    at: tuple[float, ...] | None = None
    during: Window | None = None
    strictness: float = 1.0  # It must be met this many times more closely than usual, as when its excess is a cost.

    @property
    def sign(self) -> int:
        return -1 if self.relation == ">=" else 1

    @property
    def equality(self) -> bool:
        return self.relation == "=="

    def holds_at(self, t: float) -> bool:
        if self.at:
            return t in self.at
        return not self.during or self.during[0] <= t <= self.during[1]
