"""Derive Pontryagin's conditions with SymPy, as a paper would: term by term, keeping the user's definitions by name.

With the running cost L as the user wrote it, and the terminal cost phi, the conditions are

    H = L + costate.f + multipliers.(integral and path constraints),
    d costate/dt = -dH/dx,
    costate(T) = d/dx (phi + multipliers.(terminal constraints)),
    dH/du = 0 where u is inside its bounds.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cache

import sympy

from epicontrol._algebra import Writer, symbol, to_sympy, within
from epicontrol._base import Budget
from epicontrol._language import Expr, Product, costate_name, difference, multiplier_name
from epicontrol._spec import Spec, typed_terms

# This is a sum of coefficient*weight, with the coefficients as keys. A weight combines costates and multipliers.
Terms = dict[sympy.Expr, sympy.Expr]
_MOST_SUMMANDS = 12  # If a derivative has more summands, they are joined into one bracket.


def gather(pairs: Iterable[tuple[sympy.Expr, sympy.Expr]]) -> Terms:
    """Join the terms whose coefficients differ by a number only, as in (costate(S) - costate(I))*infections."""
    weights = defaultdict(list)
    for coefficient, weight in pairs:
        number, rest = coefficient.as_coeff_Mul()
        weights[rest].append(number * weight)
    totals = {rest: sympy.Add(*parts) for rest, parts in weights.items()}
    return {rest: total for rest, total in totals.items() if total != 0}


def total_of(terms: Terms) -> sympy.Expr:
    return sympy.Add(*(coefficient * weight for coefficient, weight in terms.items()))


def constraint_terms(spec: Spec, kind: str) -> list[tuple[str, Expr]]:
    """Pair the multiplier of each constraint of this kind with what it multiplies. Skip constraints at single times."""
    terms = []
    for name, constraint in spec.constraints.items():
        if constraint.kind == kind and not constraint.at:
            expr = constraint.left if kind == "integral" else difference(constraint.left, constraint.right)
            terms.append((multiplier_name(name), expr))
    return terms


class Derivation:
    def __init__(
        self, spec: Spec, budget: Budget, frozen: Collection[sympy.Expr] = (), discount_rate: sympy.Expr = sympy.S.Zero
    ) -> None:
        """The population totals in `frozen` are differentiated as if they were constant, which is a common slip.

        With a `discount_rate`, the running cost and the costates are in current value.
        """
        self.spec = spec
        self._frozen = frozen
        self.discount_rate = discount_rate
        self.budget = budget
        self.definitions = {symbol(name): to_sympy(expr) for name, expr in spec.definitions.items()}
        self.totals: dict[sympy.Expr, sympy.Expr] = {}  # This maps each sum of states to the symbol for it.
        self._aliases: dict[sympy.Expr, Expr] = {}
        self.write = Writer(spec, self._aliases)
        for name, formula in list(self.definitions.items()):
            if self._is_total(formula):
                self.totals.setdefault(formula, name)
        self.definitions |= {
            name: f if self._is_total(f) else self.with_totals_named(f) for name, f in list(self.definitions.items())
        }
        rates = [(symbol(costate_name(state)), rate) for state, rate in spec.dynamics.items()]
        # These are the parts of H, and those of the terminal Lagrangian. Each part comes after its weight.
        self.weighted = [(sympy.S.One, spec.running), *rates, *self._adjoined("integral"), *self._adjoined("path")]
        self.at_end = [(sympy.S.One, spec.terminal), *self._adjoined("terminal")]
        self._hamiltonian = self.terms(self.weighted)
        self._terminal = self.terms(self.at_end)
        self._reads = cache(self._find_reads)
        self._of_definition = cache(lambda name, variable: self._summands(self.definitions[name], variable))

    def _adjoined(self, kind: str) -> list[tuple[sympy.Expr, Expr]]:
        return [(symbol(multiplier), expr) for multiplier, expr in constraint_terms(self.spec, kind)]

    def _is_total(self, value: sympy.Expr) -> bool:
        return bool(value.is_Add) and all(part.is_Symbol and part.name in self.spec.states for part in value.args)

    def with_totals_named(self, value: sympy.Expr) -> sympy.Expr:
        """Give a definition to each total that is typed out in a denominator. It still prints as that sum."""
        for power in sorted(value.atoms(sympy.Pow), key=sympy.default_sort_key):
            if self._is_total(power.base) and power.exp.is_negative:
                if power.base not in self.totals:
                    name = self.totals[power.base] = symbol(f"({power.base})")
                    self.definitions[name] = power.base
                    self._aliases[name] = self.write(power.base)
                value = value.xreplace({power: self.totals[power.base] ** power.exp})
        return value

    def terms(self, weighted: list[tuple[sympy.Expr, Expr]]) -> Terms:
        typed = (
            (self.with_totals_named(to_sympy(part)), -weight if minus else weight)
            for weight, expr in weighted
            for minus, part in typed_terms(expr)
        )
        return gather(typed)

    def _find_reads(self, value: sympy.Expr) -> frozenset[sympy.Expr]:
        """Return the symbols on which the value depends, also through definitions and inputs."""
        inner = (self._reads(self.definitions[name]) for name in value.free_symbols if name in self.definitions)
        timed = [symbol("t")] if self.through_inputs(value) else []
        return frozenset(value.free_symbols).union(timed, *inner)

    def reads(self, value: sympy.Expr, name: str) -> bool:
        return symbol(name) in self._reads(value)

    def _summands(self, value: sympy.Expr, variable: sympy.Expr) -> list[sympy.Expr]:
        """Apply the chain rule: return the explicit derivative, and one summand for each way through a definition."""
        self.budget.check()
        found = _parts(_shortest(value.diff(variable), self.budget)) if variable in value.free_symbols else []
        if variable == symbol("t"):
            found += self.through_inputs(value)
        for name in sorted(value.free_symbols & self.definitions.keys(), key=str):
            if name not in self._frozen and variable in self._reads(name):
                outer = value.diff(name)
                found += [outer * inner for inner in self._of_definition(name, variable)]
        return found if len(found) <= _MOST_SUMMANDS else [sympy.Add(*found)]

    def through_inputs(self, value: sympy.Expr) -> list[sympy.Expr]:
        """Return the value's rate of change through each input that is interpolated linearly."""
        moving = (name for name, each in self.spec.inputs.items() if each.linear and symbol(name) in value.free_symbols)
        return [value.diff(symbol(name)) * symbol(f"slope({name})") for name in moving]

    def derivative(self, terms: Terms, name: str) -> Terms:
        variable = symbol(name)
        varying = ((value, weight) for value, weight in terms.items() if variable in self._reads(value))
        return gather(
            (self._by_name(summand), weight) for value, weight in varying for summand in self._summands(value, variable)
        )

    def _by_name(self, value: sympy.Expr) -> sympy.Expr:
        """If a product holds a whole definition, as after dividing one by its total once more, use its name."""
        for name, formula in self.definitions.items():
            if value.is_Mul and formula.is_Mul and len(formula.args) > 2 and formula.free_symbols <= value.free_symbols:
                rest = value / formula
                if (
                    sympy.denom(rest) in self.totals.values()
                    and sympy.numer(rest).is_Number
                    and name not in self._frozen
                ):
                    return rest * name
        return value

    def costate_rate(self, state: str) -> Terms:
        """Return -dH/d(state). In current value, discount_rate*costate is added."""
        terms = {value: -weight for value, weight in self.derivative(self._hamiltonian, state).items()}
        if not self.discount_rate:
            return terms
        return gather([(self.discount_rate, symbol(costate_name(state))), *terms.items()])

    def hamiltonian_derivative(self, name: str) -> Terms:
        return self.derivative(self._hamiltonian, name)

    def terminal_derivative(self, name: str) -> Terms:
        return self.derivative(self._terminal, name)

    def law(self, control: str) -> tuple[Terms, Terms] | None:
        """Return the numerator and denominator of the control at which dH/du = 0, if H is quadratic in it."""
        derivative = {
            self.opened(value, control): weight for value, weight in self.hamiltonian_derivative(control).items()
        }
        curvature = self.derivative(derivative, control)
        if not curvature or any(self.reads(value, control) for value in curvature):
            return None
        at_zero = ((value.subs(symbol(control), 0), weight) for value, weight in derivative.items())
        numerator = gather((-value, weight) for value, weight in at_zero if value != 0)
        return numerator, curvature

    def opened(self, value: sympy.Expr, name: str | None = None) -> sympy.Expr:
        """Write out the definitions that read `name`. Without a name, write out all but the totals."""
        while True:
            defined = value.free_symbols & self.definitions.keys()
            if name:
                to_open = [inner for inner in defined if self.reads(inner, name)]
            else:
                to_open = [inner for inner in defined if inner not in self.totals.values()]
            if not to_open:
                return value
            value = value.xreplace({inner: self.definitions[inner] for inner in to_open})

    def written(self, terms: Terms) -> Expr:
        return written(self.write, terms)

    def quotient(self, above: Terms, below: Terms) -> Expr:
        """Write above/below, and take out the factors that all terms of the numerator share."""
        factor_sets = [set(sympy.Mul.make_args(value)) for value in above]
        shared = sympy.Mul(*set.intersection(*factor_sets)) if above else 1
        if len(above) == 1 and len(below) == 1:
            return self.written(gather((value / total_of(below), weight) for value, weight in above.items()))
        top = self.written({value / shared: weight for value, weight in above.items()})
        factors = [top] if shared == 1 else [self.write(shared), top]
        return Product((*factors, self.written(below)), divides=(False,) * len(factors) + (True,))


def written(write: Writer, terms: Terms) -> Expr:
    """Write the terms as an expression. Join those with the same weight too, as in (gamma + mu)*costate(I)."""
    by_weight = defaultdict(list)
    for value, weight in terms.items():
        number, rest = _leading_positive(weight)
        by_weight[rest].append(number * value)
    ordered = sorted(by_weight.items(), key=lambda item: item[0] != 1)
    return write.sum(term for weight, values in ordered for term in _products(weight, values))


def _leading_positive(weight: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Split the weight into a number and a rest that has no minus sign to take out."""
    number, rest = (weight, sympy.S.One) if weight.is_Number else weight.as_content_primitive()
    return (-number, -rest) if rest.could_extract_minus_sign() else (number, rest)


def _products(weight: sympy.Expr, values: list[sympy.Expr]) -> Iterator[sympy.Expr]:
    """Rates without a denominator share a bracket. A difference of costates is turned round to absorb a minus sign."""
    plain = [value for value in values if sympy.denom(value).is_Number and sympy.count_ops(value) < 4]
    if len(plain) > 1 and weight != 1:
        values = [sympy.factor_terms(sympy.Add(*plain)), *(value for value in values if value not in plain)]
    for value in map(_signs_out, values):
        if value.is_Number:
            yield sympy.Mul(value, weight)
        elif weight.is_Add and _has_minus_sign(value) and any(map(_has_minus_sign, weight.args)):
            yield -value * -weight
        else:
            yield value * weight


def _has_minus_sign(term: sympy.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _signs_out(value: sympy.Expr) -> sympy.Expr:
    """Rewrite (-a - b)*c as -(a + b)*c."""
    factors = sympy.Mul.make_args(value)
    negative = [factor.is_Add and all(map(_has_minus_sign, factor.args)) for factor in factors]
    if len(factors) == 1 or not any(negative):
        return value
    return sympy.Mul(*(-f if minus else f for f, minus in zip(factors, negative, strict=True)), (-1) ** sum(negative))


def _parts(value: sympy.Expr) -> list[sympy.Expr]:
    return [part for part in sympy.Add.make_args(value) if part != 0]


def _shortest(value: sympy.Expr, budget: Budget) -> sympy.Expr:
    """Factor the value if that shortens it. The quotient rule leaves two terms where one will do, as for saturation."""
    if not value.is_Add or sympy.count_ops(value) > 40 or all(sympy.denom(part).is_Number for part in value.args):
        return value
    if not all(abs(power.exp) <= 4 for power in value.atoms(sympy.Pow) if power.exp.is_Number):
        return value
    joined = within(1.0, budget, lambda: sympy.factor(value))
    return joined if joined is not None and sympy.count_ops(joined) < sympy.count_ops(value) else value
