"""The driver against every row of the manual's two tables. Replies carry made-up data."""

import pytest

from protocols.hitachi import (
    BitDepth,
    HorizontalSync,
    Polarity,
    ShutterPreset,
    TriggerMode,
    VerticalSync,
)
from tests.protocols.hitachi.sessions import (
    ACK,
    OPEN,
    block,
    camera_that_answers,
    framed,
    reading,
    words,
)

READS = {
    "trigger_mode": ("02 00 FF 81 04 00 00 00 03 21", "020000", TriggerMode.ONE_TRIG),
    # The manual prints the sum 10.
    "trigger_polarity_a": ("02 00 FF 81 0F 00 00 00 03 0F", "010000", Polarity.NEGATIVE),
    "trigger_polarity_b": ("02 00 FF 81 10 00 00 00 03 24", "000000", Polarity.POSITIVE),
    "hd_reset": ("02 00 FF 81 02 00 00 00 03 23", "010000", True),
    "shutter_preset": ("02 00 FF 81 08 00 00 00 03 1D", "FF0000", ShutterPreset.VARIABLE),
    "shutter_value": ("02 00 FF 81 11 00 00 00 03 23", "031200", 786),
    "bit_depth": ("02 00 FF 81 14 00 00 00 03 20", "010000", BitDepth.BITS_10),
    "vertical_sync": ("02 00 FF 81 15 00 00 00 03 1F", "010000", VerticalSync.FVAL),
    "horizontal_sync": ("02 00 FF 81 16 00 00 00 03 1E", "000000", HorizontalSync.HD),
    "gain_raw": ("02 00 FF 81 0C 00 00 00 03 12", "01CE00", 462),
    "gain": ("02 00 FF 81 0C 00 00 00 03 12", "01CE00", 18.48),
    "black_level": ("02 00 FF 81 17 00 00 00 03 1D", "1F0000", 31),
    "black_offset": ("02 00 FF 81 17 00 00 00 03 1D", "1F0000", 76),
    "partial_scan": ("02 00 FF 81 1E 00 00 00 03 0F", "000000", False),
    "partial_scan_start": ("02 00 FF 81 1F 00 00 00 03 0E", "000100", 1),
    "partial_scan_width": ("02 00 FF 81 20 00 00 00 03 23", "01EE00", 494),
    "vertical_binning": ("02 00 FF 81 13 00 00 00 03 21", "010000", True),
}
SETS = [
    ("trigger_mode", "OFF", "02 01 FF 01 04 00 00 00 03 28"),
    ("trigger_mode", "FIXED", "02 01 FF 01 04 01 00 00 03 27"),
    ("trigger_mode", "ONE_TRIG", "02 01 FF 01 04 02 00 00 03 26"),
    ("trigger_mode", "RESET_CONT", "02 01 FF 01 04 03 00 00 03 25"),
    ("trigger_mode", "VD_CONT", "02 01 FF 01 04 04 00 00 03 24"),
    ("trigger_polarity_a", "POSITIVE", "02 01 FF 01 0F 00 00 00 03 16"),
    ("trigger_polarity_a", "NEGATIVE", "02 01 FF 01 0F 01 00 00 03 15"),
    ("trigger_polarity_b", "POSITIVE", "02 01 FF 01 10 00 00 00 03 2B"),
    ("trigger_polarity_b", "NEGATIVE", "02 01 FF 01 10 01 00 00 03 2A"),
    ("hd_reset", False, "02 01 FF 01 02 00 00 00 03 2A"),
    ("hd_reset", True, "02 01 FF 01 02 01 00 00 03 29"),
    ("shutter_preset", "OFF", "02 01 FF 01 08 00 00 00 03 24"),
    ("shutter_preset", "PRESET1", "02 01 FF 01 08 01 00 00 03 23"),
    ("shutter_preset", "PRESET2", "02 01 FF 01 08 02 00 00 03 22"),
    ("shutter_preset", "PRESET3", "02 01 FF 01 08 03 00 00 03 21"),
    ("shutter_preset", "PRESET4", "02 01 FF 01 08 04 00 00 03 20"),
    ("shutter_preset", "PRESET5", "02 01 FF 01 08 05 00 00 03 1F"),
    ("shutter_preset", "PRESET6", "02 01 FF 01 08 06 00 00 03 1E"),
    ("shutter_preset", "PRESET7", "02 01 FF 01 08 07 00 00 03 1D"),
    ("shutter_preset", "PRESET8", "02 01 FF 01 08 08 00 00 03 1C"),
    ("shutter_preset", "VARIABLE", "02 01 FF 01 08 FF 00 00 03 F8"),
    ("shutter_value", 0, "02 01 FF 01 11 00 00 00 03 2A"),
    ("shutter_value", 786, "02 01 FF 01 11 03 12 00 03 24"),
    ("bit_depth", "BITS_8", "02 01 FF 01 14 00 00 00 03 27"),
    ("bit_depth", "BITS_10", "02 01 FF 01 14 01 00 00 03 26"),
    ("vertical_sync", "VD", "02 01 FF 01 15 00 00 00 03 26"),
    ("vertical_sync", "FVAL", "02 01 FF 01 15 01 00 00 03 25"),
    ("horizontal_sync", "HD", "02 01 FF 01 16 00 00 00 03 25"),
    ("horizontal_sync", "LVAL", "02 01 FF 01 16 01 00 00 03 24"),
    ("gain_raw", 0, "02 01 FF 01 0C 00 00 00 03 19"),
    ("gain_raw", 462, "02 01 FF 01 0C 01 CE 00 03 F0"),
    ("gain", 18.47, "02 01 FF 01 0C 01 CE 00 03 F0"),
    ("black_level", 0, "02 01 FF 01 17 00 00 00 03 24"),
    ("black_level", 31, "02 01 FF 01 17 1F 00 00 03 0D"),
    ("partial_scan", False, "02 01 FF 01 1E 00 00 00 03 16"),
    ("partial_scan", True, "02 01 FF 01 1E 01 00 00 03 15"),
    # The manual prints both minima as 01 00, against its own rule, and the last sum as FE.
    ("partial_scan_start", 1, "02 01 FF 01 1F 00 01 00 03 14"),
    ("partial_scan_start", 494, "02 01 FF 01 1F 01 EE 00 03 EA"),
    ("partial_scan_width", 1, "02 01 FF 01 20 00 01 00 03 29"),
    ("partial_scan_width", 494, "02 01 FF 01 20 01 EE 00 03 FF"),
    ("vertical_binning", False, "02 01 FF 01 13 00 00 00 03 28"),
    ("vertical_binning", True, "02 01 FF 01 13 01 00 00 03 27"),
]
MUST_FIT_WITH = {
    "partial_scan_start": "partial_scan_width",
    "partial_scan_width": "partial_scan_start",
}


def read_of(name, data):
    return reading(block(READS[name][0]), data)


def model_with(name):
    return "KP-F31SCL" if name == "vertical_binning" else "KP-F30PCL"


@pytest.mark.parametrize("name", READS)
def test_reads(name):
    _, data, value = READS[name]
    with camera_that_answers(*read_of(name, data), model=model_with(name)) as camera:
        assert getattr(camera, name) == value


@pytest.mark.parametrize(("name", "value", "row"), SETS)
def test_writes_that_persist(name, value, row):
    """The manual's rows all have status 01."""
    other = read_of(MUST_FIT_WITH[name], "000100") if name in MUST_FIT_WITH else []
    before, after = read_of(name, "090000"), read_of(name, "".join(row.split()[5:8]))
    rows = [*other, *before, OPEN, (block(row), ACK), *after]
    with camera_that_answers(*rows, model=model_with(name), persist_writes=True) as camera:
        setattr(camera, name, value)


def test_a_write_spares_the_eeprom_by_default():
    rows = [OPEN, (b"\x0200FF010C01CE00\x03F1", ACK), *read_of("gain", "01CE00")]
    with camera_that_answers(*rows) as camera:
        camera.gain_raw = 462


@pytest.mark.parametrize(
    ("name", "first", "memory", "text"),
    [
        ("vendor_name", 0x00, b"HITACHI KOKUSAI ", "HITACHI KOKUSAI"),
        ("serial_number", 0x10, b"12345\0\0\0", "12345"),
        ("camera_version", 0x14, b"\x01\x00A\xff", r"\x01\x00A"),
    ],
)
def test_names_are_read_word_by_word_and_once(name, first, memory, text):
    with camera_that_answers(*words(first, memory)) as camera:
        assert getattr(camera, name) == getattr(camera, name) == text
        assert camera.model_name == "KP-F30PCL"


@pytest.mark.parametrize("address", [0x16, 0x7F])
def test_the_user_area_is_always_written_to_the_eeprom(address):
    read = words(address, b"\xbe\xef")
    rows = [OPEN, (framed(f"01FF10{address:02X}BEEF00"), ACK), *read, *read]
    with camera_that_answers(*rows) as camera:
        camera.write_user_word(address, 0xBEEF)
        assert camera.read_user_word(address) == 0xBEEF
