"""The ENQ and ACK sessions, and the care that data without an address needs.

The camera repeats data that it did not see acknowledged, every 3 s, three times, and such a
repeat looks like the answer to any read. So an answer must follow the read's ACK with nothing
behind it, and one that could still be a repeat is read twice: repeats are too far apart to
answer both reads.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from protocols.errors import BadReplyError, EchoError, NoReplyError, RejectedError
from protocols.hitachi import frames
from protocols.hitachi.frames import Frame, Signal
from protocols.line import Link, Wire

_ENQUIRIES = 3
_PAUSE_AFTER_NAK = 0.05
# The camera's timers are 1 s, and 3 s three times. These leave room for a slack clock.
_HALF_BLOCK_SECONDS = 1.1
_FIRST_REPEAT_SECONDS = 2.5
_LAST_REPEAT_SECONDS = 12.0
_ECHO = "Our ENQ came back as an echo. For an adapter with echo set LocalEcho, or check the wiring."


class _Reply:
    """What comes back to one request."""

    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._parser = frames.parser()
        self.has_unasked_data = False

    @property
    def has_noise(self) -> bool:
        return self._parser.skipped > 0

    @property
    def is_plain(self) -> bool:
        return not (self.has_noise or self.has_unasked_data)

    def is_acknowledged(self) -> bool:
        while not isinstance(frame := self._next(), Signal):
            self.has_unasked_data = True
        return frame is Signal.ACK

    def data(self) -> bytes:
        if not self.is_acknowledged():
            raise self._wire.bad_reply("the camera refused the read")
        while isinstance(frame := self._next(), Signal):
            self._parser.skipped += 1  # This one is noise, or the first was.
        return frame

    def _next(self) -> Frame:
        while (frame := self._wire.frame(self._parser)) is Signal.ENQ:
            if not self.has_noise:
                raise EchoError(_ECHO)
        return frame


class Handshake:
    """One camera's sessions. Every method runs while the line is held."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.was_refused = False
        """Whether the camera answered the latest session's every ENQ with NAK."""
        self._last_failed = False
        self._wary_until = -math.inf
        self._last_data, self._last_data_at = b"", -math.inf
        self._trusted: dict[bytes, bytes] = {}
        """The data last accepted for each read request."""

    def read(self, wire: Wire, request: bytes, size: int) -> int:
        earlier, earlier_at = self._last_data, self._last_data_at
        data = self._read_once(wire, request)
        now = time.monotonic()
        # Nothing tells us that the ACK which closed the read before this one was lost.
        repeat_is_due = _FIRST_REPEAT_SECONDS < now - earlier_at < _LAST_REPEAT_SECONDS
        is_news_after_fault = now < self._wary_until and data != self._trusted.get(request)
        may_be_repeat = (repeat_is_due and data == earlier) or is_news_after_fault
        if may_be_repeat and self._read_once(wire, request) != data:
            self.expect_repeats()
            raise wire.bad_reply("two reads in a row disagree")
        value = frames.value_of(data, size)
        if value is None:
            self.expect_repeats()
            raise wire.bad_reply("its data does not fit the item")
        self._trusted[request] = data
        return value

    def is_answered(self, wire: Wire, request: bytes) -> bool:
        """Try a read that the camera may lack. Silence, NAK or a bare ACK is then no fault."""
        with self._session(wire):
            wire.ask(request)
            reply = _Reply(wire)
            try:
                data = reply.data()
            except (NoReplyError, BadReplyError) as error:
                if isinstance(error, EchoError) or not reply.is_plain:
                    raise
            else:
                self._acknowledge(wire, data)
                return True
        self._last_failed = True
        self._link.require_resync(self._link.settings.timeout)  # The data may only be late.
        return False

    def set(self, wire: Wire, request: bytes) -> None:
        """Send a set block once. Its ACK must stand alone, as noise holds that byte too."""
        settle_seconds = 3 * self._link.settings.byte_seconds
        with self._session(wire):
            self._discard_rest(wire, settle_seconds)  # A second ACK must not pass for the block's.
            self._trusted.clear()
            wire.command(request)
            reply = _Reply(wire)
            if not reply.is_acknowledged():
                raise wire.bad_reply("the camera refused the block")
            still_sending = max(0.0, wire.sent_at - time.monotonic())
            if reply.has_noise or wire.listen(still_sending + settle_seconds):
                raise wire.bad_reply("the ACK may be noise")
            if reply.has_unasked_data:
                self.expect_repeats()

    def expect_repeats(self) -> None:
        """Something went wrong, so the camera may hold data that it thinks we have missed."""
        self._wary_until = time.monotonic() + _LAST_REPEAT_SECONDS

    def _read_once(self, wire: Wire, request: bytes) -> bytes:
        with self._session(wire):
            wire.ask(request)
            reply = _Reply(wire)
            data = reply.data()
            wire.expect_end()
            self._acknowledge(wire, data)
            if not reply.is_plain:
                self.expect_repeats()
        return data

    def _acknowledge(self, wire: Wire, data: bytes) -> None:
        self._last_data, self._last_data_at = data, time.monotonic()
        wire.ask(frames.ACK)

    def _discard_rest(self, wire: Wire, seconds: float) -> None:
        """Take what follows the answer to an ENQ. With echo, that answer was our own last ACK."""
        if rest := wire.listen(seconds):
            if rest.startswith(frames.ENQ):
                raise EchoError(_ECHO)
            self.expect_repeats()

    @contextmanager
    def _session(self, wire: Wire) -> Iterator[None]:
        try:
            self._enquire(wire)
            yield
        except BaseException:
            self._last_failed = True
            self.expect_repeats()
            raise
        self._last_failed = False

    def _enquire(self, wire: Wire) -> None:
        for attempt in range(_ENQUIRIES):
            if attempt:
                wire.listen(_PAUSE_AFTER_NAK)
            wire.ask(frames.ENQ)
            reply = _Reply(wire)
            try:
                is_open = reply.is_acknowledged()
            except NoReplyError:
                if self._last_failed:
                    # Perhaps it has half a block and takes each ENQ for more. Silence ends that.
                    silent_for = time.monotonic() - wire.sent_at
                    self._link.require_resync(_HALF_BLOCK_SECONDS - silent_for)
                raise
            if not reply.is_plain:
                self.expect_repeats()
            if is_open:
                self._discard_rest(wire, 0)
                self.was_refused = False
                return
        self.was_refused = True
        self._link.require_resync()
        raise RejectedError(
            f"The camera refused to talk: it answered NAK {_ENQUIRIES} times in a row. "
            "If that lasts, switch it off and on."
        )
