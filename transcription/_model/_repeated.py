"""A Pyomo expression that stands at many points is written once, over placeholders. Each use names only its point."""

from collections.abc import Sequence
from typing import NamedTuple

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import NumericExpression

from transcription._model._collocation import Term


class Formula(NamedTuple):
    expression: Term
    placeholders: Sequence[pyo.Var]


class FormulaAtPoint(NumericExpression):  # type: ignore[misc]
    """This is a formula with one point's variables and numbers in place of its placeholders."""

    __slots__ = ("formula", "point")

    def __init__(self, formula: Formula, point: Sequence[Term]) -> None:
        self.formula, self.point = formula, point

    @property
    def args(self) -> Sequence[Term]:
        return self.point

    def nargs(self) -> int:
        return len(self.point)

    def _apply_operation(self, values: Sequence[float]) -> float:
        for placeholder, value in zip(self.formula.placeholders, values, strict=True):
            placeholder.set_value(value, skip_validation=True)
        return float(pyo.value(self.formula.expression))
