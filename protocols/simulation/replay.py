"""An instrument that answers as a recorded one did."""

import bisect
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from protocols.simulation.simulator import Simulator

_GAP_SECONDS = 0.01
_GAP_BYTES = 4
LONGEST_REQUEST = 1024


class Exchange(NamedTuple):
    request: bytes
    reply: bytes
    """Empty if nothing came back."""


class Replay(Simulator):
    """Knows no protocol. A request gets its recorded replies in order, then the last one again.

    Tries that the link lost are left out. A request that was not recorded gets silence, and is
    passed to `on_unknown`. `greeting` is sent to each new TCP client.
    """

    def __init__(
        self,
        exchanges: Iterable[Exchange],
        baud_rate: int,
        *,
        stop_bits: int = 1,
        greeting: bytes = b"",
        on_unknown: Callable[[bytes], None] = lambda _: None,
    ) -> None:
        super().__init__(baud_rate)
        self.stop_bits = stop_bits
        self._greeting = greeting
        self._on_unknown = on_unknown
        self._replies: dict[bytes, deque[bytes]] = {}
        for request, reply in exchanges:
            replies = self._replies.setdefault(request, deque())
            if reply:
                replies.append(reply)
        self._requests = sorted(self._replies)
        self.power_on()

    def power_on(self) -> None:
        self._heard = b""
        self._gap_timer: int | None = None

    def on_connect(self) -> None:
        if self._greeting:
            self.send(self._greeting)

    def receive(self, byte: int) -> None:
        self.cancel(self._gap_timer)
        longer = self._heard + bytes([byte])
        if self._heard in self._replies and not (longer in self._replies or self._goes_on(longer)):
            self._end_request()
        self._heard += bytes([byte])
        if self._heard in self._replies and not self._goes_on(self._heard):
            self._end_request()
        else:
            # Only a pause ends an unknown request, whose tail must not pass for a known one.
            self._heard = self._heard[: LONGEST_REQUEST + 1]
            gap = _GAP_SECONDS + _GAP_BYTES * (9 + self.stop_bits) / self.baud_rate
            self._gap_timer = self.after(gap, self._end_request)

    def _goes_on(self, start: bytes) -> bool:
        """Whether a longer recorded request begins with these bytes."""
        after = bisect.bisect_right(self._requests, start)
        return after < len(self._requests) and self._requests[after].startswith(start)

    def _end_request(self) -> None:
        request, self._heard = self._heard, b""
        replies = self._replies.get(request)
        if replies is None:
            self._on_unknown(request)
        elif replies:
            self.send(replies.popleft() if len(replies) > 1 else replies[0])
