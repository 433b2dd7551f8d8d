"""Burst mode: one pyrometer sends frames as fast as the line carries them."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from protocols.codec import Scaled
from protocols.line import Wire
from protocols.thermometer import frames
from protocols.thermometer.activity import PAUSE_SECONDS, Stream
from protocols.thermometer.channel import Channel
from protocols.thermometer.codecs import CELSIUS, THOUSANDTHS
from protocols.thermometer.frames import BurstField
from protocols.thermometer.registers import STREAMED

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray

MOST_SAMPLES = 4096
"""In one block."""
_BLOCK_SECONDS = 0.1
_READ_PERIOD_SECONDS = 0.02
"""Waking for each few bytes would cost several times the CPU. This is no deadline."""
_CATCH_UP_SECONDS = 0.2
_BACKLOG_BYTES = 2048
"""Far more than the line carries between two reads."""
_QUEUED_BLOCKS = 100
_JUDGED_FRAMES = 3
"""Of each read from the line; enough to confirm the last."""
_STOP_ANSWER = b"\x00"
_NEXT_FRAME = frames.BURST_SYNC + b"\x00"


@dataclass(frozen=True, eq=False)
class BurstBlock:
    """The samples of about 0.1 s. All its arrays have one length."""

    times: "NDArray[float64]"
    """Seconds since the epoch, estimated from when the bytes arrived."""
    values: dict[str, "NDArray[float64]"]
    """By field name. Temperatures are in degC."""


class Delivery(NamedTuple):
    block: BurstBlock
    newest: dict[str, float]
    """The last sample by field name, marked if the samples before it do not confirm it."""


class Burst(Stream):
    title = "Burst"
    stop_command = "StopBurst"

    def __init__(
        self, channel: Channel, fields: list[BurstField], on_block: Callable[[], None]
    ) -> None:
        import numpy  # Only a burst needs it, and it is most of a short program's memory.

        super().__init__(channel)
        self._numpy = numpy
        self._on_block = on_block
        self._silence_seconds = min(max(channel.link.settings.timeout, _BLOCK_SECONDS), 0.5)
        self.received = 0
        self.latest: BurstBlock | None = None
        """The block that was last taken."""
        self._damaged = self._dropped = 0
        self._fields = fields
        self._frame_length = 2 + 2 * len(fields)
        self._frame_seconds = self._frame_length * channel.link.settings.byte_seconds
        self._parser = frames.burst_parser(len(fields))
        self._frames: list[bytes] = []
        self._times: list[float] = []
        self._read_at = self._stale_until = 0.0
        self._newest: dict[str, float] = {}
        self._queue: deque[Delivery] = deque()
        """Its times are those of the monotonic clock."""
        self._changed = threading.Condition()
        self._has_ended = False

    @property
    def lost(self) -> int:
        return self._damaged + self._dropped

    def blocks(self) -> Iterator[BurstBlock]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._has_ended)
                if not self._queue:
                    break
                self.latest = block = _dated(self._queue.popleft().block)
            yield block
        if self.failure is not None:
            raise self.failure

    def take_waiting(self) -> list[Delivery]:
        with self._changed:
            waiting = [Delivery(_dated(block), newest) for block, newest in self._queue]
            self._queue.clear()
        self.latest = waiting[-1].block if waiting else self.latest
        return waiting

    @property
    def _stop_request(self) -> bytes:
        body = bytes([frames.BURST, 0])
        return frames.request(self.channel.address, body, checksum=self.channel.checksums)

    def _switch_on(self, wire: Wire) -> None:
        self.channel.send_set(wire, frames.BURST, b"\x01")
        self._read_at = time.monotonic()

    def _listen(self, wire: Wire) -> bool:
        before = self.received
        until = time.monotonic() + (_BLOCK_SECONDS if before else 0)  # StartBurst waits for one.
        while len(self._frames) < MOST_SAMPLES:
            self._stopping.wait(_READ_PERIOD_SECONDS)
            self._take(wire.listen(0))
            if time.monotonic() >= until or self._stopping.is_set():
                break
        return self.received > before

    def _take(self, data: bytes, arrived_at: float | None = None) -> None:
        parser, count = self._parser, 0
        parser.feed(data)
        while (frame := parser.next_frame()) is not None:
            if parser.skipped:
                self._count_damage()
            self._frames.append(frame)
            count += 1
        since, self._read_at = self._read_at, arrived_at or time.monotonic()
        self.received += count
        is_behind = since < self._stale_until and len(data) >= _BACKLOG_BYTES
        if is_behind or self._read_at - since > PAUSE_SECONDS:
            self._stale_until = self._read_at + _CATCH_UP_SECONDS
        if since < self._stale_until:
            # By the time, because the port's buffer may have overflowed.
            self._dropped += round((self._read_at - since) / self._frame_seconds)
            del self._frames[len(self._times) :]
        elif count:
            self._times += self._numpy.linspace(since, self._read_at, count + 1)[1:].tolist()
            for frame in self._frames[-min(count, _JUDGED_FRAMES) :]:
                self._judge(frame)

    def _judge(self, frame: bytes) -> None:
        for field, raw in dict(zip(self._fields, frames.words(frame), strict=True)).items():
            judged = self.channel.history(STREAMED[field].query).judge(raw)
            self.channel.keep_live(field, judged)
            self._newest[field.name] = _codec(field).decode(judged)

    def _take_tail(self, data: bytes) -> None:
        self._take(data)

    def _count_damage(self) -> None:
        """A lost or extra byte leaves about one frame's length of bytes to skip."""
        lost = (self._parser.skipped + self._frame_length // 2) // self._frame_length
        self._parser.skipped = 0
        self._damaged += lost
        self.channel.link.counters.bad_frames += lost > 0

    def _deliver(self) -> None:
        while self._frames:
            raw = self._numpy.frombuffer(b"".join(self._frames[:MOST_SAMPLES]), ">u2")
            columns: Any = raw.reshape(-1, len(self._fields)).T.astype(float)
            values: dict[str, Any] = {
                field.name: _codec(field).decode(column)
                for field, column in zip(self._fields, columns, strict=True)
            }
            block = BurstBlock(self._numpy.array(self._times[:MOST_SAMPLES]), values)
            del self._frames[:MOST_SAMPLES], self._times[:MOST_SAMPLES]
            with self._changed:
                if len(self._queue) == _QUEUED_BLOCKS:
                    self._dropped += len(self._queue.popleft().block.times)
                self._queue.append(Delivery(block, {} if self._frames else dict(self._newest)))
                self._changed.notify_all()
            self._on_block()

    def _end(self) -> None:
        pending = self._parser.pending
        if self.failure is None:
            # No frame follows the last one to vouch for it, but the silence does.
            pending[:] = pending.removesuffix(_STOP_ANSWER)
            self._take(_NEXT_FRAME, self._read_at + self._frame_seconds)
            del pending[-len(_NEXT_FRAME) :]
        self._parser.skipped += len(pending)
        self._count_damage()
        self._deliver()
        super()._end()
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()
        self._on_block()


def _dated(block: BurstBlock) -> BurstBlock:
    """By the wall clock as it is now, which may have been set since the samples came."""
    # A delay between the two readings only lowers their difference.
    epoch = max(time.time() - time.monotonic() for _ in range(3))
    return replace(block, times=block.times + epoch)


def _codec(field: BurstField) -> Scaled:
    return CELSIUS if STREAMED[field].drifts else THOUSANDTHS
