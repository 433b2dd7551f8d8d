"""Carries streamed values to clients, in threads that the line never waits for."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import tango

from device_servers.core.catalog import Catalog
from device_servers.core.gate import DeviceGoneError, Gate
from device_servers.core.publisher import Publisher
from device_servers.core.samples import sample_of
from protocols.errors import InstrumentError
from protocols.parameter import Parameter
from protocols.thermometer import BurstBlock, ThermoMeter

_SERIES_AND_SCALAR = {
    "OBJECT": (ThermoMeter.burst_temperatures, ThermoMeter.object_temperature),
    "ACTUAL": (ThermoMeter.burst_actual_temperatures, ThermoMeter.actual_temperature),
    "HEAD": (ThermoMeter.burst_head_temperatures, ThermoMeter.head_temperature),
    "BOX": (ThermoMeter.burst_box_temperatures, ThermoMeter.box_temperature),
    "EMISSIVITY": (ThermoMeter.burst_emissivities, ThermoMeter.emissivity),
    "TRANSMISSION": (ThermoMeter.burst_transmissions, ThermoMeter.transmission),
}
_COUNTERS = (ThermoMeter.burst_samples_received, ThermoMeter.burst_samples_lost)


class Relay:
    """Serves one device from one Init to the next."""

    def __init__(self, driver: ThermoMeter, catalog: Catalog, publisher: Publisher, gate: Gate):
        self._driver = driver
        self._attributes = {each.parameter: each for each in catalog.attributes.values()}
        self._publisher = publisher
        self._gate = gate
        self._line_reading: tuple[float, float] | None = None
        self._has_news = threading.Event()
        self._line_thread = self._thread(self._relay_line_mode)
        self._starting = threading.Lock()

    def close(self) -> None:
        """After the gate's closing. A burst's thread ends with the burst."""
        self._has_news.set()

    def follow_burst(self, blocks: Iterator[BurstBlock]) -> None:
        self._thread(lambda: self._relay_burst(blocks)).start()

    def take_line_temperature(self, celsius: float, at: float) -> None:
        """Only the newest waits, so a device that is kept busy holds up no neighbour."""
        self._line_reading = celsius, at
        self._has_news.set()
        with self._starting:
            if self._line_thread.ident is None:
                self._line_thread.start()

    def _relay_line_mode(self) -> None:
        while not self._gate.closed.is_set():
            self._has_news.wait()
            self._has_news.clear()
            with suppress(tango.DevFailed), self._gate.entered():
                if self._line_reading:
                    celsius, at = self._line_reading
                    self._publish_reading(ThermoMeter.object_temperature, celsius, at)

    def _relay_burst(self, blocks: Iterator[BurstBlock]) -> None:
        with suppress(InstrumentError):  # Status tells why the burst has ended.
            for block in blocks:
                self._publish_block(block)
        with suppress(tango.DevFailed), self._gate.entered():
            self._publish_counters(time.time())

    def _publish_block(self, block: BurstBlock) -> None:
        """Everything has the time of the block's last sample, by which a client pairs it."""
        at = float(block.times[-1])
        try:
            with self._gate.entered():
                self._publish(ThermoMeter.burst_times, tuple(block.times.tolist()), at)
                for field, values in block.values.items():
                    series, scalar = _SERIES_AND_SCALAR[field]
                    self._publish(series, tuple(values.tolist()), at)
                    self._publish_reading(scalar, float(values[-1]), at)
                self._publish_counters(at)
        except tango.DevFailed as error:
            self._publisher.log_error(error)

    def _publish_counters(self, at: float) -> None:
        for counter in _COUNTERS:
            self._publish(counter, self._driver.read(counter), at, always=False)

    def _publish_reading(self, parameter: Parameter[float], value: float, at: float) -> None:
        """Never in place of anything newer, such as an error or what followed a write."""
        shown = self._publisher.samples.get(self._attributes[parameter].attr_name)
        if self._driver.link.is_up and (shown is None or shown.time < at):
            self._publish(parameter, value, at, always=False)

    def _publish(
        self, parameter: Parameter[Any], value: Any, at: float, always: bool = True
    ) -> None:
        sample = replace(sample_of(self._driver, parameter, value), time=at)
        self._publisher.publish(self._attributes[parameter], sample, always=always)

    def _thread(self, work: Callable[[], None]) -> threading.Thread:
        def run() -> None:
            with tango.EnsureOmniThread(), suppress(DeviceGoneError):
                work()

        name = f"{self._driver.link.settings.name} relay"
        return threading.Thread(target=run, name=name, daemon=True)
