"""From expression trees to SymPy and back, and a bound on how long SymPy may work."""

import ctypes
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import reduce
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
    split_name,
)
from epicontrol._spec import Spec

Result = TypeVar("Result")


def symbol(name: str) -> sympy.Expr:
    return sympy.Symbol(name, real=True)


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """SymPy would work out a huge exact power digit by digit."""
    return base ** (
        sympy.Float(exponent) if exponent.is_Number and max(abs(exponent), sympy.denom(exponent)) > 100 else exponent
    )


class _Switch(sympy.Function):  # type: ignore[misc]
    """It depends on time and parameters only, and between its breaks it is constant."""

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
    number=lambda value: sympy.Rational(repr(float(value))),  # exactly the decimal that was typed
    add=lambda terms, subtracted: sympy.Add(
        *(-term if minus else term for term, minus in zip(terms, subtracted, strict=True))
    ),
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
    """What to give `to_sympy` for the definitions, but those to `keep`, to be replaced by their formulas."""
    scope, kept = _Symbols(given or {}), set(keep)
    for name, expr in spec.definitions.items():
        if name not in kept:
            scope[name] = evaluate(expr, scope, SYMPY)
    return dict(scope)


class Writer:
    """Turns SymPy's expressions into trees, with factors in a paper's order: parameters, controls, states."""

    def __init__(self, spec: Spec, aliases: Mapping[sympy.Expr, Expr] | None = None) -> None:
        order = [*spec.parameters, *spec.inputs, "t", *spec.controls, *spec.states, *spec.definitions]
        self._rank = {name: index for index, name in enumerate(dict.fromkeys(split_name(name)[0] for name in order))}
        self._aliases = {} if aliases is None else aliases

    def __call__(self, value: sympy.Expr) -> Expr:
        if value.is_Symbol:
            return self._aliases.get(value) or Name(value.name)
        if value.is_Add:
            return self.sum(sorted(value.args, key=lambda term: (_is_negative(term), *self._position(term))))
        if _is_negative(value):
            return Sum((self(-value),), (True,))
        if value.is_Mul or value.is_Number or (value.is_Pow and _is_negative(value.exp)):
            return self._product(value)
        if value.is_Pow:
            root = value.exp == sympy.S.Half
            return Call("sqrt", (self(value.base),)) if root else Call("^", (self(value.base), self(value.exp)))
        return self._function(value)

    def sum(self, terms: Iterable[sympy.Expr]) -> Expr:
        """The terms in the order given."""
        signed = [(self(-term), True) if _is_negative(term) else (self(term), False) for term in terms]
        if len(signed) == 1 and not signed[0][1]:
            return signed[0][0]
        return Sum(tuple(part for part, _ in signed), tuple(minus for _, minus in signed)) if signed else Number(0.0)

    def _position(self, value: sympy.Expr) -> tuple[Any, ...]:
        """Costates sort by their states, after all else. The text settles ties, so the order is reproducible."""
        names = (split_name(s.name)[0] for s in value.free_symbols)
        ranks = (self._rank.get(name, len(self._rank) + self._rank.get(name[8:-1], -1)) for name in names)
        return max(ranks, default=-1), str(value) if not value.is_Symbol else value.name

    def _product(self, value: sympy.Expr) -> Expr:
        coefficient, rest = value.as_coeff_Mul()
        above, below = _numerals(coefficient)
        for factor in sorted(sympy.Mul.make_args(rest), key=self._position) if rest != 1 else ():
            inverse = factor.is_Pow and _is_negative(factor.exp)
            (below if inverse else above).append(self(factor.base**-factor.exp if inverse else factor))
        above = above or [Number(1.0)]
        below = [Product(tuple(below), (False,) * len(below))] if len(below) > 1 else below
        if len(above) == 1 and not below:
            return above[0]
        return Product((*above, *below), (False,) * len(above) + (True,) * len(below))

    def _function(self, value: sympy.Expr) -> Expr:
        if value.func in (sympy.sign, sympy.Heaviside):  # the slopes of abs, min and max
            inner = self(value.args[0])
            sign = Product((inner, Call("abs", (inner,))), (False, True))
            return (
                sign
                if value.func is sympy.sign
                else Product((Sum((Number(1.0), sign), (False, False)), Number(2.0)), (False, True))
            )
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
    """A positive number as factors above and below the line: 1/2 and 2/3, but 0.35."""
    if not number.is_finite:
        raise Unwritable(str(number))
    if not number.is_Rational or (number.q > 4 and sympy.Rational(str(Decimal(repr(float(number))))) == number):
        return [Number(float(number))], []
    return [Number(float(number.p))] * (number.p != 1), [Number(float(number.q))] * (number.q != 1)


def expanded_size(value: sympy.Expr) -> int:
    """About how many terms multiplying out would give."""
    if value.is_Add:
        return sum(map(expanded_size, value.args))
    if value.is_Pow and value.exp.is_Integer and value.exp > 0:
        return int(expanded_size(value.base) ** min(int(value.exp), 20))
    return reduce(lambda size, factor: size * expanded_size(factor), value.args, 1) if value.is_Mul else 1


class _TooSlow(BaseException):
    """Not an Exception, which SymPy would catch in places."""


def within(seconds: float, budget: Budget, work: Callable[[], Result]) -> Result | None:
    """The result, or None if SymPy takes longer or has no answer.

    A watching thread raises the exception in this one: SymPy has no time limit, and an alarm signal is not portable.
    """
    deadline, worker = time.monotonic() + min(seconds, budget.seconds_left), ctypes.c_ulong(threading.get_ident())
    finished, turn = threading.Event(), threading.Lock()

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
