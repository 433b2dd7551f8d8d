"""Declarations of the values that the pyrometer stores. The driver adds those that need logic."""

from enum import Enum
from typing import Any, TypeVar

from protocols.codec import FLAG, INTEGER, Choice, Codec, Scaled
from protocols.parameter import Kind, Parameter
from protocols.register import Register
from protocols.thermometer import choices
from protocols.thermometer.codecs import (
    CELSIUS,
    MATERIALS,
    TENTHS,
    THOUSANDTHS,
    Column,
    HeadCode,
    UnconfirmedReading,
)
from protocols.thermometer.frames import BurstField
from protocols.thermometer.registers import (
    CHECKSUM_MODE,
    STREAMED,
    Cell,
    Cells,
    Part,
    alarm_mode,
    material,
    material_column,
)

T = TypeVar("T")
E = TypeVar("E", bound=Enum)

_FULL_WORD = 0xFFFF
TEMPERATURES = (CELSIUS.decode(0), CELSIUS.decode(_FULL_WORD))
_TENTHS = (0, TENTHS.decode(_FULL_WORD))
_FRACTIONS = (0.1, 1.1)
_GAIN = Scaled(1 << 15, decimals=5)
_RECALIBRATE = "This changes the pyrometer's calibration. Go on?"
_RADIATION, _PROCESSING, _OUTPUTS = "Radiation", "Signal processing", "Outputs"
_ALARMS, _MATERIALS, _BOX = "Alarms", "Materials", "Box"


def _expert(group: str, register: Register, codec: Codec[T], doc: str, **more: Any) -> Parameter[T]:
    return Parameter(register, codec, Kind.SETTING, doc=doc, group=group, expert=True, **more)


def _fraction(field: BurstField, doc: str) -> Parameter[float]:
    return Parameter(
        STREAMED[field],
        THOUSANDTHS,
        Kind.SETTING,
        limits=_FRACTIONS,
        operating=field is BurstField.EMISSIVITY,
        doubtful=lambda _, value: isinstance(value, UnconfirmedReading),
        doc=doc,
    )


def _temperature(group: str, get: int, set_: int, doc: str) -> Parameter[float]:
    return _expert(group, Cell(get, set_), CELSIUS, doc, unit="degC", limits=TEMPERATURES)


def _hold_time(get: int, set_: int, doc: str, *follows: Parameter[float]) -> Parameter[float]:
    cell = Cell(get, set_)
    return _expert(_PROCESSING, cell, TENTHS, doc, unit="s", limits=_TENTHS, follows=follows)


def _choice(group: str, register: Register, options: type[E], doc: str) -> Parameter[E]:
    return _expert(group, register, Choice(options), doc)


def _source(alarm: int) -> Parameter[choices.AlarmSource]:
    doc = f"The temperature that alarm {alarm} watches"
    return _choice(_ALARMS, Part(alarm_mode(alarm), 5, 3), choices.AlarmSource, doc)


def _contact(alarm: int) -> Parameter[choices.Contact]:
    doc = f"The contact of alarm {alarm}"
    return _choice(_ALARMS, Part(alarm_mode(alarm), 4), choices.Contact, doc)


def _output_scale(get: int, set_: int, end: str) -> Parameter[int]:
    doc = f"The object output at the {end} temperature, in mV or microampere"
    return _expert(_OUTPUTS, Cell(get, set_), INTEGER, doc, limits=(0, _FULL_WORD))


def _material_thresholds(column: int, name: str) -> Parameter[tuple[float, ...]]:
    doc = f"Threshold {name} of each of the {MATERIALS} materials"
    cells = material_column(column)
    return _expert(_MATERIALS, cells, Column(CELSIUS), doc, unit="degC", limits=TEMPERATURES)


def _material_alarm(shift: int, name: str) -> Parameter[choices.MaterialAlarm]:
    # All entries share this column. The manual reads it in the first and sets it in the last.
    part = Part(material(0, 3), shift, 4, written_to=material(MATERIALS - 1, 3))
    doc = f"The alarm that takes threshold {name}"
    return _choice(_MATERIALS, part, choices.MaterialAlarm, doc)


class Settings:
    emissivity = _fraction(BurstField.EMISSIVITY, "Emissivity of the target's surface")
    transmission = _fraction(
        BurstField.TRANSMISSION, "Transmission of a window between the head and the target"
    )
    aiming_light = Parameter(
        Cell(0x25, 0xA5, size=1),
        FLAG,
        Kind.CONTROL,
        doc="The laser that marks the spot",
        confirm="This switches a laser. Go on?",
    )
    emissivity_source = _choice(
        _RADIATION,
        Cell(0x15, 0x95, size=1),
        choices.EmissivitySource,
        "Where the emissivity comes from",
    )
    ambient_source = _choice(
        _RADIATION,
        Cell(0x13, 0x93, size=1),
        choices.AmbientSource,
        "Where the temperature of the target's surroundings comes from",
    )
    fixed_ambient_temperature = _temperature(
        _RADIATION, 0x14, 0x94, "Temperature of the target's surroundings, when its source is FIXED"
    )

    averaging_time = Parameter(
        Cell(0x06, 0x86),
        TENTHS,
        Kind.SETTING,
        unit="s",
        limits=_TENTHS,
        operating=True,
        doc="Time over which the object temperature is averaged",
    )
    smart_averaging = _expert(
        _PROCESSING,
        Cell(0x1C, 0x9C, size=1),
        FLAG,
        "A large change bypasses the averaging",
    )
    peak_hold_time = _hold_time(0x08, 0x88, "How long a peak is held. Above 0 it ends valley hold")
    valley_hold_time = _hold_time(
        0x07, 0x87, "How long a valley is held. Above 0 it ends peak hold", peak_hold_time
    )
    advanced_hold_mode = _choice(
        _PROCESSING,
        Cell(0x1D, 0x9D, size=1),
        choices.HoldMode,
        "Which local extremes the advanced hold keeps",
    )
    advanced_hold_threshold = _temperature(
        _PROCESSING, 0x1E, 0x9E, "Threshold of the advanced hold"
    )
    advanced_hold_hysteresis = _expert(
        _PROCESSING,
        Cell(0x22, 0xA2),
        TENTHS,
        "Hysteresis of the advanced hold",
        unit="K",
        limits=_TENTHS,
    )
    pick_mode = _choice(
        _PROCESSING,
        Cell(0x41, 0xAE, size=1),
        choices.HoldMode,
        "Peak or valley pick, on short-wave models",
    )

    output_low_temperature = _temperature(
        _OUTPUTS, 0x18, 0x98, "Temperature at the output's low end"
    )
    output_high_temperature = _temperature(
        _OUTPUTS, 0x19, 0x99, "Temperature at the output's high end"
    )
    output_low_level = _output_scale(0x11, 0x91, "low")
    output_high_level = _output_scale(0x12, 0x92, "high")
    object_output_mode = _choice(
        _OUTPUTS,
        Part(alarm_mode(4), 3),
        choices.OutputMode,
        "Output channel 1 is analog, or is alarm 4",
    )
    object_output_signal = _choice(
        _OUTPUTS,
        Part(alarm_mode(4), 0, 3),
        choices.ObjectSignal,
        "The analog signal of output channel 1",
    )
    ambient_output_mode = _choice(
        _OUTPUTS,
        Part(alarm_mode(3), 3),
        choices.OutputMode,
        "Output channel 2 is analog, or is alarm 3",
    )
    ambient_output_signal = _choice(
        _OUTPUTS,
        Part(alarm_mode(3), 0, 3),
        choices.AmbientSignal,
        "The analog signal of output channel 2",
    )

    alarm1_threshold = _temperature(_ALARMS, 0x0A, 0x8A, "Threshold of alarm 1, the blue light")
    alarm1_source = _source(1)
    alarm1_contact = _contact(1)
    alarm2_threshold = _temperature(
        _ALARMS, 0x0B, 0x8B, "Threshold of alarm 2, the red light and pin AL2"
    )
    alarm2_source = _source(2)
    alarm2_contact = _contact(2)
    alarm3_threshold = _temperature(
        _ALARMS, 0x0C, 0x8C, "Threshold of alarm 3, on the ambient output"
    )
    alarm3_source = _source(3)
    alarm3_contact = _contact(3)
    alarm4_threshold = _temperature(
        _ALARMS,
        0x0D,
        0x8D,
        "Threshold of alarm 4, on the object output. It can watch only the object",
    )
    alarm4_contact = _contact(4)

    material_emissivities = _expert(
        _MATERIALS,
        material_column(0),
        Column(THOUSANDTHS),
        f"Emissivity of each of the {MATERIALS} materials",
        limits=_FRACTIONS,
    )
    material_thresholds_a = _material_thresholds(1, "A")
    material_thresholds_b = _material_thresholds(2, "B")
    material_alarm_a = _material_alarm(4, "A")
    material_alarm_b = _material_alarm(0, "B")

    panel_lock = _expert(
        _BOX,
        Cell(0x43, 0x44, size=1),
        FLAG,
        "The keys on the box are locked",
    )
    display_unit = _choice(
        _BOX,
        Cell(0x09, 0x89, size=1),
        choices.DisplayUnit,
        "Unit of the box's display. Attributes stay in degC",
    )

    head_code = Parameter(
        Cells(tuple(Cell(0x24, 0xA4, size=3, selector=bytes([block])) for block in range(3))),
        HeadCode(str),
        Kind.CALIBRATION,
        confirm=_RECALIBRATE,
        doc="The sensing head's calibration code as printed on it, such as B6JG M2IM 0IKC",
    )
    tweak_offset = Parameter(
        Cell(0x26, 0xA6),
        CELSIUS,
        Kind.CALIBRATION,
        confirm=_RECALIBRATE,
        unit="K",
        limits=TEMPERATURES,
        doc="Offset of the user's linear recalibration",
    )
    tweak_gain = Parameter(
        Cell(0x27, 0xA7),
        _GAIN,
        Kind.CALIBRATION,
        confirm=_RECALIBRATE,
        limits=(0, 1.99997),
        doc="Gain of the user's linear recalibration",
    )
    checksums = Parameter(
        CHECKSUM_MODE,
        FLAG,
        Kind.LINK,
        doc="The pyrometer takes a setting only with its checksum. On after each power-up",
        confirm="Without checksums, noise can change settings. Go on?",
    )
