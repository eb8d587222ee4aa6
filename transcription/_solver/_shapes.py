"""Take Pyomo expressions apart into linear parts and nonlinear terms, and group the terms by shape.

A collocation model repeats a few formulas at every point. Two terms have the same shape if they differ only in their
variables and constants, so each shape is differentiated once.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from pyomo.core import Var, value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations

from epicontrol._numerics import Indices, compile_function
from transcription._model import Formula, FormulaAtPoint, Term

# A shape is in postfix order. Each item is a variable's number, None for a constant, or a pair (operation, detail).
Shape = tuple[Any, ...]

_CONSTANT, _VARIABLE, _NAMED = "constant", "variable", "named"
_KINDS = (
    (FormulaAtPoint, "applied"),
    (nodes.SumExpression, "+"),
    (nodes.ProductExpression, "*"),
    (nodes.DivisionExpression, "/"),
    (nodes.NegationExpression, "neg"),
    (nodes.PowExpression, "^"),
    (nodes.UnaryFunctionExpression, "call"),
    (nodes.Expr_ifExpression, "if"),
    (relations.InequalityExpression, "<="),
    (relations.EqualityExpression, "=="),
)
_OPERATIONS = {
    "+": lambda *terms: sum(terms[1:], terms[0]),
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "^": operator.pow,
    "if": casadi.if_else,
    "<=": operator.le,
    "==": operator.eq,
}


class _KindOfType(dict[type, str]):
    """This remembers the kind of each type of node, since the tests for that take longer than all else."""

    def of(self, node: Term) -> str:
        self[type(node)] = self._find(node)
        return self[type(node)]

    @staticmethod
    def _find(node: Term) -> str:
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return _CONSTANT
        if node.is_variable_type():
            return _VARIABLE
        if node.is_named_expression_type():
            return _NAMED
        for base, kind in _KINDS:
            if isinstance(node, base):
                return kind
        raise ValueError(f"it has a {type(node).__name__}")


_kinds = _KindOfType()


@dataclass
class Group:
    """A group has the terms of one shape.

    Their arguments are places, which count from 0 up among the variables, and from -1 down among the constants.
    """

    terms: list[int] = field(default_factory=list)
    columns: list[Sequence[int]] = field(default_factory=list)
    constants: list[Sequence[int]] = field(default_factory=list)


class Decomposition:
    """This writes rows in the form  offset + linear @ variables + mixing @ terms(variables, given)."""

    def __init__(self, defined: dict[int, Term]) -> None:
        """`defined` gives, by id, the variables that are to be replaced by an expression."""
        self.variables: list[Var] = []
        self.given: list[float] = []
        self.changeable: dict[int, Term] = {}  # These constants hold a Param. The key is their index in `given`.
        self.offsets: list[float] = []
        self.linear: list[tuple[int, int, float]] = []
        self.mixing: list[tuple[int, int, float]] = []
        self.groups: dict[Shape, Group] = {}
        self._defined = defined
        self._columns: dict[int, int] = {}
        self._terms: dict[int, int] = {}
        self._formulas: dict[int, tuple[Group, list[int], list[int]]] = {}
        self._alive: list[Term] = []  # An id is unique only while its object lives.

    def add_row(self, expression: Term) -> None:
        self.offsets.append(0.0)
        self._spread(expression, 1.0, len(self.offsets) - 1)

    def _spread(self, node: Term, factor: float, row: int) -> None:
        """Descend through sums and constant factors."""
        kind = _kinds.get(type(node)) or _kinds.of(node)
        if kind == _VARIABLE and not node.fixed:
            if id(node) in self._defined:
                self._spread(self._defined[id(node)], factor, row)
            else:
                self.linear.append((row, self._column(node), factor))
        elif kind == "+":
            for term in node.args:
                # A number times a known variable is by far the most common term, so it has a short cut.
                coefficient, variable = term.args if type(term) is nodes.MonomialTermExpression else (None, None)
                column = self._columns.get(id(variable))
                if type(coefficient) is float and column is not None:
                    self.linear.append((row, column, factor * coefficient))
                else:
                    self._spread(term, factor, row)
        elif kind in (_CONSTANT, _VARIABLE):
            self.offsets[row] += factor * value(node)
        elif kind in ("neg", _NAMED):
            self._spread(node.args[0], -factor if kind == "neg" else factor, row)
        elif kind == "*" and type(node.args[0]) in (float, int):
            self._spread(node.args[1], factor * node.args[0], row)
        elif kind in ("*", "/") and type(node.args[1]) in (float, int):
            self._spread(node.args[0], factor * node.args[1] if kind == "*" else factor / node.args[1], row)
        else:
            self.mixing.append((row, self._term(node), factor))

    def _column(self, variable: Var) -> int:
        column = self._columns.get(id(variable))
        if column is None:
            column = self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _constant(self, node: Term) -> int:
        if type(node) is not float:
            self.changeable[len(self.given)] = node
        self.given.append(value(node))
        return -len(self.given)

    def _place(self, leaf: Term) -> int:
        return self._constant(leaf) if type(leaf) is float or leaf.fixed else self._column(leaf)

    def _term(self, node: Term) -> int:
        if id(node) not in self._terms:
            if type(node) is FormulaAtPoint:
                group, slots, constants = self._formulas.get(id(node.formula)) or self._traced(node.formula)
                leaves = [node.point[slot] for slot in slots]
            else:
                group, leaves, constants = self._shape_of(node)
            group.terms.append(len(self._terms))
            group.columns.append([self._columns.get(id(leaf)) or self._place(leaf) for leaf in leaves])
            group.constants.append(constants)
            self._terms[id(node)] = len(self._terms)
            self._alive.append(node)
        return self._terms[id(node)]

    def _traced(self, formula: Formula) -> tuple[Group, list[int], list[int]]:
        """Find a formula's shape once for all its points."""
        group, leaves, constants = self._shape_of(formula.expression)
        self._formulas[id(formula)] = group, [leaf.index() for leaf in leaves], constants
        return self._formulas[id(formula)]

    def _shape_of(self, node: Term) -> tuple[Group, list[Var], list[int]]:
        shape: list[Any] = []
        leaves: dict[int, tuple[int, Var]] = {}
        constants: list[int] = []
        self._trace(node, shape, leaves, constants)
        group = self.groups.setdefault(tuple(shape), Group())
        return group, [leaf for _, leaf in leaves.values()], constants

    def _trace(self, node: Term, shape: list[Any], leaves: dict[int, tuple[int, Var]], constants: list[int]) -> None:
        kind = _kinds.get(type(node)) or _kinds.of(node)
        if kind == _VARIABLE and not node.fixed:
            if id(node) in self._defined:
                self._trace(self._defined[id(node)], shape, leaves, constants)
            else:
                shape.append(leaves.setdefault(id(node), (len(leaves), node))[0])
        elif kind in (_CONSTANT, _VARIABLE):
            shape.append(None)
            constants.append(self._constant(node))
        elif kind == "^" and type(node.args[1]) in (float, int) and float(node.args[1]).is_integer():
            self._trace(node.args[0], shape, leaves, constants)
            shape.append(("power", node.args[1]))  # A whole power has simpler derivatives, also at 0.
        else:
            parts = node.args
            for part in parts:
                self._trace(part, shape, leaves, constants)
            if kind != _NAMED:
                shape.append((kind, node.getname() if kind == "call" else len(parts)))


class Derivatives(NamedTuple):
    value: casadi.Function  # (variables, constants) -> the term
    gradient: casadi.Function
    hessian: casadi.Function  # (variables, constants, weight) -> the entries at `rows` and `columns`, a triangle
    rows: Indices
    columns: Indices


@lru_cache(maxsize=512)
def differentiate(shape: Shape) -> Derivatives:
    x = casadi.SX.sym("x", len({item for item in shape if isinstance(item, int)}))
    constants, weight = casadi.SX.sym("c", shape.count(None)), casadi.SX.sym("w")
    term = _as_expression(shape, x, constants)
    hessian, gradient = casadi.hessian(term, x) if x.numel() else (casadi.SX(0, 0), casadi.SX(0, 1))
    triangle = casadi.triu(hessian)
    rows, columns = (np.array(indices, dtype=np.intp) for indices in triangle.sparsity().get_triplet())
    entries = casadi.sparsity_cast(triangle, casadi.Sparsity.dense(len(rows), 1))
    return Derivatives(
        compile_function([x, constants], [term]),
        compile_function([x, constants], [gradient]),
        compile_function([x, constants, weight], [weight * entries]),
        rows,
        columns,
    )


def _as_expression(shape: Shape, x: casadi.SX, constants: casadi.SX) -> casadi.SX:
    variables, unused = x.elements(), iter(constants.elements())
    stack = []
    for item in shape:
        if item is None:
            stack.append(next(unused))
        elif isinstance(item, int):
            stack.append(variables[item])
        elif item[0] == "power":
            stack.append(stack.pop() ** item[1])
        elif item[0] == "call":
            stack.append(getattr(casadi, "fabs" if item[1] == "abs" else item[1])(stack.pop()))
        else:
            stack[-item[1] :] = [_OPERATIONS[item[0]](*stack[-item[1] :])]
    return stack[0]
