"""Allow one writer at a time in a folder. The system holds the lock, and releases it if the writer is killed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epicontrol import ProblemError

_LOCK = ".epicontrol-lock"


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. The same thread may enter again.

    Nothing is left behind, not even the folder if it is new and stays empty.
    """
    from filelock import FileLock, Timeout

    place = folder.resolve()
    created = [path for path in (place, *place.parents) if not path.exists()]
    place.mkdir(parents=True, exist_ok=True)
    lock = FileLock(place / _LOCK, timeout=0, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise ProblemError(
            f"{folder} is in use: another run is writing to it; wait for that, or choose another folder"
        ) from None
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with suppress(OSError):  # Windows cannot delete an open file; there the release does it.
                (place / _LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for path in created:
                path.rmdir()
