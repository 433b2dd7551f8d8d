"""Event subscribers, and whether they hold the present value."""

from contextlib import suppress

import numpy as np
import tango
from tango import DevState, EventType

from device_servers.testing.clients import Events, fresh, wait_until
from protocols.simulation import Outage

RESTLESS = {"Trace", "Exchanges", "LineLoad", "PendingReads"}
"""Reading any attribute changes these, so they have no present value to compare with."""
_UNSETTLED = (DevState.UNKNOWN, DevState.INIT, DevState.MOVING, DevState.RUNNING)
_PATIENCE_SECONDS = 30
_ROUNDING = 1e-6
_ERROR, _INVALID = "<an error>", "<invalid>"


class Subscriber(Events):
    """One subscription to one attribute of a `Subject`."""

    def __init__(self, subject, name, kind):
        super().__init__(subject.device, name, kind=kind)
        self.subject, self.name, self.kind = subject, name, kind

    def close(self):
        self.__exit__()

    @property
    def is_owed_a_value(self):
        exposed = self.subject.catalog.attributes.get(self.name)
        if exposed and exposed.parameter.streamed:
            return False  # A block of a burst is a record of the past.
        if self.kind == EventType.PERIODIC_EVENT:
            return self.name not in RESTLESS and self.subject.device.is_attribute_polled(self.name)
        return self.name not in RESTLESS

    def complaint(self):
        """None if the latest event has the present value, to within the event's threshold."""
        latest = self.log[-1][1] if self.log else "no event"
        held = _ERROR if isinstance(latest, str) else _value_of(latest)
        present = self._present()
        if self.log and self._agree(held, present):
            return None
        shown = latest if isinstance(latest, str) else held
        where = f"{self.kind.name} of {self.subject.class_name}.{self.name}"
        found = self._read_error if present == _ERROR else present
        return f"{where} holds {shown!r:.100}, but a read gives {found!r:.200}"

    def _present(self):
        try:
            return _value_of(fresh(self.subject.device, self.name))
        except tango.DevFailed as error:
            self._read_error = error.args[0].desc
            return _ERROR

    def _agree(self, held, present):
        if held == present:
            return True
        if self.kind == EventType.PERIODIC_EVENT or not {type(held), type(present)} <= {int, float}:
            return False
        events = self.subject.device.get_attribute_config(self.name).events
        if self.kind == EventType.CHANGE_EVENT:
            absolute, percent = events.ch_event.abs_change, events.ch_event.rel_change
        else:
            absolute = events.arch_event.archive_abs_change
            percent = events.arch_event.archive_rel_change
        thresholds = []
        for text, scale in ((absolute, 1), (percent, abs(held) / 100)):
            with suppress(ValueError):  # "Not specified"
                thresholds.append(float(text) * scale)
        return abs(held - present) < min(thresholds, default=0) * (1 - _ROUNDING)


def _value_of(reading):
    if reading.quality == tango.AttrQuality.ATTR_INVALID:
        return _INVALID
    if reading.data_format == tango.AttrDataFormat.SCALAR:
        return reading.value
    return [] if reading.value is None else np.asarray(reading.value).tolist()


def wait_until_current(subscribers, seconds=_PATIENCE_SECONDS):
    """Wait until each subscriber has held the present value. Returns how many were compared."""
    waiting = [each for each in subscribers if each.is_owed_a_value]
    count, complaints = len(waiting), {}

    def all_agree():
        nonlocal complaints
        complaints = {each: text for each in waiting if (text := each.complaint())}
        waiting[:] = complaints
        return not waiting

    wait_until(all_agree, seconds, lambda: "\n".join(["stale subscribers", *complaints.values()]))
    return count


def wait_until_at_rest(subject):
    """Connected, not moving, and with the reads that follow a connection done."""
    device = subject.device

    def is_at_rest():
        with suppress(tango.DevFailed):  # A proxy needs a second to find a restarted device.
            return device.state() not in _UNSETTLED and device.PendingReads == 0

    wait_until(is_at_rest, _PATIENCE_SECONDS, lambda: f"{device.state()}: {device.status()}")


def unplug(subject):
    subject.host.begin(Outage.VANISH)
    wait_until(lambda: subject.device.state() == DevState.UNKNOWN, explain=subject.device.status)


def plug_in(subject):
    subject.host.end(Outage.VANISH)
    wait_until_at_rest(subject)
