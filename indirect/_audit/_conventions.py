"""What an author may mean by a costate. Ours is the slope of J by the state, in present value."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, islice, product

import sympy

from epicontrol._algebra import symbol, to_sympy
from epicontrol._base import Budget
from epicontrol._language import Expr, Number, Product, Sum, multiplier_name, show
from epicontrol._spec import Constraint, Spec, typed_terms
from indirect._derivation import Derivation

_MOST_TURNS = 8  # sets of multipliers of the opposite sign: all there are for three constraints
_MOST_DISCOUNTS = 3  # A cost has one as a rule; each that is tried costs a derivation.


@dataclass(frozen=True)
class Convention:
    """Our costate is the author's times `factor`."""

    derivation: Derivation  # of the conditions as that author has them
    factor: Expr
    discount_rate: Expr
    name: str
    text: str
    turned: tuple[str, ...] = ()  # the constraints whose multipliers have the opposite sign


def named_constraints(spec: Spec) -> list[str]:
    """Those whose multipliers the claims name. The others are taken as slack."""
    named = spec.reads(*spec.annotations.claimed_costates.values(), *spec.annotations.claimed_controls.values())
    return [name for name in spec.constraints if multiplier_name(name) in named]


def conventions(spec: Spec, budget: Budget) -> Iterator[Convention]:
    """Ours first."""
    names = named_constraints(spec)
    spec = replace(spec, constraints={name: spec.constraints[name] for name in names})
    subsets = (turned for count in range(len(names) + 1) for turned in combinations(names, count))
    for turned in dict.fromkeys([*islice(subsets, _MOST_TURNS), tuple(names)]):
        plain = Derivation(
            replace(spec, constraints={**spec.constraints, **{n: _turned(spec, n) for n in turned}}), budget
        )
        ours = Convention(plain, Number(1.0), Number(0.0), "", "", turned)
        yield ours
        for discount, sign in islice(product([sympy.S.One, *_discounts(plain)], (1, -1)), 1, None):
            yield replace(_convention(plain, sign, discount), turned=turned)


def _turned(spec: Spec, name: str) -> Constraint:
    """Many authors adjoin right - left, so that the multiplier has the other sign."""
    constraint = spec.constraints[name]
    return replace(constraint, left=Sum((constraint.left,), (True,)), right=Sum((constraint.right,), (True,)))


def _terms(plain: Derivation) -> list[sympy.Expr]:
    return [(-1) ** minus * plain.opened(to_sympy(part), "t") for minus, part in typed_terms(plain.spec.running)]


def _discounts(plain: Derivation) -> list[sympy.Expr]:
    """The factors of the running cost's terms that change with time alone."""
    variables = (*plain.spec.states, *plain.spec.controls)

    def is_discount(factor: sympy.Expr) -> bool:
        return plain.reads(factor, "t") and not any(plain.reads(factor, name) for name in variables)

    parts = (part for term in _terms(plain) for part in sympy.Add.make_args(term))
    found = dict.fromkeys(sympy.Mul(*filter(is_discount, sympy.Mul.make_args(part))) for part in parts)
    return [discount for discount in found if discount != 1][:_MOST_DISCOUNTS]


def _convention(plain: Derivation, sign: int, discount: sympy.Expr) -> Convention:
    spec, rate = plain.spec, -discount.diff(symbol("t")) / discount
    running = plain.write.sum(sign * part / discount for term in _terms(plain) for part in sympy.Add.make_args(term))
    theirs = Derivation(replace(spec, running=running, sign=sign * spec.sign), plain.budget, discount_rate=rate)
    factor = Product((Number(float(sign)), plain.write(discount)), (False, False))
    opposite = "maximised" if spec.sign > 0 else "minimised"
    ways = {
        "current-value": f"in current value (divided by {show(plain.write(discount))})" * (discount != 1),
        "opposite-sign": f"with the opposite sign (as when -J is {opposite})" * (sign < 0),
    }
    ways = {name: text for name, text in ways.items() if text}
    return Convention(theirs, factor, plain.write(rate), ", ".join(ways), " and ".join(ways.values()))
