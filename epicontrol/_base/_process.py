"""Some things belong to the whole process and not to one solve: Ctrl-C, and the state of the numerical libraries."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_stop_button: ContextVar[threading.Event | None] = ContextVar("stop_button", default=None)
_interrupted = False  # This is true while a Ctrl-C is being held back.
_one_at_a_time = threading.RLock()  # Pyomo, SymPy's caches and MUMPS are not safe across threads.


@contextmanager
def numerical_work() -> Iterator[None]:
    """Keep other threads out, use one BLAS thread, and hold back Ctrl-C.

    NumPy's warnings are off, since the solvers try wild values on purpose and test the results themselves.
    """
    import numpy as np

    with _one_at_a_time, _blas().limit(limits=1), deferred_interrupt(), np.errstate(all="ignore"):
        yield


@cache
def _blas() -> Any:
    """Return the controller of BLAS threads. The matrices here are small, so threads would only wait for each other."""
    import scipy.linalg  # noqa: F401  # The controller finds only the libraries that are loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def interrupted() -> bool:
    return _interrupted


def forget_interrupt() -> None:
    global _interrupted
    _interrupted = False


def stop_requested() -> bool:
    """Say whether the user has pressed Ctrl-C, or the web page's Stop button."""
    button = _stop_button.get()
    return _interrupted or (button is not None and button.is_set())


@contextmanager
def stopped_by(button: threading.Event) -> Iterator[None]:
    """Let this event stop the work on the present thread, which Ctrl-C does not reach."""
    token = _stop_button.set(button)
    try:
        yield
    finally:
        _stop_button.reset(token)


@contextmanager
def deferred_interrupt() -> Iterator[None]:
    """Hold a first Ctrl-C back until `Budget.check`. Inside CasADi or IPOPT it would become a solver's failure."""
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
    except KeyboardInterrupt:  # This one may carry a result, so it is not replaced.
        forget_interrupt()
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _interrupted:
            forget_interrupt()
            raise KeyboardInterrupt from None
