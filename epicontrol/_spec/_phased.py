"""`PhasedSpec` is the problem that the solvers see. It has no annotations, and is smooth within each phase.

The break times divide the horizon into phases. All that switches is a phase parameter w, which has one value in each:

    dx/dt = dynamics(t, w, x, u)  within a phase,        x <- x + jumps(t, w, x)  at its end.

So a table of any length is data for the compiled equations, and costs no code.
"""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

from epicontrol._language import Expr
from epicontrol._spec._base import BaseSpec, ExpressionMap, mapped_table
from epicontrol._spec._features import Feature
from epicontrol._spec._parts import SAME_TIME, Control, Quantity, State

_BLANK_QUANTITY, _BLANK_STATE, _BLANK_CONTROL = Quantity.of(0.0), State.of(0.0), Control.between(0.0, 0.0)


class EventRecord(NamedTuple):
    """This is what is kept of an event for messages. Its equations are among the `jumps`."""

    times: tuple[float, ...]
    states: tuple[str, ...]


def window_flag(constraint: str) -> str:
    """Name the phase parameter that is 1 while this constraint holds."""
    return f"constraint {constraint}"


def event_flag(event: str) -> str:
    """Name the phase parameter that is 1 in the phases that end with this event."""
    return f"event {event}"


@dataclass(frozen=True, kw_only=True)
class PhasedSpec(BaseSpec):
    break_times: tuple[float, ...] = ()  # They lie inside the horizon.
    phase_parameters: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    jumps: Mapping[str, Expr] = field(default_factory=dict)  # Only the states that can jump are here.
    events: Mapping[str, EventRecord] = field(default_factory=dict)
    # Each switch has an expression that is 0 when it switches. A fit finds from that how its unknowns move a break.
    switching_functions: Mapping[str, Expr] = field(default_factory=dict)

    def time_dependent_at(self, t: float) -> dict[str, float]:
        phase = bisect_right(self.break_times, t)
        return {name: values[phase] for name, values in self.phase_parameters.items()}

    def events_at(self, t: float) -> dict[str, tuple[str, ...]]:
        near = SAME_TIME * self.duration
        return {
            name: event.states for name, event in self.events.items() if any(abs(at - t) <= near for at in event.times)
        }

    def mapped(self, change: ExpressionMap) -> Self:
        return replace(super().mapped(change), jumps=mapped_table(self.jumps, change))

    @property
    def features(self) -> set[Feature]:
        has_events = any(any(self.phase_parameters[event_flag(name)]) for name in self.events)
        present = {Feature.EVENT: has_events, Feature.BREAKS: bool(self.break_times)}
        return super().features | {feature for feature, is_present in present.items() if is_present}

    @cached_property
    def breaks(self) -> list[float]:
        """A mesh needs an edge at each of these times: the ends of the phases and of the held periods."""
        return self.with_hold_edges(self.break_times)

    @property
    def last_break(self) -> float:
        """A free end stretches the time after this. It is the start if there is no break."""
        return self.breaks[-1] if self.breaks else self.start

    def without_numbers(self) -> "PhasedSpec":
        """Return the names and the expressions alone. Problems that differ in numbers only give equal results."""
        constraints = {
            name: replace(each, text="", at=None, during=(0.0, 0.0) if each.during else None, strictness=1.0)
            for name, each in self.constraints.items()
        }
        return replace(
            self,
            start=0.0,
            end=0.0,
            earliest_end=0.0,
            parameters=dict.fromkeys(self.parameters, _BLANK_QUANTITY),
            states=dict.fromkeys(self.states, _BLANK_STATE),
            controls=dict.fromkeys(self.controls, _BLANK_CONTROL),
            constraints=constraints,
            break_times=(),
            phase_parameters=dict.fromkeys(self.phase_parameters, (0.0,)),
            events={},
        )

    def key(self) -> tuple[object, ...]:
        """Return all fields in a form that can be hashed. The order within each table counts."""
        values = (getattr(self, each.name) for each in fields(self))
        return tuple(tuple(value.items()) if isinstance(value, Mapping) else value for value in values)
