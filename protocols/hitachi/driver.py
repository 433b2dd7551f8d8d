"""Driver for the control channel of Hitachi Kokusai KP-F cameras."""

from collections.abc import Callable
from typing import Any

from protocols.codec import FLAG, INTEGER, TEXT, Choice, Codec, Decades, number, significant
from protocols.command import Argument, Steps, command, in_steps
from protocols.driver import Driver, StillLoadingError
from protocols.errors import BadReplyError, InstrumentError, NoMeasurementError, RejectedError
from protocols.health import READY, Condition, Health
from protocols.hitachi import frames, registers
from protocols.hitachi.channel import Channel
from protocols.hitachi.choices import (
    BitDepth,
    HorizontalSync,
    Polarity,
    ShutterPreset,
    TriggerMode,
    VerticalSync,
)
from protocols.hitachi.identity import Identity, identify, is_same_camera
from protocols.hitachi.models import MODELS, NAMELESS, Feature, Model
from protocols.hitachi.registers import Item, Text
from protocols.hitachi.saving import Saver
from protocols.hitachi.status import health_of
from protocols.line import Wire, current_call
from protocols.option import BOOLEAN, Option, one_of
from protocols.parameter import Kind, Limits, Parameter, checked
from protocols.register import Computed

_OPTIONAL_TRIGGER_MODES = {
    TriggerMode.RESET_CONT.value: Feature.RESET_CONT,
    TriggerMode.VD_CONT.value: Feature.VD_CONT,
}
_MODES_TIMED_BY_SHUTTER = (TriggerMode.OFF, TriggerMode.FIXED)
_SCAN_LINES = (1, max(model.lines for model in MODELS.values()))
_EXPOSURES = Decades(digits=3, smallest=1 / 50000)
_WORD = (0, 0xFFFF)
_USER_ADDRESS = Argument(int, "address", limits=registers.USER_AREA)


def _needs(item: Item) -> Callable[["Hitachi"], None]:
    return lambda camera: camera._unit.require(item.needs)


def _needs_memory(camera: "Hitachi") -> None:
    camera._unit.require_memory()


def _name_in(text: Text) -> Computed["Hitachi"]:
    return Computed["Hitachi"](lambda camera: camera._read_name(text))


def _lines(camera: "Hitachi") -> Limits:
    return 1, camera._model.lines


class Hitachi(Driver):
    """Every write is read back, and returns only when the camera holds the value."""

    baud_rates = (9600,)
    bytes_per_read = 32
    tries = 4  # One damaged request can cost two tries, as the camera takes our next ENQ for data.

    model = Option(
        one_of(MODELS),
        default="",
        doc=f"The camera's model. Needed for those that cannot report it: {', '.join(NAMELESS)}",
    )
    persist_writes = Option(
        BOOLEAN, default=False, doc="Every write also goes to the EEPROM, and so wears it"
    )

    gain_raw = Parameter(
        registers.GAIN,
        INTEGER,
        Kind.CONTROL,  # Snapshots hold the gain in dB, which means the same on every model.
        compared=False,
        unit="count",
        limits=lambda camera: (0, camera._model.max_gain),
        largest=max(model.max_gain for model in MODELS.values()),
        group="Levels",
        expert=True,
        doc="Gain in the camera's own steps, from 0 to 300, 336 or 462 by model",
    )
    gain = Parameter(
        Computed["Hitachi"](
            lambda camera: camera._model.decibels(camera.gain_raw),
            lambda camera, gain: camera._write_gain(gain),
        ),
        number(0.01),
        Kind.SETTING,
        unit="dB",
        limits=lambda camera: (0, camera._model.decibels(camera._model.max_gain)),
        largest=max(model.decibels(model.max_gain) for model in MODELS.values()),
        follows=(gain_raw,),
        period=1.0,
        main=True,
        group="Levels",
        doc="Gain, from 0 to about 12 or 18.5 by model. Writing takes the nearest step",
    )
    black_level = Parameter(
        registers.BLACK_LEVEL,
        INTEGER,
        Kind.SETTING,
        unit="count",
        limits=lambda camera: (0, len(camera._model.black_offsets) - 1),
        largest=max(len(model.black_offsets) - 1 for model in MODELS.values()),
        group="Levels",
        operating=True,
        doc="Black level in the camera's own steps, from 0 to 31 or 32 by model",
    )
    black_offset = Parameter(
        Computed["Hitachi"](lambda camera: camera._read_black_offset()),
        INTEGER,
        Kind.READING,
        unit="count",
        follows=(black_level,),
        group="Levels",
        expert=True,
        doc="The nominal pixel value of black at this black level, on a scale of 1024",
    )
    shutter_preset = Parameter(
        registers.SHUTTER_PRESET,
        Choice(ShutterPreset),
        Kind.SETTING,
        period=3.0,
        group="Shutter",
        operating=True,
        doc="The electronic shutter: off, one of the model's eight speeds, or variable",
    )
    shutter_value = Parameter(
        registers.SHUTTER_VALUE,
        INTEGER,
        Kind.SETTING,
        unit="count",
        limits=lambda camera: (0, camera._model.max_shutter_value),
        largest=max(model.max_shutter_value for model in MODELS.values()),
        group="Shutter",
        operating=True,
        doc="The VARIABLE shutter, from 0 (1/100000 s) to the model's maximum. Not linear in time",
    )
    trigger_mode = Parameter(
        Computed["Hitachi"](
            lambda camera: camera.fetch(registers.TRIGGER_MODE),
            lambda camera, mode: camera._write_trigger_mode(mode),
        ),
        Choice(TriggerMode),
        Kind.SETTING,
        period=3.0,
        group="Trigger",
        operating=True,
        doc="External trigger mode. Only some models have RESET_CONT and VD_CONT",
    )
    exposure_time = Parameter(
        Computed["Hitachi"](lambda camera: camera._read_exposure_time()),
        number(decades=_EXPOSURES),
        Kind.READING,
        unit="s",
        follows=(shutter_preset, trigger_mode),
        period=3.0,
        group="Shutter",
        doc="Exposure time. Valid only with shutter PRESET1 to 8 in trigger mode OFF or FIXED",
    )
    trigger_polarity_a = Parameter(
        registers.POLARITY_A,
        Choice(Polarity),
        Kind.SETTING,
        group="Trigger",
        operating=True,
        doc="Polarity of the TRIG-A input",
    )
    trigger_polarity_b = Parameter(
        registers.POLARITY_B,
        Choice(Polarity),
        Kind.SETTING,
        requires=_needs(registers.POLARITY_B),
        group="Trigger",
        expert=True,
        doc="Polarity of the TRIG-B input, on models that have one",
    )
    hd_reset = Parameter(
        registers.HD_RESET,
        FLAG,
        Kind.SETTING,
        requires=_needs(registers.HD_RESET),
        group="Trigger",
        expert=True,
        doc="Whether a trigger resets the horizontal drive. On models without this, it always does",
    )
    bit_depth = Parameter(
        registers.BIT_DEPTH,
        Choice(BitDepth),
        Kind.SETTING,
        group="Output",
        expert=True,
        doc="Bits per pixel",
    )
    vertical_sync = Parameter(
        registers.VERTICAL_SYNC,
        Choice(VerticalSync),
        Kind.SETTING,
        group="Output",
        expert=True,
        doc="The signal that marks a frame",
    )
    horizontal_sync = Parameter(
        registers.HORIZONTAL_SYNC,
        Choice(HorizontalSync),
        Kind.SETTING,
        group="Output",
        expert=True,
        doc="The signal that marks a line",
    )
    partial_scan = Parameter(
        registers.PARTIAL_SCAN,
        FLAG,
        Kind.SETTING,
        group="Readout",
        doc="Whether only the lines given by start and width are read out",
    )
    partial_scan_start = Parameter(
        Computed["Hitachi"](
            lambda camera: camera._read_lines(registers.SCAN_START),
            lambda camera, start: camera._write_scan_start(start),
        ),
        INTEGER,
        Kind.SETTING,
        limits=_lines,
        largest=_SCAN_LINES[1],
        group="Readout",
        doc="First line of the partial scan, from 1. With the width it must fit the sensor",
    )
    partial_scan_width = Parameter(
        Computed["Hitachi"](
            lambda camera: camera._read_lines(registers.SCAN_WIDTH),
            lambda camera, width: camera._write_scan_width(width),
        ),
        INTEGER,
        Kind.SETTING,
        limits=_lines,
        largest=_SCAN_LINES[1],
        group="Readout",
        doc="Number of lines in the partial scan. With the start it must fit the sensor",
    )
    vertical_binning = Parameter(
        registers.BINNING,
        FLAG,
        Kind.SETTING,
        requires=_needs(registers.BINNING),
        group="Readout",
        expert=True,
        doc="Whether each two lines are added into one, on models that can do so",
    )
    model_name = Parameter(
        Computed["Hitachi"](lambda camera: camera._unit.reported_name or camera._unit.name),
        TEXT,
        Kind.IDENTITY,
        doc="The model, as the camera reports it or else as configured",
    )
    vendor_name = Parameter(
        _name_in(registers.VENDOR_NAME),
        TEXT,
        Kind.IDENTITY,
        requires=_needs_memory,
        expert=True,
        doc="The vendor's name",
    )
    serial_number = Parameter(
        _name_in(registers.SERIAL_NUMBER),
        TEXT,
        Kind.IDENTITY,
        requires=_needs_memory,
        expert=True,
        doc="Serial number",
    )
    camera_version = Parameter(
        _name_in(registers.CAMERA_VERSION),
        TEXT,
        Kind.IDENTITY,
        requires=_needs_memory,
        expert=True,
        doc="The camera's version",
    )

    _unit: Identity
    """Set on connecting."""

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self._channel = Channel(self, persist_writes=self.persist_writes)
        self._saver = Saver(self._channel, self._writing)
        self._health = READY
        self._codecs: dict[Item, Codec[Any]] = {
            each.register: each.codec
            for each in self.declared(Parameter).values()
            if isinstance(each.register, Item)
        } | {registers.TRIGGER_MODE: Hitachi.trigger_mode.codec}

    @property
    def health(self) -> Health:
        return self._health

    def check(self) -> Health:
        try:
            if self._channel.was_refused:  # A refusal counts as a reply, so ask in any case.
                self._ping()
            else:
                super().check()
        except RejectedError as refusal:
            self._health = Health(Condition.FAULT, str(refusal))
        else:
            self._health = health_of(self._unit, self._channel, self._codecs)
        return self._health

    @command(
        Argument(int, "start", limits=_SCAN_LINES),
        Argument(int, "width", limits=_SCAN_LINES),
        changes=(partial_scan_start, partial_scan_width),
        group="Readout",
    )
    def set_partial_scan(self, start: int, width: int) -> None:
        """Set the partial scan's first line and its number of lines together.

        They are written in the order in which the scan fits the sensor at each step.
        """
        self._prepare_to_act()
        start = Hitachi.partial_scan_start.checked(self, start)
        width = Hitachi.partial_scan_width.checked(self, width)
        self._model.require_scan_fits(start, width)
        with self._writing:
            steps = [(registers.SCAN_START, start), (registers.SCAN_WIDTH, width)]
            if width < self.partial_scan_width:
                steps.reverse()
            (first, first_value), (second, second_value) = steps
            first.write(self._channel, first_value)
            try:
                second.write(self._channel, second_value)
            except InstrumentError as error:
                raise type(error)(
                    f"The {first.address.name} is now {first_value}, but writing the "
                    f"{second.address.name} failed. {error}"
                ) from error

    @command(confirm="Overwrite the settings that the camera starts with?")
    @in_steps
    def save_settings(self) -> Steps:
        """Store the settings in use in the EEPROM, so that the camera starts with them."""
        self._prepare_to_act()
        settings = [item for item in registers.SETTINGS if self._unit.has(item.needs)]
        return (yield from self._saver.save(settings))

    @command(_USER_ADDRESS, returns=(Argument(int, "word", limits=_WORD),), acts=False, expert=True)
    def read_user_word(self, address: int) -> int:
        """Read one 16-bit word of the camera's user area."""
        return self._user_word(address).read(self._channel)

    @command(
        _USER_ADDRESS,
        Argument(int, "value", limits=_WORD),
        expert=True,
        confirm="Overwrite this word in the camera's EEPROM?",
    )
    def write_user_word(self, address: int, value: int) -> None:
        """Store one 16-bit word in the camera's user area, which is EEPROM."""
        self.require_write_access()
        value = checked("user word", value, INTEGER, _WORD)
        item = self._user_word(address)
        with self._writing:
            item.write(self._channel, value)

    @property
    def _model(self) -> Model:
        return self._unit.model

    def _prepare_to_act(self) -> None:
        self.require_write_access()
        self.require_link()

    def _write_gain(self, decibels: float) -> None:
        registers.GAIN.write(self._channel, round(decibels / self._model.gain_step))

    def _read_black_offset(self) -> int:
        offsets = self._model.black_offsets
        return offsets.start + offsets.step * self.black_level

    def _read_exposure_time(self) -> float:
        preset = self.shutter_preset
        if preset in (ShutterPreset.OFF, ShutterPreset.VARIABLE):
            raise NoMeasurementError(f"The exposure time is not known for shutter {preset.name}.")
        if (mode := self.trigger_mode) not in _MODES_TIMED_BY_SHUTTER:
            raise NoMeasurementError(
                f"The exposure time is not known in trigger mode {mode.name}, "
                "where the trigger signal may set it."
            )
        return significant(1 / self._model.shutter_speeds[int(preset.value) - 1], _EXPOSURES.digits)

    def _write_trigger_mode(self, mode: int) -> None:
        self._unit.require(_OPTIONAL_TRIGGER_MODES.get(mode))
        registers.TRIGGER_MODE.write(self._channel, mode)

    def _read_lines(self, item: Item) -> int:
        """The manual leaves the byte order in doubt, so an impossible number is not passed on."""
        lines: int = self.fetch(item)
        if lines > self._model.lines:
            raise BadReplyError(
                f"The camera gives {lines} as its {item.address.name}, but a {self._unit.name} "
                f"has only {self._model.lines} lines. Check the property Model."
            )
        return lines

    def _write_scan_start(self, start: int) -> None:
        self._model.require_scan_fits(start, self.partial_scan_width)
        registers.SCAN_START.write(self._channel, start)

    def _write_scan_width(self, width: int) -> None:
        self._model.require_scan_fits(self.partial_scan_start, width)
        registers.SCAN_WIDTH.write(self._channel, width)

    def _read_name(self, text: Text) -> str:
        """A name takes up to eight exchanges. A live instrument makes one in each turn."""
        if not self.auto_connect and (unread := text.unread(self._channel)):
            self._channel.unanswered.require_worth_asking(unread[0])
            if not current_call().has_client:
                self._channel.read(unread.pop(0))
            if unread:
                raise StillLoadingError(f"The {text.name} is still being read. Try again shortly.")
        return text.read(self._channel)

    def _user_word(self, address: int) -> Item:
        address = checked("user area address", address, INTEGER, registers.USER_AREA)
        self.require_link()
        self._unit.require_memory()
        return registers.user_word(address)

    def _ping(self) -> None:
        self._channel.read(registers.TRIGGER_MODE.address, as_ping=True)

    def _identify(self) -> None:
        self._channel.start_afresh()
        self._saver.forget()
        self._unit = identify(self._channel, self.model)
        self._health = health_of(self._unit, self._channel, self._codecs)

    def _is_same_unit(self) -> bool:
        return is_same_camera(self._channel, self.model)

    def _resync(self, wire: Wire) -> None:
        wire.ask(frames.ACK)  # Ends the repeats of any data that the camera still holds.

    def _on_stray(self, data: bytes) -> None:
        self._channel.expect_repeats()
        self.link.require_resync()
