"""Taurus's attributes as Qt signals. Nothing here blocks the GUI's thread."""

import functools
import threading
from collections import defaultdict
from typing import Any, NamedTuple

import tango
import taurus
from taurus.core import TaurusEventType
from taurus.external.qt import Qt

from device_servers.panels.background import Job, cause_of
from protocols.plain import plain

NO_SERVER = "NO_SERVER"
"""The reason of every error that comes from Tango and not from the device."""
_subscribing: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
"""By device, so that one that hangs keeps no other waiting."""


class Update(NamedTuple):
    value: Any = None
    """None with quality INVALID, and after an error. A choice is its label."""
    set_value: Any = None
    quality: str = "INVALID"
    time: float = 0.0
    reason: str = ""
    error: str = ""

    @classmethod
    def of_error(cls, error: object) -> "Update":
        reason = str(error.args[0].reason) if isinstance(error, tango.DevFailed) else "API_"
        return cls(reason=NO_SERVER if reason.startswith("API_") else reason, error=cause_of(error))


class Feed(Qt.QObject):  # type: ignore[misc]
    """One attribute's values, in the GUI's thread. Get it from `feed_of`."""

    changed = Qt.pyqtSignal(object)
    configured = Qt.pyqtSignal()
    _heard = Qt.pyqtSignal(object)

    def __init__(self, device: str, name: str) -> None:
        super().__init__()
        self.latest: Update | None = None
        self.info: Any = None
        """Tango's present configuration of the attribute, once it is known."""
        self._device, self._name = device, name
        self._attribute: Any = None
        self._heard.connect(self.take, Qt.Qt.QueuedConnection)
        Job(self).start(self._subscribe)

    @property
    def value(self) -> Any:
        return self.latest.value if self.latest else None

    def follow(self, show: Any) -> None:
        """Call a widget's method with the latest update, and with each later one."""
        self.changed.connect(show)
        if self.latest:
            show(self.latest)

    def take(self, update: Update) -> None:
        self.latest = update
        self.changed.emit(update)

    def read_again(self) -> None:
        """Blocks on the network."""
        self._subscribe()
        if self._attribute is not None:
            self._attribute.poll()

    def _subscribe(self) -> None:
        with _subscribing[self._device]:
            if self._attribute is None:
                try:
                    attribute = taurus.Attribute(f"{self._device}/{self._name}")
                    attribute.addListener(self)
                except Exception as error:  # Taurus has no common base for its errors.
                    self._heard.emit(Update.of_error(error))
                else:
                    self._attribute = attribute
                    self._configure(attribute)

    def _configure(self, attribute: Any) -> None:
        self.info = attribute.getAttributeInfoEx()
        self.configured.emit()

    def eventReceived(self, source: Any, kind: Any, value: Any) -> None:
        """Taurus calls this, in any thread."""
        if kind == TaurusEventType.Config:
            self._configure(source)
        elif kind == TaurusEventType.Error:
            self._heard.emit(Update.of_error(value))
        elif value is not None:
            quality = value.quality.name.removeprefix("ATTR_")
            read, wanted = (
                None if quality == "INVALID" else plain(getattr(each, "magnitude", each))
                for each in (value.rvalue, value.wvalue)
            )
            if isinstance(read, str) and isinstance(wanted, int):
                wanted = source.enum_labels[wanted]
            self._heard.emit(Update(read, wanted, quality, value.time.totime()))


@functools.cache
def feed_of(device: str, name: str) -> Feed:
    """A feed lasts as long as the program.

    A Taurus attribute that is garbage-collected unsubscribes in whichever thread that happens,
    mostly the GUI's, and while any server hangs that takes minutes.
    """
    return Feed(device, name)
