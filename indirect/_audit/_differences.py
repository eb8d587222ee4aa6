"""Name the terms in which a wrong claim differs from the derivation."""

from collections import defaultdict
from dataclasses import dataclass

import sympy

from epicontrol._algebra import expanded_size, to_sympy, within
from epicontrol._language import ZERO, Call, Expr, names_in
from indirect._audit._identity import Tester
from indirect._derivation import Derivation, gather


@dataclass(frozen=True)
class Differences:
    """The right expression is claimed + missing - extra."""

    missing: Expr | None
    extra: Expr | None
    count: int  # So many terms differ when all is multiplied out.


def unclipped(law: Expr) -> Expr:
    """Return the law inside its min and max."""
    while isinstance(law, Call) and law.function in ("min", "max") and len(law.parts) == 2:
        inner = [part for part in law.parts if any(name.startswith("costate(") for name in names_in(part))]
        if len(inner) != 1:
            break
        law = inner[0]
    return law


def differences(derivation: Derivation, claimed: Expr, derived: Expr) -> Differences | None:
    """Return the terms that differ, or None if the expressions are too large to multiply out."""
    return within(5.0, derivation.budget, lambda: _compare(derivation, claimed, derived))


def _compare(derivation: Derivation, claimed: Expr, derived: Expr) -> Differences | None:
    denominators: dict[sympy.Expr, sympy.Expr] = {}
    theirs, ours = (_multiplied_out(derivation, expr, denominators) for expr in (claimed, derived))
    if theirs is None or ours is None:
        return None
    restore = {dummy: base for base, dummy in denominators.items()}
    missing = []
    extra = []
    for term in _not_cancelling(derivation, sympy.Add.make_args(ours - theirs), restore):
        number, rest = term.as_coeff_Mul()
        right, given = ours.as_coefficients_dict()[rest], theirs.as_coefficients_dict()[rest]
        if right * given < 0:
            missing.append(right * rest)
            extra.append(given * rest)
        elif abs(right) > abs(given):
            missing.append(term)
        else:
            extra.append(-number * rest)
    return Differences(
        _tidy(derivation, missing, restore), _tidy(derivation, extra, restore), len(missing) + len(extra)
    )


def _multiplied_out(derivation: Derivation, expr: Expr, denominators: dict[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """Expand the expression, or return None if it is too large.

    A sum in a denominator is kept whole, under a name of its own, which is added to `denominators`.
    """
    value = derivation.with_totals_named(derivation.opened(to_sympy(expr)))
    value = value.xreplace({name: derivation.definitions[name] for name in derivation.totals.values()})
    value = value.replace(
        lambda part: part.is_Pow and part.base.is_Add and part.exp.is_negative,
        lambda part: denominators.setdefault(part.base, derivation.totals.get(part.base) or sympy.Dummy()) ** part.exp,
    )
    return sympy.expand(value) if expanded_size(value) <= 3000 else None


def _not_cancelling(
    derivation: Derivation, terms: tuple[sympy.Expr, ...], restore: dict[sympy.Expr, sympy.Expr]
) -> list[sympy.Expr]:
    """Drop the groups of terms that add up to 0. Terms over different powers of a denominator can cancel unseen."""
    tester = Tester(derivation)
    groups = defaultdict(list)
    for term in terms:
        shared = frozenset(each for each in term.free_symbols if each in restore or each.name.startswith("costate("))
        groups[shared].append(term)
    kept = []
    for group in groups.values():
        total = derivation.write(sympy.Add(*group).xreplace(restore))
        if not tester.same(total, ZERO):
            kept += group
    return kept


def _tidy(derivation: Derivation, terms: list[sympy.Expr], restore: dict[sympy.Expr, sympy.Expr]) -> Expr | None:
    """Write one term for each combination of costates, with its factors taken out again."""
    if not terms:
        return None
    costates = [s for s in sympy.Add(*terms).free_symbols if s.name.startswith("costate(")]
    by_weight = defaultdict(list)
    for value, weight in gather(term.as_independent(*costates, as_Add=False) for term in terms).items():
        sign = -1 if weight.could_extract_minus_sign() else 1
        by_weight[sign * weight].append(sign * value)
    unnamed = {dummy: base for dummy, base in restore.items() if dummy.is_Dummy}
    joined = []
    for weight, values in by_weight.items():
        total = sympy.Add(*values)
        shortest = min(sympy.factor_terms(total), sympy.factor(total), key=sympy.count_ops)
        joined.append((shortest, weight))
    return derivation.written(gather((value.xreplace(unnamed), weight) for value, weight in joined))
