"""Driver for the Micro-Epsilon thermoMETER CT and CTL pyrometers."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeVar

from protocols.codec import INTEGER, TEXT
from protocols.driver import Unasked, baud_rate_option, line_baud_rate_parameter, timeout_option
from protocols.errors import (
    BadReplyError,
    BusyError,
    NotAllowedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.health import READY, Condition, Health
from protocols.line import Wire
from protocols.option import Option, whole_number
from protocols.parameter import Kind, Parameter, checked
from protocols.register import Computed
from protocols.thermometer import frames, relinking
from protocols.thermometer.channel import after_first_step
from protocols.thermometer.frames import BurstField
from protocols.thermometer.registers import CELSIUS, STREAMED, Cell
from protocols.thermometer.settings import TEMPERATURES, Settings
from protocols.thermometer.streaming import Streaming

T = TypeVar("T")

_SERIAL_NUMBER = Cell(relinking.SERIAL_NUMBER, size=3, kept=True)
_FIRMWARE = Cell(0x0F, kept=True)
_INFORMATION = Cell(0x45, size=6, kept=True)
_OUTPUTS = {"object": Cell(0x1A, 0x9A, size=1), "ambient": Cell(0x1B, 0x9B, size=1)}
_OUTPUT_CHECK_SECONDS = 30.0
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
    return Parameter(STREAMED[field], CELSIUS, Kind.READING, unit="degC", doc=doc, **more)


def _target_reading(field: BurstField, doc: str) -> Parameter[float]:
    return _reading(
        field,
        f"{doc}. At either end of the range it is only a bound, with quality WARNING",
        follows=_SHAPE_THE_READING,
        doubtful=lambda meter, value: not meter._range[0] < value < meter._range[1],
    )


def _range_end(end: int, doc: str) -> Parameter[float]:
    register = Computed["ThermoMeter"](lambda meter: meter._information[1 + end])
    return Parameter(register, CELSIUS, Kind.IDENTITY, unit="degC", doc=doc)


def _forced_output(name: str) -> Parameter[int]:
    return Parameter(
        Computed(_OUTPUTS[name].read, lambda meter, percent: meter._force(name, percent)),
        INTEGER,
        Kind.CONTROL,
        unit="%",
        limits=(0, 100),
        doc=f"Writing holds the {name} output at this level until the outputs are released",
    )


class ThermoMeter(Streaming):
    """Temperatures are in degC, whatever the display shows."""

    baud_rates = frames.BAUD_RATES
    bus_addresses = frames.ADDRESSES
    bytes_per_read = 4

    baud_rate = baud_rate_option(baud_rates, 9600)
    timeout = timeout_option(0.15)
    address: Option[int | None] = Option(
        whole_number(*frames.ADDRESS_LIMITS),
        default=None,
        doc="RS-485 address. Unset for RS-232 and USB",
    )

    object_temperature = _target_reading(
        BurstField.OBJECT, "Temperature of the target, after averaging and holds"
    )
    actual_temperature = _target_reading(
        BurstField.ACTUAL, "Temperature of the target, before holds"
    )
    head_temperature = _reading(BurstField.HEAD, "Temperature of the sensing head")
    box_temperature = _reading(BurstField.BOX, "Temperature of the electronics box")
    forced_object_output = _forced_output("object")
    forced_ambient_output = _forced_output("ambient")

    serial_number = Parameter(
        Computed(lambda meter: str(meter.fetch(_SERIAL_NUMBER))),
        TEXT,
        Kind.IDENTITY,
        doc="Serial number",
    )
    firmware_version = Parameter(
        Computed(lambda meter: str(meter.fetch(_FIRMWARE))),
        TEXT,
        Kind.IDENTITY,
        doc="Firmware revision",
    )
    model_code = Parameter(
        Computed(lambda meter: meter._information[0]),
        INTEGER,
        Kind.IDENTITY,
        doc="The model word of the sensor information",
    )
    range_low = _range_end(0, "The lowest temperature that this model measures")
    range_high = _range_end(1, "The highest temperature that this model measures")
    line_address = Parameter(
        Computed(lambda meter: meter.address or 0, lambda meter, to: meter._change_address(to)),
        INTEGER,
        Kind.LINK,
        limits=frames.ADDRESS_LIMITS,
        doc="The address in use, or 0 for none. Writing changes it at both ends",
    )
    line_baud_rate = line_baud_rate_parameter(frames.BAUD_RATES)

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self._information: tuple[int, ...] = (0, 0, 0)
        self._range = TEMPERATURES
        self._forced: dict[str, int] = {}
        self._outputs_due = 0.0

    @property
    def health(self) -> Health:
        warnings = [
            f"The {name} output is forced to {percent} % and does not follow the temperature. "
            "Run ReleaseOutputs."
            for name, percent in self._forced.copy().items()
        ]
        if activity := self._channel.bus.activity:
            return Health(Condition.RUNNING, " ".join([activity.summary, *warnings]))
        if (started := self._started) and started.failure:
            warnings.append(
                f"{started.title} has ended: {started.failure} "
                f"Start it again, or run {started.stop_command}."
            )
        return Health(Condition.ALARM, " ".join(warnings)) if warnings else READY

    def check(self) -> Health:
        with suppress(BusyError):  # A stream watches the line itself.
            if self._forced or time.monotonic() >= self._outputs_due:
                self._read_outputs()
            super().check()
        return self.health

    def take_unasked(self) -> Iterator[Unasked]:
        """All of a block has the time of its last sample, by which a client pairs the series."""
        if self._line_readings:
            yield Unasked(ThermoMeter.object_temperature, *self._line_readings.pop())
        for block in self._burst.take_waiting() if self._burst else ():
            at = float(block.times[-1])
            yield Unasked(ThermoMeter.burst_times, tuple(block.times.tolist()), at)
            for field, values in block.values.items():
                series, scalar = _SERIES_AND_SCALAR[field]
                yield Unasked(series, tuple(values.tolist()), at)
                yield Unasked(scalar, float(values[-1]), at)
            for counter in (ThermoMeter.burst_samples_received, ThermoMeter.burst_samples_lost):
                yield Unasked(counter, self.read(counter), time.time())

    def release_outputs(self) -> None:
        """Let forced outputs follow the temperature again."""

        def talk(wire: Wire) -> None:
            self._channel.send_set(wire, 0x8F)
            self._channel.skip_optional_answer(wire)

        with self._acting():
            self._channel.exchange(talk)
            with after_first_step("The release"):
                levels = {name: cell.read_surely(self, 0) for name, cell in _OUTPUTS.items()}
            self._forced = {name: percent for name, percent in levels.items() if percent}
            if self._forced:
                raise RejectedError("The pyrometer still holds an output at a forced level.")

    def load_factory_defaults(self) -> None:
        """Set every setting to what the factory gave it."""

        def talk(wire: Wire) -> None:
            self._channel.send_set(wire, 0xA9)
            wire.read(1)
            self._channel.expect_end(wire, is_near=False)

        with self._acting():
            self._outputs_due = 0.0
            self._channel.exchange(talk)

    def start_emissivity_determination(self, true: float, shown: float) -> None:
        """Have the pyrometer find the emissivity of a target at `true` that it reads as `shown`."""
        true_data, shown_data = (
            CELSIUS.encode(checked(what, value, CELSIUS, TEMPERATURES, "degC")).to_bytes(2)
            for what, value in (("true temperature", true), ("shown temperature", shown))
        )
        with self._acting():
            self._channel.set(0x9F, true_data)
            with after_first_step("The determination"):
                self._channel.set(0xA0, shown_data)
                self._channel.set(0xA1, b"\x01")

    def stop_emissivity_determination(self) -> None:
        with self._acting():
            self._channel.set(0xA1, b"\x00")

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

    def _force(self, name: str, percent: int) -> None:
        try:
            _OUTPUTS[name].write(self, percent)
        except OutcomeUnknownError:
            self._forced[name] = percent  # Until the next check shows otherwise.
            raise
        self._forced[name] = percent

    def _read_outputs(self) -> None:
        for name, cell in _OUTPUTS.items():
            before = self._forced.get(name)
            percent = cell.read_surely(self, before or 0)
            if self._forced.get(name) != before:  # A write came in between.
                continue
            if percent:
                self._forced[name] = percent
            elif before:  # An output forced to 0 reads like a free one, so that warning stays.
                self._forced.pop(name, None)
        self._outputs_due = time.monotonic() + _OUTPUT_CHECK_SECONDS

    def _change_address(self, address: int) -> None:
        relinking.change_address(self._channel, address, int(self.serial_number))

    def _change_baud_rate(self, baud_rate: int) -> None:
        self._require_baud_rate_change(baud_rate)
        relinking.change_baud_rate(self._channel, baud_rate)

    def _ping(self) -> None:
        self._channel.exchange(self._channel.ask_checksums)

    def _identify(self) -> None:
        self._channel.join_bus()
        self._channel.forget_live()
        _, low, high = information = frames.words(_INFORMATION.read(self).to_bytes(6))
        if low >= high:
            raise BadReplyError(
                "The sensor information gives no temperature range. Check that this is a CT or CTL."
            )
        self._information, self._range = information, (CELSIUS.decode(low), CELSIUS.decode(high))
        self._outputs_due = 0.0

    def _resync(self, wire: Wire) -> None:
        self._channel.resync(wire)

    def _on_stray(self, data: bytes) -> None:
        self._channel.notice_stray(data)


_SERIES_AND_SCALAR = {
    "OBJECT": (ThermoMeter.burst_temperatures, ThermoMeter.object_temperature),
    "ACTUAL": (ThermoMeter.burst_actual_temperatures, ThermoMeter.actual_temperature),
    "HEAD": (ThermoMeter.burst_head_temperatures, ThermoMeter.head_temperature),
    "BOX": (ThermoMeter.burst_box_temperatures, ThermoMeter.box_temperature),
    "EMISSIVITY": (ThermoMeter.burst_emissivities, ThermoMeter.emissivity),
    "TRANSMISSION": (ThermoMeter.burst_transmissions, ThermoMeter.transmission),
}
