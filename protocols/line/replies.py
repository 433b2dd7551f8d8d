"""What a link has learnt from earlier replies, to save waits and wake-ups."""

from protocols.line.settings import ADAPTER_LATENCY

_MOST_REQUESTS = 512
_DELAY_STEP, _DELAY_DECAY = 0.001, 0.995


class Replies:
    def __init__(self) -> None:
        self.last: dict[bytes, bytes] = {}
        """By request, the last reply that had nothing behind it."""
        self.lengths: dict[bytes, int] = {}
        """By request, how many bytes its last reply had."""
        self.delay = 2 * _DELAY_STEP
        """How much longer than its bytes a reply takes, in all but a few cases."""

    def note_arrival(self, *, was_in_time: bool) -> None:
        delay = self.delay * _DELAY_DECAY if was_in_time else self.delay + _DELAY_STEP
        self.delay = min(delay, ADAPTER_LATENCY)

    def note_clean(self, request: bytes, reply: bytes) -> None:
        if len(self.last) >= _MOST_REQUESTS:
            self.last.clear()
        self.last[request] = reply

    def note_length(self, request: bytes, length: int) -> None:
        if len(self.lengths) < _MOST_REQUESTS:
            self.lengths[request] = length
