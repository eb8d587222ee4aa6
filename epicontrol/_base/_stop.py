"""A solve ends for one of these reasons. Code decides by the reason, and never by the words of a message."""

from enum import Enum


class Stop(Enum):
    ACCURATE = "the estimate and the replay are within tol"

    # The control is sound, but it is known less well than was asked.
    UNSETTLED = "the iteration does not settle"
    STALLED = "refining no longer helps"
    ROUNDS = "the rounds of refinement are used up"
    SIZE = "a finer mesh would pass the limit on its size"
    BUDGET = "the time or the work is used up, or the user asked to stop"
    SOLVER = "IPOPT found no solution on the next mesh"
    NO_OPTIMUM = "the search stopped before it reached an optimum"
    VIOLATION = "the replay exceeds a constraint"

    # The control is no answer, if there is one at all.
    CONTRADICTED = "the replay contradicts the answer"
    MODEL = "the replay shows a fault of the model, which no mesh can mend"
    UNMET = "the constraints were not met, and may be infeasible"
    INFEASIBLE = "the constraints were shown to conflict"
    ERROR = "the method could not go on"

    @property
    def is_inaccurate(self) -> bool:
        """Say whether all that is wrong with the answer is its accuracy."""
        return self in _INACCURATE


_INACCURATE = (
    Stop.UNSETTLED, Stop.STALLED, Stop.ROUNDS, Stop.SIZE, Stop.BUDGET, Stop.SOLVER, Stop.NO_OPTIMUM, Stop.VIOLATION,
)  # fmt: skip
