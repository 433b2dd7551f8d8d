"""What cppTango's events and polling buffer force on us. Everything here needs the monitor."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import tango

from device_servers.core.declarations import Exposed
from protocols.catalog import Catalog
from protocols.live import Sample

_NO_DATA = "API_NoDataYet"
_USUAL_LANDING_SECONDS, _LONGEST_LANDING_SECONDS = 0.002, 0.5
"""How long the polling thread takes to store a result."""
_OVERLAP_SECONDS = 0.02
"""How long before it reaches us a client may have looked into the polling buffer."""


def items_of(vector: Any) -> list[Any]:
    """Iterating over one of Tango's vectors ends in a C++ exception, which takes 40 us."""
    return list(map(vector.__getitem__, range(len(vector))))


def enable_events(device: Any, catalog: Catalog[Exposed]) -> None:
    """Once for each device, and never again.

    Switching detection off makes cppTango forget that the last event was an error or INVALID.
    It then compares the next event with a value that it never stored, and segfaults.
    """
    if device.get_device_attr().get_attr_by_name("State").is_archive_event():
        return
    thresholds = {name: not each.parameter.streamed for name, each in catalog.attributes.items()}
    thresholds |= {"PendingReads": True, "StateSince": False, "State": False, "Status": False}
    for name, detect in thresholds.items():
        device.set_change_event(name, True, detect)
        device.set_archive_event(name, True, detect)


@contextmanager
def state_set(device: Any, state: tango.DevState) -> Iterator[None]:
    """Tango takes a State event's value from `set_state`, so push one inside this block.

    While that says ON or ALARM, each read of State also asks for every attribute with a limit.
    """
    device.set_state(state)
    try:
        yield
    finally:
        device.set_state(tango.DevState.UNKNOWN)


def nearest_allowed(attribute: Any, value: Any) -> Any:
    """Tango refuses a set value beyond `min_value` or `max_value`, and would then show 0."""
    for get_limit, nearest in ((attribute.get_min_value, max), (attribute.get_max_value, min)):
        with suppress(tango.DevFailed):  # It is not set.
            limit = get_limit()
            is_series = isinstance(value, list | tuple)
            value = [nearest(each, limit) for each in value] if is_series else nearest(value, limit)
    return value


def show_set_value(attribute: Any, value: Any) -> None:
    try:
        attribute.set_write_value(value)
    except tango.DevFailed:
        with suppress(tango.DevFailed):  # The value is still worth showing.
            attribute.set_write_value(nearest_allowed(attribute, value))


def ask_the_device(origin: str, text: str) -> tango.DevFailed:
    """The one error in a polling buffer that sends default clients on to the device itself."""
    error = tango.DevError()
    error.reason, error.origin, error.desc = _NO_DATA, origin, text
    return tango.DevFailed(error)


class _Poll(NamedTuple):
    sample: Sample
    thread: int
    ended_at: float


class PollingBuffers:
    """Keeps default clients from getting an outdated value out of a polling buffer.

    A value that we put there loses its fraction of a second. So we put in `ask_the_device`
    instead, which stays until the next poll.
    """

    def __init__(self, device: Any) -> None:
        self._device = device
        self._outdated: set[str] = set()
        self._last_polls: dict[str, _Poll] = {}
        self._first_polls: dict[str, _Poll] = {}
        """Of each attribute, the first poll since its buffer was outdated."""

    def note_poll(self, name: str, sample: Sample) -> None:
        self._last_polls[name] = poll = _Poll(sample, threading.get_native_id(), time.monotonic())
        if name in self._outdated:
            self._outdated.remove(name)
            self._first_polls[name] = poll

    def is_current(self, name: str) -> bool:
        """Whether it has been polled since it was last outdated. This needs no monitor."""
        return name in self._last_polls

    def serves(self, name: str) -> bool:
        """Whether default clients get this attribute from its polling buffer just now."""
        return self.is_current(name) and bool(self._device.get_attribute_poll_period(name))

    def for_client(self, name: str, sample: Sample, asked_at: float) -> Sample:
        """A client that passed the outdated buffer must not find an older sample there next."""
        poll = self._first_polls.get(name)
        if poll and poll.ended_at > asked_at - _OVERLAP_SECONDS and poll.sample.time < sample.time:
            if replace(poll.sample, time=sample.time, is_news=sample.is_news) == sample:
                return poll.sample
            self.outdate(name)
        return sample

    def outdate(self, name: str) -> None:
        """Mark the polling buffer as out of date. Call it before pushing a newer sample."""
        self._first_polls.pop(name, None)
        if name in self._outdated or not self._device.get_attribute_poll_period(name):
            return
        text = "The value has changed since the last poll. Read it from the device."
        error = ask_the_device(f"{self._device.get_name()}/{name}", text)
        with suppress(tango.DevFailed):  # Polling has not begun, or has just been stopped.
            if poll := self._last_polls.pop(name, None):
                _await_landing(poll)
            self._device.fill_attr_polling_buffer(name, tango.TimedAttrData(error=error))
            self._outdated.add(name)


def _await_landing(poll: _Poll) -> None:
    """The polling thread sends its event and stores its result after it has left the monitor.

    Both would then follow ours. Tango's only sign of their end is the polling status, which
    PyTango leaks, so we wait for their usual time and then until that thread is asleep.
    """
    if poll.thread == threading.get_native_id():
        return
    while (waited := time.monotonic() - poll.ended_at) < _LONGEST_LANDING_SECONDS:
        if waited > _USUAL_LANDING_SECONDS and not _is_running(poll.thread):
            return
        time.sleep(_USUAL_LANDING_SECONDS / 4)


def _is_running(thread: int) -> bool:
    try:
        return Path(f"/proc/self/task/{thread}/stat").read_text().rpartition(") ")[2][0] == "R"
    except OSError:  # It has ended, or this is not Linux.
        return False
