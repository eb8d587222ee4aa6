"""Do the work on a thread of its own, so that the page can show its progress and stop it."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Generic, TypeVar

import streamlit as st

from epicontrol._base import listening, stopped_by

Value = TypeVar("Value")
_REFRESH = 0.2  # seconds


class BackgroundJob(Generic[Value]):
    def __init__(self, work: Callable[[], Value]) -> None:
        self._progress = "starting"
        self._stop = threading.Event()
        thread = ThreadPoolExecutor(1)
        self._outcome = thread.submit(self._do, work)
        thread.shutdown(wait=False)

    def _do(self, work: Callable[[], Value]) -> Value:
        with listening(self._note_progress), stopped_by(self._stop):
            return work()

    def _note_progress(self, text: str) -> None:
        self._progress = text

    def watch(self, title: str) -> None:
        """Show the progress until the work ends.

        Any click, edit or closed tab makes Streamlit raise out of this loop, and that stops the work.
        """
        try:
            place = st.empty()
            with place.container():
                st.button("Stop")
                line = st.empty()
            while not wait([self._outcome], _REFRESH).done:
                line.text(f"{title}: {self._progress}")
            place.empty()
        finally:
            self._stop.set()

    def result(self) -> Value:
        """Return the result. Work that is still running is stopped, and gives what it has found so far."""
        self._stop.set()
        return self._outcome.result()
