"""What a bad line does to messages, reproducibly from a seed."""

import random
from collections import Counter, deque
from collections.abc import Collection
from enum import Enum


class Fault(Enum):
    """Damage to one message. It is a reply, unless the name says request."""

    LOST_BYTE = "lost-byte"
    FLIPPED_BIT = "flipped-bit"
    EXTRA_BYTE = "extra-byte"
    SPLIT = "split"
    LATE = "late"
    LOST_REPLY = "lost-reply"
    LOST_REQUEST = "lost-request"
    GARBLED_REQUEST = "garbled-request"


class Outage(Enum):
    """A failure of the link or the instrument that lasts until it is ended."""

    SILENCE = "silence"
    """The cable is out: nothing passes."""
    HANG_UP = "hang-up"
    """Every connection is closed as soon as it is made."""
    VANISH = "vanish"
    """The port does not exist."""
    STALL = "stall"
    """Connections stay open and bytes are held, to be delivered at the end."""
    ECHO = "echo"
    POWER_CYCLE = "power-cycle"
    WRONG_BAUD = "wrong-baud"
    GARBAGE = "garbage"
    """Endless noise in place of replies."""


_REQUEST_FAULTS = (Fault.LOST_REQUEST, Fault.GARBLED_REQUEST)
Piece = tuple[float, bytes]
"""A pause, and the bytes that follow it."""


class Faults:
    """Decides which messages are hit, and damages them."""

    def __init__(self, seed: int = 0) -> None:
        self.random = random.Random(seed)
        self.rate = 0.0
        """The share of messages that is hit by one of `kinds`."""
        self.kinds: Collection[Fault] = tuple(Fault)
        self.late_seconds = 0.25
        self.split_seconds = 0.03
        self.injected: Counter[Fault] = Counter()
        self._planned: deque[tuple[Fault, int]] = deque()

    def plan(self, fault: Fault, *, skip: int = 0) -> None:
        """Hit the next message to which `fault` applies, after sparing `skip` of them."""
        self._planned.append((fault, skip))

    def on_request(self, data: bytes) -> bytes:
        match self._choose(request=True):
            case Fault.LOST_REQUEST:
                return b""
            case Fault.GARBLED_REQUEST:
                return self._flip(data)
        return data

    def on_reply(self, data: bytes) -> list[Piece]:
        match self._choose(request=False):
            case Fault.LOST_BYTE:
                at = self.random.randrange(len(data))
                data = data[:at] + data[at + 1 :]
            case Fault.FLIPPED_BIT:
                data = self._flip(data)
            case Fault.EXTRA_BYTE:
                at = self.random.randrange(len(data) + 1)
                data = data[:at] + self.random.randbytes(1) + data[at:]
            case Fault.SPLIT:
                at = self.random.randrange(len(data))
                return [(0.0, data[:at]), (self.split_seconds, data[at:])]
            case Fault.LATE:
                return [(self.late_seconds, data)]
            case Fault.LOST_REPLY:
                return []
        return [(0.0, data)]

    def _choose(self, *, request: bool) -> Fault | None:
        fault = None
        if self._planned and (self._planned[0][0] in _REQUEST_FAULTS) == request:
            fault, skip = self._planned.popleft()
            if skip:
                self._planned.appendleft((fault, skip - 1))
                return None
        elif self.rate and self.random.random() < self.rate:
            # Drawn for a request and for its reply, and kept by only one of them.
            fault = self.random.choice(list(self.kinds))
            if (fault in _REQUEST_FAULTS) != request:
                return None
        if fault:
            self.injected[fault] += 1
        return fault

    def _flip(self, data: bytes) -> bytes:
        damaged = bytearray(data)
        damaged[self.random.randrange(len(data))] ^= 1 << self.random.randrange(8)
        return bytes(damaged)
