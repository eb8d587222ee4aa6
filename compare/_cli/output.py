"""Results go to standard output. Progress, warnings and errors go to standard error."""

import errno
import io
import json
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from epicontrol._base import Count, listening
from epicontrol._display import Block, Presentable

_LOG_INTERVAL = 10.0  # Progress lines come this many seconds apart if standard error is not a terminal.
_lost: list[OSError] = []  # These errors kept some output from being written.


def prepare_streams() -> None:
    """Make both streams safe to use. A character that a legacy code page lacks is then escaped, and is no error."""
    _lost.clear()
    # Python has None for a stream that was closed from the start. Results must then fail; remarks need not.
    sys.stdout = sys.stdout or Path(os.devnull).open(encoding="utf-8")  # noqa: SIM115
    sys.stderr = sys.stderr or Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def lost_output() -> OSError | None:
    return _lost[0] if _lost else None


@contextmanager
def writing_to(stream: TextIO) -> Iterator[None]:
    """If the stream fails, record the error and go on, since the command may still have files to write.

    A closed pipe is no error, because a reader such as `head` may leave early.
    """
    try:
        yield
        stream.flush()
    except OSError as error:
        closed_pipe = isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)
        if not closed_pipe:
            _lost.append(error)
        with suppress(OSError, ValueError):  # What is left in the buffer would fail again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def complain(kind: str, message: str) -> None:
    with writing_to(sys.stderr):
        print("\n".join(f"{kind}: {line}" for line in message.splitlines()), file=sys.stderr)


def emit(text: str) -> None:
    with writing_to(sys.stdout):
        print(text)


def emit_json(document: dict[str, Any]) -> None:
    emit(json.dumps(document, indent=2, allow_nan=False))


def emit_blocks(blocks: Sequence[Block]) -> None:
    from rich.console import Console

    from epicontrol._display import print_blocks

    class Output(Console):
        def on_broken_pipe(self) -> None:
            raise BrokenPipeError

    with writing_to(sys.stdout):
        print_blocks(blocks, Output(width=None if sys.stdout.isatty() or "COLUMNS" in os.environ else 120))


def present(result: Presentable, as_json: bool, as_latex: bool = False) -> None:
    if as_json:
        emit_json(result.to_dict())
    elif as_latex:
        with writing_to(sys.stdout):  # The document declares UTF-8, whatever the console's code page.
            sys.stdout.buffer.write(result.to_latex().encode())
    else:
        emit_blocks(result._blocks())


@contextmanager
def progress(title: str) -> Iterator[None]:
    """Show the progress of the work inside: as a bar on a terminal, and otherwise as a line now and then."""
    if not sys.stderr.isatty():
        due = time.monotonic() + _LOG_INTERVAL / 2

        def log(text: str) -> None:
            nonlocal due
            if time.monotonic() > due:
                due = time.monotonic() + _LOG_INTERVAL
                complain(title, text)

        with listening(log):
            yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

    columns = (
        BarColumn(20),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=4
    ) as bar:
        task = bar.add_task(title, total=None)

        def update(text: str) -> None:
            counts: dict[str, Any] = {"completed": text.done, "total": text.total} if isinstance(text, Count) else {}
            bar.update(task, description=f"{title}: {text}", **counts)

        with listening(update):
            yield
