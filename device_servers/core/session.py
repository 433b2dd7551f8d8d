"""Joins one Tango device to its live instrument, from one Init to the next."""

import math
import time
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

import tango

from device_servers.core import alarms, properties
from device_servers.core.declarations import Exposed
from device_servers.core.late_polls import LatePolls
from device_servers.core.monitor import DeviceMonitor
from device_servers.core.publisher import Publisher
from device_servers.foreign_threads import adopt_thread
from protocols.catalog import Catalog
from protocols.driver import Driver
from protocols.errors import NotConnectedError
from protocols.health import Health
from protocols.live import Listener, Live, Sample
from protocols.live.actions import Actions
from protocols.live.sampler import QUICK_SECONDS
from protocols.option import Option
from protocols.parameter import Parameter

T = TypeVar("T")

_LONGEST_POLL_SECONDS = 0.5
_CLOSE_SECONDS = 0.3
"""Init must end within a client's 3 s, even while a terminal server does not answer."""


class Session(Listener):
    """The listener's methods take the device's monitor. Tango holds it for all the others."""

    def __init__(
        self,
        device: Any,
        driver: Driver,
        catalog: Catalog[Exposed],
        publisher: Publisher,
        actions: Actions,
    ):
        self.live = Live(driver, self, actions=actions, history=publisher.history)
        self._device = device
        self.name = device.get_name()
        self._catalog = catalog
        self._publisher = publisher
        self._monitor = DeviceMonitor(device)
        self._demand: dict[Exposed, float | None] = {}
        """The period for `Live.watch` that each attribute needs, if it needs any."""
        self._in_poll: Collection[Exposed] = ()
        """The attributes whose routine samples the poll under way will publish."""
        self._late_polls = LatePolls()
        self._unstored = properties.unstored(self.name)
        self._shortest_period = math.inf
        self._was_served = True

    def start(self) -> None:
        self._follow_demand(self._catalog.attributes.values())
        self.live.start(tango.EnsureOmniThread)

    def close(self) -> None:
        with self._monitor.closing():
            self.live.close(_CLOSE_SECONDS)
            properties.await_storing(self.name)

    def read(self, attributes: list[Exposed]) -> dict[str, Sample]:
        asked_at, publisher = time.monotonic(), self._publisher
        self._follow_demand(attributes)
        with self._monitor.left():
            samples = self.live.read(*(each.parameter for each in attributes))
        for exposed, sample in zip(attributes, samples, strict=True):
            if sample.error is not None:
                # It may be a new subscriber's first read, so the next value must count as news.
                publisher.push(exposed, sample)
        return {
            each.name: publisher.buffers.for_client(each.name, sample, asked_at)
            for each, sample in zip(attributes, samples, strict=True)
        }

    def poll(self, attributes: list[Exposed]) -> dict[str, Sample]:
        """A late poll is an error to Tango, so one that gets no turn repeats the last sample."""
        adopt_thread()  # Tango's polling threads live as long as their devices are polled.
        began_at, publisher = time.monotonic(), self._publisher
        names = [each.name for each in attributes]
        if new := [each for each in attributes if self._demand.get(each) != math.inf]:
            self._follow_demand(new, are_polled=True)
        # A first poll can come before Tango has noted the period, which is then 0.
        period = self._device.get_attribute_poll_period(names[0]) / 1000
        wait = self._patience(names, period)
        # Slow reads may outlast a poll, and not its period.
        has_kept_up = not self.live.pending_reads
        self._in_poll = () if alarms.with_limits(self._device) else attributes
        try:
            with self._monitor.left():
                was_served = self.live.poll([each.parameter for each in attributes], period, wait)
        finally:
            self._in_poll = ()
        self._was_served = was_served
        is_in_outage = not self.live.driver.link.is_up  # Status has a better reason to give then.
        self._late_polls.note_poll(
            names[0], period, began_at, was_served=was_served or has_kept_up or is_in_outage
        )
        nothing = Sample(error=NotConnectedError("The value has not been read yet."))
        found = {name: publisher.samples.get(name, nothing) for name in names}
        for name, sample in found.items():
            publisher.buffers.note_poll(name, sample)
        return found

    def act(self, action: Callable[[Live[Any]], T]) -> T:
        self._follow_demand(self._maybe_in_demand())
        options = dict(self.live.driver.options)
        with self._monitor.left():
            try:
                return action(self.live)
            finally:
                if self.live.driver.options != options:  # A restart may follow at once.
                    properties.await_storing(self.name)

    def on_sample(self, parameter: Parameter[Any], sample: Sample) -> None:
        attributes = self._catalog.by_parameter.get(parameter, [])
        is_routine = not sample.is_news and sample.error is None
        if is_routine and self._demand.keys().isdisjoint(attributes):
            return  # Only the client that asked for it wants it, and that client is waiting.
        for exposed in attributes:
            name = exposed.name
            if is_routine and exposed in self._in_poll and self._publisher.buffers.is_current(name):
                self._publisher.samples[name] = sample
                continue
            with self._monitor.entered() as is_open:
                if is_open:
                    self._publisher.publish(exposed, sample)

    def on_health(self, health: Health) -> None:
        with self._monitor.entered() as is_open:
            if is_open:
                self._publisher.health = health
                self._publisher.announce()

    def on_options(self, changed: dict[str, Any]) -> None:
        texts = {
            name: Option.as_lines(changed[option.name])
            for name, option in self._catalog.options.items()
            if option.name in changed
        }
        properties.store_soon(self.name, texts)
        for name, lines in texts.items():
            setattr(self._device, name, lines)  # For an Init that cannot reach the database.

    def on_tick(self) -> None:
        is_polled = math.inf in list(self._demand.values())
        remarks = [self._late_polls.remark] if is_polled and self._late_polls.remark else []
        before, self._unstored = self._unstored, properties.unstored(self.name)
        # A healthy database needs no whole tick.
        if before and (unstored := self._unstored) and tango.Util._UseDb:
            remarks.append(
                f"Still to be stored in {properties.database_name()}: "
                f"{properties.as_text(unstored)}. The server keeps trying; do not stop it "
                "until then."
            )
        with self._monitor.entered() as is_open:
            if is_open:
                self._follow_demand(self._maybe_in_demand())
                self._publisher.remarks = remarks
                self._publisher.announce()
                self._publisher.push_event("PendingReads", self.live.pending_reads)

    def _patience(self, names: list[str], period: float) -> float:
        """How long a poll may wait. One thread does all of a device's polls, so waits add up."""
        if not self._monitor.is_exported:
            return 0.0
        if not (period and all(name in self._publisher.samples for name in names)):
            return _LONGEST_POLL_SECONDS
        if not self._was_served and self.live.pending_reads:
            return 0.0
        soonest = min(period, max(self._shortest_period, QUICK_SECONDS))
        return min(_LONGEST_POLL_SECONDS, 0.8 * soonest)

    def _maybe_in_demand(self) -> list[Exposed]:
        polled = list(self._device.get_polled_attr())
        periods = (float(ms.rstrip("\0")) for ms in polled[1::2])  # Tango ends a new one with NUL.
        self._shortest_period = min(periods, default=math.inf) / 1000
        names = (*polled[::2], *alarms.with_limits(self._device), *self._publisher.subscribed())
        found = filter(None, map(self._catalog.by_lower_name.get, map(str.lower, names)))
        return list(dict.fromkeys((*self._demand, *found)))

    def _follow_demand(self, attributes: Iterable[Exposed], *, are_polled: bool = False) -> None:
        """Tango tells nobody of a new subscriber, polling period or limit, so we look."""
        limited, period_of = (
            alarms.with_limits(self._device),
            self._device.get_attribute_poll_period,
        )
        for exposed in attributes:
            before = self._demand.get(exposed, 0.0)
            if period_of(name := exposed.name) or are_polled:
                self._demand[exposed] = math.inf
            elif name in limited or self._publisher.has_subscriber(name):
                self._demand[exposed] = None
            else:
                self._demand.pop(exposed, None)
            if self._demand.get(exposed, 0.0) != before:
                if before != math.inf:  # It may be older than a write, so no poll may repeat it.
                    self._publisher.samples.pop(name, None)
                views = self._catalog.by_parameter[exposed.parameter]
                if periods := {self._demand[each] for each in views if each in self._demand}:
                    self.live.watch(exposed.parameter, None if None in periods else math.inf)
                else:
                    self.live.unwatch(exposed.parameter)
