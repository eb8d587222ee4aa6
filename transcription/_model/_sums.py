"""In a large model each long sum, such as a force of infection, is a variable with an equation of its own.

Written out, it would tie each state that it multiplies to all its terms, in the Jacobian and in the Hessian.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from epicontrol._language import Algebra, Expr, Name, Sum, functions_of, with_parts
from epicontrol._problem import Spec
from transcription._model._collocation import Term
from transcription._model._formulas import has_corners

LARGE = 30  # states. Below that, the added variables cost more than they save.
_LONG = 8  # terms
_ARRAYS = Algebra(
    functions_of(
        np,
        asin=np.arcsin,
        acos=np.arccos,
        atan=np.arctan,
        peak=np.maximum,
        if_positive=lambda x, a, b: np.where(x <= 0, b, a),
    )
    | {"if": np.where}
)


class LongSums(NamedTuple):
    spec: Spec  # in which they are definitions
    variables: dict[str, list[pyo.Var]]  # at each collocation point
    given: dict[str, list[Term]]  # time, levels, states and controls there

    def restart(self, parameters: Mapping[str, float]) -> None:
        """Give them their values, from the model's. Pyomo would take longer for that than to build them."""
        given = {name: np.array([getattr(term, "value", term) for term in row]) for name, row in self.given.items()}
        scope = self.spec.scope(
            {**parameters, **given} | {"t": np.array([pyo.value(t) for t in self.given["t"]])}, _ARRAYS
        )
        for name, row in self.variables.items():
            for variable, value in zip(row, np.nan_to_num(scope[name] + np.zeros(len(row))).tolist(), strict=True):
                variable.set_value(value, skip_validation=True)


def with_sums_named(spec: Spec) -> tuple[Spec, list[str]]:
    """And those names, each after those that it uses. A model with corners has none: each needs the other's values."""
    if len(spec.states) < LARGE or has_corners(*spec.definitions.values(), *spec.dynamics.values()):
        return spec, []
    definitions: dict[str, Expr] = {}
    names: dict[Expr, str] = {}

    def named(expr: Expr) -> Expr:
        expr = with_parts(expr, named)
        if not (isinstance(expr, Sum) and len(expr.parts) >= _LONG):
            return expr
        definitions[name := names.setdefault(expr, f"sum {len(names)}")] = expr
        return Name(name)

    read = spec.reads(*spec.dynamics.values())
    for name, expr in spec.definitions.items():
        definitions[name] = named(expr) if name in read else expr
    dynamics = {name: with_parts(rate, named) for name, rate in spec.dynamics.items()}
    return replace(spec, definitions=definitions, dynamics=dynamics), list(names.values())
