"""Keeps calls that may block off the GUI's thread."""

import threading
from collections.abc import Callable
from contextlib import suppress

import tango
from taurus.external.qt import Qt

from device_servers.core.failures import describe


class Job(Qt.QObject):  # type: ignore[misc]
    """Runs one call at a time in a thread, and signals the outcome in the GUI's."""

    done = Qt.pyqtSignal(object)
    failed = Qt.pyqtSignal(str)
    _thread: threading.Thread | None = None

    def start(self, call: Callable[[], object]) -> bool:
        """False if the last call is still running."""
        if self._thread is not None and self._thread.is_alive():
            return False
        self._thread = threading.Thread(target=self._run, args=(call,), daemon=True)
        self._thread.start()
        return True

    def _run(self, call: Callable[[], object]) -> None:
        with tango.EnsureOmniThread(), suppress(RuntimeError):  # The window may be gone.
            try:
                result = call()
            except Exception as error:
                self.failed.emit(cause_of(error))
            else:
                self.done.emit(result)


def cause_of(error: object) -> str:
    """An error's text on one line."""
    return " ".join((describe(error) if isinstance(error, tango.DevFailed) else str(error)).split())
