"""Write abs, min and max so that IPOPT can settle on a corner, where an optimum often lies (Scholtes 2001):

    |z| = above + below,    z = above - below,    above >= 0,    below >= 0,    above*below <= (rounding*size)^2.

In this form the corner is a bound. It is exact where a smaller |z| is better. Elsewhere it rounds the corner by
`rounding` times the size of z. Then max(a, b) = (a + b + |a - b|)/2, and min is alike.
"""

from collections import defaultdict
from typing import NamedTuple

import pyomo.core as pyo
from pyomo.core.expr import identify_variables

from epicontrol._language import FLOATS, Algebra, functions_of
from epicontrol._spec import BaseSpec
from transcription._model._collocation import Term


def has_corners(spec: BaseSpec) -> bool:
    return any(call.function in ("abs", "min", "max") for call in spec.calls())


class Corner(NamedTuple):
    z: Term
    above: pyo.Var
    below: pyo.Var


class Corners:
    """Its `algebra` writes expressions in Pyomo. With a `rounding` of 0, that leaves corners as they are."""

    def __init__(self, model: pyo.Block, rounding: float) -> None:
        self._model, self._rounding = model, rounding
        self._found: list[Corner] = []
        self.algebra = Algebra(
            functions_of(
                pyo,
                exp=lambda z: FLOATS.functions["exp"](z) if isinstance(z, float) else pyo.exp(z),
                peak=lambda a, b: (a + b + abs(a - b)) / 2,
                abs=self._abs,
                if_positive=lambda z, a, b: pyo.Expr_if(z <= 0, b, a),
                min=lambda a, b: (a + b - self._abs(a - b)) / 2,
                max=lambda a, b: (a + b + self._abs(a - b)) / 2,
            )
            | {"if": lambda flag, a, b: pyo.Expr_if(flag == 0, b, a)}
        )

    def _abs(self, z: Term) -> Term:
        if not self._rounding or next(identify_variables(z, include_fixed=False), None) is None:
            return abs(z)
        if not self._found:
            self._model.corner_part = pyo.VarList(bounds=(0, None))
        above, below = self._model.corner_part.add(), self._model.corner_part.add()
        self._found.append(Corner(z, above, below))
        return above + below

    def add_constraints(self) -> list[Corner]:
        """Add the constraints of all corners, once all expressions are built. Return the corners."""
        if not self._found:
            return []
        start_corners(self._found)
        self._model.corner = pyo.ConstraintList()
        for (z, above, below), size in zip(self._found, corner_sizes(self._found), strict=True):
            self._model.corner.add((z - above + below) / size == 0)
            self._model.corner.add(above * below / size**2 <= self._rounding**2)
        return self._found


def start_corners(corners: list[Corner]) -> None:
    """Set `above` and `below` from the model's values. An inner corner comes before the one that contains it."""
    for z, above, below in corners:
        value = pyo.value(z, exception=False) or 0.0
        above.set_value(max(value, 0.0))
        below.set_value(max(-value, 0.0))


def corner_sizes(corners: list[Corner]) -> list[float]:
    """Return, for each corner, the largest |z| among those that read the same states and controls."""
    keys = [_names_read(corner.z) for corner in corners]
    largest: dict[frozenset[str], float] = defaultdict(float)
    for key, corner in zip(keys, corners, strict=True):
        largest[key] = max(largest[key], corner.above.value + corner.below.value)
    return [largest[key] or 1.0 for key in keys]


def _names_read(z: Term) -> frozenset[str]:
    """A state or a control is indexed by its name and its time."""
    indices = (variable.index() for variable in identify_variables(z))
    return frozenset(index[0] for index in indices if isinstance(index, tuple))
