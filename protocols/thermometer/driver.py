"""Driver for the Micro-Epsilon thermoMETER CT and CTL pyrometers."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, ClassVar, TypeVar

from protocols.codec import INTEGER, TEXT, Choice, Codec, Series
from protocols.command import Argument, command
from protocols.driver import (
    Driver,
    Unasked,
    baud_rate_option,
    line_baud_rate_parameter,
    timeout_option,
)
from protocols.errors import (
    BadReplyError,
    BusyError,
    LineBusyError,
    NoMeasurementError,
    NoReplyError,
    NotAllowedError,
    NotSupportedError,
)
from protocols.health import Health
from protocols.line import Wire
from protocols.option import Option, whole_number
from protocols.parameter import Kind, Parameter, checked
from protocols.register import Computed
from protocols.stream import Column, Stream, StreamState
from protocols.thermometer import frames, relinking, status
from protocols.thermometer.burst import MOST_SAMPLES, Burst, BurstBlock
from protocols.thermometer.channel import Channel, after_first_step
from protocols.thermometer.codecs import CELSIUS, FieldNames, UnconfirmedReading
from protocols.thermometer.confirmation import Unconfirmed
from protocols.thermometer.frames import BurstField
from protocols.thermometer.line_mode import LONGEST_CYCLE_MS
from protocols.thermometer.outputs import Outputs
from protocols.thermometer.registers import FIRMWARE, OUTPUT_LEVELS, SERIAL_NUMBER, STREAMED, Cell
from protocols.thermometer.sensor import Sensor
from protocols.thermometer.settings import TEMPERATURES, Settings
from protocols.thermometer.streams import Streams

T = TypeVar("T")
_Computed = Computed["ThermoMeter"]

_NOISE = 0.5
"""In K. A reading's own noise is about 0.1 K."""
_LATEST_BLOCK = _Computed(lambda meter: meter._streams.burst and meter._streams.burst.latest)
_ADDRESS_COUNT = Argument(int, "number of addresses", limits=frames.ADDRESS_LIMITS)
_SHAPE_THE_READING: tuple[Parameter[Any], ...] = (
    Settings.emissivity,
    Settings.transmission,
    Settings.emissivity_source,
    Settings.material_emissivities,
    Settings.ambient_source,
    Settings.fixed_ambient_temperature,
    Settings.head_code,
    Settings.tweak_offset,
    Settings.tweak_gain,
)


def _reading(field: BurstField, doc: str, **more: Any) -> Parameter[float]:
    more.setdefault("doubtful", lambda _, value: isinstance(value, UnconfirmedReading))
    return Parameter(
        STREAMED[field], CELSIUS, Kind.READING, unit="degC", noise=_NOISE, doc=doc, **more
    )


def _target_reading(field: BurstField, doc: str, **more: Any) -> Parameter[float]:
    def is_doubtful(meter: "ThermoMeter", value: float) -> bool:
        return isinstance(value, UnconfirmedReading) or meter._sensor.is_only_a_bound(value)

    doc += ". At either end of the range it is only a bound, with quality WARNING"
    return _reading(field, doc, follows=_SHAPE_THE_READING, doubtful=is_doubtful, **more)


def _identity(
    get: Callable[["ThermoMeter"], Any], codec: Codec[T], doc: str, unit: str = ""
) -> Parameter[T]:
    return Parameter(_Computed(get), codec, Kind.IDENTITY, unit=unit, expert=True, doc=doc)


def _forced_output(name: str) -> Parameter[int]:
    return Parameter(
        _Computed(
            lambda meter: meter.fetch(OUTPUT_LEVELS[name]),
            lambda meter, percent: meter._outputs.force(name, percent),
        ),
        INTEGER,
        Kind.CONTROL,
        compared=False,  # It reads the output's level, which follows the temperature.
        unit="%",
        limits=(0, 100),
        group="Outputs",
        expert=True,
        confirm="The output will no longer follow the temperature. Go on?",
        doc=f"Writing holds the {name} output at this level until the outputs are released",
    )


def _burst_series(
    field: BurstField | None, unit: str, doc: str, versus: Parameter[Any] | None = None
) -> Parameter[tuple[float, ...]]:
    def read(meter: "ThermoMeter") -> list[float]:
        block = meter.fetch(_LATEST_BLOCK)
        if block is None or (field and field.name not in block.values):
            raise NoMeasurementError("No burst has brought this field.")
        return list((block.values[field.name] if field else block.times).tolist())

    return Parameter(
        _Computed(read),
        Series(float, MOST_SAMPLES, 0.1 if unit == "degC" else 0.001 if field else 0.0001),
        Kind.DIAGNOSTIC,
        unit=unit,
        group="Burst",
        expert=field is not BurstField.OBJECT,
        versus=versus,
        streamed=True,
        doc=f"{doc} of each sample in the burst's latest block",
    )


def _burst_counter(count: Callable[[Burst], int], doc: str) -> Parameter[int]:
    register = _Computed(lambda meter: count(meter._streams.burst) if meter._streams.burst else 0)
    return Parameter(
        register, INTEGER, Kind.DIAGNOSTIC, unit="count", group="Burst", expert=False, doc=doc
    )


class ThermoMeter(Settings, Driver):
    """Temperatures are in degC, whatever the display shows."""

    baud_rates = frames.BAUD_RATES
    bus_addresses = frames.ADDRESSES
    bytes_per_read = 4
    unit_marks = ("serial_number", "firmware_version")
    tries = 4  # A try is short, and on a noisy line three in a row fail now and then.

    baud_rate = baud_rate_option(baud_rates, 9600)
    timeout = timeout_option(0.15)
    address: Option[int | None] = Option(
        whole_number(*frames.ADDRESS_LIMITS),
        default=None,
        doc="RS-485 address. Unset for RS-232 and USB",
    )

    object_temperature = _target_reading(
        BurstField.OBJECT,
        "Temperature of the target, after averaging and holds",
        period=1.0,
        main=True,
    )
    actual_temperature = _target_reading(
        BurstField.ACTUAL, "Temperature of the target, before holds", expert=True
    )
    head_temperature = _reading(BurstField.HEAD, "Temperature of the sensing head", period=10.0)
    box_temperature = _reading(BurstField.BOX, "Temperature of the electronics box", period=10.0)
    forced_object_output = _forced_output("object")
    forced_ambient_output = _forced_output("ambient")

    burst_fields = Parameter(
        _Computed(
            lambda meter: meter._streams.fields,
            lambda meter, names: meter._streams.choose_fields(names),
        ),
        FieldNames(),
        Kind.SETTING,
        group="Burst",
        expert=True,
        doc=f"What a burst carries, out of {', '.join(BurstField.__members__)}. Default: OBJECT",
    )
    burst_state = Parameter(
        _Computed(lambda meter: meter._streams.burst_state.value),
        Choice(StreamState),
        Kind.DIAGNOSTIC,
        group="Burst",
        doc="Whether a burst runs. FAILED means that it has ended by itself",
    )
    burst_times = _burst_series(None, "s", "Time since the epoch")
    burst_temperatures = _burst_series(BurstField.OBJECT, "degC", "Object temperature", burst_times)
    burst_actual_temperatures = _burst_series(
        BurstField.ACTUAL, "degC", "Actual temperature", burst_times
    )
    burst_head_temperatures = _burst_series(
        BurstField.HEAD, "degC", "Head temperature", burst_times
    )
    burst_box_temperatures = _burst_series(BurstField.BOX, "degC", "Box temperature", burst_times)
    burst_emissivities = _burst_series(BurstField.EMISSIVITY, "", "Emissivity", burst_times)
    burst_transmissions = _burst_series(BurstField.TRANSMISSION, "", "Transmission", burst_times)
    burst_samples_received = _burst_counter(
        lambda burst: burst.received, "Whole samples of the latest burst"
    )
    burst_samples_lost = _burst_counter(
        lambda burst: burst.lost,
        "Samples of the latest burst that were damaged, read too late, or not taken within 10 s",
    )

    serial_number = _identity(lambda meter: str(meter.fetch(SERIAL_NUMBER)), TEXT, "Serial number")
    firmware_version = _identity(
        lambda meter: str(meter.fetch(FIRMWARE)), TEXT, "Firmware revision"
    )
    model_code = _identity(
        lambda meter: meter._sensor.information().model,
        INTEGER,
        "The model word of the sensor information",
    )
    range_low = _identity(
        lambda meter: meter._sensor.information().low,
        CELSIUS,
        "The lowest temperature that this model measures",
        "degC",
    )
    range_high = _identity(
        lambda meter: meter._sensor.information().high,
        CELSIUS,
        "The highest temperature that this model measures",
        "degC",
    )
    line_address = Parameter(
        _Computed(lambda meter: meter.address or 0, lambda meter, to: meter._change_address(to)),
        INTEGER,
        Kind.LINK,
        limits=frames.ADDRESS_LIMITS,
        confirm="Change the pyrometer's address?",
        doc="The address in use, or 0 for none. Writing changes it at both ends",
    )
    line_baud_rate = line_baud_rate_parameter(
        frames.BAUD_RATES, "Change the pyrometer's baud rate?"
    )

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self.on_line_temperature: Callable[[float, float], None] = lambda celsius, at: None
        """Gets this unit's object temperature and its time from each line mode frame, whichever
        driver on the port asked for it. It must return at once."""
        self._channel: Channel = Channel(self.link, self.require_link, self._change_link)
        self._sensor: Sensor = Sensor(self._channel)
        self._outputs: Outputs = Outputs(self._channel)
        self._told_counts: dict[Parameter[int], int] = {}
        # Through lambdas, because users replace both callbacks.
        self._streams: Streams = Streams(
            self._channel,
            lambda: self.on_news(),
            lambda celsius, at: self.on_line_temperature(celsius, at),
        )

    def close(self) -> None:
        self._streams.close()
        self._channel.bus.leave(self._channel)
        super().close()

    @property
    def health(self) -> Health:
        return status.health_of(
            running=self._streams.running,
            stream_failure=self._streams.failure,
            forced=self._outputs.forced.copy(),
            unanswered=list(self._channel.unanswered),
            knows_range=self._sensor.is_known or not self.link.is_up,
        )

    def check(self) -> Health:
        with suppress(BusyError):  # A stream watches the line itself.
            self._sensor.learn()
            self._outputs.check()
            super().check()
        return self.health

    def keeps(self, parameter: Parameter[Any]) -> bool:
        """Each write asks for the checksum mode, and a mode that is known takes one request."""
        return parameter is ThermoMeter.checksums or super().keeps(parameter)

    def take_unasked(self) -> Iterator[Unasked]:
        """All of a block has the time of its last sample, by which a client pairs the series."""
        streams = self._streams
        if streams.line_readings:
            yield Unasked(ThermoMeter.object_temperature, *streams.line_readings.pop())
        for block, newest in streams.burst.take_waiting() if streams.burst else ():
            at = float(block.times[-1])
            yield Unasked(ThermoMeter.burst_times, tuple(block.times.tolist()), at)
            for field, series, scalar in self.stream.columns:
                if field in block.values:
                    yield Unasked(series, tuple(block.values[field].tolist()), at)
                if field in newest:
                    yield Unasked(scalar, newest[field], at)
        for counter in (ThermoMeter.burst_samples_received, ThermoMeter.burst_samples_lost):
            if (count := self.read(counter)) != self._told_counts.get(counter, 0):
                self._told_counts[counter] = count
                yield Unasked(counter, count, time.time())

    @command(changes=(head_temperature, box_temperature), group="Burst")
    def start_burst(self) -> Iterator[BurstBlock]:
        """Stream BurstFields as fast as the line allows. State is RUNNING until StopBurst.

        The iterator ends after `stop_burst`, or raises what ended the burst. A block that is
        not taken within 10 s counts as lost.
        """
        with self._acting():
            return self._streams.start_burst()

    @command(changes=(object_temperature, head_temperature, box_temperature), group="Burst")
    def stop_burst(self) -> None:
        """End the burst, or clear the alarm of one that has ended by itself."""
        self._streams.stop_burst()

    stream: ClassVar[Stream] = Stream(
        start=start_burst,
        stop=stop_burst,
        state=burst_state,
        times=burst_times,
        fields=burst_fields,
        lost=burst_samples_lost,
        columns=(
            Column("OBJECT", burst_temperatures, object_temperature),
            Column("ACTUAL", burst_actual_temperatures, actual_temperature),
            Column("HEAD", burst_head_temperatures, head_temperature),
            Column("BOX", burst_box_temperatures, box_temperature),
            Column("EMISSIVITY", burst_emissivities, Settings.emissivity),
            Column("TRANSMISSION", burst_transmissions, Settings.transmission),
        ),
    )

    @command(
        _ADDRESS_COUNT,
        returns=(Argument(float, "temperatures", unit="degC", max_length=len(frames.ADDRESSES)),),
        acts=False,
        expert=True,
    )
    def read_line_mode(self, count: int) -> tuple[float, ...]:
        """Read the object temperatures at addresses 1..n in one frame."""
        return self._streams.read_line(count)

    @command(acts=False, expert=True)
    def start_line_mode(self) -> None:
        """Feed ObjectTemperature of every device on this port as fast as the bus allows.

        A script gets the values through each driver's `on_line_temperature`.
        """
        self.require_link()
        self._streams.start_line_mode()

    @command(
        _ADDRESS_COUNT,
        Argument(int, "cycle time", unit="ms", limits=(1, LONGEST_CYCLE_MS)),
        changes=(head_temperature, box_temperature),
        expert=True,
        confirm="No device on this port can read or write settings meanwhile. Go on?",
    )
    def start_timed_line_mode(self, count: int, cycle_ms: int) -> None:
        """Have this pyrometer's own timer ask addresses 1..n, and feed their devices."""
        with self._acting():
            self._streams.start_timed_line_mode(count, cycle_ms)

    @command(
        changes=(object_temperature, head_temperature, box_temperature), acts=False, expert=True
    )
    def stop_line_mode(self) -> None:
        """End either continuous line mode, whichever device on this port began it."""
        self._streams.stop_line_mode()

    @command(changes=(forced_object_output, forced_ambient_output), expert=True)
    def release_outputs(self) -> None:
        """Let forced outputs follow the temperature again."""
        with self._acting():
            self._outputs.release()

    @command(
        Argument(float, "true temperature", unit="degC", limits=TEMPERATURES),
        Argument(float, "shown temperature", unit="degC", limits=TEMPERATURES),
        changes=(Settings.emissivity,),
        expert=True,
        confirm="This replaces the emissivity. Go on?",
    )
    def start_emissivity_determination(self, true: float, shown: float) -> None:
        """Have the pyrometer work out the emissivity.

        `true` is the target's real temperature, and `shown` is what the pyrometer reads now.
        """
        true_data, shown_data = (
            CELSIUS.encode(checked(what, value, CELSIUS, TEMPERATURES, "degC")).to_bytes(2)
            for what, value in (("true temperature", true), ("shown temperature", shown))
        )
        with self._acting():
            self._channel.write(0x9F, true_data)
            with after_first_step("The determination"):
                self._channel.write(0xA0, shown_data)
                self._channel.write(0xA1, b"\x01")

    @command(changes=(Settings.emissivity,), expert=True)
    def stop_emissivity_determination(self) -> None:
        """Switch the emissivity determination off."""
        with self._acting():
            self._channel.write(0xA1, b"\x00")

    @command(changes=None, expert=True, confirm="Replace all settings with the factory's?")
    def load_factory_defaults(self) -> None:
        """Set every setting to what the factory gave it."""

        def talk(wire: Wire) -> None:
            self._channel.send_set(wire, 0xA9)
            self._channel.forget_values()
            wire.read(1)
            self._channel.expect_silence(wire)

        with self._acting():
            self._outputs.check_soon()
            self._channel.exchange(talk)

    def broadcast(self, parameter: Parameter[T], value: T) -> None:
        """Write a value, such as `ThermoMeter.emissivity`, to every unit on the bus at once.

        None answers, so read each to be sure. With `line_baud_rate`, the port's drivers follow.
        """
        cell, raw = parameter.register, parameter.codec.encode(parameter.checked(self, value))
        with self._acting():
            if parameter is ThermoMeter.line_baud_rate:
                relinking.broadcast_baud_rate(self._channel, raw)
            elif isinstance(cell, Cell) and cell.set is not None:
                relinking.broadcast(self._channel, cell.set, raw.to_bytes(cell.size))
            else:
                raise NotAllowedError(
                    f"The {parameter.name.replace('_', ' ')} cannot be broadcast: only a "
                    "setting that is one whole SET can."
                )

    @contextmanager
    def _acting(self) -> Iterator[None]:
        self.require_write_access()
        self.require_link()
        with self._writing:
            yield

    def _change_address(self, address: int) -> None:
        relinking.change_address(self._channel, address, int(self.serial_number))

    def _change_baud_rate(self, baud_rate: int) -> None:
        self._require_baud_rate_change(baud_rate)
        relinking.change_baud_rate(self._channel, baud_rate)

    def _ping(self) -> None:
        try:
            self._channel.read(frames.CHECKSUMS)
        except NotSupportedError:
            self._channel.measure(frames.OBJECT_TEMPERATURE)

    def _identify(self) -> None:
        self._channel.start_afresh()
        self._sensor.forget()
        self._outputs.check_soon()
        self._channel.greet()
        temperature = self._channel.measure(frames.OBJECT_TEMPERATURE)
        with suppress(NoReplyError, BadReplyError, LineBusyError):  # `check` tries again.
            self._sensor.learn()
        if isinstance(temperature, Unconfirmed) and not self._sensor.is_known:
            raise BadReplyError(
                "Something answers, but with neither a steady temperature nor a temperature "
                "range. Check the baud rate, and that this is a CT or CTL."
            )

    def _resync(self, wire: Wire) -> None:
        self._channel.resync(wire)

    def _on_stray(self, data: bytes) -> None:
        self._channel.notice_stray(data)
