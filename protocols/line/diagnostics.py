"""Counters, load and recent bytes, for diagnosing a faulty link."""

import math
import struct
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

TRACE_LENGTH = 200
_BYTES_PER_ENTRY = 96
_HEAD = struct.Struct("=d2sI")
"""An entry's time, direction and length. Packed, a trace takes a third of the memory."""
_LOAD_SECONDS = 10.0


@dataclass
class Counters:
    exchanges: int = 0
    timeouts: int = 0
    bad_frames: int = 0
    retries: int = 0
    reconnections: int = 0
    last_error: str = ""


class Trace:
    """The last messages: TX sent, RX received, and ?? received when nothing was asked."""

    def __init__(self) -> None:
        self._entries: deque[bytes] = deque(maxlen=TRACE_LENGTH)
        self.listener: Callable[[str], None] | None = None
        self.tap: Callable[[str, bytes], None] | None = None
        """Gets each message whole, with its direction."""

    def record(self, direction: str, data: bytes | bytearray) -> None:
        entry = _HEAD.pack(time.time(), direction.encode(), len(data)) + data[:_BYTES_PER_ENTRY]
        self._entries.append(entry)
        if self.tap:
            self.tap(direction, bytes(data))
        if self.listener:
            self.listener(_format(entry))

    def lines(self) -> list[str]:
        return list(map(_format, self._entries.copy()))


class Load:
    """The share of recent time that a line spent in exchanges."""

    def __init__(self) -> None:
        self._share = 0.0
        self._since = time.monotonic()

    def add(self, busy_seconds: float) -> None:
        self._share = self.share - math.expm1(-busy_seconds / _LOAD_SECONDS)
        self._since = time.monotonic()

    @property
    def share(self) -> float:
        return self._share * math.exp((self._since - time.monotonic()) / _LOAD_SECONDS)


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(timespec="milliseconds")


def show(data: bytes | bytearray) -> str:
    """Format bytes for an error message."""
    return data[:24].hex(" ").upper() + (f" ... ({len(data)} bytes)" if len(data) > 24 else "")


def _format(entry: bytes) -> str:
    (seconds, direction, length), data = _HEAD.unpack_from(entry), entry[_HEAD.size :]
    cut = f" ... ({length} bytes)" if length > len(data) else ""
    return f"{timestamp(seconds)} {direction.decode()} {data.hex(' ').upper()}{cut}"
