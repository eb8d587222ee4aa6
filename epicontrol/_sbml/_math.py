"""MathML as this project's expressions, with the model's functions written out."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml

from epicontrol._base import limits, quoted
from epicontrol._language import ZERO, Call, Expr, Name, Number, Sum, difference, walk
from epicontrol._sbml._logic import all_of, any_of, negated, truth
from epicontrol._sbml._terms import ONE, TIME, Inexpressible, Parts, product, total


def _call(function: str) -> Callable[[Parts], Expr]:
    return lambda parts: Call(function, tuple(parts))


def _extreme(function: str) -> Callable[[Parts], Expr]:
    return lambda parts: Call(function, tuple(parts)) if parts[1:] else parts[0]


def _either(one: Expr, other: Expr) -> Expr:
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
    return product([total([(Call("exp", (expr,)), False), (Call("exp", (_negative(expr),)), minus)])], [Number(2.0)])


def _piecewise(parts: Parts) -> Expr:
    """Without `otherwise` the last piece takes its place; `check_pieces` must show that this is right."""
    if not parts:
        raise Inexpressible("has a `piecewise` without pieces")
    if len(parts) <= 2:
        return parts[0]
    value, condition, other = parts[0], parts[1], _piecewise(parts[2:])
    if isinstance(condition, Call) and condition.function[0] in "<>" and {*condition.parts} == {value, other}:
        return Call("min" if (condition.function[0] == "<") == (condition.parts[0] == value) else "max", (value, other))
    return Call("if", (condition, value, other))


# By MathML's name: how many arguments, if that is fixed, and the expression.
_OPERATIONS: dict[str, tuple[int | None, Callable[[Parts], Expr]]] = {
    **{name: (1, _call(name)) for name in ("exp", "sin", "cos", "tan", "tanh", "abs")},
    **{name: (None, _chain(sign)) for name, sign in {"lt": "<", "leq": "<=", "gt": ">", "geq": ">="}.items()},
    **{name: (None, _extreme(name)) for name in ("min", "max")},
    "plus": (None, lambda parts: total([(it, False) for it in parts])),
    "minus": (None, lambda parts: total([(it, index == len(parts) - 1) for index, it in enumerate(parts)])),
    "times": (None, product),
    "divide": (2, lambda parts: product(parts[:1], parts[1:])),
    "power": (2, _call("^")),
    "ln": (1, _call("log")),
    "log": (
        2,
        lambda p: (
            Call("log10", (p[1],)) if p[0] == Number(10.0) else product([Call("log", (p[1],))], [Call("log", (p[0],))])
        ),
    ),
    "root": (2, lambda p: Call("sqrt", (p[1],)) if p[0] == Number(2.0) else Call("^", (p[1], product([ONE], p[:1])))),
    "sinh": (1, lambda parts: _hyperbolic(parts[0], minus=True)),
    "cosh": (1, lambda parts: _hyperbolic(parts[0], minus=False)),
    "floor": (1, lambda parts: _floor(parts[0])),
    "ceiling": (1, lambda parts: _negative(_floor(_negative(parts[0])))),
    "rem": (2, lambda p: Call("if", (Call(">=", (p[0], ZERO)), _rest(*p), _negative(_rest(_negative(p[0]), p[1]))))),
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


def _rest(positive: Expr, divisor: Expr) -> Expr:
    return Call("mod", (positive, Call("abs", (divisor,))))


class Translator:
    def __init__(self, model: Any, names: Mapping[str, str], rate_of: Callable[[str], Name]) -> None:
        self._names, self._rate_of, self._size = names, rate_of, 0
        self._functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self.open_pieces: list[Parts] = []  # These are the conditions of each `piecewise` without `otherwise`.

    def __call__(self, node: Any, bound: Mapping[str, Expr] | None = None, depth: int = 0) -> Expr:
        """`bound` has a function's arguments."""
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
        name = "delay" if kind == libsbml.AST_FUNCTION_DELAY else name
        count, build = _OPERATIONS.get(name := name or node.getOperatorName(), (None, None))
        if build is None:
            raise Inexpressible(f"uses {quoted(name)}, which a problem cannot express")
        if count not in (None, len(parts)) or (not parts and name in ("min", "max")):
            raise Inexpressible(f"gives {quoted(name)} {len(parts)} arguments")
        return self.counted(build(parts)) if name not in ("plus", "minus", "times", "divide") else build(parts)

    def counted(self, expr: Expr) -> Expr:
        """Functions that call each other twice would else grow past any memory."""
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
        return self(
            function.getBody(), {function.getArgument(i).getName(): it for i, it in enumerate(parts)}, depth + 1
        )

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
    """libSBML multiplies a mantissa out in floats, which makes 1.1e-5 a digit longer."""
    scientific = node.getType() == libsbml.AST_REAL_E
    value = float(f"{node.getValue():.15g}") if scientific else float(node.getValue())
    if not math.isfinite(value):
        raise Inexpressible("uses a number that is infinite or undefined")
    return Number(value)
