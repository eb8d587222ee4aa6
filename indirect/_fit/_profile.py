"""Profile likelihood: how far a quantity can move, with all else fitted again, before the fit is clearly worse."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from epicontrol._base import SolveError
from epicontrol._fitting import Point, Task
from epicontrol._numerics import Array, Mask
from indirect._fit._course import Undefined
from indirect._fit._descent import Descent, Found, Spring, course_for

ROOT = 1.959963984540054  # of twice the rise in -log L, at the ends of a 95% interval
_STRIDE = 1.0  # in that root, from point to point
_LONGEST = 1 / 8  # of the range, for a step. A longer one could leave a curved ridge.
_MOST_STEPS = 60
_STIFFNESS = 100  # of the spring, over the step
_ACCURACY = 1e-3  # a gain in -log L, after which far less is left
_BETTER = 1e-2  # in -log L: more than a profile's own errors
_MET = 5e-5  # in the root, at an interval's end
_BLIND = 1e-6  # The data do not see a direction in which the residuals' slopes, each of length 1, add up to less.
_TIED = 0.95  # a correlation
_STRAIGHT = 1e-6  # in the logarithm: what rounding leaves of a straight line
_STOPPED = 1e-3  # of the range: a profile comes so near to a bound that stops it
_TURNS = 4  # of the direction, for a quantity that is not linear in the unknowns
Hold = Callable[[float, Found], Found]  # the best fit with the quantity held there, from a nearby one


class Better(Exception):
    """A profile has passed a better fit than the one that it began at."""

    def __init__(self, values: Array) -> None:
        self.values = values


@dataclass(frozen=True, eq=False)
class Profile:
    interval: tuple[float, float]
    points: Sequence[tuple[float, float]]  # a value, and the rise of -log L there
    identifiable: bool = True
    partners: tuple[str, ...] = ()  # that can make up for it
    inside: Sequence[Array] = ()  # values of all unknowns that fit nearly as well as the best


class Profiler:
    def __init__(self, task: Task, optima: Sequence[Point], means: Array, margin: float) -> None:
        self._task, self._scale, self._margin = task, task.scale, max(margin, _BETTER)
        self._descent = Descent(task, course_for(task, means))
        try:
            near = (point for point in optima if point.cost - optima[0].cost < ROOT**2 / 2)
            self._best, *self._rivals = (self._descent.at(task.scale.position(point.values)) for point in near)
        except Undefined as cause:
            raise SolveError(str(cause)) from None
        lengths = np.linalg.norm(self._best.slopes, axis=0)
        self._lengths = np.maximum(lengths, 1e-100)
        units = np.vstack([self._best.slopes / self._lengths, np.zeros((len(lengths), len(lengths)))])
        self._strengths, self._axes = np.linalg.svd(units, full_matrices=False)[1:]

    def of_unknown(self, index: int) -> Profile:
        direction = np.eye(len(self._lengths))[index]
        profile = self._along(direction, lambda found: float(self._scale.values(found.position)[index]))
        bounds, reached = (self._scale.lower[index], self._scale.upper[index]), np.array(profile.interval)
        sides = [self._scale.sides(np.where(direction, end, self._scale.lower))[index] for end in reached]
        low, high = (float(bounds[int(side > 0)] if side else end) for side, end in zip(sides, reached, strict=True))
        partners = tuple(name for name in profile.partners if name != self._task.names[index])
        return replace(profile, interval=(low, high), partners=partners)

    def of_function(self, function: Callable[[Array], float]) -> Profile:
        """Of a positive function of the unknowns. Its logarithm is all but linear in their positions."""

        @cache
        def value_at(*position: float) -> float:
            return function(self._scale.values(np.array(position)))

        def gradient(found: Found) -> Array:
            steps = 1e-6 * self._scale.widths * np.where(found.position < np.mean(self._scale.box, axis=0), 1, -1)
            moved = [value_at(*position) for position in found.position + np.diag(steps)]
            return np.asarray(np.log(np.array(moved) / value_at(*found.position)) / steps)

        direction, middle = gradient(self._best), value_at(*self._best.position)
        if np.abs(direction * self._scale.widths).max() < 1e-7:
            return Profile((middle, middle), [])
        ends = []
        for side in (-1, 1):
            end, along = self._furthest(direction, side)[-1], direction
            straight = math.log(value_at(*end.position) / middle) - direction @ (end.position - self._best.position)
            for _ in range(_TURNS if abs(straight) > _STRAIGHT else 0):
                turned, before = gradient(end), along
                if abs(self._correlation(turned, before)) > 1 - 1e-7 or not turned.any():
                    break
                end, along = self._walk_along(turned, side, end)[-1], turned
            ends.append(end)
        low, high = (value_at(*end.position) for end in ends)
        return self._judged(direction, ends, Profile((min(low, middle), max(high, middle)), []))

    def of_noise(self, name: str) -> Profile:
        limits, start = self._task.likelihood.ranges[name], math.log(self._best.noise[name])

        def hold(target: float, near: Found) -> Found:
            return self._descent.run(near.position, _ACCURACY, held={name: math.exp(target)})

        step = _STRIDE / math.sqrt(len(self._best.means))
        lower, upper = (self._walk(hold, self._best, start, math.log(limit), step, 2.0) for limit in limits)
        return self._profile([*lower[::-1], *upper[1:]], lambda found: found.noise[name])

    def _along(self, direction: Array, value: Callable[[Found], float]) -> Profile:
        lower, upper = (self._furthest(direction, side) for side in (-1, 1))
        return self._judged(direction, [lower[-1], upper[-1]], self._profile([*lower[::-1], *upper[1:]], value))

    def _profile(self, path: list[Found], value: Callable[[Found], float]) -> Profile:
        points = sorted({value(found): max(found.cost - self._best.cost, 0.0) for found in path}.items())
        inside = [self._scale.values(found.position) for found in path if self._root(found) < _STRIDE]
        return Profile((points[0][0], points[-1][0]), points, inside=inside)

    def _furthest(self, direction: Array, side: int) -> list[Found]:
        """The path to one end. Another optimum that fits nearly as well belongs to the interval."""
        path = self._walk_along(direction, side, self._best)
        for rival in self._rivals:
            if side * direction @ (rival.position - path[-1].position) > 0:
                path += self._walk_along(direction, side, rival)
        return path

    def _walk_along(self, direction: Array, side: int, start: Found) -> list[Found]:
        reach = np.array(self._scale.box) * direction
        limit, longest = (
            (reach.max(axis=0) if side > 0 else reach.min(axis=0)).sum(),
            _LONGEST * np.ptp(reach, axis=0).sum(),
        )
        step = min(_STRIDE * float(np.linalg.norm(self._whitened(direction))), longest)

        def hold(target: float, near: Found) -> Found:
            return self._descent.run(near.position, _ACCURACY, Spring(direction, target, _STIFFNESS / step))

        return self._walk(hold, start, float(direction @ start.position), limit, step, longest)

    def _walk(self, hold: Hold, start: Found, at: float, limit: float, step: float, longest: float) -> list[Found]:
        """Outwards to the limit, or to where the root is ROOT. That point comes last."""
        path = {at: start}

        def excess(target: float) -> float:
            if target not in path:
                with suppress(Undefined):
                    path[target] = hold(target, path[min(path, key=lambda known: abs(known - target))])
            over = self._root(path[target]) - ROOT if target in path else ROOT
            return over if abs(over) > _MET else 0.0

        side = math.copysign(1, limit - at)
        for _ in range(_MOST_STEPS):
            target = at + side * min(step, abs(limit - at))
            if target == at or excess(at) >= 0:
                break
            if excess(target) > 0:
                end = brentq(excess, at, target, xtol=1e-4 * step)
                at = min(path, key=lambda known: abs(known - end))
                break
            gain = excess(target) - excess(at)
            at, step = target, min(step * _STRIDE / max(gain, _STRIDE / 3), longest)
        return [path[known] for known in sorted(path, key=lambda known: side * known) if side * (known - at) <= 0]

    def _root(self, found: Found) -> float:
        if found.cost < self._best.cost - self._margin:
            raise Better(self._scale.values(found.position))
        return math.sqrt(2 * max(found.cost - self._best.cost, 0))

    def _whitened(self, direction: Array) -> Array:
        """Its length is the standard error, and the cosine between two is their correlation."""
        return np.asarray(self._axes @ (direction / self._lengths) / np.maximum(self._strengths, _BLIND**2))

    def _correlation(self, one: Array, other: Array) -> float:
        first, second = self._whitened(one), self._whitened(other)
        return float(first / np.linalg.norm(first) @ second / np.linalg.norm(second))

    def _unseen(self, direction: Array) -> Array:
        """The share of it along each axis that the data do not see."""
        scaled = direction / self._lengths
        return np.asarray(self._axes[self._strengths < _BLIND] @ (scaled / np.linalg.norm(scaled)))

    def _judged(self, direction: Array, ends: list[Found], profile: Profile) -> Profile:
        """Not identifiable if it moves unseen; or if at each end it is a bound that stops it, and not the data."""
        each = np.eye(len(direction))
        partners: Mask = np.array([abs(self._unseen(direction) @ self._unseen(other)) > 1e-6 for other in each])
        if not partners.any():
            partners = np.array([abs(self._correlation(direction, other)) > _TIED for other in each])
            lower, upper = (self._scale.sides(self._scale.values(end.position), _STOPPED) * partners for end in ends)
            if not (lower[lower != upper].any() and upper[lower != upper].any()):
                return profile
        return replace(profile, identifiable=False, partners=tuple(np.array(self._task.names)[partners].tolist()))
