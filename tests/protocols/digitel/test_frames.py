import pytest

from protocols.digitel import frames
from protocols.digitel.frames import Reply
from protocols.errors import InvalidValueError, NotAllowedError
from tests.support.parsers import check_parser

SERIAL = {
    b"01 OK 00 1.0E-13 AMPS 91\r": Reply(1, True, 0, "1.0E-13 AMPS"),
    b"01 OK 00 1.0E-11 TORR A5\r": Reply(1, True, 0, "1.0E-11 TORR"),
    b"01 OK 00 7000 A2\r": Reply(1, True, 0, "7000"),
    b"07 OK 00 DIGITEL SPCe 4E\r": Reply(7, True, 0, "DIGITEL SPCe"),
    b"05 OK 00 BF\r": Reply(5, True, 0, ""),
    b"05 ER 03 BF\r": Reply(5, False, 3, ""),
}
TELNET = {
    b"OK 00 2.2E-09 MBA\r": Reply(None, True, 0, "2.2E-09 MBA"),
    b"\r\n>OK 00 A > B\r": Reply(None, True, 0, "A > B"),
    b"\xff\xfb\x01OK 00 -35\xff\xfd\r00\r": Reply(None, True, 0, "-3500"),
    b"OK 00\r": Reply(None, True, 0, ""),
    b"ER 08 *ERROR: PARAMETER 1: ILLEGAL RANGE (1 - 1)\r": Reply(
        None, False, 8, "*ERROR: PARAMETER 1: ILLEGAL RANGE (1 - 1)"
    ),
}


def test_serial_parser_survives_any_bytes():
    check_parser(frames.serial_parser, SERIAL)


def test_telnet_parser_survives_any_bytes():
    check_parser(frames.telnet_parser, TELNET)


@pytest.mark.parametrize("frame", SERIAL)
def test_no_single_fault_turns_a_serial_reply_into_another(frame):
    for at, byte in enumerate(frame):
        flipped = [bytes([byte ^ 1 << bit]) for bit in range(8)]
        inserted = [bytes([extra, byte]) for extra in range(256)]
        for damage in (b"", *flipped, *inserted):
            parser = frames.serial_parser()
            parser.feed(frame[:at] + damage + frame[at + 1 :])
            found = parser.next_frame(ended=True)
            assert found in (None, SERIAL[frame]) or found.address == frames.NOBODY


@pytest.mark.parametrize("address", [5, None])
@pytest.mark.parametrize("text", ["1,2", "1 2", "1\r", "1\n", "~", "", "\xff", "9" * 21])
def test_an_argument_cannot_add_a_field_or_a_command(address, text):
    with pytest.raises(InvalidValueError, match="one field"):
        frames.request(address, 0x47, text)


def test_the_firmware_loader_cannot_be_addressed():
    with pytest.raises(NotAllowedError):
        frames.request(5, 0x8F)
