"""An instrument's background thread."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

Context = Callable[[], AbstractContextManager[Any]]

_STANDBY_SECONDS = 1.5
"""How long a worker sleeps on after it was relieved. Polls do that at least once a second."""


class Worker:
    """Runs `step`, which returns the seconds until it is due again, and must never raise."""

    def __init__(self, step: Callable[[], float], name: str) -> None:
        self.wakes = 0
        self._step = step
        self._name = name
        self._relief = (-1, 0.0)
        self._is_stopped = False
        self._woken = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, within: Context) -> None:
        if self._thread is None:
            thread = threading.Thread(target=self._run, args=[within], name=self._name, daemon=True)
            thread.start()
            self._thread = thread

    def wake(self) -> None:
        self.wakes += 1
        self._woken.set()

    def relieve(self, wakes: int) -> None:
        """Another thread has done all that was due at that count, and will come back for more."""
        self._relief = wakes, time.monotonic() + _STANDBY_SECONDS

    def stop(self) -> None:
        self._is_stopped = True
        self.wake()

    def join(self, seconds: float) -> None:
        if (thread := self._thread) and thread is not threading.current_thread():
            thread.join(seconds)

    def _run(self, within: Context) -> None:
        with within():
            while True:
                self._woken.clear()
                if self._is_stopped:
                    return
                pause = self._step()
                while pause > 0 and not self._woken.wait(pause):
                    wakes, until = self._relief
                    pause = until - time.monotonic() if wakes == self.wakes else 0
