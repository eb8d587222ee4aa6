"""Translate MathML into this project's expressions, with the model's functions written out."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml

from epicontrol._base import limits, quoted
from epicontrol._language import ZERO, Call, Expr, Name, Number, Sum, difference, walk
from epicontrol._sbml._logic import all_of, any_of, negated, truth
from epicontrol._sbml._terms import ONE, TIME, Inexpressible, Parts, SignedTerm, product, total


def _call(function: str) -> Callable[[Parts], Expr]:
    return lambda parts: Call(function, tuple(parts))


def _extreme(function: str) -> Callable[[Parts], Expr]:
    return lambda parts: Call(function, tuple(parts)) if len(parts) > 1 else parts[0]


def _either(one: Expr, other: Expr) -> Expr:
    """Return the exclusive or of two conditions."""
    return Call("abs", (difference(one, other),))


def _chain(sign: str) -> Callable[[Parts], Expr]:
    return lambda parts: product([Call(sign, pair) for pair in pairwise(parts)])


def _equal(parts: Parts) -> Expr:
    return product([_chain("<=")(parts), _chain(">=")(parts)])


def _floor(expr: Expr) -> Expr:
    return difference(expr, Call("mod", (expr, ONE)))


def _negative(expr: Expr) -> Expr:
    return Sum((expr,), (True,))


def _hyperbolic(expr: Expr, minus: bool) -> Expr:
    """Return sinh if `minus` is set, and else cosh."""
    rising = SignedTerm(Call("exp", (expr,)), subtracted=False)
    falling = SignedTerm(Call("exp", (_negative(expr),)), subtracted=minus)
    return product([total([rising, falling])], [Number(2.0)])


def _plus(parts: Parts) -> Expr:
    return total([SignedTerm(part, subtracted=False) for part in parts])


def _minus(parts: Parts) -> Expr:
    """Subtract the last part. If it is the only one, that negates it."""
    return total([SignedTerm(part, subtracted=index == len(parts) - 1) for index, part in enumerate(parts)])


def _logarithm(parts: Parts) -> Expr:
    base, argument = parts
    if base == Number(10.0):
        return Call("log10", (argument,))
    return product([Call("log", (argument,))], [Call("log", (base,))])


def _root(parts: Parts) -> Expr:
    degree, argument = parts
    if degree == Number(2.0):
        return Call("sqrt", (argument,))
    return Call("^", (argument, product([ONE], [degree])))


def _remainder(parts: Parts) -> Expr:
    """MathML's remainder has the sign of the dividend, so `mod` is applied to magnitudes."""
    dividend, divisor = parts
    modulus = Call("abs", (divisor,))
    if_positive = Call("mod", (dividend, modulus))
    if_negative = _negative(Call("mod", (_negative(dividend), modulus)))
    return Call("if", (Call(">=", (dividend, ZERO)), if_positive, if_negative))


def _piecewise(parts: Parts) -> Expr:
    """Write the pieces as nested `if`, or as min or max where a piece picks one of the two sides that it compares.

    Without `otherwise` the last piece takes its place; `check_pieces` must show that this is right.
    """
    if not parts:
        raise Inexpressible("has a `piecewise` without pieces")
    if len(parts) <= 2:
        return parts[0]
    value, condition = parts[:2]
    other = _piecewise(parts[2:])
    if isinstance(condition, Call) and condition.function[0] in "<>" and {*condition.parts} == {value, other}:
        picks_left = condition.parts[0] == value
        picks_smaller = picks_left if condition.function[0] == "<" else not picks_left
        return Call("min" if picks_smaller else "max", (value, other))
    return Call("if", (condition, value, other))


# Each of MathML's names has its number of arguments, if that is fixed, and the function that builds its expression.
_OPERATIONS: dict[str, tuple[int | None, Callable[[Parts], Expr]]] = {
    **{name: (1, _call(name)) for name in ("exp", "sin", "cos", "tan", "tanh", "abs")},
    **{name: (None, _chain(sign)) for name, sign in {"lt": "<", "leq": "<=", "gt": ">", "geq": ">="}.items()},
    **{name: (None, _extreme(name)) for name in ("min", "max")},
    "plus": (None, _plus),
    "minus": (None, _minus),
    "times": (None, product),
    "divide": (2, lambda parts: product(parts[:1], parts[1:])),
    "power": (2, _call("^")),
    "ln": (1, _call("log")),
    "log": (2, _logarithm),
    "root": (2, _root),
    "sinh": (1, lambda parts: _hyperbolic(parts[0], minus=True)),
    "cosh": (1, lambda parts: _hyperbolic(parts[0], minus=False)),
    "floor": (1, lambda parts: _floor(parts[0])),
    "ceiling": (1, lambda parts: _negative(_floor(_negative(parts[0])))),
    "rem": (2, _remainder),
    "piecewise": (None, _piecewise),
    "eq": (None, _equal),
    "neq": (2, lambda parts: negated(_equal(parts))),
    "and": (None, all_of),
    "or": (None, any_of),
    "xor": (None, lambda parts: reduce(_either, map(truth, parts)) if parts else ZERO),
    "not": (1, lambda parts: negated(parts[0])),
    "implies": (2, lambda parts: any_of([negated(parts[0]), parts[1]])),
    "true": (0, lambda _: ONE),
    "false": (0, lambda _: ZERO),
    "pi": (0, lambda _: Number(math.pi)),
    "exponentiale": (0, lambda _: Call("exp", (ONE,))),
}


class Translator:
    def __init__(self, model: Any, names: Mapping[str, str], rate_of: Callable[[str], Name]) -> None:
        self._names = names
        self._rate_of = rate_of
        self._size = 0
        self._functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self.open_pieces: list[Parts] = []  # These are the conditions of each `piecewise` without `otherwise`.

    def __call__(self, node: Any, bound: Mapping[str, Expr] | None = None, depth: int = 0) -> Expr:
        """Translate a node of libSBML. `bound` gives a function's arguments, or a reaction's local parameters."""
        if node is None:
            raise Inexpressible("has no formula")
        if depth > limits.DEPTH:
            raise Inexpressible(f"with its functions written out, it is deeper than the limit of {limits.DEPTH} levels")
        kind, name = node.getType(), node.getName()
        if kind == libsbml.AST_NAME_TIME:
            return TIME
        if kind == libsbml.AST_NAME:
            return self.counted(self._named(name, bound))
        if node.isNumber() or kind == libsbml.AST_NAME_AVOGADRO:
            return self.counted(_number(node))
        parts = [self(node.getChild(index), bound, depth + 1) for index in range(node.getNumChildren())]
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            return self._rate(parts)
        if kind == libsbml.AST_FUNCTION:
            return self._applied(name, parts, depth)
        if kind == libsbml.AST_FUNCTION_PIECEWISE and len(parts) % 2 == 0:
            self.open_pieces.append(parts[1::2])
        if kind == libsbml.AST_FUNCTION_DELAY:
            name = "delay"
        name = name or node.getOperatorName()
        count, build = _OPERATIONS.get(name, (None, None))
        if build is None:
            raise Inexpressible(f"uses {quoted(name)}, which a problem cannot express")
        if count not in (None, len(parts)) or (not parts and name in ("min", "max")):
            raise Inexpressible(f"gives {quoted(name)} {len(parts)} arguments")
        if name in ("plus", "minus", "times", "divide"):  # These repeat none of their parts, which are counted already.
            return build(parts)
        return self.counted(build(parts))

    def counted(self, expr: Expr) -> Expr:
        """Count the expression towards the limit on the model's size, and return it.

        Without a limit, functions that call each other twice would grow past any memory.
        """
        for _ in walk(expr):
            self._size += 1
            if self._size > limits.SIZE:
                raise Inexpressible(f"written out, the model is past the limit of {limits.SIZE:,} terms")
        return expr

    def _named(self, name: str, bound: Mapping[str, Expr] | None) -> Expr:
        if bound and name in bound:
            return bound[name]
        if name not in self._names:
            raise Inexpressible(f"uses {quoted(name)}, which the model does not declare")
        return Name(self._names[name])

    def _applied(self, name: str, parts: Parts, depth: int) -> Expr:
        function = self._functions.get(name)
        if function is None or function.getNumArguments() != len(parts):
            raise Inexpressible(f"the model has no function {quoted(name)} of {len(parts)} arguments")
        if _stands_for_rate(function):
            return self._rate(parts)
        if _is_placeholder(function):
            raise Inexpressible(f"uses the function {quoted(name)}, whose formula the file does not give")
        arguments = {function.getArgument(index).getName(): part for index, part in enumerate(parts)}
        return self(function.getBody(), arguments, depth + 1)

    def _rate(self, parts: Parts) -> Expr:
        if len(parts) != 1 or not isinstance(parts[0], Name) or parts[0] == TIME:
            raise Inexpressible("uses `rateOf` on something other than one symbol")
        return self._rate_of(parts[0].name)


def _is_placeholder(function: Any) -> bool:
    body = function.getBody()
    return body is None or bool(body.isNaN())


def _stands_for_rate(function: Any) -> bool:
    """Before SBML had `rateOf`, COPASI and libSBML wrote it as a placeholder with this annotation."""
    is_annotated = "en.wikipedia.org/wiki/Derivative" in function.getAnnotationString()
    return is_annotated or (function.getId() == "rateOf" and _is_placeholder(function))


def _number(node: Any) -> Expr:
    """Read a number. One with an exponent is rounded, as libSBML multiplies it out and makes 1.1e-5 a digit longer."""
    scientific = node.getType() == libsbml.AST_REAL_E
    value = float(f"{node.getValue():.15g}") if scientific else float(node.getValue())
    if not math.isfinite(value):
        raise Inexpressible("uses a number that is infinite or undefined")
    return Number(value)
