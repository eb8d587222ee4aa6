"""What surrounds every solve: its limits, Ctrl-C, progress reports, and sole use of the numerical libraries."""

import math
import numbers
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple

from epicontrol._base._errors import ProblemError, SolveError

_GRACE = 2e6  # work, for checking the best answer so far once a solve has had to stop


class _Limits(NamedTuple):
    deadline: float = math.inf
    work: float = math.inf  # the count of `spend` at which to stop
    winding_down: bool = False  # Ctrl-C then ends the work as a limit does, so that its results can be kept.
    finishing: bool = False  # Then nothing but the work counts.


_limits: ContextVar[_Limits | None] = ContextVar("limits", default=None)
_stop_button: ContextVar[threading.Event | None] = ContextVar("stop_button", default=None)
_spent = 0.0
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_interrupted = False  # by a Ctrl-C that is being held
_one_at_a_time = threading.RLock()  # Pyomo, SymPy's caches and MUMPS are not safe across threads.


class Count(str):
    """A progress report that a bar can show."""

    done: int
    total: int


class OutOfTime(SolveError):
    """The work had to stop: at a limit, or because the user asked."""


def check_settings(tol: float, time_limit: float | None = None) -> None:
    if not (isinstance(tol, numbers.Real) and 1e-12 <= tol <= 0.1):
        raise ProblemError(f"tol must be a number from 1e-12 to 0.1, not {tol!r}")
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and time_limit > 0):
        raise ProblemError(f"the time limit must be a positive number of seconds, not {time_limit!r}")


@contextmanager
def solving(time_limit: float | None = None, work: float = math.inf) -> Iterator[None]:
    """Run numerical work that calls `check_time` often. An inner limit never extends an outer one.

    A limit on time takes the place of that on work: a user who gives one has said how long to try.
    """
    outermost = _limits.get() is None
    with _one_at_a_time:
        seconds = min(time_left(), math.inf if time_limit is None else time_limit)
        work = min(work_left(), work if math.isinf(seconds) else math.inf)
        with _limited(deadline=time.monotonic() + seconds, work=_spent + work):
            if outermost:
                with _blas().limit(limits=1), deferred_interrupt():
                    yield
            else:
                yield


def sharing(share: float) -> AbstractContextManager[None]:
    """Allow this share of the time and the work that are left."""
    return _limited(deadline=time.monotonic() + share * time_left(), work=_spent + share * work_left())


@contextmanager
def _limited(**changes: Any) -> Iterator[None]:
    token = _limits.set(_in_force()._replace(**changes))
    try:
        yield
    finally:
        _limits.reset(token)


def _in_force() -> _Limits:
    return _limits.get() or _Limits()


def winding_down() -> AbstractContextManager[None]:
    return _limited(winding_down=True)


@contextmanager
def skippable() -> Iterator[None]:
    """For extra work, which a Ctrl-C ends without ending the program."""
    global _interrupted
    with winding_down():
        yield
    _interrupted = False


def finishing() -> AbstractContextManager[None]:
    """For checking an answer, which is worth a little more work whatever has stopped the search."""
    return _limited(deadline=math.inf, work=_spent + _GRACE, finishing=True) if must_stop() else nullcontext()


@contextmanager
def stopped_by(button: threading.Event) -> Iterator[None]:
    """For a solve on another thread, which Ctrl-C does not reach."""
    token = _stop_button.set(button)
    try:
        yield
    finally:
        _stop_button.reset(token)


def spend(work: float) -> None:
    """Count work, in units of about a microsecond on a laptop. No clock enters the count."""
    global _spent
    _spent += work


def time_left() -> float:
    return _in_force().deadline - time.monotonic()


def work_left() -> float:
    return _in_force().work - _spent


def interrupted() -> bool:
    return _interrupted


def must_stop() -> str:
    """Why; or nothing."""
    limits, button = _in_force(), _stop_button.get()
    if not limits.finishing and (_interrupted or (button and button.is_set())):
        return "stopped on request"
    if _spent >= limits.work:
        return "stopped at the limit on work; give a time limit to let it try for longer"
    return "stopped at the time limit" if time.monotonic() >= limits.deadline else ""


def check_time() -> None:
    if reason := must_stop():
        raise KeyboardInterrupt if _interrupted and not _in_force().winding_down else OutOfTime(reason)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Put a name before the progress reports from within."""
    outer = _listener.get()
    report_progress(name)
    with listening(lambda text: outer(f"{name}: {text}") if outer else None):
        yield


def report_count(done: int, total: int) -> None:
    count = Count(f"{done} of {total}")
    count.done, count.total = done, total
    report_progress(count)


def report_progress(text: str) -> None:
    if listener := _listener.get():
        listener(text)


@cache
def _blas() -> Any:
    """The systems here are small, so BLAS threads would only wait for one another."""
    import scipy.linalg  # noqa: F401  # The controller finds only the libraries that are loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def deferred_interrupt() -> Iterator[None]:
    """Hold a first Ctrl-C until `check_time`: raised inside CasADi or IPOPT, it would become a solver failure."""
    global _interrupted
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def note(*_: object) -> None:
        global _interrupted
        _interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    except KeyboardInterrupt:  # It may carry a result, so it is not replaced.
        _interrupted = False
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _interrupted:
            _interrupted = False
            raise KeyboardInterrupt from None
