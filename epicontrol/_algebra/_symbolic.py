"""Convert expression trees to SymPy and back, and bound how long SymPy may work."""

import ctypes
import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, TypeVar

import sympy

from epicontrol._base import Budget, interrupted
from epicontrol._language import (
    COMPARISONS,
    ROUNDINGS,
    Algebra,
    Call,
    Expr,
    Name,
    Number,
    Product,
    Sum,
    evaluate,
    functions_of,
    negative,
    plus,
    quotient,
    split_name,
    times,
)
from epicontrol._spec import Spec

Result = TypeVar("Result")


def symbol(name: str) -> sympy.Expr:
    return sympy.Symbol(name, real=True)


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Use a float for an exponent with a large value or denominator, which SymPy would work out digit by digit."""
    if exponent.is_Number and max(abs(exponent), sympy.denom(exponent)) > 100:
        exponent = sympy.Float(exponent)
    return base**exponent


def _add(terms: list[sympy.Expr], subtracted: tuple[bool, ...]) -> sympy.Expr:
    return sympy.Add(*(-term if minus else term for term, minus in zip(terms, subtracted, strict=True)))


class _Switch(sympy.Function):  # type: ignore[misc]
    """A switch depends on time and parameters only, and between its breaks it is constant."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class _Mod(_Switch):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One if argindex == 1 else (self - self.args[0]) / self.args[1]


class _If(_Switch):
    @classmethod
    def eval(cls, _: sympy.Expr, one: sympy.Expr, other: sympy.Expr) -> sympy.Expr | None:
        return one if one == other else None

    def _eval_derivative(self, variable: sympy.Expr) -> sympy.Expr:
        return _If(self.args[0], *(branch.diff(variable) for branch in self.args[1:]))


_SWITCHES = {
    name: type(f"_Switch{i}", (_Switch,), {}) for i, name in enumerate([*COMPARISONS, "heaviside", *ROUNDINGS])
}
_SWITCHES |= {"if": _If, "mod": _Mod}
_NAMES = {sympy.Abs: "abs", sympy.Min: "min", sympy.Max: "max"} | {kind: name for name, kind in _SWITCHES.items()}
SYMPY = Algebra(
    functions_of(
        sympy, log10=lambda x: sympy.log(x) / sympy.log(10), abs=sympy.Abs, min=sympy.Min, max=sympy.Max, **_SWITCHES
    )
    | {"^": _power},
    number=lambda value: sympy.Rational(repr(float(value))),  # This is exactly the decimal that was typed.
    add=_add,
    guards=False,
)


class _Symbols(dict[str, sympy.Expr]):
    def __missing__(self, name: str) -> sympy.Expr:
        return symbol(name)


def to_sympy(expr: Expr, given: Mapping[str, sympy.Expr] | None = None) -> sympy.Expr:
    """Each name becomes a symbol, unless it is `given`."""
    return evaluate(expr, _Symbols(given or {}), SYMPY)


def written_out(
    spec: Spec, given: Mapping[str, sympy.Expr] | None = None, keep: Iterable[str] = ()
) -> dict[str, sympy.Expr]:
    """Return a `given` for `to_sympy` that replaces each definition by its formula, except those to `keep`."""
    scope = _Symbols(given or {})
    kept = set(keep)
    for name, expr in spec.definitions.items():
        if name not in kept:
            scope[name] = evaluate(expr, scope, SYMPY)
    return dict(scope)


class Writer:
    """A writer turns SymPy's expressions into trees, with factors in a paper's order: parameters, controls, states."""

    def __init__(self, spec: Spec, aliases: Mapping[sympy.Expr, Expr] | None = None) -> None:
        order = [*spec.parameters, *spec.inputs, "t", *spec.controls, *spec.states, *spec.definitions]
        base_names = dict.fromkeys(split_name(name)[0] for name in order)
        self._rank = {name: index for index, name in enumerate(base_names)}
        self._aliases = {} if aliases is None else aliases

    def __call__(self, value: sympy.Expr) -> Expr:
        if value.is_Symbol:
            return self._aliases.get(value) or Name(value.name)
        if value.is_Add:
            return self.sum(sorted(value.args, key=lambda term: (_is_negative(term), *self._position(term))))
        if _is_negative(value):
            return negative(self(-value))
        if value.is_Mul or value.is_Number or (value.is_Pow and _is_negative(value.exp)):
            return self._product(value)
        if value.is_Pow:
            if value.exp == sympy.S.Half:
                return Call("sqrt", (self(value.base),))
            return Call("^", (self(value.base), self(value.exp)))
        return self._function(value)

    def sum(self, terms: Iterable[sympy.Expr]) -> Expr:
        """Write the sum of the terms, in the order given."""
        parts, subtracted = [], []
        for term in terms:
            minus = _is_negative(term)
            parts.append(self(-term if minus else term))
            subtracted.append(minus)
        if not parts:
            return Number(0.0)
        return parts[0] if subtracted == [False] else Sum(tuple(parts), tuple(subtracted))

    def _position(self, value: sympy.Expr) -> tuple[Any, ...]:
        """Return the key by which terms and factors are sorted. The text settles ties, so the order is reproducible."""
        ranks = (self._rank_of(split_name(free.name)[0]) for free in value.free_symbols)
        return max(ranks, default=-1), value.name if value.is_Symbol else str(value)

    def _rank_of(self, name: str) -> int:
        """Costates come after all else, in the order of their states."""
        if name in self._rank:
            return self._rank[name]
        state = name[len("costate(") : -1]
        return len(self._rank) + self._rank.get(state, -1)

    def _product(self, value: sympy.Expr) -> Expr:
        coefficient, rest = value.as_coeff_Mul()
        above, below = _numerals(coefficient)
        factors = sorted(sympy.Mul.make_args(rest), key=self._position) if rest != 1 else []
        for factor in factors:
            if factor.is_Pow and _is_negative(factor.exp):
                below.append(self(factor.base**-factor.exp))
            else:
                above.append(self(factor))
        above = above or [Number(1.0)]
        if len(below) > 1:
            below = [times(*below)]
        if len(above) == 1 and not below:
            return above[0]
        return Product((*above, *below), (False,) * len(above) + (True,) * len(below))

    def _function(self, value: sympy.Expr) -> Expr:
        if value.func in (sympy.sign, sympy.Heaviside):  # They arise as the derivatives of abs, min and max.
            inner = self(value.args[0])
            sign = quotient(inner, Call("abs", (inner,)))
            return sign if value.func is sympy.sign else quotient(plus(Number(1.0), sign), Number(2.0))
        if value.func is sympy.DiracDelta:
            return Number(0.0)
        if value is sympy.E:
            return Call("exp", (Number(1.0),))
        if value is sympy.pi:  # SymPy finds it in atan(1), and a problem may have a `pi` of its own.
            return Call("acos", (Number(-1.0),)) if "pi" in self._rank else Name("pi")
        name = _NAMES.get(value.func, value.func.__name__)
        if name not in SYMPY.functions:
            raise Unwritable(name)
        return Call(name, tuple(map(self, value.args)))


class Unwritable(ValueError):
    """SymPy's result has no form in a problem file, such as a complex number."""


def _is_negative(value: sympy.Expr) -> bool:
    return bool(value.as_coeff_Mul()[0].is_negative)


def _numerals(number: sympy.Expr) -> tuple[list[Expr], list[Expr]]:
    """Split a positive number into its factors above and below the line. Write 1/2 and 2/3 so, but 0.35 as it is."""
    if not number.is_finite:
        raise Unwritable(str(number))
    if not number.is_Rational or (number.q > 4 and sympy.Rational(str(Decimal(repr(float(number))))) == number):
        return [Number(float(number))], []
    numerator, denominator = Number(float(number.p)), Number(float(number.q))
    above: list[Expr] = [] if number.p == 1 else [numerator]
    below: list[Expr] = [] if number.q == 1 else [denominator]
    return above, below


def expanded_size(value: sympy.Expr) -> int:
    """Estimate how many terms multiplying out would give."""
    if value.is_Add:
        return sum(map(expanded_size, value.args))
    if value.is_Pow and value.exp.is_Integer and value.exp > 0:
        return int(expanded_size(value.base) ** min(int(value.exp), 20))
    return math.prod(map(expanded_size, value.args)) if value.is_Mul else 1


class _TooSlow(BaseException):
    """This is not an Exception, which SymPy would catch in places."""


def within(seconds: float, budget: Budget, work: Callable[[], Result]) -> Result | None:
    """Return the result of `work`, or None if SymPy takes longer or has no answer.

    A watching thread raises the exception in this one: SymPy has no time limit, and an alarm signal is not portable.
    """
    deadline = time.monotonic() + min(seconds, budget.seconds_left)
    worker = ctypes.c_ulong(threading.get_ident())
    finished = threading.Event()
    turn = threading.Lock()  # It keeps the watcher from raising once `finished` is set.

    def watch() -> None:
        while not finished.wait(0.05):
            with turn:
                if not finished.is_set() and (time.monotonic() > deadline or interrupted()):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(_TooSlow))
                    return

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            with turn:
                finished.set()
    except (_TooSlow, RecursionError, ValueError, NotImplementedError, ZeroDivisionError, sympy.BasePolynomialError):
        budget.check()
        return None
