"""Exchanges with one controller, in either dialect."""

import re
import time
from collections.abc import Callable
from typing import TypeVar

from protocols.digitel import frames
from protocols.digitel.frames import Reply
from protocols.driver import Driver
from protocols.errors import (
    BadReplyError,
    InstrumentError,
    NotSupportedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.line import ADAPTER_LATENCY, Parser, Wire, current_call

T = TypeVar("T")

REPLY_SECONDS = 0.5
"""The manual's limit for a reply. We give a controller at least as long to act."""
_READ_BACK_SECONDS = 2.0
_READ_BACK_PAUSE = 0.025
_LEFT_FOR_PUBLISHING = 0.3
_READ_CURRENT = 0x0A
_UNKNOWN_COMMAND = 0x02
_DAMAGED_REQUEST = {0x03: "bad checksum", 0x04: "timeout", 0x07: "communication error"}
_ERRORS = _DAMAGED_REQUEST | {0x01: "malformed", 0x06: "internal error", 0x08: "bad parameter"}


class UnknownFormError(BadReplyError):
    """The line works, but the controller words this answer in a way that we do not know."""


class Channel:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._misfits: set[int] = set()
        """Commands whose last reply did not have the expected shape."""

    @property
    def is_telnet(self) -> bool:
        return self._address is None

    def exchange(self, talk: Callable[[Wire], T]) -> T:
        return self._driver.exchange(talk)

    def ask(self, code: int, shape: str, *arguments: str) -> re.Match[str]:
        """A reply does not name its command, so it must fit `shape`, in any letter case."""

        def talk(wire: Wire) -> re.Match[str] | str:
            wire.ask(frames.request(self._address, code, *arguments))
            reply = self._reply_to_question(wire)
            self._take_prompt(wire)
            _raise_refusal(reply, code)
            if found := re.fullmatch(shape, reply.data, re.IGNORECASE):
                self._misfits.discard(code)
                return found
            # A misfit that outlives a resync is the real answer, and must not cost the link.
            if code in self._misfits and (code == _READ_CURRENT or not _is_current(reply)):
                return reply.data
            self._misfits.add(code)
            raise wire.bad_reply(f"{reply.data!r} is no answer to command {code:02X}")

        answer = self._driver.exchange(talk)
        if isinstance(answer, str):
            raise UnknownFormError(
                f"The controller answers command {code:02X} with {answer!r}, a form that this "
                "driver does not know. Check the command set chosen at the front panel."
            )
        return answer

    def command(self, code: int, *arguments: str) -> None:
        self._driver.require_write_access()
        self._driver.exchange(lambda wire: self.command_on(wire, code, *arguments))

    def command_on(self, wire: Wire, code: int, *arguments: str) -> None:
        wire.command(frames.request(self._address, code, *arguments))
        reply = self._reply(wire)
        self._take_prompt(wire)
        _raise_refusal(reply, code)
        if reply.data:
            raise wire.bad_reply("it answers another request")

    def unanswered_command(self, code: int) -> None:
        """Send a command that gets a reply only if it is refused."""

        def talk(wire: Wire) -> None:
            wire.command(frames.request(self._address, code))
            if reply := self._overhear(wire, self._address):
                _raise_refusal(reply, code)

        self._driver.exchange(talk)

    def is_answered_at(self, wire: Wire, address: int) -> bool:
        wire.ask(frames.request(address, _READ_CURRENT))
        return self._overhear(wire, address) is not None

    def resync(self, wire: Wire) -> None:
        """Replies come in order, so whatever is late comes before the only one in AMPS."""
        wire.ask(frames.request(self._address, _READ_CURRENT))
        while not (_is_current(reply := self._reply_to_question(wire)) or _is_refusal(reply)):
            pass
        self._take_prompt(wire)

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
        spare = current_call().remaining - self._driver.timeout - _LEFT_FOR_PUBLISHING
        while True:
            waited = time.monotonic() - started
            found = self.confirming(read)
            if is_done(found):
                return
            if time.monotonic() - started >= min(spare, _READ_BACK_SECONDS):
                break
            time.sleep(_READ_BACK_PAUSE)
        if waited < REPLY_SECONDS:
            raise _unconfirmed(f"The call ran out of time, and so far {instead(found)}")
        raise RejectedError(f"The controller acknowledged the command, but {instead(found)}")

    @property
    def _address(self) -> int | None:
        return self._driver.link.settings.address

    def _parser(self) -> Parser[Reply]:
        return frames.telnet_parser() if self._address is None else frames.serial_parser()

    def _reply(self, wire: Wire) -> Reply:
        parser = self._parser()
        while (reply := wire.frame(parser)).address != self._address:
            pass  # A neighbour's late reply.
        if reply.ok and reply.code:
            raise wire.bad_reply("it says OK with an error code")
        return reply

    def _take_prompt(self, wire: Wire) -> None:
        """Left on the line, it would make the next exchange wait for quiet."""
        if self._address is None and not frames.is_prompt(wire.listen(ADAPTER_LATENCY)):
            raise wire.bad_reply("more than the prompt follows it")

    def _reply_to_question(self, wire: Wire) -> Reply:
        reply = self._reply(wire)
        if not reply.ok and reply.code in _DAMAGED_REQUEST:
            raise wire.bad_reply(f"the request arrived damaged, {_DAMAGED_REQUEST[reply.code]}")
        return reply

    def _overhear(self, wire: Wire, address: int | None) -> Reply | None:
        """A reply from `address`, where silence is the rule."""
        parser, deadline = self._parser(), wire.sent_at + REPLY_SECONDS + ADAPTER_LATENCY
        while (remaining := deadline - time.monotonic()) > 0:
            parser.feed(wire.listen(remaining))
            for reply in iter(parser.next_frame, None):
                if reply.address == address:
                    return reply
        return None


def _is_current(reply: Reply) -> bool:
    return reply.data.upper().endswith(" AMPS")


def _is_refusal(reply: Reply) -> bool:
    return not reply.ok or reply.data.upper().startswith("*ERROR")


def _raise_refusal(reply: Reply, code: int) -> None:
    if not _is_refusal(reply):
        return
    if reply.code == _UNKNOWN_COMMAND:
        raise NotSupportedError(
            f"The controller does not know command {code:02X}. "
            "Check the command set chosen at the front panel."
        )
    error = "" if reply.ok else f"error {reply.code:02X} ({_ERRORS.get(reply.code, 'unlisted')})"
    hint = " Check that it is not in local mode." * ("DISABLED" in reply.data.upper())
    cause = f"{error} {reply.data}".strip()
    raise RejectedError(f"The controller refused command {code:02X}: {cause}.{hint}")


def _unconfirmed(why: str) -> OutcomeUnknownError:
    return OutcomeUnknownError(
        "The controller acknowledged the command, but its effect could not be confirmed. "
        f"It was not sent again: read the instrument's state. {why}"
    )
