"""Line mode: the units at addresses 1..n send their object temperatures in one frame."""

import itertools
import math
import time
from collections.abc import Sequence
from contextlib import suppress

from protocols.errors import (
    BadReplyError,
    InstrumentError,
    LinkError,
    NoReplyError,
    RejectedError,
)
from protocols.line import ADAPTER_LATENCY, Call, Priority, Wire
from protocols.thermometer import frames
from protocols.thermometer.activity import PAUSE_SECONDS, Activity, Stream
from protocols.thermometer.channel import Channel
from protocols.thermometer.confirmation import MOST_ASKS, History, confirm
from protocols.thermometer.frames import BurstField, Query

LONGEST_CYCLE_MS = 255
_GAP_SECONDS = 0.035
_MOST_BYTES = 4096
_CALL_SECONDS = 4.0
_IDLE_SECONDS = 0.1
_LONGEST_PAUSE = 5.0


def read_line(channel: Channel, count: int, *, continuous: bool = False) -> Sequence[int]:
    """If `continuous`, the next frame confirms this one, and the members answer reads from it."""
    request, most_asks = bytes([frames.LINE_MODE, count]), 1 if continuous else MOST_ASKS

    def talk(wire: Wire) -> Sequence[int]:
        def ask() -> Sequence[int]:
            return frames.words(channel.ask_once(wire, request, 2 * count))

        try:
            raws = confirm(wire, ask, _histories(channel, count), channel.link.settings, most_asks)
        except (NoReplyError, BadReplyError) as error:
            # Any unit may be the cause, so this one's link must not go down for it.
            channel.link.counters.bad_frames += 1
            channel.link.await_late_reply(wire)
            raise _incomplete(count, error) from error
        if continuous:
            _keep(channel, raws)
        return raws

    raws, asked_at = channel.exchange(lambda wire: (talk(wire), wire.sent_at))
    _announce(channel, raws, asked_at)
    return raws


def shortest_cycle_ms(channel: Channel, count: int) -> int:
    """The gap after a frame marks its end, and leaves room for the stop on a two-wire bus."""
    return math.ceil(1000 * (_frame_seconds(channel, count) + _GAP_SECONDS))


class LineScan(Activity):
    """We ask for frame after frame, and other requests take their turn in between."""

    title = "Line mode"
    stop_command = "StopLineMode"
    _in_line = _singly = 0

    @property
    def summary(self) -> str:
        if not self._singly:
            return super().summary
        return (
            f"{super().summary} It covers {self._in_line} pyrometers and asks {self._singly} one "
            "by one: it needs addresses from 1 without a gap."
        )

    def _work(self) -> None:
        failures, next_try_at = 0, 0.0
        while not self._stopping.is_set():
            members = self._bus.connected()
            count = next(n for n in itertools.count() if n + 1 not in members)
            if time.monotonic() < next_try_at:
                count = 0
            self._in_line, self._singly = count, len(members) - count
            try:
                if count:
                    with Call(_CALL_SECONDS, Priority.BACKGROUND):
                        read_line(members[1], count, continuous=True)
                    failures = 0
            except InstrumentError:
                # Asking each finds the one that has gone, and the next frame ends before it.
                next_try_at = time.monotonic() + min(failures, _LONGEST_PAUSE)
                failures, count = failures + 1, 0
            answers = [self._ask(m) for address, m in members.items() if address > count]
            if not count and not any(answers):
                self._stopping.wait(_IDLE_SECONDS)

    def _ask(self, member: Channel) -> bool:
        if not self._stopping.is_set():
            with suppress(InstrumentError), Call(_CALL_SECONDS, Priority.BACKGROUND):
                member.on_line_mode(member.measure(frames.OBJECT_TEMPERATURE), time.time())
                return True
        return False


class TimedLine(Stream):
    """One pyrometer asks for the frames, by its own timer."""

    title = "Timed line mode"
    stop_command = "StopLineMode"

    def __init__(self, channel: Channel, count: int, cycle_ms: int) -> None:
        super().__init__(channel)
        self._count, self._cycle_ms = count, cycle_ms
        cycle, quiet = cycle_ms / 1000, channel.link.settings.quiet_seconds
        self._silence_seconds = cycle + 2 * quiet
        gap = cycle - _frame_seconds(channel, count)
        self._frame_end_seconds = min(quiet, max(gap / 2, ADAPTER_LATENCY))
        """It follows `Timeout`, as far as the gap between two frames allows."""
        self._raws: Sequence[int] = ()
        self._listened_at = 0.0

    @property
    def _stop_request(self) -> bytes:
        return frames.request(self.channel.address, frames.STOP_TIMED_LINE_MODE)

    def _switch_on(self, wire: Wire) -> None:
        body = bytes([frames.TIMED_LINE_MODE, self._cycle_ms, self._count])
        wire.command(frames.request(self.channel.address, body))
        self._listened_at = time.monotonic()

    def _no_first_frame(self, wire: Wire) -> Exception:
        self.channel.link.await_late_reply(wire)
        return _incomplete(self._count, wire.failure())

    def _listen(self, wire: Wire) -> bool:
        """A temperature can look like the header, so only silence marks where a frame ends."""
        data = more = wire.listen(self._silence_seconds)
        until = time.monotonic() + 2 * self._silence_seconds
        while more and len(data) < _MOST_BYTES and time.monotonic() < until:
            data += (more := wire.listen(self._frame_end_seconds))
        words = None if more else frames.timed_line_words(data, self._count)
        self._raws = ()
        since, self._listened_at = self._listened_at, time.monotonic()
        is_stale = self._listened_at - since > self._silence_seconds + PAUSE_SECONDS
        if words and not is_stale:
            histories = _histories(self.channel, self._count)
            self._raws = [history.judge(raw) for history, raw in zip(histories, words, strict=True)]
            _keep(self.channel, self._raws)
        elif data:
            self.channel.link.counters.bad_frames += 1
        return bool(words)

    def _deliver(self) -> None:
        _announce(self.channel, self._raws, self._listened_at)


def _frame_seconds(channel: Channel, count: int) -> float:
    return (2 + 2 * count) * channel.link.settings.byte_seconds


def _histories(channel: Channel, count: int) -> list[History]:
    """A unit's own driver knows its temperature. `channel` keeps track of those that have none."""
    members = channel.bus.connected()
    return [
        members[address].history(frames.OBJECT_TEMPERATURE)
        if address in members
        else channel.history(Query(frames.request(address, b"\x01"), drifts=True))
        for address in range(1, count + 1)
    ]


def _keep(channel: Channel, raws: Sequence[int]) -> None:
    for address, member in channel.bus.connected().items():
        if address <= len(raws):
            member.keep_live(BurstField.OBJECT, raws[address - 1])


def _announce(channel: Channel, raws: Sequence[int], at: float) -> None:
    """`at` is by the monotonic clock."""
    date = time.time() - max(0.0, time.monotonic() - at)
    for address, member in channel.bus.connected().items():
        if address <= len(raws):
            member.on_line_mode(raws[address - 1], date)


def _incomplete(count: int, cause: LinkError) -> RejectedError:
    return RejectedError(
        f"Line mode gave no whole frame. It needs a pyrometer at each address from 1 to {count}. "
        f"{cause}"
    )
