"""Hands out a panel's feeds, and keeps them true where no event does."""

import json
import math
import time
from typing import Any

from taurus.external.qt import Qt

from device_servers.panels.background import Job
from device_servers.panels.feeds import NO_SERVER, Feed, Update, feed_of
from device_servers.panels.metadata import Metadata
from protocols.errors import BusyError, ConfigurationError, LineBusyError, NotConnectedError
from protocols.parameter import Limits

_REFRESH_MS = 2000
_RANGES_SECONDS = 10.0
_PASSING_REASONS = [
    each.reason for each in (BusyError, ConfigurationError, LineBusyError, NotConnectedError)
]
"""Asking again after any other error of the instrument would load the line."""
_OCCUPIED_STATES = ("MOVING", "RUNNING", "UNKNOWN", None)


class Refresher(Qt.QObject):  # type: ignore[misc]
    """The server sends an event for each change, but three things need more.

    Taurus takes half a minute or more to report a server that hangs, so we ping it. The event
    that ends an error can be missed, so we read such values again. Ranges have no events.
    """

    ranges_changed = Qt.pyqtSignal()

    def __init__(self, window: Any, device: Metadata) -> None:
        super().__init__(window)
        self.ranges: dict[str, Limits] = {}
        """Those that depend on the model or on other settings."""
        self._device = device
        self._feeds: dict[str, Feed] = {}
        self._ranges_read_at = -math.inf
        self._ping, self._reads, self._ranges = Job(self), Job(self), Job(self)
        self._ping.done.connect(self._answered)
        self._ping.failed.connect(self._lost)
        self._ranges.done.connect(self._take_ranges)
        self.startTimer(_REFRESH_MS)
        self.read_ranges()

    def feed(self, name: str) -> Feed:
        return self._feeds.setdefault(name, feed_of(self._device.model, name))

    def read_ranges(self) -> None:
        if self._device.tells_ranges:
            self._ranges.start(self._device.proxy.DescribeRanges)

    def timerEvent(self, _: Any) -> None:
        self._ping.start(self._device.proxy.ping)

    def _take_ranges(self, text: str) -> None:
        self.ranges, self._ranges_read_at = json.loads(text), time.monotonic()
        self.ranges_changed.emit()

    def _answered(self, _: object) -> None:
        is_at_rest = self.feed("State").value not in _OCCUPIED_STATES
        reasons = (NO_SERVER, *(_PASSING_REASONS if is_at_rest else ()))
        always = {"State", "Status"}
        if self.parent().isVisible():
            always |= self._device.silent
            if is_at_rest and time.monotonic() - self._ranges_read_at > _RANGES_SECONDS:
                self.read_ranges()
        due = [
            feed
            for name, feed in self._feeds.items()
            if name in always or not feed.latest or feed.latest.reason in reasons
        ]
        proxy = self._device.proxy

        def read() -> None:
            for feed in due:
                feed.read_again()
                proxy.ping()  # Ends the round if the server has gone meanwhile.

        self._reads.start(read)

    def _lost(self, cause: str) -> None:
        for feed in self._feeds.values():
            feed.take(Update(reason=NO_SERVER, error=cause))
