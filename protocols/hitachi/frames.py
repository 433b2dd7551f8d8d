"""The camera's messages: single control bytes, and blocks of hex text with a sum."""

import re
from enum import Enum, IntEnum
from typing import NamedTuple

from protocols.line import Parser, Scan

ENQ = b"\x05"
ACK = b"\x06"

_STX, _ETX = b"\x02", b"\x03"
_ANY_CAMERA = 0xFF
_READ = 0x80
_DATA_BYTES = 3
_DATA_FRAME = re.compile(rb"\x02([0-9A-F]{6})\x03([0-9A-F]{2})")
_SOME_DATA_FRAME = b"\x02000000\x03DA"


class Area(IntEnum):
    SETTINGS = 0x01
    MEMORY = 0x10
    """EEPROM that holds the names and the user area."""


class Address(NamedTuple):
    name: str
    """What messages call the value."""
    area: Area
    number: int
    size: int
    """The value's length in bytes."""


class Signal(Enum):
    ENQ = 0x05
    """Only we send it, so it can only be an echo."""
    ACK = 0x06
    NAK = 0x15


Frame = Signal | bytes
"""Data is three bytes, and does not say which item it belongs to."""

_SIGNALS = {signal.value: signal for signal in Signal}


def read_request(address: Address) -> bytes:
    return _block(bytes([0, _ANY_CAMERA, address.area | _READ, address.number]), b"")


def set_request(address: Address, value: int, *, store: bool) -> bytes:
    """With `store` the camera also writes its EEPROM."""
    head = bytes([store, _ANY_CAMERA, address.area, address.number])
    return _block(head, value.to_bytes(address.size))


def value_of(data: bytes, address: Address) -> int | None:
    """None if the data is too long. The manual promises zero padding only for the settings."""
    if address.area is Area.SETTINGS and any(data[address.size :]):
        return None
    return int.from_bytes(data[: address.size])


def parser() -> Parser[Frame]:
    return Parser(_match, longest=len(_SOME_DATA_FRAME))


def _block(head: bytes, data: bytes) -> bytes:
    text = _STX + (head + data.ljust(_DATA_BYTES, b"\0")).hex().upper().encode() + _ETX
    return text + _checksum(text)


def _checksum(text: bytes) -> bytes:
    return b"%02X" % (~sum(text) & 0xFF)


def _match(window: bytes) -> tuple[Frame, int] | Scan:
    if window[0] in _SIGNALS:
        return _SIGNALS[window[0]], 1
    # Completed from a good frame, so that one pattern also judges a frame's beginning.
    found = _DATA_FRAME.fullmatch(window + _SOME_DATA_FRAME[len(window) :])
    if found is None:
        return Scan.NOISE
    if len(window) < len(_SOME_DATA_FRAME):
        return Scan.INCOMPLETE
    if found[2] != _checksum(window[:-2]):
        return Scan.NOISE
    return bytes.fromhex(found[1].decode()), len(window)
