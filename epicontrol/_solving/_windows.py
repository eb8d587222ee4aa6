"""A free end that can pass a break. The problem is smooth only between two breaks, so these are tried in turn."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from epicontrol._base import must_stop, sharing
from epicontrol._numerics import CONVERGED, FAILED, Solution, System
from epicontrol._problem import Spec

_GAP = 1e-7  # of a window, after the break that opens it: the last step must have a width
_AT_EDGE = 1e-3  # of a window: an end that is nearer to its edge is held there
_SHARE = 0.35  # of the effort that is left, for one window
_FIRST_TRIES = 4  # spread over all windows, where nothing tells where to begin


def anchor(spec: Spec) -> float:
    """The time after which a free end stretches the course: the last break."""
    return max([spec.start, *spec.breaks()])


def end_windows(system: System) -> list[Spec]:
    """The problem with its end between each two breaks."""
    spec = system.typed
    if not spec.free_end:
        return [spec]
    return [
        replace(spec, earliest_end=min(max(spec.earliest_end, low + _GAP * (high - low)), high), end=high)
        for low, high in pairwise([spec.start, *system.spec.breaks(), spec.end])
        if high > spec.earliest_end
    ]


def best_window(
    windows: list[Spec], solve: Callable[[Spec, Solution | None], Solution], near: float | None
) -> Solution:
    """A pattern search: move by a stride while that is better, and then halve it. Each starts from the nearest."""
    sign, solved = windows[0].sign, dict[int, Solution]()

    def cost(index: int) -> float:
        if index not in solved and not (solved and must_stop()):
            with sharing(_SHARE):
                known = [other for other, found in solved.items() if found.status == CONVERGED]
                nearest = solved[min(known, key=lambda other: abs(other - index))] if known else None
                solved[index] = solve(windows[index], nearest)
        found = solved.get(index)
        return sign * (found.objective or 0.0) if found and found.status == CONVERGED else np.inf

    last, ends = len(windows) - 1, [window.end for window in windows]
    if near is None:
        index = min((round(last * k / (_FIRST_TRIES - 1)) for k in reversed(range(_FIRST_TRIES))), key=cost)
    else:
        index = min(bisect_left(ends, near), last)
    stride = max(last // (2 * _FIRST_TRIES), 1) if near is None else 1
    while stride:
        nearby = [index, index - stride, index + stride, *[index + 2 * stride] * (cost(index) == np.inf)]
        best = min((other for other in nearby if 0 <= other <= last), key=cost)
        index, stride = best, stride if best != index else stride // 2
    return _unless_pressing(windows, solved, index)


def _unless_pressing(windows: list[Spec], solved: dict[int, Solution], index: int) -> Solution:
    """An end on its window's edge is an optimum only if the next window has no better. If that failed, so has this."""
    best, window = solved[index], windows[index]
    if best.status == CONVERGED:
        share = (best.time[-1] - window.earliest_end) / (window.end - window.earliest_end)
        beyond = index + int(share > 1 - _AT_EDGE) - int(share < _AT_EDGE)
        if 0 <= beyond < len(windows) and (beyond not in solved or solved[beyond].status != CONVERGED):
            cause = solved[beyond].message if beyond in solved else must_stop()
            if not cause.startswith("infeasible"):
                return replace(
                    best, status=FAILED, message=f"no end beyond t = {best.time[-1]:.6g} could be tried: {cause}"
                )
    return best
