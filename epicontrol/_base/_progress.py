"""Long work reports its progress as short texts. As with logging, whoever wants to show them sets a listener."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


class Count(str):
    """A progress bar can show this kind of report."""

    done: int
    total: int


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Put a name before each progress report from within."""
    outer = _listener.get()

    def forward(text: str) -> None:
        if outer:
            outer(f"{name}: {text}")

    report_progress(name)
    with listening(forward):
        yield


def report_count(done: int, total: int) -> None:
    count = Count(f"{done} of {total}")
    count.done, count.total = done, total
    report_progress(count)


def report_progress(text: str) -> None:
    listener = _listener.get()
    if listener:
        listener(text)
