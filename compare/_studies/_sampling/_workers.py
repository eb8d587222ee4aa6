"""Run jobs in this process, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from itertools import islice

from compare._studies._sampling._sample import Job, Sample, run_job
from epicontrol import ProblemError, SolveError

_IN_FLIGHT = 256  # At most this many jobs are handed over at a time, so that memory does not grow with the study.
_WATCH_INTERVAL = 1.0  # This many seconds pass between two looks at a cluster's workers.


def finished(jobs: Iterable[Job], executor: Executor | None) -> Iterator[list[Sample]]:
    """Yield each job's samples, in the order in which the jobs finish."""
    if executor is None:
        yield from map(run_job, jobs)
        return
    waiting = iter(jobs)
    running: set[Future[list[Sample]]] = set()
    try:
        while True:
            running |= {executor.submit(run_job, job) for job in islice(waiting, _IN_FLIGHT - len(running))}
            if not running:
                return
            # On Windows, Ctrl-C is heard only if the wait has a timeout.
            done, running = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
            # Yield the jobs that succeeded first, so that they are saved before a failure is raised.
            for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
                yield _result(future)
    except BrokenExecutor as error:
        raise _lost(error) from None
    finally:
        for future in running:
            future.cancel()


def _result(future: Future[list[Sample]]) -> list[Sample]:
    """A sample's own failure is a result. What is raised here is a fault of the workers, so the job is not counted."""
    try:
        return future.result()
    except Exception as error:
        raise _lost(error) from error


def _lost(error: Exception) -> SolveError:
    return SolveError(
        f"a worker failed ({type(error).__name__}: {error}); if the study has a folder, running it again resumes it"
    )


@contextmanager
def local_processes(jobs: int) -> Iterator[Executor | None]:
    """Yield a pool of this many processes, or None if one is enough.

    The processes are always spawned, so that every system behaves as Windows must.
    """
    if jobs == 1:
        yield None
        return
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(jobs, 61), multiprocessing.get_context("spawn"), _serve_parent)  # Windows allows 61.
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - before:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        if parent:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def cluster(address: str, warn: Callable[[str], None]) -> Iterator[Executor]:
    """Yield the executor of a Dask cluster. Meanwhile, warn if its workers are missing or badly set up."""
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError(
            '--scheduler needs Dask; in the folder of epicontrol, run: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(f"no Dask scheduler answers at {address}: {error}") from None
    ended = threading.Event()

    def watch() -> None:
        last_advice = ""
        with suppress(Exception):  # A scheduler that has gone is reported by the jobs themselves.
            while not ended.is_set():
                advice = _advice(list(client.nthreads().values()), address)
                if advice and advice != last_advice:
                    warn(advice)
                last_advice = advice
                ended.wait(_WATCH_INTERVAL)

    with client:
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield client.get_executor(pure=False)
        finally:
            ended.set()


def _advice(threads: list[int], address: str) -> str:
    """Return a warning about workers with these numbers of threads, or an empty string if all is well."""
    command = f"on each machine, run: dask worker {address} --nworkers -1 --nthreads 1"
    if not threads:
        return f"the Dask scheduler has no workers, so the study waits; {command}"
    if max(threads) > 1:
        return f"a Dask worker with {max(threads)} threads uses one core, since solves in threads take turns; {command}"
    return ""
