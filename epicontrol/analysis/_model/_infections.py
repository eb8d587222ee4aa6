"""Find the terms of the infected equations that are new infections (van den Driessche and Watmough 2002).

They are judged by form, once multiplied out, so the answer is the same for all values and all ways of typing.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from epicontrol._language import Expr, Sum
from epicontrol._spec import BaseSpec, Monomial, Monomials, root_of, sum_of, typed_terms


@dataclass(frozen=True)
class Infections:
    terms: dict[str, Expr]  # for each infected state that has any
    own: list[tuple[str, Expr]]  # a state's other terms in itself alone. One that is a gain may count as new too.
    losers: frozenset[str]  # the other states that new infections read
    recovered: frozenset[str]  # the other states that infected ones feed


class _Equation:
    def __init__(self, monomials: list[Monomial]) -> None:
        self.all, self.alike = monomials, defaultdict[object, list[Monomial]](list)
        for each in monomials:
            self.alike[each.varying].append(each)

    def root(self, monomial: Monomial) -> Monomial:
        return root_of(monomial, self.alike[monomial.varying])


def find_infections(spec: BaseSpec, infected: Collection[str], declared: Mapping[str, Expr]) -> Infections:
    """If the user has `declared` any new infections, those are all."""
    monomials = Monomials(spec, infected)
    equations = {state: _Equation(monomials.of(rate)) for state, rate in spec.dynamics.items()}
    healthy = {state: each for state, each in equations.items() if state not in infected}
    new = {state: monomials.of(expr) for state, expr in declared.items()}
    terms, own = dict(declared), list[tuple[str, Expr]]()
    if not terms:
        detector = _Detector(list(healthy.values()))
        new = {state: detector.new(equations[state]) for state in infected}
        if not any(new.values()):
            new = {state: list(_unmatched(state, equations)) for state in infected}
        terms = {state: _shown(monomials, spec.dynamics[state], found) for state, found in new.items() if found}
        own = [(state, expr) for state in infected for expr in _own(state, equations[state], new[state])]
    met = {
        state for found in new.values() for it in found if it.carriers for each in it.partners for state in each.states
    }
    fed = (
        state for state, each in healthy.items() if any(_is_linear(it) and each.root(it).weight > 0 for it in each.all)
    )
    return Infections(terms, own, frozenset(met & healthy.keys()), frozenset(fed))


def _is_linear(monomial: Monomial) -> bool:
    return len(monomial.carriers) == 1 and not monomial.partners


class _Detector:
    def __init__(self, healthy: list[_Equation]) -> None:
        self._in_healthy = {(it.key, it.weight > 0) for each in healthy for it in each.all}
        self._lost = {it.key for each in healthy for it in each.all if _is_linear(it) and _is_lost(it, each)}

    def new(self, equation: _Equation) -> list[Monomial]:
        """The gains that are new infections; and then what is a share of one, or holds it back."""
        gains = [it for it in equation.all if it.weight > 0 and len(it.carriers) == 1 and self._is_new(it, equation)]
        chosen = set(gains)
        by_carrier = defaultdict[object, list[Monomial]](list)
        for gain in gains:
            by_carrier[gain.carriers[0].fingerprint].append(gain)
        return [
            it
            for it in equation.all
            if it in chosen
            or any(self._belongs(it, gain, equation) for c in it.carriers for gain in by_carrier[c.fingerprint])
        ]

    def _is_new(self, gain: Monomial, equation: _Equation) -> bool:
        """If it comes of a contact, as b*S*I; if a healthy state loses it; or if it runs out, as b*(1 - I)*I does."""
        if gain.partners:
            return equation.root(gain).weight > 0
        return gain.key in self._lost or any(_saturates(other, gain) for other in equation.all)

    def _belongs(self, other: Monomial, gain: Monomial, equation: _Equation) -> bool:
        opposed = (other.key, other.weight < 0) in self._in_healthy
        share = bool(gain.constants) and gain.constants < other.constants
        if other.varying != gain.varying:
            return _saturates(other, gain) or (gain.varying < other.varying and share)
        if gain.partners:
            return share or opposed
        return share and (opposed or any(_saturates(it, other) for it in equation.all))


def _is_lost(monomial: Monomial, equation: _Equation) -> bool:
    """By a healthy state. It does not lose p*g*I of (1 - p)*g*I; but it does q*m*I of births, m*(S + I) - q*m*I."""
    root = equation.root(monomial)
    births = any(it.constants == root.constants and it.weight > 0 and not it.carriers for it in equation.all)
    return monomial.weight < 0 and (root.weight < 0 or births)


def _saturates(other: Monomial, gain: Monomial) -> bool:
    """As -b*I*I does b*I, or b*N*I: the same rate, with one more state."""
    shared = gain.constants & other.constants
    alike = (bool(shared) and len(gain.constants - shared) <= 1) or not (gain.constants or other.constants)
    return other.weight * gain.weight < 0 and gain.varying < other.varying and alike


def _unmatched(state: str, equations: dict[str, _Equation]) -> Iterator[Monomial]:
    """For a model without contacts: a gain from another state that does not lose it."""
    for each in filter(_is_linear, equations[state].all):
        root, sources = equations[state].root(each), each.carriers[0].states - {state}
        losses = [it.constants for source in sources for it in equations[source].all if it.weight < 0]
        if sources and root.weight > 0 and not any(root.constants & lost for lost in losses):
            yield each


def _own(state: str, equation: _Equation, new: list[Monomial]) -> list[Expr]:
    """Each with its shares. A parameter may be negative, so the sign is left to the values."""
    families = defaultdict[Monomial, list[Monomial]](list)
    rest = _Equation(
        [it for it in equation.all if _is_linear(it) and it.carriers[0].states == {state} and it not in new]
    )
    for each in rest.all:
        families[rest.root(each)].append(each)
    return list(map(sum_of, families.values()))


def _shown(monomials: Monomials, rate: Expr, new: list[Monomial]) -> Expr:
    """As the user typed it, where a whole term is new infections."""
    left, terms = {it.key: it for it in new}, []
    for minus, part in typed_terms(rate):
        own = [replace(it, weight=-it.weight) if minus else it for it in monomials.of(part)]
        if own and all(it.key in left and left[it.key].weight == it.weight for it in own):
            terms.append((minus, part))
            for each in own:
                del left[each.key]
    terms += [(False, sum_of(list(left.values())))] if left else []
    subtracted, parts = zip(*terms, strict=True)
    return parts[0] if subtracted == (False,) else Sum(parts, subtracted)
