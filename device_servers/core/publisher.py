"""What clients see of one device: values, State, Status and events. Hold the monitor to use it."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import compress
from typing import Any

import tango
from tango import AttrQuality, DevState, EventType

from device_servers.core import alarms
from device_servers.core.declarations import Exposed
from device_servers.core.failures import as_dev_failed, describe, plain
from device_servers.core.log import ThrottledLog
from device_servers.core.workarounds import PollingBuffers, show_set_value, state_set
from protocols.errors import InstrumentError
from protocols.health import Condition, Health
from protocols.live import Quality, Sample
from protocols.live.history import History
from protocols.live.supervisor import CONNECTING

_QUALITIES = {each: AttrQuality.names[f"ATTR_{each.name}"] for each in Quality}
_QUIET = (Condition.ON, Condition.OFF, Condition.RUNNING, Condition.ALARM)
_NOTHING = {float: float("nan"), int: 0, bool: False, str: ""}


class Publisher:
    def __init__(self, device: Any, names: Iterable[str], history: History) -> None:
        self.history = history
        self.samples: dict[str, Sample] = {}
        """The latest of each attribute."""
        self.health = CONNECTING
        self.remarks: list[str] = []
        """What Status says of the server just now, after what it says of the instrument."""
        self.notices: list[str] = []
        """As `remarks`, until the next Init."""
        self.buffers = PollingBuffers(device)
        self._device = device
        self._attributes = {name: device.get_device_attr().get_attr_by_name(name) for name in names}
        self._announced: tuple[DevState, str] | None = None
        self._announced_since = 0.0
        self._log = ThrottledLog()

    def has_subscriber(self, name: str) -> bool:
        attribute = self._attributes[name]
        return bool(attribute.change_event_subscribed() or attribute.archive_event_subscribed())

    def subscribed(self) -> set[str]:
        """The attributes with a subscriber. Each device asks every second, so Python loops less."""
        names, attributes = self._attributes, self._attributes.values()
        return {
            *compress(names, map(tango.Attribute.change_event_subscribed, attributes)),
            *compress(names, map(tango.Attribute.archive_event_subscribed, attributes)),
        }

    def reading(self, exposed: Exposed, sample: Sample) -> tuple[Any, float, AttrQuality]:
        """A sample as a read method returns it. Raises its error."""
        name = exposed.name
        if sample.error is not None:
            raise as_dev_failed(sample.error, f"{self._device.get_name()}/{name}")
        if not sample.has_value:
            codec = exposed.parameter.codec
            nothing = [] if codec.max_length else _NOTHING.get(codec.value_type, 0)
            return nothing, sample.time, AttrQuality.ATTR_INVALID
        if exposed.parameter.writable:
            show_set_value(self._attributes[name], exposed.to_tango(sample.set_value))
        quality = _QUALITIES[sample.quality]
        limited = alarms.with_limits(self._device).get(name)
        if limited and sample.quality is not Quality.CHANGING:
            quality, _ = alarms.violation(limited, sample) or (quality, "")
        return exposed.to_tango(sample.value), sample.time, quality

    def publish(self, exposed: Exposed, sample: Sample) -> None:
        """Take a new sample. Tango's polling thread sends a polled attribute's routine events."""
        name = exposed.name
        self.samples[name] = sample
        if sample.error is not None:
            self.log_if_unforeseen(sample.error)
        # A new subscriber starts from what a default client reads, so events must go on from that.
        if sample.is_news or not self.buffers.serves(name):
            self.buffers.outdate(name)
            self.push(exposed, sample)
        if name in alarms.with_limits(self._device):
            self.announce()

    def push(self, exposed: Exposed, sample: Sample) -> None:
        """Offer a sample as an event. Tango sends it if it has changed by the threshold."""
        if self.has_subscriber(exposed.name):
            try:
                event: tuple[Any, ...] = self.reading(exposed, sample)
            except tango.DevFailed as error:
                event = (error,)
            self.push_event(exposed.name, *event)

    def current(self) -> tuple[DevState, str]:
        return self._state_and_status(self._with_limits())

    def _state_and_status(self, health: Health) -> tuple[DevState, str]:
        status = plain(" ".join([health.text, *self.notices, *self.remarks]))
        return DevState.names[health.condition.name], status

    def _with_limits(self) -> Health:
        """The instrument's health, to which Tango's alarm limits add."""
        condition, text = self.health
        crossed = [
            found[1]
            for name, attribute in alarms.with_limits(self._device).items()
            if condition in _QUIET and (sample := self.samples.get(name)) and sample.has_value
            if (found := alarms.violation(attribute, sample))
        ]
        condition = Condition.ALARM if crossed and condition is Condition.ON else condition
        return Health(condition, " ".join([*crossed, text]))

    def announce(self) -> None:
        """Push State, Status and StateSince if they have changed, and tell the history."""
        self.history.note_health(health := self._with_limits())
        if (since := self.history.state_since) != self._announced_since:
            self._announced_since = since
            self.push_event("StateSince", since)
        state, status = now = self._state_and_status(health)
        before, self._announced = self._announced, now
        if now == before:
            return
        self._device.set_status(status)
        self.push_event("Status", status)
        if before is None or state != before[0]:
            with state_set(self._device, state):
                self.push_event("State", state)
        is_troubled = state in (DevState.UNKNOWN, DevState.FAULT, DevState.ALARM)
        if is_troubled or self.notices or self.remarks:
            self._log.write(self._device.warn_stream, f"{state}: {status}")
        elif state != DevState.MOVING:
            self._log.write(self._device.info_stream, f"{state}: {status}")

    def log_if_unforeseen(self, error: Exception) -> None:
        if not isinstance(error, InstrumentError):
            self._log.write(self._device.error_stream, describe(error))

    def push_event(self, name: str, *event: Any) -> None:
        device = self._device
        with suppress(tango.DevFailed):  # A failed event must not fail the action behind it.
            if device.is_there_subscriber(name, EventType.CHANGE_EVENT):
                device.push_change_event(name, *event)
            if device.is_there_subscriber(name, EventType.ARCHIVE_EVENT):
                device.push_archive_event(name, *event)
