"""An instrument's background thread, which exists only while nobody else does its work."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from protocols.live import crowd

Context = Callable[[], AbstractContextManager[Any]]

_JOIN_SECONDS = 0.3
_STANDBY_SECONDS = 1.5
"""How long after it was last relieved a worker returns. Polls do that at least once a second."""
_WATCH_SECONDS = 0.5


class Worker:
    """Runs `step`, which returns the seconds until it is due again."""

    def __init__(self, step: Callable[[], float], name: str) -> None:
        self.relieved_until = 0.0
        self.wakes = 0
        self._step = step
        self._name = name
        self._within: Context = nullcontext
        self._is_open = False
        self._woken = threading.Event()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def start(self, within: Context) -> None:
        self._within, self._is_open = within, True
        self.wake()

    def wake(self) -> None:
        with self._lock:
            self.relieved_until = 0.0
            self.wakes += 1
            self._woken.set()
            if self._is_open and self._thread is None:
                thread = threading.Thread(target=self._run, name=self._name, daemon=True)
                try:
                    thread.start()
                except RuntimeError:  # The system has no thread to spare.
                    if self not in _resting:  # Otherwise `_watch` tries again.
                        raise
                else:
                    self._thread = thread
                    _resting.discard(self)

    def relieve(self, wakes: int) -> None:
        """Another thread has done all that was due at that count, and will come back for more."""
        with self._lock:
            if self.wakes == wakes:
                self.relieved_until = time.monotonic() + _STANDBY_SECONDS

    def stop(self) -> None:
        with self._lock:
            self._is_open = False
            self._woken.set()
            _resting.discard(self)

    def join(self) -> None:
        if (thread := self._thread) and thread is not threading.current_thread():
            thread.join(_JOIN_SECONDS)  # It may be stuck in an attempt to connect.

    def _run(self) -> None:
        crowd.join()
        with self._within():
            while self._is_open:
                self._woken.clear()
                if (pause := self._step()) > 0 and not self._woken.wait(pause) and self._rest():
                    return

    def _rest(self) -> bool:
        with self._lock:
            if self._woken.is_set() or not self._is_open or time.monotonic() > self.relieved_until:
                return False
            self._thread = None
            _resting.add(self)
        if _is_watched.acquire(blocking=False):
            threading.Thread(target=_watch, name="watching polls", daemon=True).start()
        return True


_resting: set[Worker] = set()
_is_watched = threading.Lock()


def _watch() -> None:
    """Nobody tells us when polling stops."""
    while True:
        time.sleep(_WATCH_SECONDS)
        now = time.monotonic()
        for worker in _resting.copy():
            if now > worker.relieved_until:
                worker.wake()
