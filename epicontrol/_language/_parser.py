"""Parse text into an expression tree by recursive descent. The text is never run as code.

value   = sum {("<" | "<=" | ">" | ">=") sum}
sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom ["^" signed]
atom    = number | name | function "(" value {"," value} ")" | "(" value ")" | "sum(" value loop {loop} ")"
loop    = "for" name "in" name
"""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from epicontrol._base import limits, quoted
from epicontrol._language._expression import (
    COMPARISONS,
    DUALS,
    FUNCTIONS,
    SWITCHES,
    UNRESERVED,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    Product,
    Sum,
    deciding,
    names_in,
    negative,
    show,
    times,
    walk,
)
from epicontrol._language._guards import GUARD_FORM, divides_by
from epicontrol._language._indices import split_name, summed, with_indices
from epicontrol._language._tokens import ExpressionError, Token, spell, tokenize

RELATIONS = ("<=", ">=", "==")
_CLOSING = {"(": ")", "[": "]"}
_END = Token("end", "", spaced=False)
_NO_EQUALITY = "is a relation, not a value; a switch takes <, <=, > or >=, as in (5 <= mod(t, 7) < 6)"

Spellings = tuple[tuple[str, str], ...]


class Parsed(NamedTuple):
    sides: tuple[Expr, ...]  # An expression has one side, and a relation has two.
    relation: str
    names: tuple[str, ...]
    tokens: int
    switches: bool = False


@lru_cache(maxsize=2048)
def parse(
    text: str,
    spellings: Spellings = (),
    relation: bool = False,
    varying: frozenset[str] = frozenset(),
    families: frozenset[str] = frozenset(),
    declared: frozenset[str] = frozenset(),
    ends: frozenset[str] = frozenset(),
) -> Parsed:
    """Parse an expression or a relation. `spellings` maps folded names to the way they were declared.

    Those folded names that are `varying` may be followed by (t), and those of `families` by indices.
    Those that are `declared` hide the unreserved functions. Each of `ends` may stand for the t of S(t).
    """
    tokens = tokenize(text, varying, families, declared, ends)
    parser = _Parser(tokens, dict(spellings))
    sides = [parser.sum() if relation else parser.value()]
    sign = ""
    if relation:
        sign = parser.take(*RELATIONS)
        if not sign:
            raise parser.fault("needs one of <=, >= or ==")
        sides.append(parser.sum())
    parser.finish()
    names = dict.fromkeys(name for side in sides for name in names_in(side))
    switches = any(deciding(node) for side in sides for node in walk(side))
    return Parsed(tuple(sides), sign, tuple(names), len(tokens), switches)


class _Parser:
    def __init__(self, tokens: list[Token], spellings: dict[str, str]) -> None:
        self._tokens = [*tokens, _END]
        self._spellings = spellings
        self._at = 0
        self._nesting = 0

    def take(self, *kinds: str) -> str:
        """Step over the next token if it is of one of these kinds, and return its kind."""
        kind = self._tokens[self._at].kind
        if kind not in kinds:
            return ""
        self._at += 1
        return kind

    def fault(self, cause: str) -> ExpressionError:
        return ExpressionError(f"{quoted(spell(self._tokens[max(self._at - 8, 0) : self._at + 4]))} {cause}")

    def finish(self) -> None:
        token = self._tokens[self._at]
        if token.kind in (*RELATIONS, *COMPARISONS):
            raise self.fault("has two relations; write two constraints")
        if token is not _END:
            raise self.fault(f"has an unexpected {quoted(token.text)}")

    def value(self) -> Expr:
        """A chain of comparisons is the product of its links."""
        is_condition = [token.text for token in self._tokens[max(self._at - 2, 0) : self._at]] == ["if", "("]
        left = self.sum()
        if is_condition:
            equality = self.take("==", "!=")
            if equality:  # `_conditional` replaces this, or refuses it.
                return Call(equality, (left, self.sum()))
        links: list[Expr] = []
        sign = self.take(*COMPARISONS)
        while sign:
            right = self.sum()
            links.append(Call(sign, (left, right)))
            left = right
            sign = self.take(*COMPARISONS)
        if self.take("==", "!="):
            raise self.fault(_NO_EQUALITY)
        if not links:
            return left
        return links[0] if len(links) == 1 else times(*links)

    def sum(self) -> Expr:
        terms, subtracted = [], []
        sign = self.take("+", "-") or "+"
        while sign:
            terms.append(self._product())
            subtracted.append(sign == "-")
            sign = self.take("+", "-")
        return terms[0] if subtracted == [False] else Sum(tuple(terms), tuple(subtracted))

    def _product(self) -> Expr:
        factors = [self._signed()]
        divides = [False]
        sign = self.take("*", "/")
        while sign:
            factors.append(self._signed())
            divides.append(sign == "/")
            sign = self.take("*", "/")
        return factors[0] if len(factors) == 1 else Product(tuple(factors), tuple(divides))

    def _signed(self) -> Expr:
        self._nesting += 1
        if self._nesting > limits.NESTING:
            raise ExpressionError(f"is nested deeper than the limit of {limits.NESTING} levels")
        sign = self.take("+", "-")
        if sign == "-":
            expr = negative(self._signed())
        elif sign == "+":
            expr = self._signed()
        else:
            expr = self._atom()
            if self.take("^"):
                expr = Call("^", (expr, self._signed()))
        self._nesting -= 1
        return expr

    def _atom(self) -> Expr:
        token = self._tokens[self._at]
        if token.kind in _CLOSING:
            return self._bracketed(1, 1)[0]
        if self.take("number"):
            if math.isinf(float(token.text)):
                raise ExpressionError(f"{quoted(token.text)} is beyond the limit of 1.8e308 for a number")
            return Number(float(token.text))
        if self.take("name"):
            return self._named(token.text)
        if len(self._tokens) == 1:
            raise ExpressionError("is empty")
        raise self.fault("ends too early" if token is _END else f"has an unexpected {quoted(token.text)}")

    def _named(self, name: str) -> Expr:
        called = self._tokens[self._at].kind in _CLOSING
        if name in FUNCTIONS:
            if not called:
                raise self.fault(f"needs brackets after the function: {name}(...)")
            arguments = self._bracketed(2, math.inf) if name in ("min", "max") else self._bracketed(1, 1)
            return Call("log" if name == "ln" else name, arguments)
        if called and name == "sum":
            return self._over_groups()
        if called and name in UNRESERVED:  # The tokenizer has stopped at a declared name before a bracket.
            return Call(name, self._bracketed(1, 1))
        if called and name == "if":
            return self._conditional()
        if called and name in SWITCHES:
            return Call(name, self._bracketed(SWITCHES[name], SWITCHES[name]))
        if called:  # The tokenizer lets only `costate` and `multiplier` get this far.
            owner = self._bracketed(1, 1)[0]
            if not isinstance(owner, Name):
                raise self.fault(f"needs the name of a {DUALS[name]} inside {name}(...)")
            return Name(f"{name}({owner.name})")
        base, indices = split_name(name)
        return Name(with_indices(self._spellings.get(base, base), indices))

    def _conditional(self) -> Expr:
        """Parse the arguments of an `if`.

        Only a guard against 0/0 may test for equality. N == 0 becomes abs(N) <= 0, and N != 0 becomes abs(N) > 0.
        """
        condition, *branches = self._bracketed(3, 3)
        if isinstance(condition, Call) and condition.function in ("==", "!="):
            sign, if_not_zero = ("<=", branches[1]) if condition.function == "==" else (">", branches[0])
            quantity, limit = condition.parts
            if quantity == ZERO:
                quantity, limit = limit, quantity
            if limit != ZERO or not divides_by(if_not_zero, quantity):
                typed = f"{show(quantity)} {condition.function} {show(limit)}"
                raise ExpressionError(f"{quoted(typed)} {_NO_EQUALITY}. {GUARD_FORM}")
            condition = Call(sign, (Call("abs", (quantity,)), ZERO))
        return Call("if", (condition, *branches))

    def _over_groups(self) -> Expr:
        self.take("(")
        total = self.value()
        loops: list[tuple[str, str]] = []
        while self.take("loop"):
            loops += re.findall(r"(\w+)\s+in\s+(\w+)", self._tokens[self._at - 1].text[3:])
        if not (loops and self.take(")")):
            raise self.fault("must have the form sum(I[j] for j in age)")
        if len(loops) > limits.NESTING:
            raise ExpressionError(f"is nested deeper than the limit of {limits.NESTING} levels")
        for index, group in reversed(loops):
            total = summed(total, index, group)
        return total

    def _bracketed(self, least: int, most: float) -> tuple[Expr, ...]:
        opening = self.take(*_CLOSING)
        parts = [self.value()]
        while self.take(","):
            parts.append(self.value())
        if not self.take(_CLOSING[opening]):
            raise self.fault(f"lacks the `{_CLOSING[opening]}` that closes a `{opening}`")
        if not least <= len(parts) <= most:
            if least <= 1:
                raise self.fault("has a comma where one value belongs")
            count = "two" if least == 2 else "three"
            raise self.fault(f"needs {count} or more arguments" if most > least else f"needs {count} arguments")
        return tuple(parts)
