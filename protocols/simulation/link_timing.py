"""What healthy adapters and networks do to the timing of bytes."""

import math
from collections import deque
from dataclasses import dataclass


@dataclass(frozen=True)
class LinkTiming:
    """How the link between the client and the serial line behaves. By default it is ideal."""

    batch_seconds: float = 0.0
    """Received bytes are handed to the client only at this interval."""
    delay_seconds: float = 0.0
    """The time that bytes travel, in each direction."""
    wake_up_seconds: float = 0.0
    """What a client sends this soon after making a TCP connection is lost."""


REAL_LINKS = {
    "usb-adapter": LinkTiming(batch_seconds=0.016),
    "distant-server": LinkTiming(delay_seconds=0.15),
    "slow-gateway": LinkTiming(wake_up_seconds=0.5),
}


class Transit:
    """Bytes that are between the client and the serial line, in one direction."""

    def __init__(self, delay_seconds: float, batch_seconds: float = 0.0) -> None:
        self._delay_seconds = delay_seconds
        self._batch_seconds = batch_seconds
        self._queue: deque[tuple[float, bytes]] = deque()

    @property
    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def clear(self) -> None:
        self._queue.clear()

    def carry(self, data: bytes, now: float) -> bytes:
        """Take in `data`, and return what has reached the other end by `now`."""
        if data:
            batch = self._batch_seconds
            leaves_at = math.ceil(now / batch) * batch if batch else now
            self._queue.append((leaves_at + self._delay_seconds, data))
        arrived = b""
        while self.next_due <= now:
            arrived += self._queue.popleft()[1]
        return arrived
