"""Search over a free end that can pass a break.

The objective is a smooth function of the end only between two breaks. Each such range is a window, and a method solves
one window at a time. A pattern search (Hooke and Jeeves 1961) over the windows' numbers decides which to try.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from epicontrol._base import Stop
from epicontrol._numerics import Plan
from epicontrol._simulation import CONVERGED, Solution, solution_failed
from epicontrol._solving._formulation import Formulation, Rewrite
from epicontrol._spec import Spec

_GAP = 1e-7  # A window opens this share of its width after its break, since the last step must have a width.
_AT_EDGE = 1e-3  # An end that is nearer to an edge than this share of its window is held there.
_SHARE = 0.35  # One window gets this share of the budget that is left.
_FIRST_TRIES = 4  # This many windows are tried first, evenly spread, if nothing tells where to begin.


class EndWindow(Rewrite[Spec]):
    """This is the problem with a narrower range for its end. Its plans are those that end in that range."""

    @classmethod
    def apply(cls, problem: Formulation[Spec]) -> None:
        """There are several windows to choose from, which `end_windows` lists."""

    def plan_in(self, plan: Plan) -> Plan:
        return plan.stretched(plan.start, float(np.clip(plan.end, self.spec.earliest_end, self.spec.end)))


def end_windows(problem: Formulation[Spec]) -> list[Formulation[Spec]]:
    """Return the problem with its end between each two breaks."""
    spec = problem.spec
    if not spec.free_end:
        return [problem]
    windows = []
    for low, high in pairwise([spec.start, *problem.system.spec.breaks, spec.end]):
        if high > spec.earliest_end:
            earliest = min(max(spec.earliest_end, low + _GAP * (high - low)), high)
            windows.append(problem.then(EndWindow(problem, replace(spec, earliest_end=earliest, end=high))))
    return windows


class WindowSearch:
    """`solve` returns a solution that has the controls of the window which it is given."""

    def __init__(self, windows: list[Formulation[Spec]], solve: Callable[[Formulation[Spec]], Solution]) -> None:
        self._windows, self._solve = windows, solve
        self._budget, self._sign = windows[0].budget, windows[0].spec.sign
        self._solved: dict[int, Solution] = {}

    def best(self, near: float | None) -> Solution:
        """Begin with the window of the time `near`. Move by a stride while that is better, and then halve it."""
        last = len(self._windows) - 1
        if near is None:
            spread = (round(last * k / (_FIRST_TRIES - 1)) for k in reversed(range(_FIRST_TRIES)))
            index, stride = min(spread, key=self._cost), max(last // (2 * _FIRST_TRIES), 1)
        else:
            index, stride = min(bisect_left([window.spec.end for window in self._windows], near), last), 1
        while stride:
            nearby = [index, index - stride, index + stride]
            if self._cost(index) == np.inf:  # The end may be too early to meet a constraint.
                nearby.append(index + 2 * stride)
            best = min((other for other in nearby if 0 <= other <= last), key=self._cost)
            if best == index:
                stride //= 2
            index = best
        return self._unless_held_at_edge(index)

    def _cost(self, index: int) -> float:
        if index not in self._solved and not (self._solved and self._budget.exhausted()):
            with self._budget.share(_SHARE):
                self._solved[index] = self._solve(self._from_nearest(index))
        found = self._solved.get(index)
        return self._sign * (found.objective or 0.0) if found and found.status == CONVERGED else np.inf

    def _from_nearest(self, index: int) -> Formulation[Spec]:
        converged = [other for other, found in self._solved.items() if found.status == CONVERGED]
        if not converged:
            return self._windows[index]
        return self._windows[index].starting_from(self._solved[min(converged, key=lambda other: abs(other - index))])

    def _unless_held_at_edge(self, index: int) -> Solution:
        """An end on its window's edge is an optimum only if the next window has no better. So that must be known."""
        best, window = self._solved[index], self._windows[index].spec
        if best.status != CONVERGED:
            return best
        fraction = (best.time[-1] - window.earliest_end) / (window.end - window.earliest_end)
        beyond = index + int(fraction > 1 - _AT_EDGE) - int(fraction < _AT_EDGE)
        neighbour = self._solved.get(beyond)
        is_known = neighbour and (neighbour.status == CONVERGED or neighbour._stop is Stop.INFEASIBLE)
        if is_known or not 0 <= beyond < len(self._windows):
            return best
        cause = neighbour.message if neighbour else self._budget.exhausted()
        return solution_failed(best, Stop.ERROR, f"no end beyond t = {best.time[-1]:.6g} could be tried: {cause}")
