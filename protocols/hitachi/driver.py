"""Driver for the control channel of Hitachi Kokusai KP-F cameras."""

from collections.abc import Callable
from contextlib import suppress

from protocols.codec import FLAG, INTEGER, TEXT, Choice, Decades, number
from protocols.driver import Driver
from protocols.errors import (
    InstrumentError,
    InvalidValueError,
    NoMeasurementError,
    NotSupportedError,
    RejectedError,
)
from protocols.health import READY, Condition, Health
from protocols.hitachi import frames
from protocols.hitachi.choices import (
    BitDepth,
    HorizontalSync,
    Polarity,
    ShutterPreset,
    TriggerMode,
    VerticalSync,
)
from protocols.hitachi.handshake import Handshake
from protocols.hitachi.items import Item, Text, word
from protocols.hitachi.models import MODELS, NAMELESS, Feature, Model, settle_name
from protocols.line import Wire
from protocols.option import BOOLEAN, Option, one_of
from protocols.parameter import Kind, Limits, Parameter, checked
from protocols.register import Computed

_TRIGGER_MODE = Item(0x04, guard=lambda camera, mode: camera._require_trigger_mode(mode))
_GAIN = Item(0x0C, size=2)
_GAIN_DECIMALS = 4
_START: Item = Item(
    0x1F, size=2, guard=lambda camera, start: camera._require_fit(start, _WIDTH.read(camera))
)
_WIDTH: Item = Item(
    0x20, size=2, guard=lambda camera, width: camera._require_fit(_START.read(camera), width)
)
_MODEL_NAME = Text(0x08, 0x0F)
_USER_AREA = (0x16, 0x7F)
_OPTIONAL_TRIGGER_MODES = {
    TriggerMode.RESET_CONT.value: Feature.RESET_CONT,
    TriggerMode.VD_CONT.value: Feature.VD_CONT,
}


def _needs(feature: Feature) -> Callable[["Hitachi"], None]:
    return lambda camera: camera._require(feature)


def _needs_memory(camera: "Hitachi") -> None:
    if not camera._reported_name:
        raise NotSupportedError(f"This {camera._name} holds no names and has no user area.")


def _lines(camera: "Hitachi") -> Limits:
    return 1, camera._model.lines


class Hitachi(Driver):
    """Every write is read back, and returns only when the camera holds the value."""

    baud_rates = (9600,)
    bytes_per_read = 32

    model = Option(
        one_of(MODELS),
        default="",
        doc=f"The camera's model. Needed for those that cannot report it: {', '.join(NAMELESS)}",
    )
    persist_writes = Option(
        BOOLEAN, default=False, doc="Every write also goes to the EEPROM, and so wears it"
    )

    gain_raw = Parameter(
        _GAIN,
        INTEGER,
        Kind.CONTROL,  # Snapshots hold the gain in dB, which means the same on every model.
        unit="count",
        limits=lambda camera: (0, camera._model.max_gain),
        doc="Gain in the camera's own steps, from 0 to 300, 336 or 462 by model",
    )
    gain = Parameter(
        Computed(
            lambda camera: camera._decibels(camera.gain_raw),
            lambda camera, gain: _GAIN.write(camera, round(gain / camera._model.gain_step)),
        ),
        number(0.01, decimals=_GAIN_DECIMALS),
        Kind.SETTING,
        unit="dB",
        limits=lambda camera: (0, camera._decibels(camera._model.max_gain)),
        follows=(gain_raw,),
        doc="Gain, from 0 to about 12 or 18.5 by model. Writing takes the nearest step",
    )
    black_level = Parameter(
        Item(0x17),
        INTEGER,
        Kind.SETTING,
        unit="count",
        limits=lambda camera: (0, len(camera._model.black_offsets) - 1),
        doc="Black level in the camera's own steps, from 0 to 31 or 32 by model",
    )
    black_offset = Parameter(
        Computed(lambda camera: camera._read_black_offset()),
        INTEGER,
        Kind.READING,
        unit="count",
        follows=(black_level,),
        doc="The nominal pixel value of black at this black level, on a scale of 1024",
    )
    shutter_preset = Parameter(
        Item(0x08),
        Choice(ShutterPreset),
        Kind.SETTING,
        doc="The electronic shutter: off, one of the model's eight speeds, or variable",
    )
    exposure_time = Parameter(
        Computed(lambda camera: camera._read_exposure_time()),
        number(decades=Decades(digits=3, smallest=1 / 50000)),
        Kind.READING,
        unit="s",
        follows=(shutter_preset,),
        doc="Exposure time of the shutter preset. Invalid when that is OFF or VARIABLE",
    )
    shutter_value = Parameter(
        Item(0x11, size=2),
        INTEGER,
        Kind.SETTING,
        unit="count",
        limits=lambda camera: (0, camera._model.max_shutter_value),
        doc="The VARIABLE shutter, from 0 (1/100000 s) to the model's maximum. Not linear in time",
    )
    trigger_mode = Parameter(
        _TRIGGER_MODE,
        Choice(TriggerMode),
        Kind.SETTING,
        doc="External trigger mode. Only some models have RESET_CONT and VD_CONT",
    )
    trigger_polarity_a = Parameter(
        Item(0x0F), Choice(Polarity), Kind.SETTING, doc="Polarity of the TRIG-A input"
    )
    trigger_polarity_b = Parameter(
        Item(0x10),
        Choice(Polarity),
        Kind.SETTING,
        requires=_needs(Feature.TRIGGER_B),
        doc="Polarity of the TRIG-B input, on models that have one",
    )
    hd_reset = Parameter(
        Item(0x02),
        FLAG,
        Kind.SETTING,
        requires=_needs(Feature.HD_RESET),
        doc="A trigger resets the horizontal drive. Models without this setting always do",
    )
    bit_depth = Parameter(Item(0x14), Choice(BitDepth), Kind.SETTING, doc="Bits per pixel")
    vertical_sync = Parameter(
        Item(0x15), Choice(VerticalSync), Kind.SETTING, doc="The signal that marks a frame"
    )
    horizontal_sync = Parameter(
        Item(0x16), Choice(HorizontalSync), Kind.SETTING, doc="The signal that marks a line"
    )
    partial_scan = Parameter(
        Item(0x1E), FLAG, Kind.SETTING, doc="Only the lines given by start and width are read out"
    )
    partial_scan_start = Parameter(
        _START,
        INTEGER,
        Kind.SETTING,
        limits=_lines,
        doc="First line of the partial scan, from 1. With the width it must fit the sensor",
    )
    partial_scan_width = Parameter(
        _WIDTH,
        INTEGER,
        Kind.SETTING,
        limits=_lines,
        doc="Number of lines in the partial scan. With the start it must fit the sensor",
    )
    vertical_binning = Parameter(
        Item(0x13),
        FLAG,
        Kind.SETTING,
        requires=_needs(Feature.BINNING),
        doc="Each two lines are added into one, on models that can",
    )
    model_name = Parameter(
        Computed(lambda camera: camera._reported_name or camera._name),
        TEXT,
        Kind.IDENTITY,
        doc="The model, as the camera reports it or else as configured",
    )
    vendor_name = Parameter(
        Text(0x00, 0x07), TEXT, Kind.IDENTITY, requires=_needs_memory, doc="The vendor's name"
    )
    serial_number = Parameter(
        Text(0x10, 0x13), TEXT, Kind.IDENTITY, requires=_needs_memory, doc="Serial number"
    )
    camera_version = Parameter(
        Text(0x14, 0x15), TEXT, Kind.IDENTITY, requires=_needs_memory, doc="The camera's version"
    )

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self._handshake = Handshake(self.link)
        self._name = self._reported_name = ""
        self._health = READY

    @property
    def health(self) -> Health:
        return self._health

    def check(self) -> Health:
        self._health = self._inspect()
        return self._health

    def set_partial_scan(self, start: int, width: int) -> None:
        """Set both, in an order in which the scan fits the sensor at each step."""
        self._prepare_to_act()
        start = Hitachi.partial_scan_start.checked(self, start)
        width = Hitachi.partial_scan_width.checked(self, width)
        self._require_fit(start, width)
        with self._writing:
            steps = [(_START, start), (_WIDTH, width)]
            if width < _WIDTH.read(self):
                steps.reverse()
            for item, value in steps:
                item.write(self, value)

    def save_settings(self) -> None:
        """Store the settings in use in the EEPROM, so that the camera starts with them."""
        self._prepare_to_act()
        with self._writing:
            values = [(name, item, item.read(self)) for name, item in self._settings().items()]
            for stored, (name, item, value) in enumerate(values):
                try:
                    item.store(self, value)
                except InstrumentError as error:
                    raise type(error)(
                        f"Saving stopped at the {name.replace('_', ' ')}, after {stored} of "
                        f"{len(values)} settings. {error}"
                    ) from error

    def read_user_word(self, address: int) -> int:
        """One 16-bit word of the user area, whose addresses are 22 to 127."""
        return self._user_word(address).read(self)

    def write_user_word(self, address: int, value: int) -> None:
        """Store one 16-bit word in the user area, which is EEPROM."""
        self.require_write_access()
        value = checked("user word", value, INTEGER, (0, 0xFFFF))
        item = self._user_word(address)
        with self._writing:
            item.write(self, value)

    @property
    def _model(self) -> Model:
        return MODELS[self._name]

    def _require(self, feature: Feature) -> None:
        if feature not in self._model.features:
            raise NotSupportedError(f"The {self._name} has no {feature.value}.")

    def _prepare_to_act(self) -> None:
        self.require_write_access()
        self.require_link()

    def _decibels(self, steps: int) -> float:
        return round(steps * self._model.gain_step, _GAIN_DECIMALS)

    def _read_black_offset(self) -> int:
        offsets = self._model.black_offsets
        return offsets.start + offsets.step * self.black_level

    def _read_exposure_time(self) -> float:
        preset = self.shutter_preset
        if preset in (ShutterPreset.OFF, ShutterPreset.VARIABLE):
            raise NoMeasurementError(f"The exposure time is not known for shutter {preset.name}.")
        return 1 / self._model.shutter_speeds[int(preset.value) - 1]

    def _require_trigger_mode(self, mode: int) -> None:
        if mode in _OPTIONAL_TRIGGER_MODES:
            self._require(_OPTIONAL_TRIGGER_MODES[mode])

    def _require_fit(self, start: int, width: int) -> None:
        if start + width > (most := self._model.lines + 1):
            raise InvalidValueError(
                f"The partial scan's start + width must be at most {most}, not {start} + {width}. "
                "SetPartialScan changes both at once."
            )

    def _settings(self) -> dict[str, Item]:
        """Every item that this model can set."""
        items = {}
        for name, parameter in self.declared(Parameter).items():
            if isinstance(parameter.register, Item):
                with suppress(NotSupportedError):
                    self._prepare(parameter)
                    items[name] = parameter.register
        return items

    def _user_word(self, address: int) -> Item:
        item = word(checked("user area address", address, INTEGER, _USER_AREA))
        self.require_link()
        _needs_memory(self)
        return item

    def _inspect(self) -> Health:
        try:
            if self._handshake.was_refused:  # A refusal counts as a reply, so ask in any case.
                self._ping()
            else:
                super().check()
        except RejectedError as refusal:
            return Health(Condition.FAULT, str(refusal))
        return READY

    def _ping(self) -> None:
        _TRIGGER_MODE.read(self)

    def _identify(self) -> None:
        # A lost reply looks like a camera without a name, so insist unless we expect just that.
        tries = 1 if self.model in NAMELESS else self.tries
        if any(word(_MODEL_NAME.first).is_answered(self) for _ in range(tries)):
            reported = _MODEL_NAME.read_to_first_blank(self)
        else:
            reported = ""
            self._ping()
        self._name, self._reported_name = settle_name(reported, self.model), reported
        self._health = READY

    def _resync(self, wire: Wire) -> None:
        wire.ask(frames.ACK)  # Ends the repeats of any data that the camera still holds.

    def _on_stray(self, data: bytes) -> None:
        self._handshake.expect_repeats()
        self.link.require_resync()
