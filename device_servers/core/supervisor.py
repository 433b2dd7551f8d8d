"""One thread per device: connects, follows the instrument's health, and reads in the background."""

import threading
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from typing import Any

import tango
from tango import DevState

from device_servers.core import alarms
from device_servers.core.catalog import Catalog
from device_servers.core.declarations import Exposed
from device_servers.core.failures import describe
from device_servers.core.gate import DeviceGoneError, Gate
from device_servers.core.publisher import Publisher
from device_servers.core.samples import Sample, take_sample
from protocols.driver import Driver
from protocols.errors import ConfigurationError, InstrumentError, LinkError, NotConnectedError
from protocols.health import Condition, Health
from protocols.line import Call, Priority
from protocols.motor import Motor
from protocols.parameter import Kind

READ_SECONDS = 4.0
_PAUSE_AFTER_ERROR = 0.1
_LIMIT_CHECK_SECONDS = 1.0
_JOIN_SECONDS = 0.3
_MOST_OUTDATED = 2
_BLIND_SECONDS = 5.0


class Supervisor:
    def __init__(self, device: Any, driver: Driver, catalog: Catalog, publisher: Publisher):
        self._device = device
        self._driver = driver
        self._catalog = catalog
        self._publisher = publisher
        self.gate = Gate(device)
        self.actions = 0
        """Counts clients' actions. What we read before one is not published after it."""
        self.has_tried = threading.Event()
        """Set when the first attempt to connect has ended."""
        self._backlog: dict[str, bool] = {}
        """Attributes to read soon, and whether to push them even if unchanged."""
        self._is_reading = False
        self._outdated = 0
        self._shown: Health | None = None
        self._shown_outage = ""
        self._check_due = self._checked_at = self._limits_due = 0.0
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name=device.get_name(), daemon=True)
        driver.auto_connect = False
        driver.link.on_down = self._wake.set

    @property
    def pending_reads(self) -> int:
        return len(self._backlog) + self._is_reading

    def start(self) -> None:
        with suppress(LinkError):  # Now, so that a conflict shows before anything is read.
            self._driver.link.join_line()
        self._thread.start()

    def stop(self) -> None:
        self.gate.close()
        self._wake.set()
        self._driver.close()
        self._thread.join(_JOIN_SECONDS)  # If it is stuck connecting, the gate keeps it out.

    def read_soon(self, attributes: Iterable[Exposed], *, always_push: bool = True) -> None:
        """Needs the monitor."""
        for exposed in attributes:
            name = exposed.attr_name
            self._backlog[name] = always_push or self._backlog.get(name, False)
        self._wake.set()

    def keeps(self, exposed: Exposed) -> bool:
        """Whether we read it unasked. A motor is often too busy when a client wants a value."""
        return exposed.parameter.kind is Kind.IDENTITY or isinstance(self._driver, Motor)

    def after_action(self) -> None:
        """Show at once what a client's action did to the state. Needs the monitor."""
        health = self._driver.health
        # Only this thread ends MOVING or UNKNOWN, once it has published the values.
        if self._shown is not None and self._shown.condition is not Condition.MOVING:
            if health.condition is not self._shown.condition:
                self.read_soon(filter(self._publisher.is_watched, self._measured()))
            self._show(health)
        self._check_due = min(self._check_due, time.monotonic() + self._driver.check_period)
        self._wake.set()

    def _run(self) -> None:
        with tango.EnsureOmniThread(), suppress(DeviceGoneError):
            while not self.gate.closed.is_set():
                self._wake.clear()
                try:
                    pause = self._follow() if self._driver.link.is_up else self._reconnect()
                except DeviceGoneError:
                    raise
                except LinkError as error:
                    pause = self._note_failed_check(error)
                except Exception as error:
                    self._report(error)
                    pause = _PAUSE_AFTER_ERROR
                if pause > 0:
                    self._wake.wait(pause)

    def _note_failed_check(self, error: LinkError) -> float:
        """The link can stay up though no check succeeds, and then the last state must not stand."""
        if time.monotonic() - self._checked_at < _BLIND_SECONDS or not self._driver.link.is_up:
            return 0.01
        self._report(error)
        return _PAUSE_AFTER_ERROR

    def _report(self, error: Exception) -> None:
        """Tango's errors, such as a monitor held too long, pass; others mean that we are blind."""
        with suppress(tango.DevFailed), self.gate.entered():
            self._publisher.log_error(error)
            if not isinstance(error, tango.DevFailed):
                text = f"The instrument's state cannot be read. {describe(error)}"
                self._show(Health(Condition.FAULT, text))

    def _reconnect(self) -> float:
        if self.has_tried.is_set():
            try:
                self._driver.link.require_up()
            except InstrumentError as cause:
                self._show_outage(cause)
            if (wait := self._driver.link.seconds_until_retry()) > 0:
                return min(wait, 0.5)
        with suppress(Exception), Call(2 * READ_SECONDS, Priority.BACKGROUND):
            self._driver.connect()  # The link keeps the cause of a failure.
        self.has_tried.set()
        if self._driver.link.is_up:  # From here on values are published, so an outage is news.
            self._shown_outage = ""
        self._check_due, self._checked_at = 0.0, time.monotonic()
        return 0.0

    def _show_outage(self, cause: InstrumentError) -> None:
        state = DevState.FAULT if isinstance(cause, ConfigurationError) else DevState.UNKNOWN
        if (state, describe(cause)) == (self._publisher.state, self._shown_outage):
            return
        with self.gate.entered():
            if not self._shown_outage:
                self._backlog.clear()
                self._publisher.samples.clear()
                for exposed in filter(self._publisher.is_watched, self._catalog.from_instrument):
                    self._publisher.publish(exposed, Sample(error=cause))
            self._shown, self._shown_outage = None, describe(cause)
            self._publisher.show(state, self._shown_outage)

    def _follow(self) -> float:
        if time.monotonic() >= self._check_due:
            self._check()
        if time.monotonic() >= self._limits_due:
            self._watch_limits()
        if self._backlog:
            with self.gate.entered():
                name = next(iter(self._backlog))
                always_push, self._is_reading = self._backlog.pop(name), True
            try:
                with Call(READ_SECONDS, Priority.BACKGROUND):
                    self._refresh([self._catalog.attributes[name]], always_push=always_push)
            finally:
                self._is_reading = False
            return 0.0
        return min(self._check_due, self._limits_due) - time.monotonic()

    def _check(self) -> None:
        # A client that never pauses would outdate every attempt, so then it has to wait for one.
        is_starved = self._outdated >= _MOST_OUTDATED
        seconds = self._driver.timeout + 0.5 if is_starved else 2 * READ_SECONDS
        with self.gate.entered() if is_starved else nullcontext():
            actions, outdated, self._outdated = self.actions, self._outdated, 0
            with Call(seconds, Priority.BACKGROUND):
                health = self._driver.check()
                self._checked_at = time.monotonic()
                is_shown = health == self._shown or self._change_to(health, actions)
        if is_shown:
            self._check_due = time.monotonic() + self._driver.check_period
        elif actions != self.actions:
            self._outdated = outdated + 1
        else:
            self._wake.wait(_PAUSE_AFTER_ERROR)
        if actions != self.actions:
            self._check_due = 0.0

    def _change_to(self, health: Health, actions: int) -> bool:
        """Publish the values that go with a new state, and only then the state."""
        before = self._shown
        if before is None:
            stale, first = self._catalog.from_instrument, self._catalog.from_instrument
        elif before.condition is health.condition:
            stale, first = [], []
        elif isinstance(self._driver, Motor):
            stale = self._measured()
            first = [e for e in stale if e.parameter.kind is Kind.POSITION or self._has_error(e)]
        else:
            stale, first = self._measured(), self._measured()
        with self.gate.entered():
            first = list(filter(self._publisher.is_watched, first))

        def show() -> None:
            self._show(health)
            self.read_soon(
                each
                for each in self._catalog.from_instrument
                if each not in first and self._wanted(each, is_stale=each in stale)
            )

        return self._refresh(first, actions=actions, then=show)

    def _wanted(self, exposed: Exposed, *, is_stale: bool) -> bool:
        kind, sample = exposed.parameter.kind, self._publisher.samples.get(exposed.attr_name)
        if self.keeps(exposed) and (sample is None or sample.error is not None):
            return True
        return is_stale and (kind is Kind.POSITION or self._publisher.is_watched(exposed))

    def _refresh(
        self,
        attributes: list[Exposed],
        *,
        always_push: bool = True,
        actions: int | None = None,
        then: Callable[[], None] | None = None,
    ) -> bool:
        """Read without the monitor, then publish unless a client has acted in between."""
        actions = self.actions if actions is None else actions
        samples = [
            take_sample(self._driver, each.parameter, self._publisher.samples.get(each.attr_name))
            for each in attributes
        ]
        with self.gate.entered():
            if not self._driver.link.is_up:
                raise NotConnectedError
            if actions != self.actions:
                self.read_soon(attributes, always_push=always_push)
                return False
            complete = True
            for exposed, sample in zip(attributes, samples, strict=True):
                self._publisher.publish(exposed, sample, always=always_push)
                if isinstance(sample.error, LinkError) and exposed.parameter.kind is Kind.POSITION:
                    complete = False
            if complete and then:
                then()
            return complete

    def _watch_limits(self) -> None:
        """State follows alarm limits even on attributes that nobody polls."""
        self._limits_due = time.monotonic() + _LIMIT_CHECK_SECONDS
        with self.gate.entered():
            limited = [self._catalog.attributes.get(n) for n in alarms.with_limits(self._device)]
            unpolled = [
                each
                for each in limited
                if each and not self._device.is_attribute_polled(each.attr_name)
            ]
            if unpolled:
                self.read_soon(unpolled, always_push=False)
            self._publisher.announce()

    def _has_error(self, exposed: Exposed) -> bool:
        sample = self._publisher.samples.get(exposed.attr_name)
        return sample is not None and sample.error is not None

    def _measured(self) -> list[Exposed]:
        return self._catalog.of_kind(Kind.READING, Kind.POSITION)

    def _show(self, health: Health) -> None:
        self._shown = health
        self._publisher.show(DevState.names[health.condition.name], health.text)
