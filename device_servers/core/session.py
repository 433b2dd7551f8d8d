"""Clients' reads, writes and commands on one device, from one Init to the next.

Tango holds the device's monitor during every method here.
"""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import tango

from device_servers.core.catalog import Catalog
from device_servers.core.declarations import Exposed
from device_servers.core.publisher import Publisher
from device_servers.core.samples import Sample, held, is_changing, take_sample
from device_servers.core.supervisor import READ_SECONDS, Supervisor
from protocols.driver import Driver
from protocols.errors import BadReplyError, LineBusyError, NoReplyError, OutcomeUnknownError
from protocols.line import Call, Priority
from protocols.parameter import Kind

T = TypeVar("T")

CALL_SECONDS = 2.0
"""With a poll ahead of it, a call still ends inside the client's 3 s."""
_FIRST_CONNECTION_SECONDS = 0.7
_FIRST_POLL_SECONDS = 0.2
_PASSING_FAULTS = (LineBusyError, NoReplyError, BadReplyError)


class Session:
    def __init__(self, device: Any, driver: Driver, catalog: Catalog, publisher: Publisher):
        self.driver = driver
        self.supervisor = Supervisor(device, driver, catalog, publisher)
        self._device = device
        self._catalog = catalog
        self._publisher = publisher
        self._reading = Call()

    def begin_reading(self) -> None:
        """Attributes that are read together share one deadline, and each register's content."""
        if self._device.get_client_ident() is None:
            self._reading = Call(CALL_SECONDS, Priority.BACKGROUND, impatient=True)
        else:
            self._reading = self._client_call(Priority.READ)

    def read(self, exposed: Exposed) -> Sample:
        last = self._publisher.samples.get(exposed.attr_name)
        with self._reading as call:
            sample = take_sample(self.driver, exposed.parameter, last)
        if call.impatient:
            if isinstance(sample.error, _PASSING_FAULTS) and self.driver.link.is_up:
                sample = self._poll_again(exposed, last)
            self._publisher.polled_at = time.monotonic()
        self._publisher.keep(exposed, sample)
        return sample

    def act(self, action: Callable[[], T], changed: Iterable[Exposed]) -> T:
        """Run a write or command, then publish what it changed before the client goes on."""
        with self._client_call(Priority.ACTION):
            exchanges = self.driver.link.counters.exchanges
            self.supervisor.actions += 1
            try:
                result = action()
            except Exception as error:
                if self.driver.link.counters.exchanges != exchanges:
                    self._publish_after(changed, error)
                raise
            self._publish_after(changed, None)
            return result

    def _poll_again(self, exposed: Exposed, last: Sample | None) -> Sample:
        """A poll that waited for the line would hold the monitor, and so hold up clients.

        It repeats a recent sample, with that sample's time, and the supervisor publishes the
        new one, or the error, as soon as it has had its turn.
        """
        period = self._device.get_attribute_poll_period(exposed.attr_name) / 1000
        self.supervisor.read_soon([exposed], always_push=False)
        if last is not None and time.time() - last.time < period + READ_SECONDS:
            return held(self.driver, exposed.parameter, last) or last
        with Call(self.driver.timeout + _FIRST_POLL_SECONDS):
            return take_sample(self.driver, exposed.parameter, None)

    def _publish_after(self, changed: Iterable[Exposed], error: Exception | None) -> None:
        positions = self._catalog.of_kind(Kind.POSITION)
        moving = [each for each in positions if is_changing(self.driver, each.parameter)]
        for exposed in dict.fromkeys([*changed, *moving]):
            last = self._publisher.samples.get(exposed.attr_name)
            sample = held(self.driver, exposed.parameter, last) if exposed in moving else None
            if sample is None and not self._needs_reading_back(exposed):
                continue
            if sample is None and isinstance(error, OutcomeUnknownError):
                sample = Sample(error=error)  # The old value may no longer be true.
            sample = sample or take_sample(self.driver, exposed.parameter, None)
            with suppress(tango.DevFailed):  # The action has run, whatever becomes of events.
                self._publisher.publish(exposed, sample)
            if sample.error is not None:
                self.supervisor.read_soon([exposed])
        self.supervisor.after_action()

    def _needs_reading_back(self, exposed: Exposed) -> bool:
        """Whether an old value could be served, or should be replaced for subscribers."""
        if self._publisher.is_watched(exposed):
            return True
        if self._publisher.samples.pop(exposed.attr_name, None) and self.supervisor.keeps(exposed):
            self.supervisor.read_soon([exposed])
        return False

    def _client_call(self, priority: Priority) -> Call:
        call = Call(CALL_SECONDS, priority)
        if not self.supervisor.has_tried.is_set():
            self.supervisor.has_tried.wait(_FIRST_CONNECTION_SECONDS)
        return call
