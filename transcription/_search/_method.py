"""`DirectMethod` is collocation as a method, with the rewrite that it alone needs."""

import math
from dataclasses import dataclass, replace

from epicontrol._simulation import CONVERGED, Solution
from epicontrol._solving import Formulation, Method
from epicontrol._spec import BASIC_FEATURES, Consumer, Feature, PhasedSpec
from transcription._search._logarithms import Logarithms
from transcription._search._search import CollocationSearch
from transcription._search._settings import CollocationSettings


@dataclass(frozen=True)
class DirectMethod(CollocationSettings, Method):
    name = "direct"
    consumer = Consumer("the direct method", BASIC_FEATURES | {Feature.FREE_END})

    def solve(self, problem: Formulation[PhasedSpec]) -> Solution:
        """Work in logarithms if there are deep troughs. If that fails, the problem as it is may do, or say why not."""
        in_logarithms = problem.rewritten([Logarithms])
        if in_logarithms is problem:
            return CollocationSearch(problem, self).run()
        settings = replace(self, states_for_named_sums=math.inf)  # In a trough, a sum is too small to be a variable.
        first = in_logarithms.solution_out(CollocationSearch(in_logarithms, settings).run(), to=problem)
        if first.status == CONVERGED or problem.budget.exhausted():
            return first
        second = CollocationSearch(problem, self).run()
        return second if second.status == CONVERGED or first.objective is None else first
