"""From rough starts to an optimum within `tol`: solve, estimate, decide, refine."""

from transcription._search._estimate import estimate
from transcription._search._iterate import Iterate, read_iterate, read_values, variable_sizes
from transcription._search._search import Search
from transcription._search._shooting import shoot
from transcription._search._stage import COLD, Stage

__all__ = ["COLD", "Iterate", "Search", "Stage", "estimate", "read_iterate", "read_values", "shoot", "variable_sizes"]
