"""Find the order of magnitude of each unknown whose bounds do not tell it, such as a rate of 1e-8 in [0, 1].

Such an unknown is tried at each power of ten, with the others held. The best power sets the scale of the search.
"""

import math
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from epicontrol._base import OutOfBudget, report_progress
from epicontrol._fitting._replay import replayed_cost
from epicontrol._fitting._scale import SMALL
from epicontrol._fitting._task import Task
from epicontrol._numerics import Array

_DECADES = 20  # An unknown is tried down to this many powers of ten below 1, or below its bound if that is less.
_ROUGH = 1e-5  # This relative error of the integrator is enough to tell one power of ten from the next.
_ALIKE = 0.01  # Two costs are alike if they differ by less than this share of their height above a perfect fit.
_WORK = 1e7  # This is about ten seconds for a small model.
_SHARE = 0.25  # The methods keep the rest of the time that is left.


def scaled(task: Task, values: Array) -> Task:
    """Return the task with a scale that suits the data, as seen from these values of the unknowns."""
    scale = task.scale
    smallest = np.abs(np.clip(0, scale.lower, scale.upper))
    wide = np.flatnonzero(smallest < SMALL * scale.reach).tolist()  # Their bounds span many powers of ten.
    if not wide:
        return task
    report_progress("orders of magnitude")
    scan = _MagnitudeSearch(task, values.clip(scale.lower, scale.upper))
    with suppress(OutOfBudget), task.budget.at_most(_WORK * task.system.equations.weight), task.budget.share(_SHARE):
        scan.run(wide)
    rescaled = copy(task)
    rescaled.scale = replace(scale, magnitudes=scan.magnitudes)
    rescaled.guesses = [rescaled.scale.beside(scan.best)] if (scan.best != values).any() else []
    return rescaled


def scaled_for(task: Task, estimates: Array) -> Task:
    """Return the task with a scale that is fine enough for profiles and refits around these estimates."""
    return task if task.scale.resolves(estimates) else scaled(task, estimates)


class _MagnitudeSearch:
    """This is a coordinate search over powers of ten. What it has found so far stays valid if it is stopped."""

    def __init__(self, task: Task, values: Array) -> None:
        self._task = task
        self._scale = task.scale
        self.best = values
        self.magnitudes = np.where(values == 0, self._scale.reach, np.abs(values))

    def run(self, wide: list[int]) -> None:
        rates = [index for index in wide if self._task.in_dynamics[index]]
        if len(rates) > 1:
            self._lower_together(rates)
        first = self.best
        for index in wide:
            self._try_each_power(index)
        if len(wide) > 1 and (np.abs(self.best) < SMALL * np.abs(first)).any():
            for index in wide:  # An unknown that was far too large may have hidden the effect of the others.
                self._try_each_power(index)

    def _lower_together(self, indices: list[int]) -> None:
        """Divide these unknowns by one power of ten. If two rates are far too large, lowering one does not help."""
        chosen = np.isin(np.arange(len(self.best)), indices)
        trials = [np.where(chosen, self.best / 10.0**power, self.best) for power in range(_DECADES)]
        trials = [trial.clip(self._scale.lower, self._scale.upper) for trial in trials]
        costs = [self._cost(trial) for trial in trials]
        self.best = next(trial for trial, cost in zip(trials, costs, strict=True) if self._alike(cost, min(costs)))

    def _try_each_power(self, index: int) -> None:
        """Set one unknown's magnitude to its best value, or the largest of its neighbours that fit about as well."""
        own = float(self.best[index])
        is_own = np.arange(len(self.best)) == index
        rungs = sorted({own, *self._powers(index)})
        costs = [self._cost(np.where(is_own, rung, self.best)) for rung in rungs]
        lowest = min(costs)
        if math.isinf(lowest):
            return
        first = last = costs.index(lowest)
        while first > 0 and self._alike(costs[first - 1], lowest):
            first -= 1
        while last + 1 < len(rungs) and self._alike(costs[last + 1], lowest):
            last += 1
        largest = max(rungs[first], rungs[last], key=abs)
        own_cost = costs[rungs.index(own)]
        self.magnitudes[index] = abs(largest) or self._scale.reach[index]
        cost_near_zero = costs[rungs.index(min(rungs, key=abs))]
        if own and not self._alike(max(own_cost, cost_near_zero), min(own_cost, cost_near_zero)):
            self.magnitudes[index] = min(self.magnitudes[index], abs(own))  # A typed value that matters counts too.
        if not self._alike(own_cost, lowest):
            self.best = np.where(is_own, largest, self.best)

    def _powers(self, index: int) -> list[float]:
        """Return the unknown's larger bound, a tenth of it, and so on, with each sign that its bounds allow."""
        reach = float(self._scale.reach[index])
        sizes = reach / 10.0 ** np.arange(_DECADES + max(math.log10(reach), 0) + 1)
        powers = np.append(sizes, -sizes).clip(self._scale.lower[index], self._scale.upper[index])
        return [power for power in powers.tolist() if power]

    def _cost(self, values: Array) -> float:
        return replayed_cost(self._task, values, _ROUGH)

    def _alike(self, cost: float, lowest: float) -> bool:
        return cost <= lowest + _ALIKE * (lowest - self._task.likelihood.lowest + 1)
