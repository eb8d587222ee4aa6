"""A budget says how much time and work a computation may still use.

Work is counted by the code that does it, in units of about a microsecond on a laptop. No clock enters that count, so a
solve without a time limit ends at the same point on every machine.

Each public function opens one budget with `solving`, and passes it to all that it calls. A caller can narrow the budget
for a part of its work, as in `with budget.share(0.25):`.
"""

import math
import numbers
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import NamedTuple

from epicontrol._base._errors import ProblemError, SolveError
from epicontrol._base._process import forget_interrupt, interrupted, numerical_work, stop_requested
from epicontrol._base._stop import Stop

# This much work is allowed for checking the best answer so far, once a solve has had to stop.
_GRACE = 2e6


class OutOfBudget(SolveError):
    """The work had to stop, at a limit or because the user asked."""

    _stop = Stop.BUDGET


class _Limits(NamedTuple):
    deadline: float  # This is a reading of `time.monotonic`.
    most_work: float = math.inf
    keeps_results: bool = False  # Ctrl-C then ends the work as a limit does, so that its results can be kept.
    ignores_requests: bool = False  # Ctrl-C and the Stop button then have no effect.


class Budget:
    """A budget without a time limit has no limit on work either, until `at_most` sets one."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._spent = 0.0
        self._limits = _Limits(math.inf if time_limit is None else time.monotonic() + time_limit)

    @property
    def seconds_left(self) -> float:
        return self._limits.deadline - time.monotonic()

    @property
    def work_left(self) -> float:
        return self._limits.most_work - self._spent

    def spend(self, work: float) -> None:
        self._spent += work

    def exhausted(self) -> str:
        """Say why the work must stop. The text is empty if it may go on."""
        if not self._limits.ignores_requests and stop_requested():
            return "stopped on request"
        if self.work_left <= 0:
            return "stopped at the limit on work; give a time limit to let it try for longer"
        if self.seconds_left <= 0:
            return "stopped at the time limit"
        return ""

    def check(self) -> None:
        """Raise if the work must stop. Each long loop calls this."""
        reason = self.exhausted()
        if not reason:
            return
        if interrupted() and not self._limits.keeps_results:
            raise KeyboardInterrupt
        raise OutOfBudget(reason)

    def at_most(self, work: float) -> AbstractContextManager[None]:
        """Limit the work, unless there is a time limit: a user who gives one has said how long to try."""
        if math.isfinite(self.seconds_left):
            return nullcontext()
        return self._within(self._limits._replace(most_work=self._spent + min(work, self.work_left)))

    def share(self, fraction: float) -> AbstractContextManager[None]:
        """Allow this fraction of the time and of the work that are left."""
        deadline = time.monotonic() + fraction * self.seconds_left
        most_work = self._spent + fraction * self.work_left
        return self._within(self._limits._replace(deadline=deadline, most_work=most_work))

    def grace(self) -> AbstractContextManager[None]:
        """Allow a little more work whatever has stopped the search, so that its answer can be checked."""
        if not self.exhausted():
            return nullcontext()
        most_work = self._spent + _GRACE
        return self._within(self._limits._replace(deadline=math.inf, most_work=most_work, ignores_requests=True))

    def keeping_results(self) -> AbstractContextManager[None]:
        """Let Ctrl-C raise `OutOfBudget`, which the solvers catch in order to report what they have."""
        return self._within(self._limits._replace(keeps_results=True))

    @contextmanager
    def optional(self) -> Iterator[None]:
        """Let Ctrl-C end this part of the work without ending the program."""
        with self.keeping_results():
            yield
        forget_interrupt()

    @contextmanager
    def _within(self, narrower: _Limits) -> Iterator[None]:
        outer = self._limits
        self._limits = narrower
        try:
            yield
        finally:
            self._limits = outer


@contextmanager
def solving(time_limit: float | None = None) -> Iterator[Budget]:
    """Take sole use of the numerical libraries, and open a budget."""
    with numerical_work():
        yield Budget(time_limit)


def check_settings(tol: float, time_limit: float | None = None) -> None:
    if not (isinstance(tol, numbers.Real) and 1e-12 <= tol <= 0.1):
        raise ProblemError(f"tol must be a number from 1e-12 to 0.1, not {tol!r}")
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and time_limit > 0):
        raise ProblemError(f"the time limit must be a positive number of seconds, not {time_limit!r}")
