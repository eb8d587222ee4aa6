"""A compartment that turns negative shows a fault in the model. These functions name the fault."""

from collections.abc import Iterable, Mapping

from epicontrol._base import quoted
from epicontrol._language import Expr, Name, Sum, show
from epicontrol._spec._base import BaseSpec
from epicontrol._spec._monomials import typed_terms
from epicontrol._spec._parts import Role
from epicontrol._spec._values import value_or_cause


def compartments(spec: BaseSpec) -> set[str]:
    """Return the states that must not turn negative.

    A compartment that starts below 0, or that a path constraint bounds from below, is left to the user.
    """
    paths = [constraint for constraint in spec.constraints.values() if constraint.kind == "path"]
    bounded = [constraint.left if constraint.relation == ">=" else constraint.right for constraint in paths]
    return {
        name
        for name, state in spec.states.items()
        if state.role is Role.COMPARTMENT and state.value >= 0 and Name(name) not in bounded
    }


def negative_start_warnings(spec: BaseSpec) -> list[str]:
    """Only a compartment gets a warning. A temperature or a debt may well start below 0."""
    return [
        f"states.{name}: this compartment starts below 0, at {state.value:g}; check its initial value"
        for name, state in spec.states.items()
        if state.value < 0 and state.role is Role.COMPARTMENT
    ]


def turned_negative(spec: BaseSpec, index: int, t: float, states: Iterable[float], controls: Iterable[float]) -> str:
    """Say why the state with this index is negative at this point of a trajectory."""
    by_event = emptied_by_event(spec, index, t)
    if by_event:
        return by_event
    name = list(spec.states)[index]
    point = dict(zip(["t", *spec.states, *spec.controls], map(float, [t, *states, *controls]), strict=True))
    return (
        f"{name} turns negative near t = {t:.4g}: {drain(spec, name, point)}. "
        f'Check that term for a mistyped compartment; if it is right, add a path constraint "{name} >= 0"'
    )


def emptied_by_event(spec: BaseSpec, index: int, t: float) -> str:
    """Blame the events that change this compartment at this time. The text is empty if there are none."""
    name = list(spec.states)[index]
    events = [event for event, changed in spec.events_at(t).items() if name in changed]
    if not events or name not in compartments(spec):
        return ""
    return f"{name} turns negative at t = {t:.6g}: the event {' with '.join(events)} takes more than there is"


def drain(spec: BaseSpec, state: str, point: Mapping[str, float]) -> str:
    """Name the term that takes most from `state` at a point where it is empty."""
    scope = spec.scope({**spec.known_at(point["t"]), **point, state: 0.0})

    def gain(signed_term: tuple[bool, Expr]) -> float:
        subtracted, term = signed_term
        value = value_or_cause(term, scope)
        if isinstance(value, str):
            return 0.0
        return -value if subtracted else value

    subtracted, term = min(typed_terms(spec.dynamics[state]), key=gain)
    text = quoted(show(Sum((term,), (True,)) if subtracted else term))
    if isinstance(term, Name) and term.name in spec.definitions:
        text += f" ({term.name} = {quoted(show(spec.definitions[term.name]))})"
    return f"the term {text} drains it even when it is empty"
