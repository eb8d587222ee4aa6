"""A Pyomo expression that stands at many points is written once, over stand-ins; each use names only its point."""

from collections.abc import Sequence
from typing import NamedTuple

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import NumericExpression

from transcription._model._collocation import Term


class Formula(NamedTuple):
    expression: Term
    stand_ins: Sequence[pyo.Var]


class Applied(NumericExpression):  # type: ignore[misc]
    """A formula with a point's variables and numbers in place of its stand-ins."""

    __slots__ = ("formula", "point")

    def __init__(self, formula: Formula, point: Sequence[Term]) -> None:
        self.formula, self.point = formula, point

    @property
    def args(self) -> Sequence[Term]:
        return self.point

    def nargs(self) -> int:
        return len(self.point)

    def _apply_operation(self, values: Sequence[float]) -> float:
        for stand_in, value in zip(self.formula.stand_ins, values, strict=True):
            stand_in.set_value(value, skip_validation=True)
        return float(pyo.value(self.formula.expression))
