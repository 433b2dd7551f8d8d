"""One exchange with the lens: a read, a command, or the sync procedure."""

import time
from collections.abc import Callable, Container
from functools import partial
from typing import Any, TypeVar

from protocols.errors import EchoError, LinkError
from protocols.fetura import frames
from protocols.fetura.frames import Reply, Signal
from protocols.line import Wire, current_call
from protocols.motor import Motor
from protocols.unanswered import Unanswered

T = TypeVar("T")

_SYNC_ATTEMPTS = 5
_SHORTEST_SYNC_SECONDS = 0.05
_RESET_SECONDS = 0.5
_USUAL_DELAY = 0.006


class Channel:
    """The manual advises against messages to a busy lens, so they are refused with BusyError
    unless the caller says `while_busy`.
    """

    def __init__(self, motor: Motor[Any]) -> None:
        self._motor = motor
        self._link = motor.link
        self._unanswered = Unanswered[int]()

    @property
    def status_seconds(self) -> float:
        """About how long a status read takes."""
        return self._motor.bytes_per_read * self._link.settings.byte_seconds + _USUAL_DELAY

    def start_afresh(self) -> None:
        """Call on connecting, because another lens may be there now."""
        self._unanswered.forget()

    def read_essential(self, address: int, expected: Container[int] = ()) -> int:
        """Read a status or position register. A lens that does not answer counts as gone."""
        return self._motor.exchange(lambda wire: _ask(wire, address, False, expected))

    def read_optional(self, address: int, *, wide: bool, while_busy: bool) -> int:
        """Read a register that we can do without.

        The lens ignores a message that it does not know. If it answers the sync byte between
        the tries but has never answered this read, only this value is given up, for a while.
        """

        def talk(wire: Wire) -> int:
            with self._unanswered.reading(address, partial(self._note_miss, wire, address)):
                return _ask(wire, address, wide)

        self._unanswered.require_worth_asking(address)
        return self._exchange(talk, while_busy)

    def write(self, address: int, value: int, *, while_busy: bool) -> None:
        request = frames.write_request(address, value)
        self._exchange(lambda wire: self.command(wire, request), while_busy)

    def reset(self) -> None:
        def talk(wire: Wire) -> None:
            self._link.require_resync(_RESET_SECONDS + self._link.settings.timeout)
            self.command(wire, frames.reset_request())

        self._motor.exchange(talk)

    def command(self, wire: Wire, request: bytes) -> None:
        """Send a message that acts on the lens, and wait for its acknowledgement."""
        wire.command(request)
        parser = frames.parser()
        while (answer := wire.frame(parser)) is not Signal.ACKNOWLEDGED:
            if isinstance(answer, Reply):
                raise wire.bad_reply("it answers another request")

    def resync(self, wire: Wire, attempts: int = _SYNC_ATTEMPTS) -> bool:
        """Send the sync byte until the lens answers. Five attempts span a whole `Timeout`."""
        pause = max(_SHORTEST_SYNC_SECONDS, self._link.settings.timeout / (_SYNC_ATTEMPTS - 1))
        call = current_call()
        for _ in range(attempts):
            wire.ask(frames.SYNC)
            deadline = time.monotonic() + pause
            while (remaining := deadline - time.monotonic()) > 0:
                if Signal.IN_SYNC.value in wire.listen(remaining):
                    return True
            if call.remaining <= 0:
                break
        return False

    def _note_miss(self, wire: Wire, address: int, cause: LinkError) -> None:
        if isinstance(cause, EchoError):
            return
        text = (
            "The lens answers other requests, but gives no usable reply for register "
            f"{address:04X}. Its firmware may lack this value."
        )
        if refusal := self._unanswered.note_miss(address, text, cause, self._link.settings.tries):
            self._link.await_late_reply(wire)
            raise refusal from cause

    def _exchange(self, talk: Callable[[Wire], T], while_busy: bool) -> T:
        return self._motor.exchange(talk) if while_busy else self._motor.exchange_at_rest(talk)


def _ask(wire: Wire, address: int, wide: bool, expected: Container[int] = ()) -> int:
    wire.ask(frames.read_request(address, wide=wide))
    parser = frames.parser()
    while not isinstance(reply := wire.frame(parser), Reply):
        pass
    if (reply.address, reply.wide) != (address, wide):
        raise wire.bad_reply("it is from another register")
    # An inserted byte can pass the checksum, and then shows only as a byte too many. It would
    # not produce the very value that we expect, so for that one we need not wait.
    if reply.value not in expected and (surplus := wire.surplus()):
        parser.feed(surplus)
        parser.skipped = 0
        if wire.frame(parser) is not Signal.MOVE_ENDED or parser.skipped:
            raise wire.bad_reply("it is too long")
    return reply.value
