"""`SweepMethod` is the sweep as a method, with the rewrites that it alone needs."""

from dataclasses import dataclass, replace

from epicontrol._base import SolveError
from epicontrol._simulation import CONVERGED, Solution
from epicontrol._solving import Formulation, Method
from epicontrol._spec import BASIC_FEATURES, Consumer, Feature, PhasedSpec
from indirect._rewrites import FixedEnd, SmoothCorners, has_corners
from indirect._sweep._settings import SweepSettings
from indirect._sweep._sweep import Sweep

# A problem with corners first gets this share of the budget as it stands, since most optima only cross a corner.
_SHARE_WITH_CORNERS = 0.3


@dataclass(frozen=True)
class SweepMethod(SweepSettings, Method):
    name = "sweep"
    consumer = Consumer("the sweep", BASIC_FEATURES | {Feature.FREE_END})

    def solve(self, problem: Formulation[PhasedSpec]) -> Solution:
        fixed = problem.rewritten([FixedEnd])
        solution = self._with_corners(fixed) if has_corners(fixed.spec) else Sweep(fixed, self).run()
        return fixed.solution_out(solution, to=problem)

    def _with_corners(self, problem: Formulation[PhasedSpec]) -> Solution:
        with problem.budget.share(_SHARE_WITH_CORNERS):
            first = Sweep(problem, self).run()
        if first.status == CONVERGED or first._plan is None or problem.budget.exhausted():
            return first
        resumed = problem.starting_from(first)
        try:
            smooth = resumed.rewritten([SmoothCorners])
        except SolveError:  # The first plan cannot be followed, so it is no start either.
            return first
        settings = self if smooth is resumed else replace(self, relaxation=None)
        second = smooth.solution_out(Sweep(smooth, settings).run(), to=problem)
        return min(second, first, key=lambda each: (each.objective is None, each.error_estimate or 0.0))
