"""The lens's messages: a length, addresses, an operation, data, and a sum."""

from enum import Enum
from typing import NamedTuple

from protocols.line import Parser, Scan

SYNC = b"\xff"
BAUD_RATES = (9600, 19200, 38400, 57600, 115200)

_LENS = b"\x00\x10"
_HOST = b"\x00\x11"
_REPLY_HEADS = (bytes.fromhex("0A 0011 B404 0010"), bytes.fromhex("0C 0011 B405 0010"))
# The manual prints checksum DE for both outcomes, though data 0000 sums to DD.
_MOVE_ENDED = tuple(
    bytes.fromhex("08 0011 D401 03EC" + end) for end in ("0000 DD", "0000 DE", "0001 DE")
)


class Signal(Enum):
    ACKNOWLEDGED = 0x4F
    IN_SYNC = 0x0D
    MOVE_ENDED = 0x08
    """Sources disagree on which outcome its data means, so we do not decode that."""


class Reply(NamedTuple):
    address: int
    value: int
    wide: bool


Frame = Signal | Reply


def read_request(address: int, *, wide: bool) -> bytes:
    operation = b"\xb0\x05" if wide else b"\xb0\x04"
    return _message(_LENS + operation + _HOST + address.to_bytes(2))


def write_request(address: int, value: int) -> bytes:
    return _message(_LENS + bytes([0x21, address & 0xFF]) + value.to_bytes(2))


def reset_request() -> bytes:
    return _message(b"\x10\x00\x04\x02")


def baud_rate_request(baud_rate: int) -> bytes:
    return _message(_LENS + b"\x08\x20" + BAUD_RATES.index(baud_rate).to_bytes(2))


def parser() -> Parser[Frame]:
    return Parser(_match, longest=14)


def _message(body: bytes) -> bytes:
    counted = bytes([len(body)]) + body
    return counted + bytes([sum(counted) % 256])


def _match(data: bytes) -> tuple[Frame, int] | Scan:
    if data.startswith(_REPLY_HEADS):
        return _match_reply(data)
    if data[0] in (Signal.ACKNOWLEDGED.value, Signal.IN_SYNC.value):
        return Signal(data[0]), 1
    if data.startswith(_MOVE_ENDED):
        return Signal.MOVE_ENDED, len(_MOVE_ENDED[0])
    if any(start.startswith(data) for start in _MOVE_ENDED + _REPLY_HEADS):
        return Scan.INCOMPLETE
    return Scan.NOISE


def _match_reply(data: bytes) -> tuple[Frame, int] | Scan:
    length = data[0] + 2
    if len(data) < length:
        return Scan.INCOMPLETE
    if sum(data[: length - 1]) % 256 != data[length - 1]:
        return Scan.NOISE
    low_word, high_word = data[9:11], data[11 : length - 1]
    value = int.from_bytes(high_word + low_word)
    return Reply(int.from_bytes(data[7:9]), value, wide=bool(high_word)), length
