"""For values that an instrument sends unasked, such as a stream."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import tango

from device_servers.core.catalog import Catalog
from device_servers.core.gate import DeviceGoneError, Gate
from device_servers.core.publisher import Publisher
from device_servers.core.samples import sample_of
from protocols.driver import Driver
from protocols.parameter import Kind, Parameter

Values = dict[Parameter[Any], Any]


class Feed:
    """Publishes from a thread of its own making, until the device's next Init."""

    def __init__(self, driver: Driver, catalog: Catalog, publisher: Publisher, gate: Gate):
        self._driver = driver
        self._attributes = {each.parameter: each for each in catalog.attributes.values()}
        self._publisher = publisher
        self._gate = gate

    @property
    def is_closed(self) -> bool:
        return self._gate.closed.is_set()

    def thread(self, work: Callable[[], None]) -> threading.Thread:
        """A thread, not yet started, from which `work` may publish."""

        def run() -> None:
            with tango.EnsureOmniThread(), suppress(DeviceGoneError):
                work()

        name = f"{self._driver.link.settings.name} feed"
        return threading.Thread(target=run, name=name, daemon=True)

    def publish(self, at: float, readings: Values, blocks: Values | None = None) -> None:
        """`blocks` are always pushed, `readings` as thresholds say. Never hold the line here."""
        try:
            with self._gate.entered():
                for parameter, value in (blocks or {}).items():
                    self._publish(parameter, value, at, always=True)
                for parameter, value in readings.items():
                    if parameter.kind is Kind.DIAGNOSTIC or self._is_news(parameter, at):
                        self._publish(parameter, value, at, always=False)
        except tango.DevFailed as error:
            self._publisher.log_error(error)

    def _is_news(self, parameter: Parameter[Any], at: float) -> bool:
        """Never in place of anything newer, such as an error or what followed a write."""
        shown = self._publisher.samples.get(self._attributes[parameter].attr_name)
        return self._driver.link.is_up and (shown is None or shown.time < at)

    def _publish(self, parameter: Parameter[Any], value: Any, at: float, *, always: bool) -> None:
        sample = replace(sample_of(self._driver, parameter, value), time=at)
        self._publisher.publish(self._attributes[parameter], sample, always=always)
