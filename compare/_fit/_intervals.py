"""Each estimate with its interval: the unknowns, the noise and R0."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from compare._fit._findings import Estimate
from epicontrol import ProblemError, SolveError
from epicontrol._base import report_progress, why_stopped
from epicontrol._fitting import Point, Task
from epicontrol._numerics import Array
from indirect._fit import LARGE_SAMPLE, Better, Profile, Profiler


class Intervals:
    """Raises `Better` if a profile passes a better fit. What cannot be profiled keeps its value, and gets a note."""

    def __init__(self, task: Task, points: Sequence[Point], means: Array, margin: float, profiled: bool) -> None:
        self._task, best = task, points[0].values
        self.notes, self.ridge, self._profiler = list[str](), list[Array](), None
        try:
            self._profiler = Profiler(task, points, means, margin) if profiled else None
        except Exception as error:
            self.notes.append(f"there are no intervals, which need shooting: {why_stopped(error)}")
        if not profiled:
            self.notes.append("there are no intervals: each profile found a better fit, so this may not be the best")
        self.threshold = self._profiler.threshold if self._profiler else LARGE_SAMPLE
        sides = task.scale.sides(best)
        self.estimates = {
            name: replace(
                self._estimate(name, float(best[index]), partial(Profiler.of_unknown, index=index)),
                on_bound=bool(sides[index]),
            )
            for index, name in enumerate(task.names)
        }
        self.noise = {
            name: replace(
                self._estimate(name, value, partial(Profiler.of_noise, name=name)),
                on_bound=value in task.likelihood.ranges[name],
            )
            for name, value in task.likelihood.best_noise(means).items()
        }
        self.r0 = self._estimate_of_r0(best)

    def _estimate_of_r0(self, best: Array) -> Estimate | None:
        try:
            value = self._r0(best)
        except SolveError:
            return None
        except Exception as error:
            self.notes.append(f"there is no R0: {why_stopped(error)}")
            return None
        return self._estimate("R0", value, partial(Profiler.of_function, function=self._r0))

    def _r0(self, values: Array) -> float:
        from epicontrol.analysis import _r0_within

        try:
            r0 = (
                _r0_within(self._task.alone.replace(self._task.named(values)), self._task.budget)
                if self._task.problem.infected
                else None
            )
        except ProblemError:
            r0 = None
        if not r0:
            raise SolveError("the model has no R0 at some of the values that fit")
        return r0

    def _estimate(self, name: str, value: float, profile: Callable[[Profiler], Profile]) -> Estimate:
        if self._profiler is None:
            return Estimate(value)
        report_progress(f"profile of {name}")
        try:
            with np.errstate(all="ignore"):
                found = profile(self._profiler)
        except Better:
            raise
        except Exception as error:
            self.notes.append(f"{name} has no interval: {why_stopped(error)}")
            return Estimate(value)
        self.ridge += found.inside if not found.identifiable else ()
        if found.identifiable and not all(branch.closed for branch in found.branches):
            self.notes.append(f"the interval of {name} may be wider: its profile could not be followed to its end")
        return _from_profile(value, found)


def _from_profile(value: float, profile: Profile) -> Estimate:
    pieces = profile.pieces
    first, *others = (sorted({*zip(branch.values, branch.rises, strict=True)}) for branch in profile.branches)
    return Estimate(
        value,
        (min(pieces[0][0], value), max(pieces[-1][1], value)),
        profile.identifiable,
        profile.partners,
        pieces=tuple(pieces) if len(pieces) > 1 else (),
        cut_by=profile.cut_by,
        _profile=first,
        _other_branches=others,
        _threshold=profile.threshold,
    )
