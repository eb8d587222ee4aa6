"""Closed forms: the balance of each population, the disease-free point, F, V and R0. Each may be given up on."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy

from epicontrol._algebra import Writer, expanded_size, symbol, to_sympy, within, written_out
from epicontrol._language import ZERO, Expr
from epicontrol._spec import value_or_cause
from epicontrol.analysis._model import Field
from epicontrol.analysis._r0._reproduction import Reproduction

_SECONDS = 3.0  # for each formula
_LARGEST = 12  # infected states
_LONGEST = 250  # operations in a formula worth printing


def at_rest_name(state: str) -> str:
    return f"star({state})"


def _constant_controls(field: Field) -> dict[str, sympy.Expr]:
    """A control at 0 drops out of the formulas; any other stays in them by name."""
    return {name: sympy.S.Zero for name, value in zip(field.spec.controls, field.controls, strict=True) if value == 0}


def balances(field: Field) -> list[tuple[list[str], Expr | None]]:
    """Each population with the rate of change of its total."""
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
    gains: dict[tuple[int, int], Expr]  # the entries that are not 0
    losses: dict[tuple[int, int], Expr]
    radii: dict[tuple[str, ...], Expr]  # by strain


def formulas(field: Field, found: Reproduction) -> Formulas:
    """Only formulas that give the numerical values are kept."""
    small = len(found.names) <= _LARGEST and not field.spec.annotations.families and not found.season
    matrices = within(_SECONDS, field.budget, lambda: _matrices(field, found)) if small else None
    if matrices is None:
        return Formulas({}, {}, {}, {})
    write, point = Writer(field.spec), dict(zip(field.names, found.free.point.tolist(), strict=True))
    controls = dict(zip(field.spec.controls, field.controls.tolist(), strict=True))
    scope = field.spec.scope(
        field.spec.values()
        | controls
        | {"t": field.spec.start}
        | {at_rest_name(name): value for name, value in point.items()}
    )

    def checked(formula: sympy.Expr, expected: float) -> Expr | None:
        expr = (
            None
            if formula is None or sympy.count_ops(formula) > _LONGEST
            else within(_SECONDS, field.budget, lambda: write(formula))
        )
        value = "" if expr is None else value_or_cause(expr, scope)
        return expr if isinstance(value, float) and np.isclose(value, expected, rtol=1e-7, atol=0) else None

    at_rest = (within(_SECONDS, field.budget, lambda: _at_rest(field, found)) if found.free.exact else None) or {}
    at_rest = {name: formula for name, formula in at_rest.items() if checked(formula, point[name])}
    solved = {symbol(at_rest_name(name)): formula for name, formula in at_rest.items()}
    radii = {}
    for strain in found.strains():
        inside = [found.names.index(name) for name in strain]
        gains, losses = (matrix.extract(inside, inside) for matrix in matrices)
        radius = within(_SECONDS, field.budget, partial(_radius, gains, losses, solved))
        if expr := checked(radius, found.radius(strain)):
            radii[strain] = expr
    gains, losses = (within(_SECONDS, field.budget, partial(_entries, write, matrix)) or {} for matrix in matrices)
    return Formulas({name: write(formula) for name, formula in at_rest.items()}, gains, losses, radii)


def _entries(write: Writer, matrix: sympy.Matrix) -> dict[tuple[int, int], Expr]:
    return {place: write(entry) for place, entry in sorted(matrix.todok().items())}


def _point(field: Field, found: Reproduction) -> dict[sympy.Expr, sympy.Expr]:
    pairs = zip(field.names, found.free.point, strict=True)
    return {symbol(name): symbol(at_rest_name(name)) if value else sympy.S.Zero for name, value in pairs}


def _matrices(field: Field, found: Reproduction) -> tuple[sympy.Matrix, sympy.Matrix]:
    scope, point = written_out(field.spec, _constant_controls(field)), _point(field, found)
    terms, infected = found.terms, list(map(symbol, found.names))
    new = sympy.Matrix([to_sympy(terms.get(name, ZERO), scope) for name in found.names])
    rates = sympy.Matrix([to_sympy(field.spec.dynamics[name], scope) for name in found.names])
    gains, whole = (rows.jacobian(infected).xreplace(point) for rows in (new, rates))
    return gains, (gains - whole).applyfunc(lambda entry: min(entry, sympy.expand(entry), key=sympy.count_ops))


def _at_rest(field: Field, found: Reproduction) -> dict[str, sympy.Expr]:
    """The disease-free point in the parameters, where linear equations fix it."""
    scope, point = written_out(field.spec, _constant_controls(field)), _point(field, found)
    present = [
        name for name, value, moves in zip(field.names, found.free.point, field.moving, strict=True) if value and moves
    ]
    unknowns = [point[symbol(name)] for name in present]
    equations = [sympy.cancel(to_sympy(field.spec.dynamics[name], scope).xreplace(point)) for name in present]
    solutions = sympy.linsolve(equations, unknowns) if present else ()
    pairs = (pair for solution in solutions for pair in zip(present, solution, strict=True))
    return {name: sympy.factor(value) for name, value in pairs if not value.free_symbols & set(unknowns)}


def _radius(gains: sympy.Matrix, losses: sympy.Matrix, at_rest: dict[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """From the small matrix K of the states that new infections enter. Sums are kept whole by naming them."""
    named: dict[sympy.Expr, sympy.Expr] = {}

    def short(entry: sympy.Expr) -> sympy.Expr:
        factors = sympy.Mul.make_args(sympy.factor_terms(entry))
        return sympy.Mul(*(named.setdefault(f, sympy.Dummy()) if f.is_Add else f for f in factors))

    rows = [row for row in range(gains.rows) if any(gains[row, :])]
    entered = sympy.eye(gains.rows)[:, rows]
    small = (gains[rows, :].applyfunc(short) * losses.applyfunc(short).LUsolve(entered)).applyfunc(sympy.factor)
    powers = [sympy.factor((small**power).trace()) for power in range(1, len(rows) + 1)]
    if len(rows) == 1 or sympy.cancel(powers[0] ** 2 - powers[1]) == 0:  # rank one
        root, radius = 1, powers[0]
    elif not any(powers[:-1]):  # one cycle through all, as from host to vector and back
        root, radius = len(rows), powers[-1] / len(rows)
    elif len(rows) == 2:
        root = 1
        radius = (small.trace() + sympy.sqrt((small[0, 0] - small[1, 1]) ** 2 + 4 * small[0, 1] * small[1, 0])) / 2
    else:
        return None
    radius = radius.xreplace({dummy: part for part, dummy in named.items()})
    filled = radius.xreplace(at_rest)
    radius = filled if sympy.count_ops(filled) <= 2 * sympy.count_ops(radius) + 10 else radius
    return radius if root == 1 else sympy.Pow(radius, sympy.Rational(1, root), evaluate=False)
