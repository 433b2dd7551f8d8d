"""The pyrometer's messages: an optional address, an opcode, data, and on a SET a checksum.

Replies are bare data. Only the two streams have headers.
"""

import functools
import operator
import re
import struct
from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

from protocols.line import Parser, Scan

BAUD_RATES = (9600, 19200, 38400, 57600, 115200)
ADDRESSES = range(1, 80)
ADDRESS_LIMITS = (ADDRESSES[0], ADDRESSES[-1])
BROADCAST = 0

BURST = 0x52
LINE_MODE = 0x2E
TIMED_LINE_MODE = 0x2F
FILLER = bytes(5)
"""Ends any half-received request. 00 is no opcode, and as data it means off or stop."""
STOP_ANY_BURST = bytes([BURST, 0, BURST, 0])
"""With checksums this is a stop and a filler; without, two stops."""
STOP_TIMED_LINE_MODE = bytes([TIMED_LINE_MODE, 0, 0])
BURST_SYNC = b"\xaa\xaa"
MOST_BURST_FIELDS = 8

_ADDRESS_BASE = 0xB0
_HEAD_CODE_ALPHABET = "0123456789ABCDEFGHIJKLMNOPQRSTUV"


class Query(NamedTuple):
    """A read. What follows the opcode in `body` picks an entry, and also leads the reply."""

    body: bytes
    size: int = 2
    drifts: bool = False
    """It is a measured temperature."""
    most: int | None = None
    """The highest value that means anything."""


OBJECT_TEMPERATURE = Query(b"\x01", drifts=True)
CHECKSUMS = Query(b"\x2d", size=1, most=1)


class BurstField(Enum):
    """What a burst can carry."""

    OBJECT = 1
    HEAD = 2
    BOX = 3
    ACTUAL = 4
    EMISSIVITY = 5
    TRANSMISSION = 6


def request(address: int | None, body: bytes, *, checksum: bool = False) -> bytes:
    prefix = b"" if address is None else bytes([_ADDRESS_BASE + address])
    return prefix + body + (bytes([functools.reduce(operator.xor, body)]) if checksum else b"")


def words(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{len(data) // 2}H", data)


def head_code_text(blocks: Iterable[int]) -> str:
    return " ".join(
        "".join(_HEAD_CODE_ALPHABET[block >> shift & 0x1F] for shift in (15, 10, 5, 0))
        for block in blocks
    )


def head_code_blocks(text: str) -> list[int]:
    """Raises ValueError that says what is expected."""
    found = re.fullmatch(r"[ -]?".join([r"([0-9A-Va-v]{4})"] * 3), text.strip())
    if not found:
        raise ValueError("three groups of four characters, 0-9 and A-V, as B6JG M2IM 0IKC")
    return [int(group, 32) for group in found.groups()]


def burst_string(fields: Iterable[BurstField]) -> bytes:
    return bytes.fromhex("".join(str(each.value) for each in fields).ljust(MOST_BURST_FIELDS, "0"))


def burst_parser(field_count: int) -> Parser[bytes]:
    """Gives the data of each frame, once the start of the next has shown its length right.

    A low byte can be AA, so AA AA alone does not mark a frame. A high byte cannot: that would
    be 4252 degC, and the stream of AA04 would be the very stream of 04AA.
    """
    pattern, length = re.compile(_burst_frame(field_count), re.DOTALL), 2 + 2 * field_count
    longest = length + len(BURST_SYNC) + 1

    def match(data: bytes) -> tuple[bytes, int] | Scan:
        if len(data) < longest:
            return Scan.INCOMPLETE
        return (data[2:length], length) if pattern.match(data) else Scan.NOISE

    return Parser(match, longest)


def timed_line_words(data: bytes, count: int) -> tuple[int, ...] | None:
    """The newest temperatures, if what came between two silences is nothing but whole frames."""
    header = LINE_MODE << 8 | count
    if not data or len(data) % (2 + 2 * count):
        return None
    found = words(data)
    # Short frames, from a bus that lacks a unit, can add up to the length of a whole one.
    headers = [at for at, word in enumerate(found) if word == header]
    return found[-count:] if headers == list(range(0, len(found), count + 1)) else None


def shows_burst(data: bytes) -> bool:
    """Whether bytes that nobody asked for hold two burst frames in a row."""
    counts = range(1, MOST_BURST_FIELDS + 1)
    return any(re.search(_burst_frame(count) * 2, data, re.DOTALL) for count in counts)


def shows_timed_line_mode(data: bytes) -> bool:
    """Whether bytes that nobody asked for are line mode frames, whole or recurring."""
    return any(
        timed_line_words(data, count)
        or data.count(bytes([LINE_MODE, count])) >= max(3, len(data) // (2 + 2 * count) - 1)
        for count in ADDRESSES
    )


def _burst_frame(field_count: int) -> bytes:
    return rb"\xaa\xaa(?:[^\xaa].){%d}(?=\xaa\xaa[^\xaa])" % field_count
