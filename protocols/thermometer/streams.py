"""Starts and stops one driver's burst or line mode, and holds what they have delivered."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from protocols.codec import INTEGER
from protocols.errors import BusyError, InstrumentError, NotAllowedError
from protocols.parameter import checked
from protocols.stream import StreamState
from protocols.thermometer import frames, line_mode
from protocols.thermometer.activity import Activity
from protocols.thermometer.burst import Burst, BurstBlock
from protocols.thermometer.channel import Channel
from protocols.thermometer.codecs import CELSIUS
from protocols.thermometer.frames import BurstField
from protocols.thermometer.registers import BURST_STRING


class Streams:
    """`on_news` and `on_line_temperature` are called from any thread."""

    def __init__(
        self,
        channel: Channel,
        on_news: Callable[[], None],
        on_line_temperature: Callable[[float, float], None],
    ) -> None:
        self._channel = channel
        self._on_news = channel.on_activity = on_news
        self._on_line_temperature = on_line_temperature
        channel.on_line_mode = self._hear_line_mode
        self.fields: tuple[str, ...] = (BurstField.OBJECT.name,)
        self.burst: Burst | None = None
        """The latest one, running or not."""
        self.line_readings: deque[tuple[float, float]] = deque(maxlen=1)
        """The newest temperature from line mode and its time, until it is taken."""
        self._started: Activity | None = None

    @property
    def running(self) -> str:
        """What runs on the port, whoever started it."""
        activity = self._channel.bus.activity
        return activity.summary if activity else ""

    @property
    def failure(self) -> str:
        """Why what this driver started has ended by itself."""
        started = self._started
        if not started or not started.failure:
            return ""
        return (
            f"{started.title} has ended: {started.failure} "
            f"Start it again, or run {started.stop_command}."
        )

    @property
    def burst_state(self) -> StreamState:
        if isinstance(self._channel.bus.activity, Burst):
            return StreamState.RUNNING
        has_failed = isinstance(self._started, Burst) and self._started.failure
        return StreamState.FAILED if has_failed else StreamState.STOPPED

    def choose_fields(self, names: tuple[str, ...]) -> None:
        self._channel.bus.require_no_stream()
        self.fields = names

    def start_burst(self) -> Iterator[BurstBlock]:
        if self._channel.link.is_shared:
            raise NotAllowedError("Other devices share this port, and a burst would fill it.")
        if running := self._channel.bus.activity:
            raise BusyError(running.refusal)
        fields = [BurstField[name] for name in self.fields]
        wanted = int.from_bytes(frames.burst_string(fields))
        if BURST_STRING.read(self._channel) != wanted:
            BURST_STRING.write(self._channel, wanted)
        burst = Burst(self._channel, fields, self._on_news)
        self._start(burst)
        self.burst = burst
        return burst.blocks()

    def stop_burst(self) -> None:
        self._stop(Burst)

    def read_line(self, count: int) -> tuple[float, ...]:
        raws = line_mode.read_line(self._channel, self._line_count(count))
        return tuple(map(CELSIUS.decode, raws))

    def start_line_mode(self) -> None:
        self._line_count(1)
        self._start(line_mode.LineScan(self._channel))

    def start_timed_line_mode(self, count: int, cycle_ms: int) -> None:
        count = self._line_count(count)
        cycles = line_mode.shortest_cycle_ms(self._channel, count), line_mode.LONGEST_CYCLE_MS
        cycle_ms = checked("cycle time", cycle_ms, INTEGER, cycles, "ms")
        self._start(line_mode.TimedLine(self._channel, count, cycle_ms))

    def stop_line_mode(self) -> None:
        self._stop(line_mode.LineScan, line_mode.TimedLine)

    def close(self) -> None:
        with suppress(InstrumentError):
            if self._started:
                self._started.stop()

    def _hear_line_mode(self, raw: int, at: float) -> None:
        celsius = CELSIUS.decode(raw)
        self.line_readings.append((celsius, at))
        self._on_line_temperature(celsius, at)
        self._on_news()

    def _start(self, activity: Activity) -> None:
        activity.start()
        self._started = activity

    def _stop(self, *kinds: type[Activity]) -> None:
        running = self._channel.bus.activity
        if isinstance(running, kinds):
            if running.fills_line and self._channel.link.settings.read_only:
                raise NotAllowedError(
                    "ReadOnly is set: nothing that acts on the instrument is sent."
                )
            running.stop()
            if running.failure:
                raise running.failure
        if isinstance(self._started, kinds):
            self._started = None
            self._on_news()

    def _line_count(self, count: int) -> int:
        if self._channel.address is None:
            raise NotAllowedError("Line mode is for an RS-485 bus. Set Address.")
        return checked("number of addresses", count, INTEGER, frames.ADDRESS_LIMITS)
