"""Carries streamed values to clients, in threads that the line never waits for."""

import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from device_servers.core.feed import Feed, Values
from protocols.errors import InstrumentError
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

    def __init__(self, driver: ThermoMeter, feed: Feed) -> None:
        self._driver = driver
        self._feed = feed
        self._line_reading: tuple[float, float] | None = None
        self._has_news = threading.Event()
        self._line_thread = feed.thread(self._relay_line_mode)
        self._starting = threading.Lock()

    def close(self) -> None:
        """After the feed has closed. A burst's thread ends with the burst."""
        self._has_news.set()

    def follow_burst(self, blocks: Iterator[BurstBlock]) -> None:
        self._feed.thread(lambda: self._relay_burst(blocks)).start()

    def take_line_temperature(self, celsius: float, at: float) -> None:
        """Only the newest waits, so a device that is kept busy holds up no neighbour."""
        self._line_reading = celsius, at
        self._has_news.set()
        with self._starting:
            if self._line_thread.ident is None:
                self._line_thread.start()

    def _relay_line_mode(self) -> None:
        while not self._feed.is_closed:
            self._has_news.wait()
            self._has_news.clear()
            if self._line_reading:
                celsius, at = self._line_reading
                self._feed.publish(at, {ThermoMeter.object_temperature: celsius})

    def _relay_burst(self, blocks: Iterator[BurstBlock]) -> None:
        with suppress(InstrumentError):  # Status tells why the burst has ended.
            for block in blocks:
                self._publish_block(block)
        self._feed.publish(time.time(), self._counters())

    def _publish_block(self, block: BurstBlock) -> None:
        """Everything has the time of the block's last sample, by which a client pairs it."""
        blocks: Values = {ThermoMeter.burst_times: tuple(block.times.tolist())}
        readings: Values = {}
        for field, values in block.values.items():
            series, scalar = _SERIES_AND_SCALAR[field]
            blocks[series], readings[scalar] = tuple(values.tolist()), float(values[-1])
        self._feed.publish(float(block.times[-1]), readings | self._counters(), blocks)

    def _counters(self) -> Values:
        return {counter: self._driver.read(counter) for counter in _COUNTERS}
