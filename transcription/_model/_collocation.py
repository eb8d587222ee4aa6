"""Write derivatives and integrals over a discretised pyomo.dae time set, by the rules of Radau collocation."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, LinearExpression, MonomialTermExpression
from pyomo.dae import ContinuousSet, DerivativeVar

from epicontrol._numerics import Array
from transcription._model._mesh import RADAU, WEIGHTS, cubic_derivatives

Key = tuple[str | float, ...]
Term = Any  # A term is a number or a Pyomo expression.
_DERIVATIVES = cubic_derivatives(RADAU)


def keys_over(variable: pyo.Var, time: ContinuousSet) -> list[list[Key]]:
    """Return the variable's indices, as a series in time for each combination of its other indices."""
    sets = list(variable.index_set().subsets())
    places = accumulate((each.dimen for each in sets), initial=0)
    place_of_time = next(place for place, each in zip(places, sets, strict=False) if each is time)
    series: dict[Key, list[Key]] = {}
    for index in variable.index_set():
        key = index if isinstance(index, tuple) else (index,)
        series.setdefault(key[:place_of_time] + key[place_of_time + 1 :], []).append(key)
    return list(series.values())


def derivative_weights(edges: Sequence[float]) -> Array:
    """Return a row for each collocation point, with the weights of its element's four nodes in the derivative there."""
    return (_DERIVATIVES / np.diff(edges)[:, None, None]).reshape(-1, 4)


def derivatives_along(values: Sequence[Term], weights: Array, after_jumps: Mapping[int, Term]) -> Iterator[Term]:
    """Yield the derivative at each collocation point. After a node with a jump, the next cubic has the new value."""
    for point, row in enumerate(weights.tolist()):
        first = point - point % 3
        terms = list(map(MonomialTermExpression, zip(row, values[first : first + 4], strict=True)))
        if first in after_jumps:
            yield LinearExpression(terms[1:]) + row[0] * after_jumps[first]
        else:
            yield LinearExpression(terms)


def discretise(derivative: DerivativeVar, time: ContinuousSet, after_jumps: Mapping[Key, Term]) -> None:
    """Tie a derivative to the cubics. This writes what `dae.collocation` does, in a fifth of its time."""
    block, variable = derivative.parent_block(), derivative.get_state_var()
    weights, equations = derivative_weights(time.get_finite_elements()), {}
    for keys in keys_over(variable, time):
        jumps = {node: after_jumps[key] for node, key in enumerate(keys) if key in after_jumps}
        formulas = derivatives_along([variable[key] for key in keys], weights, jumps)
        for key, formula in zip(keys[1:], formulas, strict=True):
            equations[key] = EqualityExpression((derivative[key], formula))
    block.reclassify_component_type(derivative, pyo.Var)
    block.add_component(f"{derivative.local_name}_disc_eq", constraints_from(derivative.index_set(), equations))


def constraints_from(index: pyo.Set | list[Key], relations: dict[Key, Term]) -> pyo.Constraint:
    return pyo.Constraint(index, rule=lambda _, *key: relations.get(key, pyo.Constraint.Skip))


def quadrature(edges: Iterable[float], integrand: Iterable[Term]) -> Term:
    """Integrate by Radau's rule, from the values at the collocation points."""
    weights = np.outer(np.diff(list(edges)), WEIGHTS).ravel().tolist()
    return pyo.quicksum(weight * value for weight, value in zip(weights, integrand, strict=True))
