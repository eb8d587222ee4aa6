"""Find the terms of the infected equations that are new infections (van den Driessche and Watmough 2002).

They are judged by form, once multiplied out, so the answer is the same for all values and all ways of typing.
In the monomial beta*S*I/N, the factor I is a carrier of infection and S is its partner.
A share of a monomial has the same states and further constants, as -u*beta*S*I/N has here.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from epicontrol._language import Expr, Sum
from epicontrol._spec import BaseSpec, Monomial, Monomials, root_of, sum_of, typed_terms


@dataclass(frozen=True)
class Infections:
    terms: dict[str, Expr]  # These are the new infections of each infected state that has any.
    own: list[tuple[str, Expr]]  # These are a state's other terms in itself alone. A gain among them may count as new.
    losers: frozenset[str]  # New infections read these healthy states.
    recovered: frozenset[str]  # Infected states feed these healthy states.


class _Equation:
    def __init__(self, monomials: list[Monomial]) -> None:
        self.all = monomials
        self.alike = defaultdict[object, list[Monomial]](list)  # They are grouped by their factors with a state.
        for monomial in monomials:
            self.alike[monomial.varying].append(monomial)

    def root(self, monomial: Monomial) -> Monomial:
        return root_of(monomial, self.alike[monomial.varying])


def find_infections(spec: BaseSpec, infected: Collection[str], declared: Mapping[str, Expr]) -> Infections:
    """Find the new infections. If the user has `declared` any, no others are sought."""
    monomials = Monomials(spec, infected)
    equations = {state: _Equation(monomials.of(rate)) for state, rate in spec.dynamics.items()}
    healthy = {state: equation for state, equation in equations.items() if state not in infected}
    new = {state: monomials.of(expr) for state, expr in declared.items()}
    terms = dict(declared)
    own: list[tuple[str, Expr]] = []
    if not terms:
        detector = _Detector(list(healthy.values()))
        new = {state: detector.new(equations[state]) for state in infected}
        if not any(new.values()):
            new = {state: list(_unmatched(state, equations)) for state in infected}
        terms = {state: _shown(monomials, spec.dynamics[state], found) for state, found in new.items() if found}
        own = [(state, expr) for state in infected for expr in _own(state, equations[state], new[state])]
    met = {state for found in new.values() for state in _met_by_carriers(found)}
    fed = (state for state, equation in healthy.items() if _is_fed_by_infected(equation))
    return Infections(terms, own, frozenset(met & healthy.keys()), frozenset(fed))


def _met_by_carriers(monomials: list[Monomial]) -> Iterator[str]:
    for monomial in monomials:
        if monomial.carriers:
            for partner in monomial.partners:
                yield from partner.states


def _is_fed_by_infected(equation: _Equation) -> bool:
    return any(_is_linear(term) and equation.root(term).weight > 0 for term in equation.all)


def _is_linear(monomial: Monomial) -> bool:
    return len(monomial.carriers) == 1 and not monomial.partners


class _Detector:
    def __init__(self, healthy: list[_Equation]) -> None:
        self._in_healthy = set[tuple[object, bool]]()  # Each term has its key here, with whether it is a gain.
        self._lost = set[object]()  # These are the keys of the linear terms that a healthy state loses.
        for equation in healthy:
            for term in equation.all:
                self._in_healthy.add((term.key, term.weight > 0))
                if _is_linear(term) and _is_lost(term, equation):
                    self._lost.add(term.key)

    def new(self, equation: _Equation) -> list[Monomial]:
        """Return the gains that are new infections, with the terms that are shares of them or hold them back."""
        candidates = (term for term in equation.all if term.weight > 0 and len(term.carriers) == 1)
        gains = [term for term in candidates if self._is_new(term, equation)]
        chosen = set(gains)
        by_carrier = defaultdict[object, list[Monomial]](list)
        for gain in gains:
            by_carrier[gain.carriers[0].fingerprint].append(gain)

        def belongs_to_a_gain(term: Monomial) -> bool:
            related = (gain for carrier in term.carriers for gain in by_carrier[carrier.fingerprint])
            return any(self._belongs(term, gain, equation) for gain in related)

        return [term for term in equation.all if term in chosen or belongs_to_a_gain(term)]

    def _is_new(self, gain: Monomial, equation: _Equation) -> bool:
        """Tell whether a gain is a new infection.

        It is one if it comes of a contact, as b*S*I does; if a healthy state loses it; or if it saturates, as in
        b*(1 - I)*I.
        """
        if gain.partners:
            return equation.root(gain).weight > 0
        return gain.key in self._lost or any(_saturates(other, gain) for other in equation.all)

    def _belongs(self, other: Monomial, gain: Monomial, equation: _Equation) -> bool:
        """Tell whether the `other` term is a part of the new infection `gain`."""
        opposed = (other.key, other.weight < 0) in self._in_healthy
        share = bool(gain.constants) and gain.constants < other.constants
        if other.varying != gain.varying:
            return _saturates(other, gain) or (gain.varying < other.varying and share)
        if gain.partners:
            return share or opposed
        return share and (opposed or any(_saturates(term, other) for term in equation.all))


def _is_lost(monomial: Monomial, equation: _Equation) -> bool:
    """Tell whether the healthy state with this equation loses the monomial.

    It does not lose the p*g*I in (1 - p)*g*I. But it does lose the q*m*I in the births m*(S + I) - q*m*I.
    """
    root = equation.root(monomial)
    births = any(term.constants == root.constants and term.weight > 0 and not term.carriers for term in equation.all)
    return monomial.weight < 0 and (root.weight < 0 or births)


def _saturates(other: Monomial, gain: Monomial) -> bool:
    """Tell whether `other` holds `gain` back, as -b*I*I does b*I or b*N*I: it has the same rate and more states."""
    shared = gain.constants & other.constants
    alike = (bool(shared) and len(gain.constants - shared) <= 1) or not (gain.constants or other.constants)
    return other.weight * gain.weight < 0 and gain.varying < other.varying and alike


def _unmatched(state: str, equations: dict[str, _Equation]) -> Iterator[Monomial]:
    """Yield the gains from other states that do not lose them. Without contacts, these are the new infections."""
    for term in filter(_is_linear, equations[state].all):
        root = equations[state].root(term)
        sources = term.carriers[0].states - {state}
        losses = [other.constants for source in sources for other in equations[source].all if other.weight < 0]
        if sources and root.weight > 0 and not any(root.constants & lost for lost in losses):
            yield term


def _own(state: str, equation: _Equation, new: list[Monomial]) -> list[Expr]:
    """Return the state's terms in itself alone that are not `new`, each summed with its shares.

    A parameter may be negative, so only the values can tell whether such a term is a gain.
    """
    linear = filter(_is_linear, equation.all)
    rest = _Equation([term for term in linear if term.carriers[0].states == {state} and term not in new])
    families = defaultdict[Monomial, list[Monomial]](list)
    for term in rest.all:
        families[rest.root(term)].append(term)
    return list(map(sum_of, families.values()))


def _shown(monomials: Monomials, rate: Expr, new: list[Monomial]) -> Expr:
    """Return the sum of the `new` monomials. A term that holds only new infections stays as the user typed it."""
    left = {monomial.key: monomial for monomial in new}
    terms = []
    for minus, part in typed_terms(rate):
        expanded = monomials.of(part)
        if minus:
            expanded = [replace(monomial, weight=-monomial.weight) for monomial in expanded]
        if expanded and all(term.key in left and left[term.key].weight == term.weight for term in expanded):
            terms.append((minus, part))
            for monomial in expanded:
                del left[monomial.key]
    if left:
        terms.append((False, sum_of(list(left.values()))))
    subtracted, parts = zip(*terms, strict=True)
    return parts[0] if subtracted == (False,) else Sum(parts, subtracted)
