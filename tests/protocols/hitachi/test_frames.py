import itertools

from protocols.hitachi import frames
from protocols.hitachi.frames import Signal
from tests.support.parsers import check_parser

GAIN_462 = b"\x0201CE00\x03B1"


def data_in(stream):
    parser = frames.parser()
    parser.feed(stream)
    found = iter(lambda: parser.next_frame(ended=True), None)
    return [frame for frame in found if not isinstance(frame, Signal)]


def test_parser_survives_any_bytes():
    good = {
        b"\x05": Signal.ENQ,
        b"\x06": Signal.ACK,
        b"\x15": Signal.NAK,
        b"\x02000000\x03DA": b"\x00\x00\x00",
        GAIN_462: b"\x01\xce\x00",
    }
    check_parser(frames.parser, good)


def test_no_single_lost_changed_or_extra_byte_gives_other_data():
    for at, byte, removed in itertools.product(range(10), range(256), (0, 1)):
        damaged = GAIN_462[:at] + bytes([byte]) + GAIN_462[at + removed :]
        assert data_in(damaged) in ([], [b"\x01\xce\x00"]), damaged
    for at in range(10):
        assert data_in(GAIN_462[:at] + GAIN_462[at + 1 :]) == []
