"""Trace the equilibria f(x, p) = 0 over one parameter p, and find in which direction the endemic branch leaves R0 = 1.

A slice holds the equilibria at one value of p, each as an array of the shape (states,).
At R0 = 1 the Jacobian has a left null vector v and a right one w. The bifurcation there is backward if

    a = v . f''(w, w) > 0,

and forward otherwise (Castillo-Chavez and Song 2004).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, linear_sum_assignment

from epicontrol._base import Budget, NotApplicable, ProblemError, report_progress
from epicontrol._numerics import Array
from epicontrol._problem import Problem, spec_of
from epicontrol.analysis._endemic import find_endemic
from epicontrol.analysis._local import eigenvalues, stability
from epicontrol.analysis._model import Field
from epicontrol.analysis._r0 import r0_within, reproduction

_POINTS = 61
_OTHER_STRAIN = 500  # Two roots are this far apart in logarithms only if a state is 0 in just one of them.


class BranchPoint(NamedTuple):
    value: float  # This is the parameter's value.
    infected: float  # This is the sum of the infected states.
    stability: str


@dataclass(frozen=True)
class Bifurcation:
    parameter: str
    threshold: float | None  # R0 is 1 at this value of the parameter.
    direction: str | None  # It is "forward" or "backward".
    folds: tuple[float, ...]
    branches: tuple[tuple[BranchPoint, ...], ...]  # The disease-free branch comes first.


class _Slice(NamedTuple):
    value: float
    free: BranchPoint
    roots: list[Array]
    points: list[BranchPoint]


def bifurcation(
    problem: Problem, controls: Array, name: str, span: tuple[float, float] | None, budget: Budget
) -> Bifurcation:
    """Trace the equilibria over the parameter `name`. Without a span, it runs from near 0 to twice the threshold."""
    threshold = _threshold(problem, controls, name, span, budget)
    centre = threshold or problem.parameters[name] or 1.0
    low, high = span or sorted((0.02 * centre, 2 * centre))
    values = np.linspace(low, high, _POINTS)
    if threshold is not None and low < threshold < high:
        # Put a value close to the threshold on each side, so that the branches meet.
        apart = np.abs(values - threshold) > 1e-3 * (high - low)
        values = np.union1d(values[apart], threshold + 1e-4 * min(high - low, abs(threshold)) * np.array([-1, 1]))

    def field_at(value: float) -> Field:
        return Field(spec_of(problem.replace({name: value})), budget, controls)

    def cut(value: float, near: list[Array], thoroughness: float = 0.15) -> _Slice:
        return _slice(field_at(value), value, near, thoroughness)

    slices = _traced(cut, values, name)
    folds = []
    refinements: list[_Slice] = []
    for one, other in pairwise(slices):
        approach = list(_towards_fold(cut, one, other))
        if approach:
            folds.append(approach[-1].value)
            refinements += approach
    slices = sorted(slices + refinements, key=lambda piece: piece.value)
    direction = None if threshold is None else _direction(field_at(threshold))
    branches = (tuple(piece.free for piece in slices), *_branches(slices))
    return Bifurcation(name, threshold, direction, tuple(folds), branches)


def _traced(cut: Callable[..., _Slice], values: Array, name: str) -> list[_Slice]:
    """Cut a slice at each value, going up and starting from the roots of the slice before.

    Then go down, and search again wherever the slice above has more roots.
    """
    slices: list[_Slice] = []
    for value in values.tolist():
        report_progress(f"equilibria at {name} = {value:.4g}")
        try:
            slices.append(cut(value, slices[-1].roots if slices else []))
        except (NotApplicable, ProblemError):
            continue
    for index in reversed(range(len(slices) - 1)):
        if len(slices[index + 1].roots) > len(slices[index].roots):
            slices[index] = cut(slices[index].value, slices[index].roots + slices[index + 1].roots, thoroughness=1.0)
    if not slices:
        raise ProblemError(f"the model has no R0 for {name} from {values[0]:g} to {values[-1]:g}")
    return slices


def _slice(field: Field, value: float, near: list[Array], thoroughness: float) -> _Slice:
    found = reproduction(field)
    roots = find_endemic(field, found.free.point, found.strains(), near, thoroughness).isolated
    free, *points = (
        BranchPoint(value, float(x[field.infected].sum()), stability(eigenvalues(field, x)))
        for x in (found.free.point, *roots)
    )
    return _Slice(value, free, roots, points)


def _towards_fold(cut: Callable[..., _Slice], one: _Slice, other: _Slice) -> Iterator[_Slice]:
    """Bisect towards the value at which two equilibria meet and vanish."""
    if abs(len(one.roots) - len(other.roots)) != 2 or one.free.stability != other.free.stability:
        return
    if len(one.roots) < len(other.roots):
        one, other = other, one
    inside = one  # This slice still has the two equilibria.
    outside = other.value
    yield inside
    for _ in range(24):
        middle = cut((inside.value + outside) / 2, inside.roots, thoroughness=0.0)
        if len(middle.roots) >= len(inside.roots):
            inside = middle
            yield inside
        else:
            outside = middle.value


def _branches(slices: list[_Slice]) -> list[tuple[BranchPoint, ...]]:
    """Join each root to the nearest root of the slice before."""
    branches: list[list[BranchPoint]] = []
    ends: list[tuple[Array, list[BranchPoint]]] = []
    for piece in slices:
        owners: dict[int, list[BranchPoint]] = {}
        if ends and piece.roots:
            distances = np.array([[_log_distance(end, root) for root in piece.roots] for end, _ in ends])
            pairs = zip(*linear_sum_assignment(distances), strict=True)
            owners = {int(new): ends[old][1] for old, new in pairs if distances[old, new] < _OTHER_STRAIN}
        for index, point in enumerate(piece.points):
            if index not in owners:
                owners[index] = []
                branches.append(owners[index])
            owners[index].append(point)
        ends = [(root, owners[index]) for index, root in enumerate(piece.roots)]
    return list(map(tuple, branches))


def _log_distance(one: Array, other: Array) -> float:
    return float(np.abs(np.log((one + 1e-300) / (other + 1e-300))).sum())


def _threshold(
    problem: Problem, controls: Array, name: str, span: tuple[float, float] | None, budget: Budget
) -> float | None:
    """Return a value at which R0 = 1: within the span if R0 passes 1 there, or else near the parameter's own value."""

    def excess(value: float) -> float:
        budget.check()
        try:
            r0 = r0_within(problem.replace({name: value}), budget, controls)
        except ProblemError:
            return np.nan
        return np.nan if r0 is None else r0 - 1

    own = problem.parameters[name] or 1.0
    brackets = [*pairwise(np.linspace(*span, 9).tolist())] if span else []
    brackets += [(own * factor**power, own * factor ** (power + 1)) for power in range(20) for factor in (0.25, 4.0)]
    for one, other in brackets:
        if excess(one) * excess(other) <= 0:
            root = float(
                brentq(lambda value: np.nan_to_num(excess(value)), one, other, xtol=1e-300, rtol=1e-13, disp=False)
            )
            if abs(excess(root)) < 1e-6:
                return root
    return None


def _direction(field: Field) -> str | None:
    """Return the direction by the sign of a = v.f''(w, w), or None if no endemic branch leaves the point."""
    point = reproduction(field).free.point
    sick = field.infected
    healthy = field.moving & ~sick
    jacobian = field.jacobian(point)
    left, _, right = np.linalg.svd(jacobian[np.ix_(sick, sick)])
    v, w = np.zeros((2, len(point)))
    v[sick] = np.abs(left[:, -1])
    w[sick] = np.abs(right[-1])
    conserved = np.zeros((len(field.conserved), len(point)))
    conserved[:, field.moving] = field.conserved * np.abs(jacobian).max()
    rows = np.vstack([jacobian[healthy], conserved])
    w[healthy] = np.linalg.lstsq(rows[:, healthy], -rows @ w)[0]
    if np.abs(rows @ w).max(initial=0.0) > 1e-8 * (np.abs(rows) @ np.abs(w)).max(initial=0.0):
        return None  # Nothing renews the susceptible, so no endemic branch leaves this point.
    step = 1e-9 * (point.sum() or field.total) / np.abs(w).max()
    return "backward" if v @ (field.jacobian(point + step * w) - jacobian) @ w > 0 else "forward"
