import pytest

from protocols.comet import frames
from protocols.comet.curve import Curve, decode_curve
from protocols.comet.frames import Reply, Selector, Signal
from protocols.errors import NotSupportedError
from tests.support.parsers import check_parser

GOOD = {
    "AA 50 FA": Signal.STARTED,
    "AA 51 FB": Signal.COMPLETED,
    "AA F0 9A": Signal.INITIALIZED,
    "AA 93 3D": Signal.BEYOND_LIMIT,
    "AA 41 01 07 0C FF": Reply(Selector.CAPACITANCE, b"\x07\x0c"),
    "AA 41 02 AA 51 E8": Reply(Selector.STEP, b"\xaa\x51"),
    "AA 41 02 00 BD AA": Reply(Selector.STEP, b"\x00\xbd"),
    "AA 41 22 04 11": Reply(Selector.STATUS, b"\x04"),
    "AA 43 0F 0F 0B": Reply(Selector.SPEED, b"\x0f\x0f"),
}
CURVES = {
    "AA 41 30 0001 0000 01F4 11": Reply(Selector.CURVE, bytes.fromhex("0000 01F4")),
    "AA 41 30 01 0000 01F4 11": Reply(Selector.CURVE, bytes.fromhex("0000 01F4")),
}
RANGES = (0, 4000), (500, 10000)


@pytest.mark.parametrize("curve", [False, True])
def test_parser_survives_any_bytes(curve):
    good = GOOD | CURVES if curve else GOOD
    check_parser(lambda: frames.parser(curve=curve), {bytes.fromhex(k): v for k, v in good.items()})


def test_the_manuals_status_example_has_a_wrong_sum():
    parser = frames.parser()
    parser.feed(bytes.fromhex("AA 41 22 00 0C  AA 41 22 00 0D"))
    assert list(iter(parser.next_frame, None)) == [Reply(Selector.STATUS, b"\x00")]


@pytest.mark.parametrize(
    "points", ["0000 01F4 07D0 1388 0FA0 2710", "01F4 0000 1388 07D0 2710 0FA0"]
)
def test_the_ranges_tell_the_curves_columns_apart(points):
    curve = decode_curve(bytes.fromhex(points), *RANGES)
    assert curve == Curve((0, 2000, 4000), (500, 5000, 10000))


@pytest.mark.parametrize(
    "points",
    ["0000 01F4 07D0 2711 0FA0 2710", "0000 F401 D007 8813 A00F 1027", "0000 01F4 07D0 1388"],
    ids=["falls", "little-endian", "stops short"],
)
def test_a_curve_that_does_not_fit_is_an_error_with_its_bytes(points):
    with pytest.raises(NotSupportedError, match=bytes.fromhex(points).hex(" ").upper()):
        decode_curve(bytes.fromhex(points), *RANGES)


def test_an_empty_curve_says_so():
    with pytest.raises(NotSupportedError, match="no C-curve"):
        decode_curve(b"", *RANGES)
