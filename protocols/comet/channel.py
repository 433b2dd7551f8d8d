"""One exchange with the drive: a read, or a command and its acknowledgement."""

import time
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeVar

from protocols.comet import frames
from protocols.comet.announcements import COMPLETIONS, Announcements
from protocols.comet.firmware import Firmware
from protocols.comet.frames import Frame, Reply, Selector, Signal
from protocols.comet.status import Status
from protocols.driver import StillLoadingError
from protocols.errors import (
    BadReplyError,
    EchoError,
    LinkError,
    NoReplyError,
    NotSupportedError,
    RejectedError,
)
from protocols.line import Parser, Wire, current_call
from protocols.motor import Motor
from protocols.unanswered import Unanswered

T = TypeVar("T")

_LISTEN_SECONDS = 0.025
_REFUSALS: dict[Frame, str] = {
    Signal.UNKNOWN_COMMAND: "the drive does not know the request (90)",
    Signal.FRAME_ERROR: "the drive reports a frame error (91)",
    Signal.CHECKSUM_ERROR: "the drive reports a checksum error (92)",
}


class Reading(NamedTuple):
    data: bytes
    time: float


class Channel:
    """`require_readable` raises BusyError for a read that must wait for the end of a move."""

    def __init__(
        self,
        motor: Motor[Any],
        status: Status,
        require_readable: Callable[[Selector], None],
    ) -> None:
        self.firmware = Firmware()
        self.announcements = Announcements(motor.timeout, self._note_late_reply)
        self.unanswered = Unanswered(essential={Selector.STEP})
        self._motor = motor
        self._status = status
        self._require_readable = require_readable
        self._readings: dict[tuple[Selector, bytes], Reading] = {}
        self._expected: dict[Selector, bytes] = {Selector.STATUS: b"\0"}
        self._last_misses: dict[Selector, str] = {}
        self._status_may_be_long = True

    def start_afresh(self) -> None:
        """Call on connecting, because another drive may be there now."""
        self._readings.clear()
        self._last_misses.clear()
        self.unanswered.forget()

    def read(self, selector: Selector, index: bytes = b"") -> bytes:
        """Read a value's data, less the `index` that the reply repeats."""
        self._motor.require_link()
        self._require_readable(selector)
        too_slow = selector is Selector.CURVE and current_call().has_client
        self.unanswered.require_worth_asking(selector, may_retry=not too_slow)
        if too_slow:
            raise StillLoadingError("The C-curve has not been read yet. Try again in a moment.")

        def talk(wire: Wire) -> bytes:
            self._require_readable(selector)  # A move may have begun while we waited.
            return self._read(wire, selector, index)

        try:
            answer = self._exchange_leniently(selector, talk)
        finally:
            self._status.save()
        if isinstance(answer, LinkError):
            raise self._give_up(selector, answer) from answer
        return answer

    def recall(self, selector: Selector, index: bytes = b"") -> bytes:
        """As `read`, but from memory if it can be. For values that only we change."""
        last = self.last(selector, index)
        return last.data if last else self.read(selector, index)

    def last(self, selector: Selector, index: bytes = b"") -> Reading | None:
        return self._readings.get((selector, index))

    def forget(self, selector: Selector, index: bytes = b"") -> None:
        self._readings.pop((selector, index), None)

    def forget_settings(self) -> None:
        """After a reset, or another sign that they may not be as we last read them."""
        self.forget(Selector.SPEED)
        self.forget(Selector.LOWER_CUSTOMER_LIMIT)
        self.forget(Selector.UPPER_CUSTOMER_LIMIT)

    def expect(self, selector: Selector, data: bytes) -> None:
        """A reply that we foresaw was not shifted by noise, so it needs no wait for more bytes."""
        self._expected[selector] = data

    def is_answered(self, selector: Selector) -> bool:
        """Whether the drive has this read. An answer that we cannot decode counts too."""
        answer = self._exchange_leniently(selector, lambda wire: self._probe(wire, selector))
        return answer is not None

    def read_or_silence(self, selector: Selector) -> bytes | None:
        """Read a value even during a move. No answer is not held against the link."""
        return self._motor.exchange(lambda wire: self._probe(wire, selector))

    def command(self, request: bytes, expected: Collection[Signal | None]) -> Signal | None:
        """Send a move, and return which of `expected` answers it. None stands for silence."""
        return self._motor.exchange(lambda wire: self._command(wire, request, expected))

    def write(self, request: bytes, *, may_be_silent: bool = False) -> None:
        """Send a command that moves nothing."""
        expected = {Signal.ACCEPTED, None} if may_be_silent else {Signal.ACCEPTED}
        self._motor.exchange_at_rest(lambda wire: self._command(wire, request, expected))

    def listen(self) -> None:
        """Wait a moment for a completion answer, and send nothing."""
        self._motor.link.hold(lambda wire: self.announcements.listen(wire, _LISTEN_SECONDS))

    def _exchange_leniently(self, selector: Selector, talk: Callable[[Wire], T]) -> T | LinkError:
        """Return the error if this value keeps failing although the link works."""

        def lenient(wire: Wire) -> T | LinkError:
            try:
                return talk(wire)
            except (NoReplyError, BadReplyError) as error:
                if isinstance(error, EchoError):
                    raise
                # A second try that is cut short would leave the drive sending its long reply.
                took = time.monotonic() - wire.sent_at
                is_last_try = selector is Selector.CURVE and current_call().remaining < 1.5 * took
                if not (self._keeps_failing(selector, error) or is_last_try):
                    raise
                self._motor.link.await_late_reply(wire)
                return error

        answer = self._motor.exchange(lenient)
        if isinstance(answer, LinkError):
            self.read(Selector.STEP)  # Raises if the link is to blame after all.
        return answer

    def _keeps_failing(self, selector: Selector, error: LinkError) -> bool:
        """Count a miss. Noise seldom spoils a reply twice in the same way."""
        if self.unanswered.has_worked(selector):
            return False
        before, self._last_misses[selector] = self._last_misses.get(selector), str(error)
        return self.unanswered.count_miss(selector) >= self._motor.tries or before == str(error)

    def _give_up(self, selector: Selector, cause: LinkError) -> NotSupportedError:
        text = (
            f"The drive answers other reads, but does not give value {selector:02X} "
            f"({selector.name.lower().replace('_', ' ')}) in a form that we know. {cause}"
        )
        return self.unanswered.give_up(selector, text, cause)

    def _read(self, wire: Wire, selector: Selector, index: bytes) -> bytes:
        wire.ask(frames.read_request(selector, index))
        is_status = selector is Selector.STATUS
        parser = frames.parser(
            curve=selector is Selector.CURVE, long_status=is_status and self._status_may_be_long
        )
        try:
            data = self._await_reply(wire, parser, selector, index)
        except BaseException as error:
            self.announcements.garbled |= isinstance(error, NoReplyError | BadReplyError)
            self._status.reply_lost |= is_status
            raise
        if is_status:
            self._status_may_be_long = len(data) > 1
            self._status.note_reply(data)
            self._note_reset(data)
        self.unanswered.note_answer(selector)
        self._readings[selector, index] = Reading(data, time.monotonic())
        return data

    def _await_reply(
        self, wire: Wire, parser: Parser[Frame], selector: Selector, index: bytes
    ) -> bytes:
        while not isinstance(answer := wire.frame(parser), Reply):
            if answer in _REFUSALS:
                raise wire.bad_reply(_REFUSALS[answer])
            self.announcements.note(answer)
        if answer.selector is not selector or not answer.data.startswith(index):
            raise wire.bad_reply("it answers another request")
        if surplus := wire.surplus(0 if answer.data == self._expected.get(selector) else None):
            parser.feed(surplus)
            parser.skipped = 0
            following = wire.frame(parser)
            if following not in COMPLETIONS or parser.skipped:
                raise wire.bad_reply("it is too long")
            self.announcements.note(following)
        return answer.data[len(index) :]

    def _probe(self, wire: Wire, selector: Selector) -> bytes | None:
        wire.ask(frames.read_request(selector))
        answer, data = wire.frame_or_silence(frames.parser()), None
        if isinstance(answer, Reply) and answer.selector is selector:
            data = answer.data
        elif answer is not None:
            self.announcements.note(answer)
        self.announcements.listen(wire, 0)
        return data

    def _command(
        self, wire: Wire, request: bytes, expected: Collection[Signal | None]
    ) -> Signal | None:
        wire.command(request)
        self.announcements.forget()
        parser = frames.parser()
        answer = wire.frame_or_silence(parser) if None in expected else wire.frame(parser)
        while answer not in expected and answer in COMPLETIONS:  # Perhaps of an earlier move.
            answer = wire.frame(parser)
        if answer in _REFUSALS:
            self._expect_only_refusals(wire)
            raise RejectedError(
                f"The command did not run: {_REFUSALS[answer]}. "
                "Check the cable and its shielding, then send it again."
            )
        if isinstance(answer, Reply) or answer not in expected:
            raise wire.bad_reply("it answers another request")
        if answer is not None:
            self.announcements.note(answer)
        self.announcements.listen(wire, 0)  # A short move may have ended already.
        return answer

    def _expect_only_refusals(self, wire: Wire) -> None:
        """The drive may have refused noise ahead of the command, and then run the command."""
        parser = frames.parser()
        parser.feed(wire.listen(0))
        while (remaining := wire.sent_at + self._motor.timeout - time.monotonic()) > 0:
            parser.feed(wire.listen(remaining))
        others = [frame for frame in iter(parser.next_frame, None) if frame not in _REFUSALS]
        if others or parser.skipped or parser.pending:
            raise wire.bad_reply("a refusal is followed by something else")

    def _note_late_reply(self, reply: Reply) -> None:
        if reply.selector is Selector.STATUS:
            self._note_reset(reply.data)

    def _note_reset(self, status: bytes) -> None:
        if self._status.note_reset(status[0]):
            self.forget_settings()
