"""A child process that can tell how it ended and what it printed."""

import signal
import subprocess
from pathlib import Path
from typing import Any

_SHOWN_CHARACTERS = 20_000


class Process(subprocess.Popen[bytes]):
    """Its output goes to the file `log`, or without one to our own."""

    def __init__(self, name: str, command: list[str], log: Path | None, **options: Any) -> None:
        self.name = name
        self._log = log
        self._output = ""
        self._signals_sent: set[int] = set()
        if log is None:
            super().__init__(command, stdin=subprocess.DEVNULL, **options)
            return
        with log.open("wb") as file:
            super().__init__(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options)

    def send_signal(self, sig: int) -> None:
        if self.poll() is None:
            self._signals_sent.add(sig)
        super().send_signal(sig)

    def has_crashed(self) -> bool:
        """Whether it died of a signal that was not sent through this object."""
        status = self.poll()
        return status is not None and status < 0 and -status not in self._signals_sent

    def output(self) -> str:
        """What it has printed. Once the log is removed, what was last read from it."""
        if self._log and self._log.exists():
            self._output = self._log.read_text(errors="replace")
        return self._output

    def report(self) -> str:
        """How it ended, and the end of its output."""
        output = self.output().strip()[-_SHOWN_CHARACTERS:]
        summary = f"{self.name} {describe_status(self.poll())}."
        return f"{summary} Its output:\n{output}" if output else summary


def describe_status(status: int | None) -> str:
    if status is None:
        return "is still running"
    if status < 0:
        return f"died of signal {-status} ({signal.strsignal(-status)})"
    return f"ended with exit code {status}"
