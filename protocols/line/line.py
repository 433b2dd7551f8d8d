"""The one owner of a port in this process."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from protocols.errors import ConfigurationError, InstrumentError, LinkError, NotConnectedError
from protocols.line.arbiter import Arbiter
from protocols.line.call import Priority
from protocols.line.conflicts import find_conflict
from protocols.line.diagnostics import Load
from protocols.line.port import Port, open_port
from protocols.line.settings import LinkSettings
from protocols.line.url import is_remote, resolve

_CLOSE_SECONDS = 3.0
_WAKE_UP_SECONDS = 5.0
"""A gateway may take this long after accepting a connection before it passes bytes."""


class Unit(Protocol):
    """What a line knows of the links that use it."""

    settings: LinkSettings
    conflict: str | None
    wastes_line_time: bool

    @property
    def is_up(self) -> bool: ...

    def mark_down(self, cause: InstrumentError) -> None: ...


class Line:
    def __init__(self, key: str) -> None:
        self.key = key
        self.units: tuple[Unit, ...] = ()
        self.arbiter = Arbiter()
        self.load = Load()
        self.port: Port | None = None
        self.quiet_at = 0.0
        """Until then a late reply may still come, and nobody sends."""
        self.stays_open = False
        self.may_sleep_until = 0.0
        """Until then, silence may mean only that the gateway is not ready yet."""
        self._opening = threading.Lock()

    def open(self, settings: LinkSettings) -> bool:
        """Returns whether that has made a new network connection."""
        with self._opening:
            is_new_connection = self.port is None and is_remote(self.key)
            if self.port is None:
                url = settings.url if is_remote(self.key) else self.key
                self.port = open_port(url, settings)
            if is_new_connection:
                self.may_sleep_until = time.monotonic() + _WAKE_UP_SECONDS
        if not self.units:  # Its last user left while we were connecting.
            self.close()
        return is_new_connection

    def close(self, cause: LinkError | None = None) -> None:
        """Close the port under every unit. The caller holds the arbiter."""
        port, self.port = self.port, None
        for unit in self.units:
            if unit.is_up:
                unit.mark_down(cause or NotConnectedError(f"{self.key} is closed."))
        if port is not None:
            with self._opening:
                port.close()

    def renew(self) -> None:
        """Reconnect when no unit answers, because a TCP connection can stall without closing."""
        if is_remote(self.key) and not self.stays_open and time.monotonic() > self.may_sleep_until:
            self.close()

    def review_conflicts(self) -> None:
        everyone = [unit.settings for unit in self.units]
        for unit in self.units:
            unit.conflict = find_conflict(unit.settings, everyone)
            if unit.conflict and unit.is_up:
                unit.mark_down(ConfigurationError(unit.conflict))


_lines: dict[str, Line] = {}
_lines_guard = threading.Lock()


def join(key: str, unit: Unit) -> Line:
    with _lines_guard:
        # A line outlives its users, so that a late reply to one cannot answer the next.
        line = _lines.setdefault(key, Line(key))
        line.units += (unit,)
        line.review_conflicts()
        return line


def leave(line: Line, unit: Unit) -> None:
    with _lines_guard:
        line.units = tuple(other for other in line.units if other is not unit)
        line.review_conflicts()
    _close_if_unused(line)


@contextmanager
def kept_open(url: str) -> Iterator[None]:
    """Keep the port open while a probe tries one driver after another on it."""
    key = resolve(url)
    with _lines_guard:
        line = _lines.setdefault(key, Line(key))
    line.stays_open = True
    try:
        yield
    finally:
        line.stays_open = False
        _close_if_unused(line)


def _close_if_unused(line: Line) -> None:
    if line.units or line.stays_open or not line.arbiter.acquire(Priority.ACTION, _CLOSE_SECONDS):
        return
    try:
        if not line.units:
            line.close()
    finally:
        line.arbiter.release()
