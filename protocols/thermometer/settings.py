"""The values that the pyrometer stores. The driver adds those that need its own logic."""

from enum import Enum
from typing import TypeVar

from protocols.codec import FLAG, INTEGER, Choice, Scaled
from protocols.driver import Driver
from protocols.parameter import Kind, Parameter
from protocols.register import Register
from protocols.thermometer import choices, frames
from protocols.thermometer.frames import BurstField
from protocols.thermometer.registers import (
    CELSIUS,
    MATERIALS,
    STREAMED,
    TENTHS,
    THOUSANDTHS,
    Cell,
    Cells,
    Column,
    HeadCode,
    Part,
    alarm_mode,
    material,
    material_column,
)

E = TypeVar("E", bound=Enum)

_FULL_WORD = 0xFFFF
TEMPERATURES = (CELSIUS.decode(0), CELSIUS.decode(_FULL_WORD))
_TENTHS = (0, TENTHS.decode(_FULL_WORD))
_FRACTIONS = (0.1, 1.1)
_GAIN = Scaled(1 << 15)


def _temperature(get: int, set_: int, doc: str) -> Parameter[float]:
    cell = Cell(get, set_)
    return Parameter(cell, CELSIUS, Kind.SETTING, unit="degC", limits=TEMPERATURES, doc=doc)


def _seconds(get: int, set_: int, doc: str, *follows: Parameter[float]) -> Parameter[float]:
    cell = Cell(get, set_)
    return Parameter(cell, TENTHS, Kind.SETTING, unit="s", limits=_TENTHS, follows=follows, doc=doc)


def _choice(register: Register, options: type[E], doc: str) -> Parameter[E]:
    return Parameter(register, Choice(options), Kind.SETTING, doc=doc)


def _source(alarm: int) -> Parameter[choices.AlarmSource]:
    doc = f"The temperature that alarm {alarm} watches"
    return _choice(Part(alarm_mode(alarm), 5, 3), choices.AlarmSource, doc)


def _contact(alarm: int) -> Parameter[choices.Contact]:
    return _choice(Part(alarm_mode(alarm), 4), choices.Contact, f"The contact of alarm {alarm}")


def _output_scale(get: int, set_: int, end: str) -> Parameter[int]:
    doc = f"The object output at the {end} temperature, in mV or microampere"
    return Parameter(Cell(get, set_), INTEGER, Kind.SETTING, limits=(0, _FULL_WORD), doc=doc)


def _material_thresholds(column: int, name: str) -> Parameter[tuple[float, ...]]:
    return Parameter(
        material_column(column),
        Column(CELSIUS),
        Kind.SETTING,
        unit="degC",
        limits=TEMPERATURES,
        doc=f"Threshold {name} of each of the {MATERIALS} materials",
    )


def _material_alarm(shift: int, name: str) -> Parameter[choices.MaterialAlarm]:
    # All entries share this column. The manual reads it in the first and sets it in the last.
    part = Part(material(0, 3), shift, 4, written_to=material(MATERIALS - 1, 3))
    return _choice(part, choices.MaterialAlarm, f"The alarm that takes threshold {name}")


class Settings(Driver):
    emissivity = Parameter(
        STREAMED[BurstField.EMISSIVITY],
        THOUSANDTHS,
        Kind.SETTING,
        limits=_FRACTIONS,
        doc="Emissivity of the target's surface",
    )
    transmission = Parameter(
        STREAMED[BurstField.TRANSMISSION],
        THOUSANDTHS,
        Kind.SETTING,
        limits=_FRACTIONS,
        doc="Transmission of a window between the head and the target",
    )
    aiming_light = Parameter(
        Cell(0x25, 0xA5, size=1), FLAG, Kind.CONTROL, doc="The laser that marks the spot"
    )
    emissivity_source = _choice(
        Cell(0x15, 0x95, size=1), choices.EmissivitySource, "Where the emissivity comes from"
    )
    ambient_source = _choice(
        Cell(0x13, 0x93, size=1),
        choices.AmbientSource,
        "Where the temperature of the target's surroundings comes from",
    )
    fixed_ambient_temperature = _temperature(
        0x14, 0x94, "Temperature of the target's surroundings, when its source is FIXED"
    )

    averaging_time = _seconds(0x06, 0x86, "Time over which the object temperature is averaged")
    smart_averaging = Parameter(
        Cell(0x1C, 0x9C, size=1), FLAG, Kind.SETTING, doc="A large change bypasses the averaging"
    )
    peak_hold_time = _seconds(0x08, 0x88, "How long a peak is held. Above 0 it ends valley hold")
    valley_hold_time = _seconds(
        0x07, 0x87, "How long a valley is held. Above 0 it ends peak hold", peak_hold_time
    )
    advanced_hold_mode = _choice(
        Cell(0x1D, 0x9D, size=1), choices.HoldMode, "Which local extremes the advanced hold keeps"
    )
    advanced_hold_threshold = _temperature(0x1E, 0x9E, "Threshold of the advanced hold")
    advanced_hold_hysteresis = Parameter(
        Cell(0x22, 0xA2),
        TENTHS,
        Kind.SETTING,
        unit="K",
        limits=_TENTHS,
        doc="Hysteresis of the advanced hold",
    )
    pick_mode = _choice(
        Cell(0x41, 0xAE, size=1), choices.HoldMode, "Peak or valley pick, on short-wave models"
    )

    output_low_temperature = _temperature(0x18, 0x98, "Temperature at the output's low end")
    output_high_temperature = _temperature(0x19, 0x99, "Temperature at the output's high end")
    output_low_level = _output_scale(0x11, 0x91, "low")
    output_high_level = _output_scale(0x12, 0x92, "high")
    object_output_mode = _choice(
        Part(alarm_mode(4), 3), choices.OutputMode, "Output channel 1 is analog, or is alarm 4"
    )
    object_output_signal = _choice(
        Part(alarm_mode(4), 0, 3), choices.ObjectSignal, "The analog signal of output channel 1"
    )
    ambient_output_mode = _choice(
        Part(alarm_mode(3), 3), choices.OutputMode, "Output channel 2 is analog, or is alarm 3"
    )
    ambient_output_signal = _choice(
        Part(alarm_mode(3), 0, 3), choices.AmbientSignal, "The analog signal of output channel 2"
    )

    alarm1_threshold = _temperature(0x0A, 0x8A, "Threshold of alarm 1, the blue light")
    alarm1_source = _source(1)
    alarm1_contact = _contact(1)
    alarm2_threshold = _temperature(0x0B, 0x8B, "Threshold of alarm 2, the red light and pin AL2")
    alarm2_source = _source(2)
    alarm2_contact = _contact(2)
    alarm3_threshold = _temperature(0x0C, 0x8C, "Threshold of alarm 3, on the ambient output")
    alarm3_source = _source(3)
    alarm3_contact = _contact(3)
    alarm4_threshold = _temperature(
        0x0D, 0x8D, "Threshold of alarm 4, on the object output. It can watch only the object"
    )
    alarm4_contact = _contact(4)

    material_emissivities = Parameter(
        material_column(0),
        Column(THOUSANDTHS),
        Kind.SETTING,
        limits=_FRACTIONS,
        doc=f"Emissivity of each of the {MATERIALS} materials",
    )
    material_thresholds_a = _material_thresholds(1, "A")
    material_thresholds_b = _material_thresholds(2, "B")
    material_alarm_a = _material_alarm(4, "A")
    material_alarm_b = _material_alarm(0, "B")

    panel_lock = Parameter(
        Cell(0x43, 0x44, size=1), FLAG, Kind.SETTING, doc="The keys on the box are locked"
    )
    display_unit = _choice(
        Cell(0x09, 0x89, size=1), choices.DisplayUnit, "Unit of the box's display, and of no more"
    )

    head_code = Parameter(
        Cells(tuple(Cell(0x24, 0xA4, size=3, selector=bytes([block])) for block in range(3))),
        HeadCode(str),
        Kind.CALIBRATION,
        doc="The sensing head's calibration code as printed on it, such as B6JG M2IM 0IKC",
    )
    tweak_offset = Parameter(
        Cell(0x26, 0xA6),
        CELSIUS,
        Kind.CALIBRATION,
        unit="K",
        limits=TEMPERATURES,
        doc="Offset of the user's linear recalibration",
    )
    tweak_gain = Parameter(
        Cell(0x27, 0xA7),
        _GAIN,
        Kind.CALIBRATION,
        limits=(0, 1.99997),
        doc="Gain of the user's linear recalibration",
    )
    checksums = Parameter(
        Cell(frames.CHECKSUMS[0], frames.SET_CHECKSUMS, size=1),
        FLAG,
        Kind.LINK,
        doc="The pyrometer takes a setting only with its checksum. On after each power-up",
    )
