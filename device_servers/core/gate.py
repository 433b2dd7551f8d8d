"""The way into a device for our own threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tango


class DeviceGoneError(Exception):
    """The device is being deleted or initialized anew; the thread should end."""


class Gate:
    """Once closed it lets nobody in, so a thread that lingers cannot touch a deleted device."""

    def __init__(self, device: Any) -> None:
        self._device = device
        self._name = device.get_name()
        self._passage = threading.RLock()
        self._opened = False
        self.closed = threading.Event()

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Hold the device's monitor. Never do so while holding the line."""
        self._wait_until_exported()
        with self._passage:
            if self.closed.is_set():
                raise DeviceGoneError
            with tango.AutoTangoMonitor(self._device):
                if self.closed.is_set():
                    raise DeviceGoneError
                yield

    def close(self) -> None:
        """Called with the monitor, which a thread in the passage may be waiting for."""
        self.closed.set()
        with tango.AutoTangoAllowThreads(self._device), self._passage:
            pass

    def _wait_until_exported(self) -> None:
        while not self._opened and not self.closed.is_set():
            util = tango.Util.instance()
            self._opened = not (util.is_svr_starting() or util.is_device_restarting(self._name))
            if not self._opened:
                self.closed.wait(0.005)
