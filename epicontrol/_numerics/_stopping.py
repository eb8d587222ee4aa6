"""When a method's loop of solve, estimate and refine ends, and what it then reports."""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from itertools import dropwhile
from typing import NamedTuple

from epicontrol._base import SolveError
from epicontrol._numerics._replay import Replay, with_replay
from epicontrol._numerics._solution import CONVERGED, FAILED, Solution

UNSEEN = 1e-2  # of `tol`: the error left by an iteration on a fixed mesh, which no estimate sees
USABLE = 1e-3  # An answer that is known less well than this is none.
NO_OPTIMUM = "the search stopped before it reached an optimum"  # how the message of such an answer begins
_MOST_ROUNDS = 16  # A round halves the error at least, so these span five orders of magnitude even at a jump.
_PATIENCE = 3  # rounds in which the error must halve. One is too few: a finer mesh can first reveal more error.


class Stop(Enum):
    ACCURATE = "the estimate and the replay are within tol"
    MODEL = "the replay shows a fault of the model, which no mesh can mend"
    UNSETTLED = "the iteration does not settle"
    STALLED = "refining no longer helps"
    ROUNDS = "the rounds of refinement are used up"
    SIZE = "a finer mesh would pass the limit on its size"


class Round(NamedTuple):
    """An answer is replayed only once its method is content with it."""

    error: float
    replayed: Replay | None = None
    settled: bool = True  # so that the error is the mesh's, and not the iteration's

    def with_replay(self, replayed: Replay) -> "Round":
        return self._replace(error=replayed.at_least(self.error), replayed=replayed)


def reason_to_stop(rounds: Sequence[Round], tol: float) -> Stop | None:
    error, replayed, settled = rounds[-1]
    if replayed and replayed.model_at_fault:
        return Stop.MODEL
    if replayed and not replayed.fault and error <= tol:
        return Stop.ACCURATE
    if not settled and len(rounds) > 1:  # The first round is only a rough solve.
        return Stop.UNSETTLED
    # A replay measures more than an estimate, so progress is counted anew from the first one.
    earlier = (list(dropwhile(lambda each: each.replayed is None, rounds)) or rounds)[-1 - _PATIENCE : -1]
    if len(earlier) == _PATIENCE and error > max(tol, max(each.error for each in earlier) / 2):
        return Stop.STALLED
    return Stop.ROUNDS if len(rounds) >= _MOST_ROUNDS else None


def concluded(solution: Solution, error: float, replayed: Replay, reason: Stop | SolveError, tol: float) -> Solution:
    """A round's solution with its status. Its message comes in as the size of its mesh."""
    error = replayed.at_least(error)
    status, message, objective = CONVERGED, solution.message, solution.objective
    if replayed.model_at_fault or (replayed.trajectory is None and replayed.fault):
        status, message, objective = FAILED, replayed.fault, None
    elif not error <= tol:
        status, message = FAILED, f"did not reach tol = {tol:g}: the error is about {error:.1e} on {message}"
        if isinstance(reason, Stop):
            message += f", and {reason.value}"
        else:
            message, objective = f"{reason}. It {message}", objective if error <= USABLE else None
    solution = replace(solution, status=status, message=message, objective=objective, error_estimate=error)
    return with_replay(solution, replayed)
