"""The optimum on a given grid: by the control law while that works, and by Newton's method from then on."""

import numpy as np

from epicontrol._base import SolveError, report_progress
from indirect._passes import Pass, grid_for, steadied
from indirect._sweep._descent import Descent, Goal
from indirect._sweep._newton import Newton

_RESTARTS = 6  # on shorter steps, for a better control that the grid could not follow
_FIRST_BARRIER = 1e-2  # from a start that knows nothing of the constraints


class Optimiser:
    def __init__(self, constrained: bool, relaxation: float | None) -> None:
        self._constrained, self._relaxation = constrained, relaxation
        self.second_order = constrained
        self.done = False  # whether Newton's method came to its end on the last grid

    def __call__(self, current: Pass, goal: Goal, error: float = _FIRST_BARRIER) -> Pass:
        """`error` is about how far from the optimum it starts."""
        if not self.second_order:
            current = self._descend(current, goal)
            self.second_order = not goal.met(current)
        if not self.second_order:
            return current
        current = self._newton(current, goal, min(error, _FIRST_BARRIER))
        concave = current.context.system.switching & ~current.context.system.linear
        return self._descend(current, goal) if concave.any() and not self._constrained else current

    def _descend(self, current: Pass, goal: Goal) -> Pass:
        for _ in range(_RESTARTS):
            report_progress(f"sweep on {len(current.grid.widths)} steps")
            descent = Descent(current, goal)
            if self._relaxation:
                descent.relaxed(self._relaxation)
            else:
                descent.accelerated()
            current = descent.best
            if descent.done or descent.unstable is None:
                break
            current = _with_room_for(descent.unstable, current)
        if self._relaxation and not descent.done:
            raise SolveError(
                "the relaxed update did not settle: the control still moves by "
                f"{current.residual:.1e} a pass; leave `relaxation` out"
            )
        return current

    def _newton(self, current: Pass, goal: Goal, mu: float) -> Pass:
        for _ in range(_RESTARTS):
            report_progress(f"second-order sweep on {len(current.grid.widths)} steps")
            newton = Newton(current, mu, goal.gap)
            newton.run()
            current, mu, self.done = newton.best, newton.barrier.mu, newton.done
            if newton.done or newton.unstable is None:
                break
            current = _with_room_for(newton.unstable, current)
        return current


def _with_room_for(unstable: Pass, current: Pass) -> Pass:
    """What is fast moves with the control, so the widest steps are halved too, wherever they are."""
    grid = grid_for(unstable)
    return steadied(current.on(grid.split(np.where(grid.widths > 0.6 * current.grid.widths.max(), 2, 1))))
