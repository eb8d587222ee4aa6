"""What an author may mean by a costate. Ours is the slope of J by the state, in present value."""

from dataclasses import dataclass, replace

import sympy

from epicontrol._algebra import symbol, to_sympy
from epicontrol._language import Expr, Number, Product, show
from epicontrol._problem import Spec, typed_terms
from indirect._derivation import Derivation

_MOST_DISCOUNTS = 3  # A cost has one as a rule; each that is tried costs a derivation.


@dataclass(frozen=True)
class Convention:
    """Our costate is the author's times `factor`."""

    derivation: Derivation  # of the conditions as that author has them
    factor: Expr
    discount_rate: Expr
    name: str
    text: str


def conventions(spec: Spec) -> list[Convention]:
    """Ours first. The constraints are taken as slack."""
    plain = Derivation(replace(spec, constraints={}))
    ours = Convention(plain, Number(1.0), Number(0.0), "", "")
    discounts = [sympy.S.One, *_discounts(plain)]
    return [ours, *[_convention(plain, sign, discount) for discount in discounts for sign in (1, -1)][1:]]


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
    theirs = Derivation(replace(spec, running=running, sign=sign * spec.sign), discount_rate=rate)
    factor = Product((Number(float(sign)), plain.write(discount)), (False, False))
    opposite = "maximised" if spec.sign > 0 else "minimised"
    ways = {
        "current-value": f"in current value (divided by {show(plain.write(discount))})" * (discount != 1),
        "opposite-sign": f"with the opposite sign (as when -J is {opposite})" * (sign < 0),
    }
    ways = {name: text for name, text in ways.items() if text}
    return Convention(theirs, factor, plain.write(rate), ", ".join(ways), " and ".join(ways.values()))
