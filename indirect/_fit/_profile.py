"""Find how far a quantity can move, with all else fitted again, before the fit is clearly worse.

This is the profile likelihood. For a quantity q of the unknowns p, the 95% set has every value c with

    rise(c) = (the least -log L with q(p) = c) - (the least -log L) <= threshold

(Venzon and Moolgavkar 1988; Raue et al. 2009). A walk goes from the best fit to one end of that set.
The walks measure a fit by its root, sqrt(2*rise), which is nearly linear in the quantity.

Step sizes and correlations come from the Jacobian of the residuals, of shape (rows + priors, unknowns). Its columns
are scaled to length 1, and then it is decomposed into singular values and axes. A direction has the shape (unknowns,).
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from epicontrol._base import SolveError
from epicontrol._fitting import Point, Task, is_sigma
from epicontrol._numerics import Array, Mask
from indirect._fit._branches import Branch, Profile
from indirect._fit._descent import Descent, Found, Spring, model_for
from indirect._fit._sensitivities import Undefined
from indirect._fit._thresholds import LARGE_SAMPLE, rise_for_sigma, rise_for_unknown

_STRIDE = 1.0  # A walk aims to raise the root by this from point to point.
_LONGEST = 1 / 8  # A step is at most this share of the range. A longer one could leave a curved ridge.
_MOST_STEPS = 60
_STIFFNESS = 100  # The spring's stiffness is this number divided by the first step.
_ACCURACY = 1e-3  # A descent stops at this gain in -log L, after which far less is left.
_BETTER = 1e-2  # A better fit must gain this in -log L, which is more than a profile's own errors.
_MET = 5e-5  # At an interval's end, the root is this near to its threshold.
_BLIND = 1e-6  # The data do not see an axis of the scaled Jacobian whose singular value is less.
_TIED = 0.95  # With a stronger correlation, one unknown can make up for another.
_RELATED = 0.2  # Holding an unknown with a weaker correlation narrows an interval by under 2%.
_STRAIGHT = 1e-6  # Rounding alone can move a quantity's logarithm this far from a straight line.
_STOPPED = 1e-3  # A profile comes within this share of the range of a bound that stops it.
_OPEN = 0.1  # A walk whose root ends further below its threshold, and not at a bound, has lost the model.
_TURNS = 4  # A walk may turn so often, for a quantity that is not linear in the unknowns.
# This finds the best fit with the quantity held at a target, starting from a nearby fit.
Hold = Callable[[float, Found], Found]


class Better(Exception):
    """A profile has passed a better fit than the one that it began at."""

    def __init__(self, values: Array) -> None:
        self.values = values


class _Walk(NamedTuple):
    path: list[Found]  # It leads outwards.
    at_limit: bool  # The walk ran out of room before the fit was clearly worse.


class Profiler:
    def __init__(self, task: Task, optima: Sequence[Point], means: Array, margin: float) -> None:
        self._task = task
        self._scale = task.scale
        self._margin = max(margin, _BETTER)
        self._descent = Descent(task, model_for(task, means))
        self._best = self._at(optima[0])
        lengths = np.linalg.norm(self._best.jacobian, axis=0)
        self._lengths = np.maximum(lengths, 1e-100)
        units = np.vstack([self._best.jacobian / self._lengths, np.zeros((len(lengths), len(lengths)))])
        left, self._singular_values, self._axes = np.linalg.svd(units, full_matrices=False)
        # A row's leverage is the share of an unknown that it pays for: the diagonal of the hat matrix.
        leverages = np.sum(left[: len(means), self._singular_values >= _BLIND] ** 2, axis=1)
        # For each sigma, this counts its rows and the unknowns that they pay for.
        self._sizes = {
            name: (int(rows.sum()), float(leverages[rows].sum()))
            for name, rows in task.likelihood.rows.items()
            if is_sigma(name)
        }
        self.threshold = max((rise_for_unknown(*size) for size in self._sizes.values()), default=LARGE_SAMPLE)
        self._rivals = [self._at(point) for point in optima[1:] if point.cost - optima[0].cost < self.threshold]

    def _at(self, point: Point) -> Found:
        try:
            return self._descent.at(self._scale.position(point.values))
        except Undefined as cause:
            raise SolveError(str(cause)) from None

    def of_unknown(self, index: int) -> Profile:
        direction = np.eye(len(self._lengths))[index]

        def value(found: Found) -> float:
            return float(self._scale.values(found.position)[index])

        def branch_from(start: Found) -> Branch:
            lower, upper = (self._walk_along(direction, side, start) for side in (-1, 1))
            branch = self._branch(lower, upper, value, self.threshold)
            # The spring comes to rest a little short of the bound that it pulls to.
            low = float(self._scale.lower[index]) if lower.at_limit else branch.values[0]
            high = float(self._scale.upper[index]) if upper.at_limit else branch.values[-1]
            return replace(branch, values=[low, *branch.values[1:-1], high])

        profile = self._profile(direction, branch_from, value)
        name = self._task.names[index]
        reached = {end for piece in profile.pieces for end in piece}
        cut_by = tuple(other for other in profile.cut_by if other != name)
        if not reached.isdisjoint(self._task.fit.bounds[name]):
            cut_by = (name, *cut_by)
        partners = tuple(other for other in profile.partners if other != name)
        return replace(profile, cut_by=cut_by, partners=partners)

    def of_function(self, function: Callable[[Array], float]) -> Profile:
        """Profile a positive function of the unknowns. Its logarithm is all but linear in their positions."""

        @cache
        def value_at(*position: float) -> float:
            return function(self._scale.values(np.array(position)))

        def value(found: Found) -> float:
            return value_at(*found.position)

        def gradient(found: Found) -> Array:
            """Differentiate the logarithm, by differences that step towards the middle of the bounds."""
            steps = 1e-6 * self._scale.widths * np.where(found.position < np.mean(self._scale.box, axis=0), 1, -1)
            moved = [value_at(*position) for position in found.position + np.diag(steps)]
            return np.asarray(np.log(np.array(moved) / value(found)) / steps)

        def branch_from(start: Found) -> Branch:
            lower, upper = (self._walk_turning(value, gradient, side, start) for side in (-1, 1))
            return self._branch(lower, upper, value, self.threshold)

        direction = gradient(self._best)
        if np.abs(direction * self._scale.widths).max() < 1e-7:
            return Profile([Branch([self._best], [value(self._best)], [0.0], closed=True)], self.threshold)
        return self._profile(direction, branch_from, value)

    def of_noise(self, name: str) -> Profile:
        limits = self._task.likelihood.ranges[name]
        start = math.log(self._best.noise[name])
        threshold = rise_for_sigma(*self._sizes[name]) if is_sigma(name) else LARGE_SAMPLE

        def hold(target: float, near: Found) -> Found:
            return self._descent.run(near.position, _ACCURACY, held={name: math.exp(target)})

        steps = (_STRIDE / math.sqrt(self._task.likelihood.rows[name].sum()), 2.0)
        lower, upper = (self._walk(hold, self._best, (start, math.log(limit)), steps, threshold) for limit in limits)
        branch = self._branch(lower, upper, lambda found: found.noise[name], threshold)
        return Profile([branch], threshold, cut_by=(name,) if lower.at_limit or upper.at_limit else ())

    def _profile(
        self, direction: Array, branch_from: Callable[[Found], Branch], value: Callable[[Found], float]
    ) -> Profile:
        """Another optimum that fits nearly as well gets a branch of its own, unless one accounts for it already."""
        branches = [branch_from(self._best)]
        for rival in self._rivals:
            rise = self._rise(rival)
            if rise < self.threshold and not any(branch.accounts_for(value(rival), rise) for branch in branches):
                branches.append(branch_from(rival))
        ends = [
            min(branches, key=lambda branch: branch.values[0]).fits[0],
            max(branches, key=lambda branch: branch.values[-1]).fits[-1],
        ]
        near = (found for branch in branches for found in branch.fits if self._root(found) < _STRIDE)
        inside = [self._scale.values(found.position) for found in near]
        profile = Profile(branches, self.threshold, self._held_by_bounds(direction, ends), inside=inside)
        return self._judged(direction, ends, profile)

    def _branch(self, lower: _Walk, upper: _Walk, value: Callable[[Found], float], threshold: float) -> Branch:
        fits = sorted([*lower.path, *upper.path], key=value)
        reached = (
            walk.at_limit or self._root(walk.path[-1]) > math.sqrt(2 * threshold) - _OPEN for walk in (lower, upper)
        )
        return Branch(fits, [*map(value, fits)], [*map(self._rise, fits)], closed=all(reached))

    def _walk_turning(
        self, value: Callable[[Found], float], gradient: Callable[[Found], Array], side: int, start: Found
    ) -> _Walk:
        """Walk along the gradient. Where the quantity is not linear, turn to the gradient at the end and go on."""
        along = gradient(start)
        walk = self._walk_along(along, side, start)
        end = walk.path[-1]
        curved = abs(math.log(value(end) / value(start)) - along @ (end.position - start.position)) > _STRAIGHT
        for _ in range(_TURNS if curved else 0):
            turned = gradient(walk.path[-1])
            if not turned.any() or abs(self._correlation(turned, along)) > 1 - 1e-7:
                break
            walk, along = self._walk_along(turned, side, walk.path[-1]), turned
        return walk._replace(path=[start, walk.path[-1]])

    def _walk_along(self, direction: Array, side: int, start: Found) -> _Walk:
        reach = np.array(self._scale.box) * direction
        limit = (reach.max(axis=0) if side > 0 else reach.min(axis=0)).sum()
        longest = _LONGEST * np.ptp(reach, axis=0).sum()
        step = min(_STRIDE * float(np.linalg.norm(self._whitened(direction))), longest)

        def hold(target: float, near: Found) -> Found:
            return self._descent.run(near.position, _ACCURACY, Spring(direction, target, _STIFFNESS / step))

        return self._walk(hold, start, (float(direction @ start.position), limit), (step, longest), self.threshold)

    def _walk(
        self, hold: Hold, start: Found, span: tuple[float, float], steps: tuple[float, float], threshold: float
    ) -> _Walk:
        """Go through the span until -log L has risen by the threshold. `steps` are the first and the longest."""
        at, limit = span
        step, longest = steps
        last_root = math.sqrt(2 * threshold)
        path = {at: start}

        def nearest(target: float) -> float:
            return min(path, key=lambda known: abs(known - target))

        def excess(target: float) -> float:
            """Return how far the root at the target is above the last one. A new fit is added to the path."""
            if target not in path:
                with suppress(Undefined):
                    path[target] = hold(target, path[nearest(target)])
            over = self._root(path[target]) - last_root if target in path else last_root
            return over if abs(over) > _MET else 0.0

        side = math.copysign(1, limit - at)
        for _ in range(_MOST_STEPS):
            target = at + side * step if step < abs(limit - at) else limit
            if target == at or excess(at) >= 0:
                break
            if excess(target) > 0:
                at = nearest(brentq(excess, at, target, xtol=1e-4 * step))
                break
            gain = excess(target) - excess(at)
            at = target
            step = min(step * _STRIDE / max(gain, _STRIDE / 3), longest)
        passed = sorted((known for known in path if side * (known - at) <= 0), key=lambda known: side * known)
        return _Walk([path[known] for known in passed], at_limit=at == limit)

    def _rise(self, found: Found) -> float:
        """Return how far -log L is above the best fit's. Raise Better if it is clearly below."""
        if found.cost < self._best.cost - self._margin:
            raise Better(self._scale.values(found.position))
        return max(found.cost - self._best.cost, 0.0)

    def _root(self, found: Found) -> float:
        return math.sqrt(2 * self._rise(found))

    def _whitened(self, direction: Array) -> Array:
        """Return a vector whose length is the standard error. The cosine between two is their correlation."""
        return np.asarray(self._axes @ (direction / self._lengths) / np.maximum(self._singular_values, _BLIND**2))

    def _correlation(self, one: Array, other: Array) -> float:
        first, second = self._whitened(one), self._whitened(other)
        return float(first / np.linalg.norm(first) @ second / np.linalg.norm(second))

    def _unseen(self, direction: Array) -> Array:
        """Return the direction's share along each axis that the data do not see."""
        scaled = direction / self._lengths
        return np.asarray(self._axes[self._singular_values < _BLIND] @ (scaled / np.linalg.norm(scaled)))

    def _held_by_bounds(self, direction: Array, ends: list[Found]) -> tuple[str, ...]:
        """Name the unknowns that are on a bound at an end of the interval, and that would move with the quantity."""
        on_bound = np.any([self._scale.sides(self._scale.values(end.position)) for end in ends], axis=0)
        moving = [abs(self._correlation(direction, other)) > _RELATED for other in np.eye(len(direction))]
        return tuple(np.array(self._task.names)[on_bound & moving].tolist())

    def _judged(self, direction: Array, ends: list[Found], profile: Profile) -> Profile:
        """Mark the profile if its quantity is not identifiable, and name the unknowns that can make up for it.

        That is so if it can move unseen by the data, or if at each end a bound stops it and not the data.
        """
        each = np.eye(len(direction))
        partners: Mask = np.array([abs(self._unseen(direction) @ self._unseen(other)) > 1e-6 for other in each])
        if not partners.any():
            partners = np.array([abs(self._correlation(direction, other)) > _TIED for other in each])
            lower, upper = (self._scale.sides(self._scale.values(end.position), _STOPPED) * partners for end in ends)
            if not (lower[lower != upper].any() and upper[lower != upper].any()):
                return profile
        return replace(profile, identifiable=False, partners=tuple(np.array(self._task.names)[partners].tolist()))
