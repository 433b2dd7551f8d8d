"""The part of the driver that delivers temperatures unasked: burst and line mode."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from protocols.codec import INTEGER, Series
from protocols.errors import (
    BusyError,
    InstrumentError,
    NoMeasurementError,
    NotAllowedError,
)
from protocols.parameter import Kind, Parameter, checked
from protocols.register import Computed
from protocols.thermometer import frames, line_mode
from protocols.thermometer.activity import Activity
from protocols.thermometer.burst import MOST_SAMPLES, Burst, BurstBlock
from protocols.thermometer.channel import Channel
from protocols.thermometer.frames import BurstField
from protocols.thermometer.registers import CELSIUS, Cell, FieldNames
from protocols.thermometer.settings import Settings

_BURST_STRING = Cell(0x50, 0x51, size=4, kept=True)
_LATEST_BLOCK = Computed["Streaming"](lambda meter: meter._burst and meter._burst.latest)


def _burst_series(field: BurstField | None, unit: str, doc: str) -> Parameter[tuple[float, ...]]:
    def read(meter: Any) -> list[float]:
        block = meter.fetch(_LATEST_BLOCK)
        if block is None or (field and field.name not in block.values):
            raise NoMeasurementError("No burst has brought this field.")
        return list((block.values[field.name] if field else block.times).tolist())

    codec = Series(float, MOST_SAMPLES, 0.1 if unit == "degC" else 0.001 if field else 0.0001)
    doc = f"{doc} of each sample in the burst's latest block"
    return Parameter(Computed(read), codec, Kind.DIAGNOSTIC, unit=unit, doc=doc, streamed=True)


def _burst_counter(name: str, doc: str) -> Parameter[int]:
    register = Computed["Streaming"](
        lambda meter: getattr(meter._burst, name) if meter._burst else 0
    )
    return Parameter(register, INTEGER, Kind.DIAGNOSTIC, unit="count", doc=doc)


class Streaming(Settings):
    burst_fields = Parameter(
        Computed(lambda meter: meter._fields, lambda meter, names: meter._choose_fields(names)),
        FieldNames(),
        Kind.SETTING,
        doc=f"What a burst carries, out of {', '.join(BurstField.__members__)}. OBJECT at first",
    )
    burst_times = _burst_series(None, "s", "Time since the epoch")
    burst_temperatures = _burst_series(BurstField.OBJECT, "degC", "Object temperature")
    burst_actual_temperatures = _burst_series(BurstField.ACTUAL, "degC", "Actual temperature")
    burst_head_temperatures = _burst_series(BurstField.HEAD, "degC", "Head temperature")
    burst_box_temperatures = _burst_series(BurstField.BOX, "degC", "Box temperature")
    burst_emissivities = _burst_series(BurstField.EMISSIVITY, "", "Emissivity")
    burst_transmissions = _burst_series(BurstField.TRANSMISSION, "", "Transmission")
    burst_samples_received = _burst_counter("received", "Whole samples of the latest burst")
    burst_samples_lost = _burst_counter(
        "lost", "Samples of the latest burst that came damaged, or that nobody took within 10 s"
    )

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self.on_line_temperature: Callable[[float, float], None] = lambda celsius, at: None
        """Gets this unit's object temperature and its time from each line mode frame, whichever
        driver on the port asked for it. It must return at once."""
        self._channel = Channel(self)
        self._channel.on_line_mode = self._hear_line_mode
        self._line_readings: deque[tuple[float, float]] = deque(maxlen=1)
        self._fields: tuple[str, ...] = (BurstField.OBJECT.name,)
        self._burst: Burst | None = None
        self._started: Activity | None = None

    def close(self) -> None:
        with suppress(InstrumentError):
            if self._started:
                self._started.stop()
        self._channel.bus.leave(self._channel)
        super().close()

    def start_burst(self) -> Iterator[BurstBlock]:
        """Stream `burst_fields`. The iterator ends after `stop_burst`, or raises what ended it.

        Blocks wait 10 s to be taken; older ones count as lost.
        """
        with self._acting():
            if self.link.is_shared:
                raise NotAllowedError("Other devices share this port, and a burst would fill it.")
            if running := self._channel.bus.activity:
                raise BusyError(running.refusal)
            fields = [BurstField[name] for name in self._fields]
            wanted = int.from_bytes(frames.burst_string(fields))
            if _BURST_STRING.read(self) != wanted:
                _BURST_STRING.write(self, wanted)
            burst = Burst(self._channel, fields, lambda: self.on_news())
            self._start(burst)
            self._burst = burst
            return burst.blocks()

    def stop_burst(self) -> None:
        self._stop(Burst)

    def read_line_mode(self, count: int) -> tuple[float, ...]:
        """The object temperatures at addresses 1..`count`, in one exchange."""
        raws = line_mode.read_line(self._channel, self._line_count(count))
        return tuple(map(CELSIUS.decode, raws))

    def start_line_mode(self) -> None:
        """Read every driver's unit on this port, again and again; see `on_line_temperature`."""
        self._line_count(1)
        self.require_link()
        self._start(line_mode.LineScan(self._channel))

    def start_timed_line_mode(self, count: int, cycle_ms: int) -> None:
        """Have this unit ask addresses 1..`count` by its own timer. That takes the whole bus."""
        count = self._line_count(count)
        cycles = line_mode.shortest_cycle_ms(self._channel, count), line_mode.LONGEST_CYCLE_MS
        cycle_ms = checked("cycle time", cycle_ms, INTEGER, cycles, "ms")
        with self._acting():
            self._start(line_mode.TimedLine(self._channel, count, cycle_ms))

    def stop_line_mode(self) -> None:
        """End either continuous line mode, whichever driver on the port began it."""
        self._stop(line_mode.LineScan, line_mode.TimedLine)

    def _hear_line_mode(self, raw: int, at: float) -> None:
        self._line_readings.append((CELSIUS.decode(raw), at))
        self.on_line_temperature(CELSIUS.decode(raw), at)
        self.on_news()

    @contextmanager
    def _acting(self) -> Iterator[None]:
        self.require_write_access()
        self.require_link()
        with self._writing:
            yield

    def _start(self, activity: Activity) -> None:
        activity.start()
        self._started = activity

    def _stop(self, *kinds: type[Activity]) -> None:
        running = self._channel.bus.activity
        if running and isinstance(running, kinds):
            if running.fills_line:
                self.require_write_access()
            running.stop()
            if running.failure:
                raise running.failure
        if isinstance(self._started, kinds):
            self._started = None

    def _line_count(self, count: int) -> int:
        if self._channel.address is None:
            raise NotAllowedError("Line mode is for an RS-485 bus. Set Address.")
        return checked("number of addresses", count, INTEGER, frames.ADDRESS_LIMITS)

    def _choose_fields(self, names: tuple[str, ...]) -> None:
        self._channel.bus.require_no_stream()
        self._fields = names
