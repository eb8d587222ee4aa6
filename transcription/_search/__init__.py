"""From rough starts to an optimum within `tol`: solve, estimate, decide, refine."""

from transcription._search._estimate import estimate
from transcription._search._logarithms import in_logarithms
from transcription._search._search import Search
from transcription._search._shooting import shoot
from transcription._search._stage import COLD, OBJECTIVE_SIZE, Stage
from transcription._search._starts import simulated

__all__ = ["COLD", "OBJECTIVE_SIZE", "Search", "Stage", "estimate", "in_logarithms", "shoot", "simulated"]
