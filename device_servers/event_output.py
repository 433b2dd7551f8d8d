"""Sends the events' log to standard error, which systemd and Tango's Starter both keep."""

import atexit
import functools
import logging
import os
import queue
import threading
from contextlib import suppress

from protocols.live import event_log

_STANDARD_ERROR = 2
_MOST_WAITING = 10_000
_EXIT_SECONDS = 1.0


class _Writer(logging.Handler):
    """It has a thread, so that a full pipe or a paused terminal holds up no instrument."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write, name="event output", daemon=True)
        self._thread.start()
        atexit.register(self._finish)

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() < _MOST_WAITING:
            self._lines.put(f"{record.getMessage()}\n")

    def _write(self) -> None:
        while line := self._lines.get():
            with suppress(OSError):  # Not `sys.stderr`, whose lock Python needs in order to exit.
                os.write(_STANDARD_ERROR, line.encode(errors="backslashreplace"))

    def _finish(self) -> None:
        self._lines.put("")
        self._thread.join(_EXIT_SECONDS)


@functools.cache
def log_events_to_stderr() -> None:
    log = logging.getLogger(event_log.__name__)
    log.addHandler(_Writer())
    log.setLevel(logging.INFO)
    log.propagate = False
