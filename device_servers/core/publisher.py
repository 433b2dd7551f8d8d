"""What clients see of one device: its samples, state, polling buffers and events.

Every method needs the device's monitor.
"""

import time
from contextlib import suppress
from typing import Any

import tango
from tango import AttrQuality, DevState, EventType

from device_servers.core import alarms
from device_servers.core.declarations import Exposed
from device_servers.core.failures import as_dev_failed, describe, plain
from device_servers.core.log import ThrottledLog
from device_servers.core.samples import Sample
from protocols.errors import InstrumentError

_PUSHED = (EventType.CHANGE_EVENT, EventType.ARCHIVE_EVENT)
_POLL_LANDS_SECONDS = 0.003
_FAST_POLL_MS = 1000
_QUIET_STATES = (DevState.ON, DevState.OFF, DevState.RUNNING)
_STORED_AS_INVALID = {float: float("nan"), int: 0, bool: False, str: ""}


class Publisher:
    def __init__(self, device: Any, state: DevState, status: str) -> None:
        self._device = device
        self.samples: dict[str, Sample] = {}
        """The latest of each attribute."""
        self.polled_at = 0.0
        self.state, self._status = state, status
        self._announced: tuple[DevState, str] | None = None
        self._log = ThrottledLog()

    def is_watched(self, exposed: Exposed) -> bool:
        """Whether anyone would see a new value without asking for it."""
        name = exposed.attr_name
        return bool(self._device.is_attribute_polled(name)) or any(
            self._device.is_there_subscriber(name, kind) for kind in _PUSHED
        )

    def keep(self, exposed: Exposed, sample: Sample) -> bool:
        """Remember a sample. Returns whether Tango took the instrument's value as the set value."""
        self.samples[exposed.attr_name] = sample
        if sample.error is not None and not isinstance(sample.error, InstrumentError):
            self.log_error(sample.error)
        if exposed.parameter.writable and sample.has_value:
            attribute = self._device.get_device_attr().get_w_attr_by_name(exposed.attr_name)
            with suppress(tango.DevFailed):  # It may lie outside the attribute's limits.
                attribute.set_write_value(exposed.to_tango(sample.set_value))
                return True
        return False

    def reading(self, exposed: Exposed, sample: Sample) -> tuple[Any, float, AttrQuality]:
        """A sample as a read method returns it. Raises its error."""
        if sample.error is not None:
            raise as_dev_failed(sample.error, self._origin(exposed))
        if not sample.has_value:
            codec = exposed.parameter.codec
            nothing = [] if codec.max_length else _STORED_AS_INVALID.get(codec.value_type, 0)
            return nothing, sample.time, sample.quality
        quality = sample.quality
        if quality == AttrQuality.ATTR_WARNING:  # Tango judges only valid values.
            quality = self._judged(exposed, sample)
        return exposed.to_tango(sample.value), sample.time, quality

    def publish(self, exposed: Exposed, sample: Sample, *, always: bool = True) -> None:
        """Push a sample. Unless `always`, a fast poll is left to put it in the buffer."""
        has_set_value = self.keep(exposed, sample)
        name = exposed.attr_name
        if sample.error is not None:
            error = as_dev_failed(sample.error, self._origin(exposed))
            event: tuple[Any, ...] = (error,)
            stored = tango.TimedAttrData(error=error)
        else:
            value, at, quality = self.reading(exposed, sample)
            if quality == AttrQuality.ATTR_VALID:
                quality = self._judged(exposed, sample)
            event = (value, at, quality)
            stored = tango.TimedAttrData(value, quality, time_stamp=at)
            if has_set_value:  # One that Tango refuses here leaves the polling buffers locked.
                stored.w_value = exposed.to_tango(sample.set_value)
        # Tango cuts our timestamp to a whole second. A fast poll soon stores the exact one.
        period = self._device.get_attribute_poll_period(name)
        if period and (always or not sample.has_value or period > _FAST_POLL_MS):
            # A poll stores its result after it has let go of the monitor. Ours must come later.
            if (wait := self.polled_at + _POLL_LANDS_SECONDS - time.monotonic()) > 0:
                time.sleep(wait)
            with suppress(tango.DevFailed):  # Polling has not begun, or has just been stopped.
                self._device.fill_attr_polling_buffer(name, stored)
        self._push(name, event)

    def show(self, state: DevState, status: str) -> None:
        """Set the instrument's own state, to which alarm limits may add."""
        self.state, self._status = state, plain(status)
        self.announce()

    def current(self) -> tuple[DevState, str]:
        if self.state not in (*_QUIET_STATES, DevState.ALARM):
            return self.state, self._status
        crossed = [
            found[1]
            for name, attribute in alarms.with_limits(self._device).items()
            if (sample := self.samples.get(name)) and sample.has_value
            if (found := alarms.violation(attribute, sample.value))
        ]
        if not crossed:
            return self.state, self._status
        state = DevState.ALARM if self.state == DevState.ON else self.state
        return state, " ".join([*crossed, self._status])

    def announce(self) -> None:
        """Push State and Status if they have changed."""
        state, status = now = self.current()
        before, self._announced = self._announced, now
        if now == before:
            return
        self._device.set_state(state)
        self._device.set_status(status)
        # Not put in a polling buffer: the State command cannot read back what is put there.
        self._push("Status", (status,))
        if before is None or state != before[0]:
            self._push("State", (state,))
        if state in (DevState.UNKNOWN, DevState.FAULT, DevState.ALARM):
            self._log.write(self._device.warn_stream, f"{state}: {status}")
        elif state != DevState.MOVING:
            self._log.write(self._device.info_stream, f"{state}: {status}")

    def log_error(self, error: Exception) -> None:
        self._log.write(self._device.error_stream, describe(error))

    def _push(self, name: str, event: tuple[Any, ...]) -> None:
        device = self._device
        if device.is_there_subscriber(name, EventType.CHANGE_EVENT):
            device.push_change_event(name, *event)
        if device.is_there_subscriber(name, EventType.ARCHIVE_EVENT):
            device.push_archive_event(name, *event)

    def _judged(self, exposed: Exposed, sample: Sample) -> AttrQuality:
        attribute = alarms.with_limits(self._device).get(exposed.attr_name)
        found = attribute and alarms.violation(attribute, sample.value)
        return found[0] if found else sample.quality

    def _origin(self, exposed: Exposed) -> str:
        return f"{self._device.get_name()}/{exposed.attr_name}"
