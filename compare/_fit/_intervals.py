"""Give each estimate its interval by profile likelihood: the unknowns, the parameters of the noise, and R0.

With the cost C = -log L plus any priors' penalty, the 95% set of a quantity q of the unknowns p holds each v for which

    min over p with q(p) = v of C(p)  -  min over p of C(p)  <=  threshold.

The left side is called the rise. For a large sample, the threshold is half the 95% point of chi-squared with one degree
of freedom. `indirect._fit` computes the profiles and their thresholds.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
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
    """This raises `Better` if a profile passes a better fit. What has no profile keeps its value, and gets a note."""

    def __init__(self, task: Task, points: Sequence[Point], means: Array, margin: float, profiled: bool) -> None:
        self._task = task
        best = points[0].values
        self.notes: list[str] = []
        self.ridge: list[Array] = []  # These values of all unknowns fit nearly as well, if some are not identifiable.
        self._profiler: Profiler | None = None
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

        r0 = None
        with suppress(ProblemError):
            if self._task.problem.infected:
                r0 = _r0_within(self._task.alone.replace(self._task.named(values)), self._task.budget)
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
        if not found.identifiable:
            self.ridge += found.inside
        elif not all(branch.closed for branch in found.branches):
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
