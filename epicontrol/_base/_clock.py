"""What surrounds every solve: its time limit, Ctrl-C, progress reports, and sole use of the numerical libraries."""

import math
import numbers
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from epicontrol._base._errors import ProblemError, SolveError

_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_interrupted = False  # by a Ctrl-C that is being held
_one_at_a_time = threading.RLock()  # Pyomo, SymPy's caches and MUMPS are not safe across threads.


class Count(str):
    """A progress report that a bar can show."""

    done: int
    total: int


class OutOfTime(SolveError):
    def __init__(self, message: str = "stopped at the time limit", solution: Any = None) -> None:
        super().__init__(message, solution)


def check_settings(tol: float, time_limit: float | None = None) -> None:
    if not (isinstance(tol, numbers.Real) and 1e-12 <= tol <= 0.1):
        raise ProblemError(f"tol must be a number from 1e-12 to 0.1, not {tol!r}")
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and time_limit > 0):
        raise ProblemError(f"the time limit must be a positive number of seconds, not {time_limit!r}")


@contextmanager
def solving(time_limit: float | None = None) -> Iterator[None]:
    """Run numerical work that calls `check_time` often. An inner limit never extends an outer one."""
    outermost = _deadline.get() is None
    with _one_at_a_time:
        seconds = min(time_left(), math.inf if time_limit is None else time_limit)
        token = _deadline.set(time.monotonic() + seconds)
        try:
            if outermost:
                with _blas().limit(limits=1), deferred_interrupt():
                    yield
            else:
                yield
        finally:
            _deadline.reset(token)


def time_left() -> float:
    deadline = _deadline.get()
    return math.inf if deadline is None else deadline - time.monotonic()


def interrupted() -> bool:
    return _interrupted


def must_stop() -> bool:
    return _interrupted or time_left() <= 0


def check_time() -> None:
    if must_stop():
        raise KeyboardInterrupt if _interrupted else OutOfTime()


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
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _interrupted:
            _interrupted = False
            raise KeyboardInterrupt from None
