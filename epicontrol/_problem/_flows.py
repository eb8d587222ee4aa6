"""The terms of the equations: which states are compartments, and what drains one below zero."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from epicontrol._base import quoted
from epicontrol._language import Expr, Name, Product, Sum, show, unguarded
from epicontrol._problem._checks import value_or_cause
from epicontrol._problem._spec import Spec

_MOST_TERMS = 2_000


class Term(NamedTuple):
    negative: bool
    factors: tuple[tuple[Expr, bool], ...]  # each with whether it divides

    def key(self) -> tuple[tuple[str, bool], ...]:
        return tuple(sorted((show(factor), divides) for factor, divides in self.factors))


def typed_terms(expr: Expr) -> list[tuple[bool, Expr]]:
    """The outermost terms as the user typed them, each with whether it is subtracted."""
    return list(zip(expr.subtracted, expr.parts, strict=True)) if isinstance(expr, Sum) else [(False, expr)]


class Expander:
    """Multiplies out brackets and definitions, except where that would give too many terms."""

    def __init__(self, spec: Spec) -> None:
        self._definitions: dict[str, list[Term]] = {}
        for name, expr in spec.definitions.items():
            self._definitions[name] = self.terms(expr)

    def terms(self, expr: Expr) -> list[Term]:
        expr = unguarded(expr)
        whole = [Term(False, ((expr, False),))]
        if isinstance(expr, Name):
            return self._definitions.get(expr.name, whole)
        if isinstance(expr, Sum):
            parts = [(minus, self.terms(part)) for minus, part in typed_terms(expr)]
            if sum(len(terms) for _, terms in parts) > max(_MOST_TERMS, len(parts)):
                return whole
            return [Term(term.negative != minus, term.factors) for minus, terms in parts for term in terms]
        if not isinstance(expr, Product):
            return whole
        pairs = zip(expr.parts, expr.divides, strict=True)
        factors = [[Term(False, ((part, True),))] if divides else self.terms(part) for part, divides in pairs]
        if math.prod(map(len, factors)) > _MOST_TERMS:
            return whole
        return [
            Term(sum(term.negative for term in chosen) % 2 == 1, tuple(f for term in chosen for f in term.factors))
            for chosen in itertools.product(*factors)
        ]


def transfers(spec: Spec) -> list[tuple[str, str, Term]]:
    """(from, to, term) for each term with a state in it that one equation subtracts and another adds."""
    expander = Expander(spec)
    ends: dict[object, tuple[list[str], list[str], Term]] = {}
    for state, rate in spec.dynamics.items():
        for term in expander.terms(rate):
            sources, targets, _ = ends.setdefault(term.key(), ([], [], term))
            (sources if term.negative else targets).append(state)
    return [
        (source, target, term)
        for sources, targets, term in ends.values()
        if sources and targets and _states_in(spec, term)
        for source in sources
        for target in targets
    ]


def _states_in(spec: Spec, term: Term) -> set[str]:
    return spec.reads(*(factor for factor, divides in term.factors if not divides)) & spec.states.keys()


def linked(links: list[tuple[str, str]], seeds: set[str]) -> set[str]:
    """The seeds, and all that a chain of links joins to them."""
    neighbours = defaultdict(set)
    for one, other in links:
        neighbours[one].add(other)
        neighbours[other].add(one)
    found, pending = set(seeds), list(seeds)
    while pending:
        new = neighbours[pending.pop()] - found
        found |= new
        pending += new
    return found


def populations(spec: Spec) -> list[list[str]]:
    """States that trade individuals. One that only counts what another receives, such as all cases, is in none."""
    flows = transfers(spec)
    read = spec.reads(*spec.dynamics.values())
    received = {term.key() for _, target, term in flows if target in read}
    links = [(source, target) for source, target, term in flows if target in read or term.key() not in received]
    found: list[list[str]] = []
    for state in spec.states:
        if not any(state in population for population in found):
            members = linked(links, {state})
            if len(members) > 1 or state in read:
                found.append([name for name in spec.states if name in members])
    return found


def _counting_individuals(spec: Spec) -> set[str]:
    """These are the infected states, those that lose to a contact, and all that trade with them."""
    flows = transfers(spec)
    contacts = {source for source, _, term in flows if {source} < _states_in(spec, term)}
    return linked([(source, target) for source, target, _ in flows], contacts | set(spec.infected))


def negative_start_warnings(spec: Spec) -> list[str]:
    """Any other state, such as a temperature or a debt, may well start below 0."""
    negative = {name: state.value for name, state in spec.states.items() if state.value < 0}
    counting = _counting_individuals(spec) if negative else set()
    return [
        f"states.{name}: this compartment starts below 0, at {value:g}; check its initial value"
        for name, value in negative.items()
        if name in counting
    ]


def compartments(spec: Spec) -> set[str]:
    """These states count individuals, and must not turn negative.

    A state that starts below 0, or that a path constraint bounds from below, is left to the user.
    """
    found = _counting_individuals(spec)
    paths = [constraint for constraint in spec.constraints.values() if constraint.kind == "path"]
    bounded = [constraint.left if constraint.relation == ">=" else constraint.right for constraint in paths]
    return {name for name in found if spec.states[name].value >= 0 and Name(name) not in bounded}


def drain(spec: Spec, state: str, point: Mapping[str, float]) -> str:
    """Name the term that takes most from `state` at a point where it is empty."""
    scope = spec.scope({**spec.known_at(point["t"]), **point, state: 0.0})

    def gain(term: tuple[bool, Expr]) -> float:
        value = value_or_cause(term[1], scope)
        return 0.0 if isinstance(value, str) else -value if term[0] else value

    minus, term = min(typed_terms(spec.dynamics[state]), key=gain)
    text = quoted(show(Sum((term,), (True,)) if minus else term))
    if isinstance(term, Name) and term.name in spec.definitions:
        text += f" ({term.name} = {quoted(show(spec.definitions[term.name]))})"
    return f"the term {text} drains it even when it is empty"


def emptied_by_event(spec: Spec, index: int, t: float) -> str:
    """Empty unless it is a compartment, and an event changes it then."""
    name = list(spec.states)[index]
    events = [key for key, event in spec.events_at(t).items() if name in event.values and name in compartments(spec)]
    cause = f"{name} turns negative at t = {t:.6g}: the event {' with '.join(events)} takes more than there is"
    return cause * bool(events)


def turned_negative(spec: Spec, index: int, t: float, states: Iterable[float], controls: Iterable[float]) -> str:
    name = list(spec.states)[index]
    if by_event := emptied_by_event(spec, index, t):
        return by_event
    point = dict(zip(["t", *spec.states, *spec.controls], map(float, [t, *states, *controls]), strict=True))
    return (
        f"{name} turns negative near t = {t:.4g}: {drain(spec, name, point)}. "
        f'Check that term for a mistyped compartment; if it is right, add a path constraint "{name} >= 0"'
    )
