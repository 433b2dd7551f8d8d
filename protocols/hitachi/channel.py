"""One exchange with the camera: ENQ, its ACK, our block, and the camera's answer.

The camera's data does not say which item it belongs to. If the camera misses our closing ACK, it
sends the data again every 3 s, three times, and such a repeat looks like the answer to any read.
So an answer must follow the read's ACK with nothing behind it. An answer that could still be a
repeat is read twice, because repeats are too far apart to answer both reads.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from protocols.driver import Driver
from protocols.errors import (
    BadReplyError,
    EchoError,
    LinkError,
    NoReplyError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.hitachi import frames
from protocols.hitachi.frames import Address, Frame, Signal
from protocols.line import Wire
from protocols.unanswered import Unanswered

_ENQUIRIES = 3
_MISSES_TO_GIVE_UP = 2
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


class Channel:
    """A camera that acknowledges ENQ is there, so a read that then fails does not end the link."""

    def __init__(self, driver: Driver, *, persist_writes: bool) -> None:
        self.link = driver.link
        self.persist_writes = persist_writes
        self.was_refused = False
        """Whether the camera answered the latest session's every ENQ with NAK."""
        self.is_heard = False
        """Whether the camera acknowledged the latest ENQ, with no noise around it."""
        self.last_values: dict[Address, int] = {}
        """What each address last read as, on this connection."""
        self.unanswered = Unanswered[Address]()
        self._exchange = driver.exchange
        self._last_failed = False
        self._wary_until = -math.inf
        self._last_data, self._last_data_at = b"", -math.inf
        self._trusted: dict[bytes, bytes] = {}
        """The data last accepted for each read request, since the last write."""

    def start_afresh(self) -> None:
        """Call on connecting, because another camera may be there now."""
        self.is_heard = False
        self.last_values.clear()
        self.unanswered.forget()

    def read(self, address: Address, *, as_ping: bool = False) -> int:
        """With `as_ping`, only data counts as a sign of life, and a failure ends the link."""
        if not as_ping:
            self.unanswered.require_worth_asking(address)
        with self.unanswered.reading(address, lambda error: self._note_miss(address, error)):
            value = self._exchange(lambda wire: self._read(wire, address, as_ping))
        self.last_values[address] = value
        return value

    def is_answered(self, address: Address) -> bool:
        """Try a read that the camera may lack. Silence, NAK or a bare ACK is then no fault."""
        return self._exchange(lambda wire: self._try_read(wire, frames.read_request(address)))

    def write(self, address: Address, value: int, *, store: bool) -> int | None:
        """Send a value once, and return what the camera then holds. None if only that read fails.

        Both share one exchange, so that a call with time to begin a write also has it confirmed.
        """
        self.unanswered.require_worth_asking(address)
        is_acknowledged = False

        def talk(wire: Wire) -> int:
            nonlocal is_acknowledged
            self._set(wire, frames.set_request(address, value, store=store))
            is_acknowledged = True
            return self._read(wire, address, as_ping=False)

        try:
            held = self._exchange(talk)
        except (OutcomeUnknownError, RejectedError):
            if is_acknowledged:
                return None
            raise
        self.last_values[address] = held
        self.unanswered.note_answer(address)
        return held

    def store(self, address: Address, value: int) -> None:
        """Write the value in use to the EEPROM. No read can confirm that, so it is sent once."""
        request = frames.set_request(address, value, store=True)
        self._exchange(lambda wire: self._set(wire, request))

    def expect_repeats(self) -> None:
        """Something went wrong, so the camera may hold data that it thinks we have missed."""
        self._wary_until = time.monotonic() + _LAST_REPEAT_SECONDS

    def _note_miss(self, address: Address, cause: LinkError) -> None:
        if self.is_heard:
            text = (
                f"This camera does not answer when asked for its {address.name}. "
                "Check the property Model."
            )
            self.unanswered.note_miss(address, text, cause, _MISSES_TO_GIVE_UP)

    def _read(self, wire: Wire, address: Address, as_ping: bool) -> int:
        request = frames.read_request(address)
        earlier, earlier_at = self._last_data, self._last_data_at
        data = self._read_once(wire, request, as_ping)
        now = time.monotonic()
        # Nothing tells us that the ACK which closed the read before this one was lost.
        repeat_is_due = _FIRST_REPEAT_SECONDS < now - earlier_at < _LAST_REPEAT_SECONDS
        is_news_after_fault = now < self._wary_until and data != self._trusted.get(request)
        may_be_repeat = (repeat_is_due and data == earlier) or is_news_after_fault
        if may_be_repeat and self._read_once(wire, request, as_ping) != data:
            self.expect_repeats()
            raise wire.bad_reply("two reads in a row disagree")
        value = frames.value_of(data, address)
        if value is None:
            self.expect_repeats()
            raise wire.bad_reply("its data does not fit the item")
        self._trusted[request] = data
        return value

    def _try_read(self, wire: Wire, request: bytes) -> bool:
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
        self.link.require_resync(self.link.settings.timeout)  # The data may only be late.
        return False

    def _set(self, wire: Wire, request: bytes) -> None:
        """The ACK must stand alone, because noise can contain that byte too."""
        settle_seconds = 3 * self.link.settings.byte_seconds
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

    def _read_once(self, wire: Wire, request: bytes, as_ping: bool) -> bytes:
        with self._session(wire, as_ping):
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
    def _session(self, wire: Wire, as_ping: bool = False) -> Iterator[None]:
        try:
            self._enquire(wire)
            if self.is_heard and not as_ping:
                self.link.count_sign_of_life()
            yield
        except BaseException:
            self._last_failed = True
            self.expect_repeats()
            raise
        self._last_failed = False

    def _enquire(self, wire: Wire) -> None:
        self.is_heard = False
        for attempt in range(_ENQUIRIES):
            if attempt:
                wire.listen(self.link.settings.timeout / 4)
            wire.ask(frames.ENQ)
            reply = _Reply(wire)
            try:
                is_open = reply.is_acknowledged()
            except NoReplyError:
                if self._last_failed:
                    # Perhaps it has half a block and takes each ENQ for more. Silence ends that.
                    silent_for = time.monotonic() - wire.sent_at
                    self.link.require_resync(_HALF_BLOCK_SECONDS - silent_for)
                raise
            if not reply.is_plain:
                self.expect_repeats()
            if is_open:
                self._discard_rest(wire, 0)
                self.was_refused, self.is_heard = False, reply.is_plain
                return
        if reply.has_noise:
            raise wire.bad_reply("its NAK may be noise")
        self.was_refused = True
        self.link.require_resync()
        raise RejectedError(
            f"The camera refused to talk: it answered NAK {_ENQUIRIES} times in a row. "
            "If that lasts, switch it off and on."
        )
