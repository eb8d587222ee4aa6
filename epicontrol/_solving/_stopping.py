"""Both methods repeat one loop: solve on a mesh, estimate the error, and refine. This says when that loop ends."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import dropwhile
from typing import NamedTuple

from epicontrol._base import SolveError, Stop
from epicontrol._simulation import CONVERGED, Replay, Solution, solution_failed, with_replay

UNSEEN = 1e-2  # An iteration on a fixed mesh leaves an error of this share of `tol`, which no estimate sees.
USABLE = 1e-3  # An answer that is known less well than this is none.
_MOST_ROUNDS = 16  # A round halves the error at least, so these span five orders of magnitude even at a jump.
_PATIENCE = 3  # The error must halve within this many rounds. One is too few, as a finer mesh can reveal more error.
_APART, _LEAST_APART = 10, 1e-5  # Objectives that are closer than so many times `tol`, or than this, are one optimum.


class Round(NamedTuple):
    """This is the outcome on one mesh. An answer is replayed only once its method is content with it."""

    error: float
    replayed: Replay | None = None
    settled: bool = True  # The iteration has converged, so the error is that of the mesh.

    def with_replay(self, replayed: Replay) -> "Round":
        return self._replace(error=replayed.at_least(self.error), replayed=replayed)


def reason_to_stop(rounds: Sequence[Round], tol: float) -> Stop | None:
    error, replayed, settled = rounds[-1]
    if replayed and replayed.model_at_fault:
        return Stop.MODEL
    if replayed and replayed.stop is None and error <= tol:
        return Stop.ACCURATE
    if not settled and len(rounds) > 1:  # The first round is only a rough solve.
        return Stop.UNSETTLED
    # A replay measures more than an estimate, so progress is counted anew from the first one.
    comparable = list(dropwhile(lambda each: each.replayed is None, rounds)) or rounds
    earlier = comparable[-1 - _PATIENCE : -1]
    if len(earlier) == _PATIENCE and error > max(tol, max(each.error for each in earlier) / 2):
        return Stop.STALLED
    return Stop.ROUNDS if len(rounds) >= _MOST_ROUNDS else None


def concluded(
    solution: Solution, mesh: str, error: float, replayed: Replay, reason: Stop | SolveError, tol: float
) -> Solution:
    """Give a round's solution its status and its message. `mesh` is a text such as "40 elements"."""
    error = replayed.at_least(error)
    solution = replace(solution, status=CONVERGED, message=mesh, error_estimate=error, _stop=Stop.ACCURATE)
    missed = f"did not reach tol = {tol:g}: the error is about {error:.1e} on {mesh}"
    if replayed.stop is Stop.MODEL:
        solution = replace(solution_failed(solution, Stop.MODEL, replayed.fault), objective=None)
    elif not error <= tol and isinstance(reason, Stop):
        solution = solution_failed(solution, reason, f"{missed}, and {reason.value}")
    elif not error <= tol and isinstance(reason, SolveError):
        stop = reason._stop if reason._stop.is_inaccurate else Stop.SOLVER
        solution = solution_failed(solution, stop, f"{reason}. It {missed}")
        solution = replace(solution, objective=solution.objective if error <= USABLE else None)
    return with_replay(solution, replayed)


def distinct_worse(sign: int, best: float, others: Iterable[float], tol: float) -> tuple[float, ...]:
    """Return the other local optima: the objectives that are clearly worse than `best`, and than each other."""
    kept, margin = [best], max(_APART * tol, _LEAST_APART)
    for value in sorted(others, key=lambda value: sign * value):
        if sign * (value - kept[-1]) > margin * max(abs(value), abs(kept[-1])):
            kept.append(value)
    return tuple(kept[1:])
