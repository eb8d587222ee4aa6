"""Find the optimum on a given grid: by the control law while that works, and by Newton's method from then on."""

import numpy as np

from epicontrol._base import SolveError, report_progress
from indirect._passes import Pass, refined_until_stable, stable_grid_for
from indirect._sweep._descent import Goal, LawIteration
from indirect._sweep._newton import Newton
from indirect._sweep._saddle import is_saddle

_RESTARTS = 6  # The steps are shortened this often at most, for a better control that the grid could not follow.
_FIRST_BARRIER = 1e-2  # This barrier suits a start that knows nothing of the constraints.
_WIDE = 0.6  # A step is among the widest if it has this share of the largest width.


class Optimiser:
    """A problem that has needed Newton's method once is taken to need it from every start and on every grid."""

    def __init__(self, relaxation: float | None, *, constrained: bool) -> None:
        self._relaxation, self._constrained = relaxation, constrained
        self._uses_newton = constrained
        self._newton_converged = False

    @property
    def uses_newton(self) -> bool:
        return self._uses_newton

    @property
    def newton_converged(self) -> bool:
        """Say whether Newton's method came to its end on the last grid."""
        return self._newton_converged

    def minimum(self, current: Pass, goal: Goal, barrier: float = _FIRST_BARRIER) -> Pass:
        """The first `barrier` should be about the relative error of the start."""
        if not self._uses_newton:
            current = self._by_control_law(current, goal)
            if goal.met(current):
                return current
            self._uses_newton = True
        current = self._by_newton(current, goal, min(barrier, _FIRST_BARRIER))
        concave = current.system.bang_bang & ~current.system.linear
        if concave.any() and not self._constrained:  # Only the law can flip such a control to its other bound.
            return self._by_control_law(current, goal)
        return current

    def minimum_without_saddle(self, current: Pass, goal: Goal) -> Pass:
        """The control law can settle on a saddle, which Newton's method leaves."""
        current = self.minimum(current, goal)
        if self._uses_newton or goal.nears_known(current) or not is_saddle(current):
            return current
        self._uses_newton = True
        return self.minimum(current, goal)

    def _by_control_law(self, current: Pass, goal: Goal) -> Pass:
        for _ in range(_RESTARTS):
            report_progress(f"sweep on {len(current.grid.widths)} steps")
            iteration = LawIteration(current, goal)
            if self._relaxation:
                iteration.run_relaxed(self._relaxation)
            else:
                iteration.run_accelerated()
            current = iteration.best
            if iteration.done or iteration.unstable is None:
                break
            current = _with_room_for(iteration.unstable, current)
        if self._relaxation and not iteration.done:
            raise SolveError(
                "the relaxed update did not settle: the control still moves by "
                f"{current.residual:.1e} a pass; leave `relaxation` out"
            )
        return current

    def _by_newton(self, current: Pass, goal: Goal, barrier: float) -> Pass:
        for _ in range(_RESTARTS):
            report_progress(f"second-order sweep on {len(current.grid.widths)} steps")
            newton = Newton(current, barrier, goal.gap)
            newton.run()
            current, barrier = newton.best, newton.barrier.weight
            self._newton_converged = newton.done
            if newton.done or newton.unstable is None:
                break
            current = _with_room_for(newton.unstable, current)
        return current


def _with_room_for(unstable: Pass, current: Pass) -> Pass:
    """Move to a grid that can follow the unstable pass.

    The fast dynamics move with the control, so all wide steps are halved.
    """
    grid = stable_grid_for(unstable)
    parts = np.where(grid.widths > _WIDE * current.grid.widths.max(), 2, 1)
    return refined_until_stable(current.on(grid.split(parts)))
