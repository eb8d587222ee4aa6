"""List what an author may mean by a costate. Ours is the derivative of J by the state, in present value.

An author may instead use current value, where the costate is divided by the discount factor, or the opposite sign.
The multiplier of each constraint may have the opposite sign too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, islice, product

import sympy

from epicontrol._algebra import symbol, to_sympy
from epicontrol._base import Budget
from epicontrol._language import Expr, Number, Product, Sum, multiplier_name, show
from epicontrol._spec import Constraint, Spec, typed_terms
from indirect._derivation import Derivation

_MOST_TURNS = 8  # So many sets of multipliers are tried with the opposite sign. Three constraints have no more.
_MOST_DISCOUNTS = 3  # A cost has one as a rule; each that is tried costs a derivation.


@dataclass(frozen=True)
class Convention:
    """Our costate is the author's times `factor`."""

    derivation: Derivation  # This derives the conditions as that author has them.
    factor: Expr
    discount_rate: Expr
    name: str
    text: str
    turned: tuple[str, ...] = ()  # The multipliers of these constraints have the opposite sign.


def named_constraints(spec: Spec) -> list[str]:
    """Return the constraints whose multipliers the claims name. The others are taken as slack."""
    named = spec.reads(*spec.annotations.claimed_costates.values(), *spec.annotations.claimed_controls.values())
    return [name for name in spec.constraints if multiplier_name(name) in named]


def conventions(spec: Spec, budget: Budget) -> Iterator[Convention]:
    """Yield each convention that the claims may follow, beginning with ours."""
    names = named_constraints(spec)
    spec = replace(spec, constraints={name: spec.constraints[name] for name in names})
    subsets = (turned for count in range(len(names) + 1) for turned in combinations(names, count))
    for turned in dict.fromkeys([*islice(subsets, _MOST_TURNS), tuple(names)]):
        constraints = {**spec.constraints, **{name: _turned(spec, name) for name in turned}}
        plain = Derivation(replace(spec, constraints=constraints), budget)
        yield Convention(plain, factor=Number(1.0), discount_rate=Number(0.0), name="", text="", turned=turned)
        variants = product([sympy.S.One, *_discounts(plain)], (1, -1))
        for discount, sign in islice(variants, 1, None):  # The first has just been yielded.
            yield replace(_convention(plain, sign, discount), turned=turned)


def _turned(spec: Spec, name: str) -> Constraint:
    """Negate both sides. Many authors adjoin right - left, so that the multiplier has the other sign."""
    constraint = spec.constraints[name]
    left = Sum((constraint.left,), subtracted=(True,))
    right = Sum((constraint.right,), subtracted=(True,))
    return replace(constraint, left=left, right=right)


def _terms(plain: Derivation) -> list[sympy.Expr]:
    return [(-1) ** minus * plain.opened(to_sympy(part), "t") for minus, part in typed_terms(plain.spec.running)]


def _discounts(plain: Derivation) -> list[sympy.Expr]:
    """Return the factors of the running cost's terms that change with time alone."""
    variables = (*plain.spec.states, *plain.spec.controls)

    def is_discount(factor: sympy.Expr) -> bool:
        return plain.reads(factor, "t") and not any(plain.reads(factor, name) for name in variables)

    parts = (part for term in _terms(plain) for part in sympy.Add.make_args(term))
    found = dict.fromkeys(sympy.Mul(*filter(is_discount, sympy.Mul.make_args(part))) for part in parts)
    return [discount for discount in found if discount != 1][:_MOST_DISCOUNTS]


def _convention(plain: Derivation, sign: int, discount: sympy.Expr) -> Convention:
    spec = plain.spec
    rate = -discount.diff(symbol("t")) / discount
    running = plain.write.sum(sign * part / discount for term in _terms(plain) for part in sympy.Add.make_args(term))
    theirs = Derivation(replace(spec, running=running, sign=sign * spec.sign), plain.budget, discount_rate=rate)
    factor = Product((Number(float(sign)), plain.write(discount)), divides=(False, False))
    opposite = "maximised" if spec.sign > 0 else "minimised"
    ways = {}
    if discount != 1:
        ways["current-value"] = f"in current value (divided by {show(plain.write(discount))})"
    if sign < 0:
        ways["opposite-sign"] = f"with the opposite sign (as when -J is {opposite})"
    return Convention(theirs, factor, plain.write(rate), ", ".join(ways), " and ".join(ways.values()))
