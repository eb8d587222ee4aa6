"""Derivatives and integrals over a discretised pyomo.dae time set."""

from collections.abc import Iterable, Mapping
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, LinearExpression, MonomialTermExpression
from pyomo.dae import ContinuousSet, DerivativeVar

from epicontrol._base import check_time
from transcription._model._mesh import RADAU, WEIGHTS, cubic_slopes

Key = tuple[str | float, ...]
Term = Any  # a number or a Pyomo expression
_SLOPES = cubic_slopes(RADAU).tolist()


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


def discretise(derivative: DerivativeVar, time: ContinuousSet, after: Mapping[Key, Term]) -> pyo.Constraint:
    """Equate it to the slope of each element's cubic: what `dae.collocation` writes, in a fifth of its time.

    Where the variable jumps, the next element begins with its value `after`.
    """
    block, variable = derivative.parent_block(), derivative.get_state_var()
    elements = pairwise(time.get_finite_elements())
    weights = [[slope / (end - start) for slope in row] for start, end in elements for row in _SLOPES]
    equations = {}
    for keys in keys_over(variable, time):
        check_time()
        values = [variable[key] for key in keys]
        for point, (key, row) in enumerate(zip(keys[1:], weights, strict=True)):
            first = point - point % 3
            terms = list(map(MonomialTermExpression, zip(row, values[first : first + 4], strict=True)))
            jumps = keys[first] in after
            slope = LinearExpression(terms[1:]) + row[0] * after[keys[first]] if jumps else LinearExpression(terms)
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
