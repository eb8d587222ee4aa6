"""The equations as arrows: from state to state, in from nowhere, and out."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from epicontrol._display import Math
from epicontrol._language import Expr, Name, Product, Sum, plus
from epicontrol._problem import Spec, typed_terms, value_or_cause
from epicontrol.analysis._model._monomials import Monomial, Monomials, gathered, root_of, summed


class Flow(NamedTuple):
    source: str | None
    target: str | None
    rate: Expr


class Arrow(NamedTuple):
    source: str | None
    target: str | None
    rate: Math
    controlled: bool


def flows_of(spec: Spec) -> list[Flow]:
    """They add up to each equation. What a state loses and no other gains flows out."""
    monomials = Monomials(spec, lambda expr: _follows_a_total(spec, expr))
    left = {state: monomials.of(rate) for state, rate in spec.dynamics.items()}
    losses = {
        state: [it for it in own if it.varying and it.weight < 0 and root_of(it, own).weight < 0]
        for state, own in left.items()
    }
    read, flows = spec.reads(*spec.dynamics.values()), []
    for target in sorted(spec.dynamics, key=lambda state: state not in read):  # A state that only counts comes last.
        by_source, own = defaultdict[str, list[Monomial]](list), monomials.of(spec.dynamics[target])
        sources = {it: _source(spec, it, target, losses) for it in own if it.weight > 0 and root_of(it, own) is it}
        for each in own:
            if source := sources.get(root_of(each, own)):
                by_source[source].append(each)
        for source, moved in by_source.items():
            spent = {(it.key, -it.weight) for it in moved} if all(it.weight > 0 for it in moved) else set()
            losses[source] = [it for it in losses[source] if (it.key, it.weight) not in spent]
            left[source], left[target] = gathered([*left[source], *moved]), gathered([*left[target], *_negated(moved)])
            flows.append(Flow(source, target, _as_typed(monomials, spec.dynamics[target], moved)))
    return flows + [
        it for state, rest in left.items() for it in _in_and_out(monomials, state, spec.dynamics[state], rest)
    ]


def _negated(monomials: list[Monomial]) -> list[Monomial]:
    return [replace(it, weight=-it.weight) for it in monomials]


def _follows_a_total(spec: Spec, expr: Expr) -> bool:
    """As births mu*(S + I + R) do. They come from nowhere, although deaths may balance them."""
    varying = [part for part in getattr(expr, "parts", ()) if spec.reads(part) & spec.dynamics.keys()]
    if not isinstance(expr, Product) or len(varying) != 1:
        return False
    total = spec.definitions.get(varying[0].name) if isinstance(varying[0], Name) else varying[0]
    if not isinstance(total, Sum) or any(total.subtracted):
        return False
    states = {part.name for part in total.parts if isinstance(part, Name) and part.name in spec.dynamics}
    return len(states) == len(total.parts) and not states <= {*spec.infected}


def _source(spec: Spec, gain: Monomial, target: str, losses: dict[str, list[Monomial]]) -> str | None:
    """A state that loses it, or something of which it is a share. First come those to which it is in proportion."""
    found = [
        (not any(state in it.states for it in gain.factors if not it.divides), loss.constants != gain.constants, state)
        for state, own in losses.items()
        for loss in own
        if state != target and loss.varying == gain.varying
        if loss.constants == gain.constants or (loss.constants and loss.constants < gain.constants)
        if _is_share(spec, gain, loss)
    ]
    return min(found)[-1] if found else None


def _is_share(spec: Spec, gain: Monomial, loss: Monomial) -> bool:
    """Not as the many viruses that one cell gives when it dies."""
    scope = spec.scope(spec.known_at(spec.start) | {name: u.at_effort(0.5) for name, u in spec.controls.items()})
    with suppress(KeyError):  # for a name whose index is not written out
        share = value_or_cause(gain.without(loss.factors).size(), scope)
        return isinstance(share, str) or share <= -loss.weight * (1 + 1e-9)
    return True


def _in_and_out(monomials: Monomials, state: str, rate: Expr, rest: list[Monomial]) -> Iterator[Flow]:
    """A term that no arrow has touched stays as typed, unless it is a plain gain and loss together."""
    terms: dict[bool, list[Expr]] = {False: [], True: []}
    for minus, part in typed_terms(rate):
        own = _negated(monomials.of(part)) if minus else monomials.of(part)
        whole = all((root_of(it, own).weight < 0) == minus for it in own) or any(len(it.varying) > 1 for it in own)
        if whole and own and _weights(own) <= _weights(rest):
            terms[minus].append(part)
            rest = gathered([*rest, *_negated(own)])
    for minus, parts in terms.items():
        others = [it for it in rest if (root_of(it, rest).weight < 0) == minus]
        parts += [summed(_negated(others) if minus else others)] if others else []
        if parts:
            yield Flow(
                state if minus else None, None if minus else state, parts[0] if len(parts) == 1 else plus(*parts)
            )


def _weights(monomials: list[Monomial]) -> set[object]:
    return {(it.key, it.weight) for it in monomials}


def _as_typed(monomials: Monomials, rate: Expr, chosen: list[Monomial]) -> Expr:
    """A typed term, if one is just these."""
    alike = (part for _, part in typed_terms(rate) if _weights(monomials.of(part)) == _weights(chosen))
    return next(alike, None) or summed(chosen)
