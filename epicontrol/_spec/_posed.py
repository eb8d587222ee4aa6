"""`Spec` is the problem as it was posed, with its groups written out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from epicontrol._language import Expr, deciding, evaluate
from epicontrol._spec._annotations import Annotations
from epicontrol._spec._base import BaseSpec, ExpressionMap, mapped_table
from epicontrol._spec._features import Feature
from epicontrol._spec._parts import SAME_TIME, Event, Input


@dataclass(frozen=True, kw_only=True)
class Spec(BaseSpec):
    """Its calendar is stated as in a problem file: by inputs, events, windows, and switches inside expressions."""

    inputs: Mapping[str, Input] = field(default_factory=dict)
    events: Mapping[str, Event] = field(default_factory=dict)
    infected: tuple[str, ...] = ()
    has_objective: bool = True
    annotations: Annotations = field(default_factory=Annotations)

    def time_dependent_at(self, t: float) -> dict[str, float]:
        return {name: each.at(t) for name, each in self.inputs.items()}

    def events_at(self, t: float) -> dict[str, Mapping[str, Expr]]:
        """Return the events that come at this time, each with the new values that it gives."""
        near = SAME_TIME * self.duration
        return {
            name: event.values for name, event in self.events.items() if any(abs(at - t) <= near for at in event.times)
        }

    def mapped(self, change: ExpressionMap) -> Self:
        events = {name: Event(event.times, mapped_table(event.values, change)) for name, event in self.events.items()}
        return replace(super().mapped(change), events=events)

    def annotated(self, **changes: Any) -> "Spec":
        return replace(self, annotations=replace(self.annotations, **changes))

    @cached_property
    def has_breaks(self) -> bool:
        """Say whether an input, a switch or a window can change the problem at given times."""
        windows: list[tuple[float, ...] | None] = [control.during for control in self.controls.values()]
        windows += [constraint.during or constraint.at for constraint in self.constraints.values()]
        return bool(self.inputs) or any(windows) or any(deciding(call) for call in self.calls())

    @property
    def has_calendar(self) -> bool:
        return bool(self.events) or self.has_breaks

    @property
    def features(self) -> set[Feature]:
        present = {Feature.EVENT: bool(self.events), Feature.BREAKS: self.has_breaks}
        return super().features | {feature for feature, is_present in present.items() if is_present}

    @property
    def free_controls(self) -> list[str]:
        """These are the controls that are not fixed. A family counts as one."""
        bundles = self.bundles(self.controls)
        return [name for name, members in bundles.items() if not all(self.controls[each].fixed for each in members)]

    def bundles(self, names: Iterable[str]) -> dict[str, list[str]]:
        """Group these names. A family that they hold in full stands under its own name, and any other name alone."""
        listed = list(names)
        chosen = set(listed)
        whole = {base for base, family in self.annotations.families.items() if family.members.keys() <= chosen}
        found: dict[str, list[str]] = {}
        for name in listed:
            base = name.partition("[")[0]
            found.setdefault(base if base in whole else name, []).append(name)
        return found

    def first_states(self) -> dict[str, float]:
        """Return the states after any event at the start."""
        states = {name: state.value for name, state in self.states.items()}
        before = self.scope(self.known_at(self.start) | states)
        for new_values in self.events_at(self.start).values():
            for name, expr in new_values.items():
                states[name] += evaluate(expr, before) - before[name]
        return states
