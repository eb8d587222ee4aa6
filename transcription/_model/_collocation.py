"""Derivatives and integrals over a discretised pyomo.dae time set."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, LinearExpression, MonomialTermExpression
from pyomo.dae import ContinuousSet, DerivativeVar

from epicontrol._base import check_time
from epicontrol._numerics import Array
from transcription._model._mesh import RADAU, WEIGHTS, cubic_slopes

Key = tuple[str | float, ...]
Term = Any  # a number or a Pyomo expression
_SLOPES = cubic_slopes(RADAU)


def keys_over(variable: pyo.Var, time: ContinuousSet) -> list[list[Key]]:
    """The variable's indices, as a series in time for each combination of its other indices."""
    sets = list(variable.index_set().subsets())
    places = accumulate((each.dimen for each in sets), initial=0)
    place = next(place for place, each in zip(places, sets, strict=False) if each is time)
    series: dict[Key, list[Key]] = {}
    for index in variable.index_set():
        key = index if isinstance(index, tuple) else (index,)
        series.setdefault(key[:place] + key[place + 1 :], []).append(key)
    return list(series.values())


def slope_weights(edges: Sequence[float]) -> Array:
    """For each collocation point, those of its element's four nodes."""
    return (_SLOPES / np.diff(edges)[:, None, None]).reshape(-1, 4)


def slopes_along(values: Sequence[Term], weights: Array, after: Mapping[int, Term]) -> Iterator[Term]:
    """Of each element's cubic, at its points. Where the variable jumps, the next begins with its value `after`."""
    for point, row in enumerate(weights.tolist()):
        first = point - point % 3
        terms = list(map(MonomialTermExpression, zip(row, values[first : first + 4], strict=True)))
        yield LinearExpression(terms[1:]) + row[0] * after[first] if first in after else LinearExpression(terms)


def discretise(derivative: DerivativeVar, time: ContinuousSet, after: Mapping[Key, Term]) -> pyo.Constraint:
    """Equate it to those slopes: what `dae.collocation` writes, in a fifth of its time."""
    block, variable = derivative.parent_block(), derivative.get_state_var()
    weights, equations = slope_weights(time.get_finite_elements()), {}
    for keys in keys_over(variable, time):
        check_time()
        jumps = {node: after[key] for node, key in enumerate(keys) if key in after}
        for key, slope in zip(keys[1:], slopes_along([variable[key] for key in keys], weights, jumps), strict=True):
            equations[key] = EqualityExpression((derivative[key], slope))
    block.reclassify_component_type(derivative, pyo.Var)
    block.add_component(f"{derivative.local_name}_disc_eq", added := constraints(derivative.index_set(), equations))
    return added


def constraints(index: pyo.Set | list[Key], relations: dict[Key, Term]) -> pyo.Constraint:
    return pyo.Constraint(index, rule=lambda _, *key: relations.get(key, pyo.Constraint.Skip))


def quadrature(edges: Iterable[float], integrand: Iterable[Term]) -> Term:
    """By Radau's weights, from the values at the collocation points."""
    weights = np.outer(np.diff(list(edges)), WEIGHTS).ravel().tolist()
    return pyo.quicksum(weight * value for weight, value in zip(weights, integrand, strict=True))
