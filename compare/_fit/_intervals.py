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
from indirect._fit import Better, Profile, Profiler


class Intervals:
    """Raises `Better` if a profile passes a better fit. What cannot be profiled keeps its value, and gets a note."""

    def __init__(self, task: Task, points: Sequence[Point], means: Array, margin: float, profiled: bool) -> None:
        self._task, best = task, points[0].values
        self.notes, self.ridge, self._profiler = list[str](), list[Array](), None
        try:
            self._profiler = Profiler(task, points, means, margin) if profiled else None
        except Exception as error:
            self.notes.append(f"there are no intervals, which need shooting: {why_stopped(error)}")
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
        from epicontrol.analysis import r0_of

        try:
            r0 = r0_of(self._task.alone.replace(self._task.named(values))) if self._task.problem.infected else None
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
        interval = min(found.interval[0], value), max(found.interval[1], value)
        return Estimate(value, interval, found.identifiable, found.partners, _profile=found.points)
