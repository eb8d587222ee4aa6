"""In a large model each long sum, such as a force of infection, is a variable with an equation of its own.

Written out, the sum would tie each state that it multiplies to all its terms, in the Jacobian and in the Hessian.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from epicontrol._language import Algebra, Expr, Name, Sum, functions_of, with_parts
from epicontrol._spec import PhasedSpec
from transcription._model._collocation import Term
from transcription._model._corners import has_corners

_LONG = 8  # A sum is long from this many terms on.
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
    spec: PhasedSpec  # The sums are among its definitions.
    variables: dict[str, list[pyo.Var]]  # Each sum has a variable at each collocation point.
    given: dict[str, list[Term]]  # These are the time, the phase parameters, the states and the controls there.

    def set_values(self, parameters: Mapping[str, float]) -> None:
        """Work the sums out from the model's values. Pyomo would take longer for that than to build them."""
        given = {name: np.array([getattr(term, "value", term) for term in row]) for name, row in self.given.items()}
        given["t"] = np.array([pyo.value(t) for t in self.given["t"]])  # With a free end the time is an expression.
        scope = self.spec.scope({**parameters, **given}, _ARRAYS)
        for name, row in self.variables.items():
            values = np.nan_to_num(np.broadcast_to(scope[name], len(row)))
            for variable, value in zip(row, values.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)


def with_sums_named(spec: PhasedSpec) -> tuple[PhasedSpec, list[str]]:
    """Make each long sum in the dynamics a definition. Return the problem and the sums' names, in order of use.

    A model with corners is left alone, since the sums and the corners would each need the other's starting values.
    """
    if has_corners(spec):
        return spec, []
    definitions: dict[str, Expr] = {}
    names: dict[Expr, str] = {}

    def named(expr: Expr) -> Expr:
        expr = with_parts(expr, named)
        if not (isinstance(expr, Sum) and len(expr.parts) >= _LONG):
            return expr
        name = names.setdefault(expr, f"sum {len(names)}")
        definitions[name] = expr
        return Name(name)

    read = spec.reads(*spec.dynamics.values())
    for name, expr in spec.definitions.items():
        definitions[name] = named(expr) if name in read else expr
    dynamics = {name: with_parts(rate, named) for name, rate in spec.dynamics.items()}
    return replace(spec, definitions=definitions, dynamics=dynamics), list(names.values())
