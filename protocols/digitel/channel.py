"""Exchanges with one controller, in either dialect."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from protocols.digitel import frames
from protocols.digitel.frames import Reply
from protocols.driver import Driver
from protocols.errors import (
    BadReplyError,
    EchoError,
    InstrumentError,
    NoReplyError,
    NotSupportedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.line import ADAPTER_LATENCY, Parser, Wire, current_call
from protocols.unanswered import Unanswered, refusal

T = TypeVar("T")

REPLY_SECONDS = 0.5
"""The manual's limit for a reply. We give a controller at least as long to act."""
_READ_BACK_SECONDS = 2.0
_READ_BACK_PAUSE = 0.025
_LEFT_FOR_PUBLISHING = 0.3
_STATUS_BYTE_SECONDS = 10.0
_MISSES_TO_END_READ = 3
"""Fewer than the link's tries, so that one call has time to find that a command is lacking."""
_MISSES_TO_GIVE_UP = 4
_LONGEST_PAUSE_SECONDS = 60.0
"""The command set can be changed at the front panel at any time. So a command that was given up
is soon asked again, and one that has worked may be given up too."""
_READ_CURRENT = 0x0A
_SYNC_SHAPES = {
    _READ_CURRENT: r".* AMPS|\d\.\d+E[-+]\d+",
    0x0B: r"\d\.\d+E[-+]\d+ (?!AMPS$)\S+",
    0x01: r"(DIGITEL|SPC).*",
}
"""The questions whose replies can be told from all others: current, pressure and model."""
_ANSWERED_ALIKE = {0x55: (_READ_CURRENT, 0x0B), 0x02: (0x01,)}
"""Except that the foldback pressure may look like the first two, and the firmware like the last."""
_SHORT_EXPONENT = re.compile(r"\dE[-+]\d\b", re.IGNORECASE)
_UNKNOWN_COMMAND = 0x02
_DAMAGED_REQUEST = {0x03: "bad checksum", 0x04: "timeout", 0x07: "communication error"}
_ERRORS = _DAMAGED_REQUEST | {0x01: "malformed", 0x06: "internal error", 0x08: "bad parameter"}


class UnknownFormError(BadReplyError):
    """The line works, but the controller words this answer in a way that we do not know."""


@dataclass
class Conversation:
    """What keeps a controller's replies in step with our requests."""

    sync_codes: list[int]
    """In the order of preference."""
    awaited: int | None = None
    """The last request, until its reply has come."""


class Channel:
    if_lacking: ClassVar[str] = "Check the command set chosen at the front panel."
    acknowledgements: ClassVar[dict[int, str]] = {}
    """By command, the shape of any data that may come with its acknowledgement."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._misfits: set[int] = set()
        """Commands whose last reply did not have the expected shape."""
        self._unanswered = Unanswered[int](longest_pause=_LONGEST_PAUSE_SECONDS)
        self._has_connected = False
        self._own_conversation = Conversation(list(_SYNC_SHAPES))
        self._status_byte, self._status_byte_at = 0, -math.inf

    @property
    def status_byte(self) -> int:
        """The last status byte other than 0 that a recent reply has carried, or else 0."""
        is_recent = time.monotonic() - self._status_byte_at < _STATUS_BYTE_SECONDS
        return self._status_byte if is_recent else 0

    @property
    def is_telnet(self) -> bool:
        return self._address is None

    def start_afresh(self) -> None:
        """Call on connecting, because another controller may be there now.

        Finding out what a controller lacks may take longer than one attempt to connect, so what
        a failed attempt has learnt is kept.
        """
        if self._has_connected:
            self._has_connected = False
            self._unanswered.forget()

    def note_connected(self) -> None:
        self._has_connected = True

    def exchange(self, talk: Callable[[Wire], T]) -> T:
        def talk_in_step(wire: Wire) -> T:
            if self._conversation.awaited is not None:  # Another supply's reply may still come.
                self._ask_unmistakably(wire)
                wire.drain()
            return talk(wire)

        return self._driver.exchange(talk_in_step)

    def read(self, code: int, shape: str, *arguments: str) -> re.Match[str]:
        """A reply does not name its command, so it must fit `shape`, in any letter case."""

        def talk(wire: Wire) -> re.Match[str] | InstrumentError:
            try:
                answer = self._read_on(wire, code, shape, arguments)
            except NotSupportedError as error:
                self._unanswered.note_miss(code, str(error), None, _MISSES_TO_GIVE_UP)
                raise
            except (NoReplyError, BadReplyError) as error:
                if (misses := self._unanswered.count_miss(code)) < _MISSES_TO_END_READ:
                    raise
                # The controller has answered a resync after each failure, so the link is good.
                self._driver.link.await_late_reply(wire)
                if isinstance(error, BadReplyError):
                    return UnknownFormError(str(error))
                text = (
                    f"The controller answers other commands, but not {code:02X}. {self.if_lacking}"
                )
                if misses >= _MISSES_TO_GIVE_UP:
                    return self._unanswered.give_up(code, text, error)
                if self._unanswered.has_worked(code):
                    return error  # Noise is likelier than a change of the command set.
                return refusal(text, error)
            self._unanswered.note_answer(code)
            return answer

        self._driver.require_link()
        self._unanswered.require_worth_asking(code)
        answer = self.exchange(talk)
        if isinstance(answer, InstrumentError):
            raise answer
        return answer

    def command(self, code: int, *arguments: str) -> None:
        self._driver.require_write_access()
        self.exchange(lambda wire: self.command_on(wire, code, *arguments))

    def command_on(self, wire: Wire, code: int, *arguments: str) -> None:
        self._conversation.awaited = code
        wire.command(self._request(code, *arguments))
        reply = self._reply(wire)
        self._take_prompt(wire)
        has_other_data = reply.data and not _fits(self.acknowledgements.get(code, ""), reply)
        if has_other_data and not _is_refusal(reply):
            raise wire.bad_reply("it answers another request")
        self._conversation.awaited = None
        self._raise_refusal(reply, code)

    def command_without_reply(self, code: int) -> None:
        """Send a command that gets a reply only if it is refused."""

        def talk(wire: Wire) -> None:
            wire.command(self._request(code))
            if reply := self._overhear(wire, self._address):
                self._raise_refusal(reply, code)

        self._driver.exchange(talk)

    def is_answered_at(self, wire: Wire, address: int) -> bool:
        wire.ask(frames.request(address, _READ_CURRENT))
        return self._overhear(wire, address) is not None

    def resync(self, wire: Wire) -> None:
        """An attempt to connect gets one try, and the controller may lack the first question.

        A live instrument soon tries again, with the next question. A script would not.
        """
        try:
            self._ask_unmistakably(wire)
        except (NoReplyError, BadReplyError) as error:
            is_only_try = self._driver.link.is_connecting and self._driver.auto_connect
            if isinstance(error, EchoError) or not is_only_try:
                raise
            self._ask_unmistakably(wire)
        self._driver.link.count_sign_of_life()

    def confirming(self, read: Callable[[], T]) -> T:
        """A read after an acknowledged command. If it fails, the outcome is unknown."""
        try:
            return read()
        except InstrumentError as error:
            raise _unconfirmed(str(error)) from error

    def read_back(
        self, read: Callable[[], T], is_done: Callable[[T], bool], instead: Callable[[T], str]
    ) -> None:
        """Wait for an acknowledged command to show: a controller answers before it acts."""
        started = time.monotonic()
        spare = current_call().remaining - self._driver.timeout / 2 - _LEFT_FOR_PUBLISHING
        while True:
            time.sleep(_READ_BACK_PAUSE)  # A read at once would be wasted on the old value.
            waited = time.monotonic() - started
            found = self.confirming(read)
            if is_done(found):
                return
            if time.monotonic() - started >= min(spare, _READ_BACK_SECONDS):
                break
        if waited < REPLY_SECONDS:
            raise _unconfirmed(f"The call ran out of time, and so far {instead(found)}")
        raise RejectedError(f"The controller acknowledged the command, but {instead(found)}")

    @property
    def _address(self) -> int | None:
        return self._driver.link.settings.address

    @property
    def _conversation(self) -> Conversation:
        return self._own_conversation

    def _request(self, code: int, *arguments: str) -> bytes:
        return frames.request(self._address, code, *arguments)

    def _ask_unmistakably(self, wire: Wire) -> None:
        """Ask a question whose reply is unmistakable, and drop all that comes before that reply.

        Replies come in order, so nothing late can follow it. A question that has itself just gone
        unanswered is not used, because its late reply would pass for the new one.
        """
        if (awaited := self._conversation.awaited) is not None:
            self._use_last_for_resync(*_ANSWERED_ALIKE.get(awaited, (awaited,)))
        self._conversation.awaited = code = self._conversation.sync_codes[0]
        wire.ask(self._request(code))
        was_refused = False
        try:
            while not _fits(_SYNC_SHAPES[code], reply := self._reply(wire)):
                was_refused = _is_refusal(reply) and reply.code not in _DAMAGED_REQUEST
                _raise_if_request_damaged(wire, reply)
        except BadReplyError:
            # A refusal does not say what it refuses. It is ours if no other reply follows in time.
            if not was_refused:
                raise
            self._use_last_for_resync(code)
        else:
            self._take_prompt(wire)
        self._conversation.awaited = None

    def _read_on(
        self, wire: Wire, code: int, shape: str, arguments: tuple[str, ...]
    ) -> re.Match[str] | UnknownFormError:
        self._conversation.awaited = code
        wire.ask(self._request(code, *arguments))
        reply = self._reply(wire)
        _raise_if_request_damaged(wire, reply)
        self._take_prompt(wire)
        found = _fits(shape, reply)
        # With no checksum, a one-digit exponent may be one that has lost a digit.
        is_doubtful = not found or (self.is_telnet and _SHORT_EXPONENT.search(reply.data))
        if not is_doubtful or _is_refusal(reply):
            self._misfits.discard(code)
        elif code not in self._misfits or (not found and _answers_a_resync(reply, code)):
            # Only a misfit that comes again after a resync is the real answer.
            self._misfits.add(code)
            raise wire.bad_reply(f"{reply.data!r} is no answer to command {code:02X}")
        self._conversation.awaited = None
        self._raise_refusal(reply, code)
        return found or UnknownFormError(
            f"The controller answers command {code:02X} with {reply.data!r}, a form that this "
            f"driver does not know. {self.if_lacking}"
        )

    def _raise_refusal(self, reply: Reply, code: int) -> None:
        if not _is_refusal(reply):
            return
        if not reply.ok and reply.code == _UNKNOWN_COMMAND:
            raise NotSupportedError(
                f"The controller does not know command {code:02X}. {self.if_lacking}"
            )
        error = (
            "" if reply.ok else f"error {reply.code:02X} ({_ERRORS.get(reply.code, 'unlisted')})"
        )
        hint = " Check that it is not in local mode." * ("DISABLED" in reply.data.upper())
        cause = f"{error} {reply.data}".strip()
        raise RejectedError(f"The controller refused command {code:02X}: {cause}.{hint}")

    def _use_last_for_resync(self, *codes: int) -> None:
        self._conversation.sync_codes.sort(key=lambda each: each in codes)

    def _parser(self) -> Parser[Reply]:
        return frames.telnet_parser() if self._address is None else frames.serial_parser()

    def _reply(self, wire: Wire) -> Reply:
        parser = self._parser()
        try:
            while (reply := wire.frame(parser)).address != self._address:
                pass  # A neighbour's late reply.
        except EchoError:
            # Let the real reply pass, or it would hide the echo from the next resync.
            self._driver.link.require_resync(self._driver.timeout)
            raise
        if reply.ok and reply.code:
            self._status_byte, self._status_byte_at = reply.code, time.monotonic()
        return reply

    def _take_prompt(self, wire: Wire) -> None:
        """Left on the line, it would make the next exchange wait for quiet."""
        rest = b""
        while self.is_telnet and b">" not in rest and (more := wire.listen(ADAPTER_LATENCY)):
            if not frames.is_prompt(rest := rest + more):
                raise wire.bad_reply("more than the prompt follows it")

    def _overhear(self, wire: Wire, address: int | None) -> Reply | None:
        """A reply from `address`, where silence is the rule."""
        parser = self._parser()
        deadline = wire.sent_at + max(REPLY_SECONDS + ADAPTER_LATENCY, self._driver.timeout)
        while (remaining := deadline - time.monotonic()) > 0:
            parser.feed(wire.listen(remaining))
            for reply in iter(parser.next_frame, None):
                if reply.address == address:
                    return reply
        return None


def _fits(shape: str, reply: Reply) -> re.Match[str] | None:
    return re.fullmatch(shape, reply.data, re.IGNORECASE)


def _answers_a_resync(reply: Reply, asked: int) -> bool:
    return any(_fits(shape, reply) for code, shape in _SYNC_SHAPES.items() if code != asked)


def _raise_if_request_damaged(wire: Wire, reply: Reply) -> None:
    if not reply.ok and reply.code in _DAMAGED_REQUEST:
        raise wire.bad_reply(f"the request arrived damaged, {_DAMAGED_REQUEST[reply.code]}")


def _is_refusal(reply: Reply) -> bool:
    return not reply.ok or reply.data.upper().startswith("*ERROR")


def _unconfirmed(why: str) -> OutcomeUnknownError:
    return OutcomeUnknownError(
        "The controller acknowledged the command, but its effect could not be confirmed. "
        f"It was not sent again: read the instrument's state. {why}"
    )
