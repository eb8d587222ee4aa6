"""Read the equations as flows: from state to state, in from outside, and out.

The flows add up to each equation: dx/dt = (the flows into x) - (the flows out of x).
A gain in one equation is a flow from the state whose equation loses the same monomial, or one of which it is a share.
The diagram, the populations and the states' roles all come from these flows.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

from epicontrol._language import Expr, Name, Product, Sum, plus
from epicontrol._spec._base import BaseSpec
from epicontrol._spec._monomials import Monomial, Monomials, gathered, negated, root_of, sum_of, typed_terms
from epicontrol._spec._values import value_or_cause

_WHOLE = 1 + 1e-9  # No share is larger than this.


class Flow(NamedTuple):
    source: str | None
    target: str | None
    rate: Expr
    # The form of the equations shows that it moves individuals. Otherwise only the parameters' values allow that.
    balanced: bool = False


def flows_of(spec: BaseSpec, infected: Collection[str]) -> list[Flow]:
    finder = _FlowFinder(spec, infected)
    read = spec.reads(*spec.dynamics.values())
    # A state that only counts comes last, so that it takes no flow from the state that really receives it.
    targets = sorted(spec.dynamics, key=lambda state: state not in read)
    between = [flow for target in targets for flow in finder.take_flows_into(target)]
    return between + [flow for state in spec.dynamics for flow in finder.outside_flows(state)]


class _FlowFinder:
    def __init__(self, spec: BaseSpec, infected: Collection[str]) -> None:
        self._spec = spec
        self._monomials = Monomials(spec, infected, keep_whole=partial(_is_births, spec, infected))
        self._equations = {state: self._monomials.of(rate) for state, rate in spec.dynamics.items()}
        self._unexplained = dict(self._equations)  # These are the monomials that no flow accounts for yet.
        self._losses = defaultdict[object, list[tuple[str, Monomial]]](list)  # The key is their `varying` part.
        self._weights = defaultdict[object, list[float]](list)  # Each monomial has these weights, over all equations.
        for state, equation in self._equations.items():
            for monomial in equation:
                self._weights[monomial.key].append(monomial.weight)
                if monomial.varying and monomial.weight < 0 and root_of(monomial, equation).weight < 0:
                    self._losses[monomial.varying].append((state, monomial))

    def take_flows_into(self, target: str) -> Iterator[Flow]:
        """Yield the flows from other states into this one, and count them as explained."""
        equation = self._equations[target]
        gains = [each for each in equation if each.weight > 0 and root_of(each, equation) is each]
        sources = {gain: self._source_of(gain, target) for gain in gains}
        by_source = defaultdict[str, list[Monomial]](list)
        for monomial in equation:
            source = sources.get(root_of(monomial, equation))
            if source:
                by_source[source].append(monomial)
        for source, moved in by_source.items():
            self._unexplained[source] = gathered([*self._unexplained[source], *moved])
            self._unexplained[target] = gathered([*self._unexplained[target], *negated(moved)])
            yield Flow(source, target, self._as_typed(target, moved), balanced=any(map(self._is_balanced, moved)))

    def _is_balanced(self, monomial: Monomial) -> bool:
        """Say whether another equation has this monomial with the other sign, or all its weights add up to 0."""
        weights = self._weights[monomial.key]
        return -monomial.weight in weights or abs(sum(weights)) < (_WHOLE - 1) * abs(monomial.weight)

    def _source_of(self, gain: Monomial, target: str) -> str | None:
        """Return a state that loses this gain. One to which the gain is proportional is preferred, then a whole one."""
        candidates = []
        for state, loss in self._losses[gain.varying]:
            if state == target or not _is_part_of(gain, loss) or not self._is_still_lost(state, loss):
                continue
            if self._is_balanced(gain) or self._is_at_most(gain, loss):
                proportional = any(state in factor.states for factor in gain.factors if not factor.divides)
                candidates.append((not proportional, loss.constants != gain.constants, state))
        return min(candidates)[-1] if candidates else None

    def _is_still_lost(self, state: str, loss: Monomial) -> bool:
        return any(left.weight < 0 and _is_part_of(left, loss) for left in self._unexplained[state])

    def _is_at_most(self, gain: Monomial, loss: Monomial) -> bool:
        """A gain is no share of a loss if it is larger, as are the many viruses that one cell gives when it dies."""
        with suppress(KeyError):  # A name may have an index that is not written out.
            share = value_or_cause(gain.without(loss.factors).size(), self._at_start)
            return isinstance(share, str) or share <= -loss.weight * _WHOLE
        return True

    @cached_property
    def _at_start(self) -> dict[str, float]:
        controls = {name: control.at_fraction(0.5) for name, control in self._spec.controls.items()}
        return self._spec.scope(self._spec.known_at(self._spec.start) | controls)

    def _as_typed(self, state: str, moved: list[Monomial]) -> Expr:
        """Return the user's own term, if one consists of just these monomials."""
        for _, term in typed_terms(self._spec.dynamics[state]):
            if _weighted_keys(self._monomials.of(term)) == _weighted_keys(moved):
                return term
        return sum_of(moved)

    def outside_flows(self, state: str) -> Iterator[Flow]:
        """Yield what is still unexplained in this state's equation, as one inflow and one outflow."""
        gains, losses, rest = self._untouched_terms(state)
        other_gains = [each for each in rest if root_of(each, rest).weight >= 0]
        other_losses = [each for each in rest if root_of(each, rest).weight < 0]
        if other_gains:
            gains.append(sum_of(other_gains))
        if other_losses:
            losses.append(sum_of(negated(other_losses)))
        if gains:
            yield Flow(None, state, gains[0] if len(gains) == 1 else plus(*gains))
        if losses:
            yield Flow(state, None, losses[0] if len(losses) == 1 else plus(*losses))

    def _untouched_terms(self, state: str) -> tuple[list[Expr], list[Expr], list[Monomial]]:
        """Return the typed gains and losses that no flow has touched, and the monomials that are left beside them.

        A term such as (b - d)*N is a plain gain and a loss together, so it is not kept as it was typed.
        """
        gains: list[Expr] = []
        losses: list[Expr] = []
        rest = self._unexplained[state]
        for subtracted, term in typed_terms(self._spec.dynamics[state]):
            own = negated(self._monomials.of(term)) if subtracted else self._monomials.of(term)
            one_sign = all((root_of(each, own).weight < 0) == subtracted for each in own)
            nonlinear = any(len(each.varying) > 1 for each in own)
            if own and (one_sign or nonlinear) and _weighted_keys(own) <= _weighted_keys(rest):
                (losses if subtracted else gains).append(term)
                rest = gathered([*rest, *negated(own)])
        return gains, losses, rest


def _is_part_of(part: Monomial, whole: Monomial) -> bool:
    """Say whether `part` is `whole` times a constant, as p*gamma*I is of gamma*I."""
    if part.varying != whole.varying:
        return False
    return whole.constants == part.constants or (bool(whole.constants) and whole.constants < part.constants)


def _is_births(spec: BaseSpec, infected: Collection[str], expr: Expr) -> bool:
    """Say whether a term is like mu*(S + I + R). Such births come from outside, although deaths may balance them."""
    if not isinstance(expr, Product):
        return False
    varying = [part for part in expr.parts if spec.reads(part) & spec.dynamics.keys()]
    if len(varying) != 1:
        return False
    total = spec.definitions.get(varying[0].name) if isinstance(varying[0], Name) else varying[0]
    if not isinstance(total, Sum) or any(total.subtracted):
        return False
    states = {part.name for part in total.parts if isinstance(part, Name) and part.name in spec.dynamics}
    return len(states) == len(total.parts) and not states <= set(infected)


def _weighted_keys(monomials: list[Monomial]) -> set[object]:
    return {(monomial.key, monomial.weight) for monomial in monomials}
