"""The drive's messages: AA, a code, big-endian data, and a sum.

No field gives the length, and AA also occurs in data, so the length follows from the code.
"""

from enum import Enum, IntEnum
from typing import NamedTuple

from protocols.line import Parser, Scan

MOST_CURVE_POINTS = 255
"""What fits in the 1024 data bytes of one frame."""
MICRO_STEPS_PER_STEP = 16

_START, _VALUE, _SPEED = 0xAA, 0x41, 0x43


class Code(IntEnum):
    INITIALIZE = 0x10
    GOTO_CAPACITANCE = 0x20
    GOTO_STEP = 0x21
    MOVE_STEPS = 0x22
    GOTO_MINIMUM = 0x23
    GOTO_MAXIMUM = 0x24
    GOTO_MICRO_STEP = 0x25
    MOVE_MICRO_STEPS = 0x26
    """The manual's tables repeat 25; its worked example and that checksum say 26."""
    GOTO_STORED = 0x27
    INITIALIZE_REDUCED = 0x33
    GET_VALUE = 0x40
    SET_SPEED = 0x43
    SET_LIMIT = 0x72
    STORE_POSITION = 0x75


class Selector(IntEnum):
    CAPACITANCE = 0x01
    STEP = 0x02
    MIN_CAPACITANCE = 0x10
    MAX_CAPACITANCE = 0x11
    MIN_STEP = 0x12
    MAX_STEP = 0x13
    SERIAL_NUMBER = 0x14
    FIRMWARE = 0x15
    CONFIGURATION = 0x20
    SPEED = 0x21
    STATUS = 0x22
    CURVE = 0x30
    TEMPERATURE = 0x32
    TOTAL_STEPS = 0x34
    INITIALIZATIONS = 0x35
    MICRO_STEP = 0x36
    STORED_POSITION = 0x75
    LOWER_FACTORY_LIMIT = 0x76
    UPPER_FACTORY_LIMIT = 0x77
    LOWER_CUSTOMER_LIMIT = 0x78
    UPPER_CUSTOMER_LIMIT = 0x79


class Signal(Enum):
    STARTED = 0x50
    COMPLETED = 0x51
    ACCEPTED = 0x8F
    UNKNOWN_COMMAND = 0x90
    FRAME_ERROR = 0x91
    CHECKSUM_ERROR = 0x92
    BEYOND_LIMIT = 0x93
    """Not a refusal: the drive moves, as far as the limit."""
    INITIALIZED = 0xF0


class Reply(NamedTuple):
    selector: Selector
    data: bytes
    """Of the C-curve: its points, without their count."""


Frame = Signal | Reply

_SIGNALS = {signal.value: signal for signal in Signal}
_SIZES: dict[int, int] = {selector: 2 for selector in Selector if selector != Selector.CURVE} | {
    Selector.SERIAL_NUMBER: 8,
    Selector.FIRMWARE: 11,
    Selector.STATUS: 1,
    Selector.TOTAL_STEPS: 8,
    Selector.INITIALIZATIONS: 8,
    Selector.MICRO_STEP: 4,
    Selector.STORED_POSITION: 3,
}
_CURVE_HEAD = bytes([_START, _VALUE, Selector.CURVE])
_STATUS_HEAD = bytes([_START, _VALUE, Selector.STATUS])


def request(code: Code, data: bytes = b"") -> bytes:
    body = bytes([_START, code]) + data
    return body + bytes([sum(body) % 256])


def read_request(selector: Selector, index: bytes = b"") -> bytes:
    return request(Code.GET_VALUE, bytes([selector]) + index)


def parser(*, curve: bool = False, long_status: bool = False) -> Parser[Frame]:
    """Only with `curve` does it know that frame, for which noise could keep it waiting.

    With `long_status` it also takes a status of two bytes, which one table of the manual shows.
    """
    if curve:
        return Parser(_match_with_curve, longest=6 + 4 * MOST_CURVE_POINTS)
    return Parser(
        _match_with_long_status if long_status else _match, longest=4 + max(_SIZES.values())
    )


def _match(data: bytes) -> tuple[Frame, int] | Scan:
    if data[0] != _START:
        return Scan.NOISE
    if len(data) < 3:
        return Scan.INCOMPLETE
    if data[1] in _SIGNALS:
        return _summed(data, 2, _SIGNALS[data[1]])
    if data[1] == _SPEED:
        return _summed(data, 4, Reply(Selector.SPEED, data[2:4]))
    if data[1] == _VALUE and data[2] in _SIZES:
        end = 3 + _SIZES[data[2]]
        return _summed(data, end, Reply(Selector(data[2]), data[3:end]))
    return Scan.NOISE


def _match_with_long_status(data: bytes) -> tuple[Frame, int] | Scan:
    found = _match(data)
    if found is Scan.NOISE and data.startswith(_STATUS_HEAD):
        return _summed(data, 5, Reply(Selector.STATUS, data[3:5]))
    return found


def _match_with_curve(data: bytes) -> tuple[Frame, int] | Scan:
    if not data.startswith(_CURVE_HEAD):
        return _match(data)
    if len(data) < 5:
        return Scan.INCOMPLETE
    # No count exceeds 255, so one of two bytes begins with 0, and one of one byte does not.
    first = 4 if data[3] else 5
    end = first + 4 * data[first - 1]
    return _summed(data, end, Reply(Selector.CURVE, data[first:end]))


def _summed(data: bytes, end: int, frame: Frame) -> tuple[Frame, int] | Scan:
    if len(data) <= end:
        return Scan.INCOMPLETE
    return (frame, end + 1) if sum(data[:end]) % 256 == data[end] else Scan.NOISE
