"""Who holds a device's monitor. Nobody does while waiting for the instrument.

Tango keeps one value and one set value for each attribute, so the monitor has to stay. But a
client that waited for the line with it would make every other client, and State, wait too.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import tango

_FIRST_PAUSE, _LONGEST_PAUSE = 0.005, 0.25


class DeviceMonitor:
    """Once closed it lets nobody in, so a thread that lingers cannot touch a deleted device."""

    def __init__(self, device: Any) -> None:
        self._device = device
        self._name = device.get_name()
        self._visitors = _Visitors()
        self._is_exported = self._is_closed = False

    @property
    def is_exported(self) -> bool:
        if not self._is_exported:
            util = tango.Util.instance()
            self._is_exported = not (
                util.is_svr_starting() or util.is_device_restarting(self._name)
            )
        return self._is_exported

    @contextmanager
    def entered(self) -> Iterator[bool]:
        """Take the monitor. Yields False if it has closed: then leave the device alone."""
        pause = _FIRST_PAUSE
        while not (self._is_closed or self.is_exported):
            time.sleep(pause)  # Tango tells nobody when a device has been exported.
            pause = min(1.1 * pause, _LONGEST_PAUSE)  # Hundreds of threads may be waiting.
        with self._visitors, ExitStack() as stack:
            while not self._is_closed:
                try:
                    stack.enter_context(tango.AutoTangoMonitor(self._device))
                    break
                except tango.DevFailed:  # Somebody has held it for 3 s.
                    continue
            yield not self._is_closed

    @contextmanager
    def left(self) -> Iterator[None]:
        """For a client's thread: let go of the monitor for a while."""
        with self._visitors, tango.AutoTangoAllowThreads(self._device):
            yield

    @contextmanager
    def closing(self) -> Iterator[None]:
        """Let nobody in from now on. After the block, wait until all who are inside have gone."""
        self._is_closed = True
        with tango.AutoTangoAllowThreads(self._device):
            yield
            self._visitors.wait_until_gone()


class _Visitors:
    """Counts the threads that are within it. Every poll passes here, so it is no generator."""

    def __init__(self) -> None:
        self._count = 0
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)

    def __enter__(self) -> None:
        with self._lock:
            self._count += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._count -= 1
            if not self._count:
                self._changed.notify_all()

    def wait_until_gone(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._count)
