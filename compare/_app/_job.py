"""Work on a thread of its own, so that the page can show its progress and stop it."""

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
        self._progress, self._button = "starting", threading.Event()
        thread = ThreadPoolExecutor(1)
        self._outcome = thread.submit(self._do, work)
        thread.shutdown(wait=False)

    def _do(self, work: Callable[[], Value]) -> Value:
        with listening(lambda text: setattr(self, "_progress", text)), stopped_by(self._button):
            return work()

    def watch(self, title: str) -> None:
        """Any click, edit or closed tab makes Streamlit raise out of this loop, and that stops the work."""
        try:
            with (place := st.empty()).container():
                st.button("Stop")
                line = st.empty()
            while not wait([self._outcome], _REFRESH).done:
                line.text(f"{title}: {self._progress}")
            place.empty()
        finally:
            self._button.set()

    def result(self) -> Value:
        """If it is still running, what it has found so far."""
        self._button.set()
        return self._outcome.result()
