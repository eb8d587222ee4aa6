"""Seek closed forms for the balance of each population, the disease-free point, F, V and R0.

Any of them is given up if it takes too long or grows too large.
R0 is the spectral radius of the small matrix K = E' F V^-1 E (Diekmann, Heesterbeek and Roberts 2010).
F and V are (k, k) for k infected states, and the columns of E pick the r states that new infections enter.

    R0 = trace(K)                                  if K has rank one,
    R0 = (trace(K^r)/r)^(1/r)                      if K is one cycle through all r states,
    R0 = the larger root of det(K - R0 I) = 0      otherwise, if r = 2.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy

from epicontrol._algebra import Writer, expanded_size, symbol, to_sympy, within, written_out
from epicontrol._language import ZERO, Expr
from epicontrol._spec import value_or_cause
from epicontrol.analysis._model import Field
from epicontrol.analysis._r0._reproduction import Reproduction

_SECONDS = 3.0  # Each formula may take this long.
_LARGEST = 12  # A model with more infected states gets no formulas.
_LONGEST = 250  # A formula with more operations is not worth printing.


def at_rest_name(state: str) -> str:
    return f"star({state})"


def _constant_controls(field: Field) -> dict[str, sympy.Expr]:
    """A control at 0 drops out of the formulas; any other stays in them by name."""
    return {name: sympy.S.Zero for name, value in zip(field.spec.controls, field.controls, strict=True) if value == 0}


def balances(field: Field) -> list[tuple[list[str], Expr | None]]:
    """Return each population with the rate of change of its total, or with None if no formula was found."""
    spec = field.spec

    def balance(population: list[str]) -> Expr | None:
        total = sympy.Add(*map(symbol, population))
        names = [name for name, expr in spec.definitions.items() if to_sympy(expr) == total]
        scope = written_out(spec, _constant_controls(field), keep=names)
        rate = sympy.Add(*(to_sympy(spec.dynamics[state], scope) for state in population))
        if expanded_size(rate) > 2000:
            return None
        whole = symbol(names[0]) if names else symbol("total")
        rate = sympy.expand(rate, deep=True, power_base=False, power_exp=False, log=False)
        shorter = sympy.expand(rate.subs(symbol(population[0]), whole - total + symbol(population[0])))
        aliases = {} if names else {whole: Writer(spec)(total)}
        return Writer(spec, aliases)(min(rate, shorter, key=sympy.count_ops))

    populations = field.structure.populations
    if spec.annotations.families:
        return [(population, None) for population in populations]
    return [
        (population, within(_SECONDS / len(populations) ** 0.5, field.budget, partial(balance, population)))
        for population in populations
    ]


@dataclass(frozen=True)
class Formulas:
    at_rest: dict[str, Expr]
    gains: dict[tuple[int, int], Expr]  # F and V hold only their entries that are not 0.
    losses: dict[tuple[int, int], Expr]
    radii: dict[tuple[str, ...], Expr]  # Each strain has its R0 here, if a formula was found.


def formulas(field: Field, found: Reproduction) -> Formulas:
    """Seek the formulas. Those of R0 and the disease-free point are kept only if they give the numerical values."""
    small = len(found.names) <= _LARGEST and not field.spec.annotations.families and not found.season
    matrices = within(_SECONDS, field.budget, lambda: _matrices(field, found)) if small else None
    if matrices is None:
        return Formulas({}, {}, {}, {})
    write = Writer(field.spec)
    point = dict(zip(field.names, found.free.point.tolist(), strict=True))
    controls = dict(zip(field.spec.controls, field.controls.tolist(), strict=True))
    starred = {at_rest_name(name): value for name, value in point.items()}
    scope = field.spec.scope(field.spec.values() | controls | {"t": field.spec.start} | starred)

    def checked(formula: sympy.Expr, expected: float) -> Expr | None:
        if formula is None or sympy.count_ops(formula) > _LONGEST:
            return None
        expr = within(_SECONDS, field.budget, lambda: write(formula))
        if expr is None:
            return None
        value = value_or_cause(expr, scope)
        return expr if isinstance(value, float) and np.isclose(value, expected, rtol=1e-7, atol=0) else None

    at_rest: dict[str, sympy.Expr] = {}
    if found.free.exact:
        at_rest = within(_SECONDS, field.budget, lambda: _at_rest(field, found)) or {}
    at_rest = {name: formula for name, formula in at_rest.items() if checked(formula, point[name])}
    solved = {symbol(at_rest_name(name)): formula for name, formula in at_rest.items()}
    radii = {}
    for strain in found.strains():
        inside = [found.names.index(name) for name in strain]
        gains, losses = (matrix.extract(inside, inside) for matrix in matrices)
        radius = within(_SECONDS, field.budget, partial(_radius, gains, losses, solved))
        expr = checked(radius, found.radius(strain))
        if expr:
            radii[strain] = expr
    gains, losses = (within(_SECONDS, field.budget, partial(_entries, write, matrix)) or {} for matrix in matrices)
    return Formulas({name: write(formula) for name, formula in at_rest.items()}, gains, losses, radii)


def _entries(write: Writer, matrix: sympy.Matrix) -> dict[tuple[int, int], Expr]:
    return {place: write(entry) for place, entry in sorted(matrix.todok().items())}


def _point(field: Field, found: Reproduction) -> dict[sympy.Expr, sympy.Expr]:
    """Map each state to its starred symbol, or to 0 if it is 0 at the disease-free point."""
    pairs = zip(field.names, found.free.point, strict=True)
    return {symbol(name): symbol(at_rest_name(name)) if value else sympy.S.Zero for name, value in pairs}


def _matrices(field: Field, found: Reproduction) -> tuple[sympy.Matrix, sympy.Matrix]:
    """Return F and V at the disease-free point."""
    scope = written_out(field.spec, _constant_controls(field))
    point = _point(field, found)
    infected = list(map(symbol, found.names))
    new = sympy.Matrix([to_sympy(found.terms.get(name, ZERO), scope) for name in found.names])
    rates = sympy.Matrix([to_sympy(field.spec.dynamics[name], scope) for name in found.names])
    gains, whole = (rows.jacobian(infected).xreplace(point) for rows in (new, rates))
    return gains, (gains - whole).applyfunc(lambda entry: min(entry, sympy.expand(entry), key=sympy.count_ops))


def _at_rest(field: Field, found: Reproduction) -> dict[str, sympy.Expr]:
    """Return the disease-free point in terms of the parameters, where linear equations fix it."""
    scope = written_out(field.spec, _constant_controls(field))
    point = _point(field, found)
    present = [
        name for name, value, moves in zip(field.names, found.free.point, field.moving, strict=True) if value and moves
    ]
    unknowns = [point[symbol(name)] for name in present]
    equations = [sympy.cancel(to_sympy(field.spec.dynamics[name], scope).xreplace(point)) for name in present]
    solutions = sympy.linsolve(equations, unknowns) if present else ()
    pairs = (pair for solution in solutions for pair in zip(present, solution, strict=True))
    return {name: sympy.factor(value) for name, value in pairs if not value.free_symbols & set(unknowns)}


def _radius(gains: sympy.Matrix, losses: sympy.Matrix, at_rest: dict[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """Return the spectral radius of the small matrix K, or None if K has none of the known forms.

    Each sum is replaced by a symbol meanwhile, so that it stays whole.
    """
    named: dict[sympy.Expr, sympy.Expr] = {}

    def short(entry: sympy.Expr) -> sympy.Expr:
        factors = sympy.Mul.make_args(sympy.factor_terms(entry))
        return sympy.Mul(*(named.setdefault(factor, sympy.Dummy()) if factor.is_Add else factor for factor in factors))

    rows = [row for row in range(gains.rows) if any(gains[row, :])]
    entered = sympy.eye(gains.rows)[:, rows]
    small = (gains[rows, :].applyfunc(short) * losses.applyfunc(short).LUsolve(entered)).applyfunc(sympy.factor)
    powers = [sympy.factor((small**power).trace()) for power in range(1, len(rows) + 1)]
    if len(rows) == 1 or sympy.cancel(powers[0] ** 2 - powers[1]) == 0:  # K has rank one.
        root = 1
        radius = powers[0]
    elif not any(powers[:-1]):  # K is one cycle through all states, as from host to vector and back.
        root = len(rows)
        radius = powers[-1] / len(rows)
    elif len(rows) == 2:
        root = 1
        radius = (small.trace() + sympy.sqrt((small[0, 0] - small[1, 1]) ** 2 + 4 * small[0, 1] * small[1, 0])) / 2
    else:
        return None
    radius = radius.xreplace({dummy: part for part, dummy in named.items()})
    filled = radius.xreplace(at_rest)
    radius = filled if sympy.count_ops(filled) <= 2 * sympy.count_ops(radius) + 10 else radius
    return radius if root == 1 else sympy.Pow(radius, sympy.Rational(1, root), evaluate=False)
