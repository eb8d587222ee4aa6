"""Find the terms of the infected equations that are new infections (van den Driessche and Watmough 2002)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from epicontrol._language import Expr, Name, Number, Product, Sum
from epicontrol._problem import Spec, Term, typed_terms, value_or_cause

_MOST_PIECES = 500  # of one typed term


@dataclass(frozen=True)
class Infections:
    terms: dict[str, Expr]  # for each infected state that has any
    losers: frozenset[str]  # the other states that these terms read
    recovered: frozenset[str]  # the other states that infected ones feed


def _as_expr(term: Term) -> Expr:
    parts, divides = zip(*term.factors, strict=True)
    if divides[0]:
        parts, divides = (Number(1.0), *parts), (False, *divides)
    return parts[0] if len(parts) == 1 else Product(parts, divides)


def _joined(terms: list[tuple[bool, Expr]]) -> Expr:
    subtracted, parts = zip(*terms, strict=True)
    return parts[0] if subtracted == (False,) else Sum(parts, subtracted)


class _Detector:
    """Judges by the form of the terms, so that the answer is the same for all values of the parameters."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        names = ["t", *spec.parameters, *spec.controls, *spec.states]
        generic = {name: 0.2 + 0.3 * (index * math.pi % 1) for index, name in enumerate(names)}
        self._healthy, self._sick = spec.scope(generic | dict.fromkeys(spec.infected, 0.0)), spec.scope(generic)

    def states_in(self, *expressions: Expr) -> set[str]:
        return self._spec.reads(*expressions) & self._spec.states.keys()

    def vanishes(self, expr: Expr) -> bool:
        return value_or_cause(expr, self._healthy) == 0 and value_or_cause(expr, self._sick) != 0

    def pieces(self, negative: bool, expr: Expr) -> list[Term]:
        """The term multiplied out just far enough to tell gains from losses."""
        done: list[Term] = []
        pending = [Term(negative, ((expr, False),))]
        while pending:
            term = pending.pop()
            opened = self._opened(term) if len(done) + len(pending) < _MOST_PIECES else []
            pending += reversed(opened)
            done += [] if opened else [term]
        return done

    def _opened(self, term: Term) -> list[Term]:
        varying = sum(bool(self.states_in(factor)) for factor, divides in term.factors if not divides)
        for index, (factor, divides) in enumerate(term.factors):
            body = self._body(factor)
            before, after = term.factors[:index], term.factors[index + 1 :]
            if not divides and isinstance(body, Product):
                return [Term(term.negative, (*before, *zip(body.parts, body.divides, strict=True), *after))]
            if not divides and isinstance(body, Sum) and self._hides_flows(body, varying):
                return [
                    Term(term.negative != minus, (*before, (part, False), *after)) for minus, part in typed_terms(body)
                ]
        return []

    def _body(self, expr: Expr) -> Expr:
        while isinstance(expr, Name) and expr.name in self._spec.definitions:
            expr = self._spec.definitions[expr.name]
        return expr

    def _hides_flows(self, factor: Sum, varying: int) -> bool:
        """As in (beta*S - gamma)*I; but not (1 - u), (N - I) or (I + eta*A)*S, which are single factors."""
        if self.vanishes(factor) or (varying == 1 and self.states_in(factor)):
            return any(factor.subtracted) or varying == 1
        if factor.subtracted[0]:
            return True
        taken = [part for minus, part in typed_terms(factor) if minus]
        share = isinstance(factor.parts[0], Number)
        return not share and any(not self.states_in(part) for part in taken)

    def carriers(self, term: Term) -> tuple[list[Expr], list[Expr]]:
        """The factors above the line that vanish without infection, and the others that have a state."""
        above = [factor for factor, divides in term.factors if not divides and self.states_in(factor)]
        return [f for f in above if self.vanishes(f)], [f for f in above if not self.vanishes(f)]

    def constants_in(self, term: Term) -> set[str]:
        return self._spec.reads(*(factor for factor, _ in term.factors)) - self._spec.states.keys()


def find_infections(spec: Spec) -> Infections:
    detector = _Detector(spec)
    typed = {
        state: [(minus, part, detector.pieces(minus, part)) for minus, part in typed_terms(rate)]
        for state, rate in spec.dynamics.items()
    }
    pieces = {state: [piece for *_, found in terms for piece in found] for state, terms in typed.items()}
    healthy = [state for state in spec.states if state not in spec.infected]
    terms = dict(spec.new_infections)
    for loosely in () if terms else (False, True):
        new = {state: list(_new(spec, detector, state, pieces, loosely)) for state in spec.infected}
        terms = terms or {state: _shown(typed[state], found) for state, found in new.items() if found}
    met = [
        factor
        for expr in terms.values()
        for piece in detector.pieces(False, expr)
        for factor in detector.carriers(piece)[1]
    ]
    fed = [
        state
        for state in healthy
        for piece in pieces[state]
        if not piece.negative and list(map(len, detector.carriers(piece))) == [1, 0]
    ]
    return Infections(terms, frozenset(detector.states_in(*met)).intersection(healthy), frozenset(fed))


def _new(spec: Spec, detector: _Detector, state: str, pieces: dict[str, list[Term]], loosely: bool) -> Iterator[Term]:
    """A gain is new if it comes of a contact, of the state's own kind, or of a loss to a healthy state.

    `loosely`, for a model with none of these, so is any gain that its source does not lose.
    """
    lost_by_healthy = {
        piece.key()
        for other, found in pieces.items()
        if other not in spec.infected
        for piece in found
        if piece.negative
    }
    for piece in pieces[state]:
        infectious, susceptible = detector.carriers(piece)
        if piece.negative or len(infectious) != 1:
            continue
        sources = detector.states_in(*infectious) & set(spec.infected)
        losses = {
            name
            for source in sources
            for other in pieces[source]
            if other.negative
            for name in detector.constants_in(other)
        }
        unmatched = loosely and not losses & detector.constants_in(piece)
        if susceptible or sources == {state} or piece.key() in lost_by_healthy or unmatched:
            yield piece


def _shown(typed: list[tuple[bool, Expr, list[Term]]], new: list[Term]) -> Expr:
    """As the user typed it, where a whole term is new infections."""
    terms = []
    for minus, part, pieces in typed:
        chosen = [piece for piece in pieces if piece in new]
        terms += [(minus, part)] if chosen == pieces else [(False, _as_expr(piece)) for piece in chosen]
    return _joined(terms)
