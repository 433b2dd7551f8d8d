"""Exchanges with one pyrometer, whose replies have no framing, identity or checksum."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol, TypeVar
from weakref import WeakKeyDictionary

from protocols.errors import (
    BadReplyError,
    InstrumentError,
    LineBusyError,
    LinkError,
    NoReplyError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.line import Link, Wire
from protocols.line.diagnostics import show
from protocols.line.line import Line
from protocols.thermometer import frames
from protocols.thermometer.bus import Bus
from protocols.thermometer.confirmation import History, Unconfirmed, confirm
from protocols.thermometer.frames import BurstField, Query
from protocols.unanswered import Unanswered

T = TypeVar("T")

_LIVE_SECONDS = 0.5
_MISSES_TO_GIVE_UP = 2
"""One miss may be noise."""
_buses: "WeakKeyDictionary[Line, Bus[Channel]]" = WeakKeyDictionary()


class ChangeLink(Protocol):
    def __call__(self, *, baud_rate: int | None = None, address: int | None = None) -> None: ...


class Channel:
    def __init__(
        self, link: Link, require_link: Callable[[], None], change_link: ChangeLink
    ) -> None:
        self.link = link
        self._require_link = require_link
        self.change_link = change_link
        self.bus: Bus[Channel] = Bus()
        self.unanswered = Unanswered(essential={frames.OBJECT_TEMPERATURE.body})
        self.on_line_mode: Callable[[int, float], None] = lambda raw, at: None
        self.on_activity: Callable[[], None] = lambda: None
        """A burst or continuous line mode has started or ended on the port."""
        self._live: dict[BurstField, tuple[int, float]] = {}
        self._histories: dict[Query, History] = {}
        self._stops: list[bytes] = []
        self._suspect: tuple[Query, LinkError] | None = None
        """A read that has never worked has failed, and the line may or may not be to blame."""

    @property
    def address(self) -> int | None:
        return self.link.settings.address

    @property
    def checksums(self) -> bool:
        """What the unit last said. Each power-up turns them on, so no SET relies on this."""
        return self.history(frames.CHECKSUMS).confirmed != 0

    def start_afresh(self) -> None:
        """Call on connecting, because another port or another pyrometer may be there now."""
        self.bus.leave(self)
        self.bus = _buses.setdefault(self.link.join_line(), Bus())
        self.bus.join(self)
        self.forget_values()
        self.unanswered.forget()
        self._suspect = None

    def forget_values(self) -> None:
        self._live, self._histories = {}, {}

    def history(self, query: Query) -> History:
        if query not in self._histories:
            self._histories[query] = History(drifts=query.drifts)
        return self._histories[query]

    def exchange(self, talk: Callable[[Wire], T]) -> T:
        """Run `talk` once no unit on the port can be waiting for the rest of a request."""
        results: list[T] = []

        def settled(wire: Wire) -> None:
            shared = self.bus
            if shared.unsettled:
                self.flush(wire)
            shared.unsettled = True
            if suspect := self._suspect:
                # In place of a retry, so that a read which this unit lacks never ends the link.
                self._ask_until_confirmed(wire, frames.OBJECT_TEMPERATURE)
                self._suspect = None
                self._note_miss(*suspect)
            else:
                results.append(talk(wire))
            shared.unsettled = False

        self._require_link()
        self.bus.require_no_stream()
        try:
            while not results:
                self.link.exchange(settled)
        except LineBusyError:
            self.bus.require_no_stream()  # One began while we waited.
            raise
        return results[0]

    def greet(self) -> None:
        """The first request, which waits to see that the reply is two bytes and no more."""
        query = frames.OBJECT_TEMPERATURE

        def talk(wire: Wire) -> None:
            reply = self.ask_once(wire, frames.request(self.address, query.body), query.size)
            self.expect_silence(wire)
            self.history(query).restart(int.from_bytes(reply))

        self.exchange(talk)

    def measure(self, query: Query) -> int:
        """The newest value, which is `Unconfirmed` if it would not stand still."""
        self._require_link()
        self.unanswered.require_worth_asking(query.body)
        return self.exchange(lambda wire: self._ask_until_confirmed(wire, query))

    def read(self, query: Query) -> int:
        """A confirmed value."""
        if isinstance(raw := self.measure(query), Unconfirmed):
            raise BadReplyError(
                f"The answers to {show(query.body)} keep differing from each other. "
                "Check the cable and its shielding."
            )
        return raw

    def ask_once(self, wire: Wire, request: bytes, size: int) -> bytes:
        wire.ask(request)
        reply = wire.read(size)
        if wire.listen(0):
            raise wire.bad_reply("it is too long")
        return reply

    def expect_silence(self, wire: Wire) -> None:
        if wire.listen(2 * self.link.settings.byte_seconds + self.link.settings.quiet_seconds):
            raise wire.bad_reply("it is too long")

    def ask_checksums(self, wire: Wire) -> bool:
        return bool(self._ask_surely(wire, frames.CHECKSUMS))

    def send_set(self, wire: Wire, opcode: int, data: bytes = b"") -> None:
        """A needless checksum would be run as a command, and a missing one waited for."""
        checksum = self.ask_checksums(wire)
        self.forget_live()
        wire.command(frames.request(self.address, bytes([opcode]) + data, checksum=checksum))

    def write(self, opcode: int, data: bytes, query: Query | None = None) -> None:
        """Send a SET, whose answer repeats its data. `query` reads the same value."""

        def talk(wire: Wire) -> None:
            self.send_set(wire, opcode, data)
            modes_differ = not all(member.checksums for member in self.bus.members)
            if query:
                self.history(query).restart()
            answer = wire.read(len(data))
            if answer != data:
                self._judge_other_answer(wire, data, answer, query)
            elif self.address is not None and modes_differ:
                self.flush(wire)  # A neighbour in the other mode has miscounted these bytes.
            if query and self.unanswered.has_worked(query.body):
                self.history(query).restart(int.from_bytes(data[-query.size :]))

        try:
            self.exchange(talk)
        except OutcomeUnknownError:
            # Often only the answer was lost, and a read shows that.
            with suppress(InstrumentError):
                if query and self.read(query) == int.from_bytes(data[-query.size :]):
                    return
            raise

    def skip_optional_answer(self, wire: Wire) -> None:
        """For a command that may or may not be answered, and so may be answered late."""
        wire.wait_until_sent()
        if not wire.listen(0):
            self.link.await_late_reply(wire)

    def flush(self, wire: Wire) -> None:
        wire.ask(frames.FILLER)
        wire.wait_until_sent()
        wire.listen(0)

    def live(self, field: BurstField) -> int | None:
        """What a stream or line mode has just delivered, if anything."""
        raw, at = self._live.get(field, (None, 0.0))
        return raw if time.monotonic() - at < _LIVE_SECONDS else None

    def keep_live(self, field: BurstField, raw: int) -> None:
        self.link.last_reply_at = now = time.monotonic()
        self._live[field] = raw, now

    def forget_live(self) -> None:
        self._live = {}

    def notice_stray(self, data: bytes) -> None:
        """A stream that nobody reads, as after a crash, is stopped before the next request."""
        if frames.shows_burst(data):
            self._stops = [frames.request(self.address, frames.STOP_ANY_BURST)]
        elif frames.shows_timed_line_mode(data):  # Nothing tells which unit is the timer.
            addresses = (self.address, frames.BROADCAST)
            self._stops = [frames.request(to, frames.STOP_TIMED_LINE_MODE) for to in addresses]
        if self._stops:
            self.link.require_resync()

    def resync(self, wire: Wire) -> None:
        is_first = self.link.is_connecting and not self.bus.connected()
        quiet_seconds = self.link.settings.quiet_seconds
        if is_first and not self._stops and (heard := wire.listen(quiet_seconds)):
            time.sleep(quiet_seconds)
            self.notice_stray(heard + wire.drain()[0])
        stops, self._stops = self._stops, []
        for stop in stops:
            self.send_stop(wire, stop)
            wire.wait_until_sent()

    def send_stop(self, wire: Wire, stop: bytes) -> None:
        """A stop is safe to repeat. Nothing shows that it arrived whole."""
        filler, self.bus.unsettled = frames.FILLER * self.bus.unsettled, True
        with suppress(BadReplyError):  # The stream hides an adapter's echo.
            wire.ask(filler + stop)

    def _ask_until_confirmed(self, wire: Wire, query: Query) -> int:
        request, selector = frames.request(self.address, query.body), query.body[1:]

        def ask() -> list[int]:
            reply = self.ask_once(wire, request, len(selector) + query.size)
            if not reply.startswith(selector):
                raise wire.bad_reply("it is for another entry")
            return [int.from_bytes(reply[len(selector) :])]

        def suspect(error: LinkError) -> None:
            self._suspect = query, error
            self.history(query).restart()  # Its replies may have another length.

        self.unanswered.require_worth_asking(query.body)
        with self.unanswered.reading(query.body, suspect):
            (raw,) = confirm(wire, ask, [self.history(query)], self.link.settings)
            if query.most is not None and raw > query.most:
                raise wire.bad_reply(f"it is above {query.most}")
        return raw

    def _note_miss(self, query: Query, cause: LinkError) -> None:
        answer = "no" if isinstance(cause, NoReplyError) else "an unexpected"
        text = (
            f"The pyrometer sends its temperature, but {answer} answer to the request "
            f"{show(query.body)}. This model or firmware may lack it."
        )
        self.unanswered.note_miss(query.body, text, cause, _MISSES_TO_GIVE_UP)

    def _ask_surely(self, wire: Wire, query: Query) -> int:
        if isinstance(raw := self._ask_until_confirmed(wire, query), Unconfirmed):
            raise wire.bad_reply("it differs from the one before")
        return raw

    def _judge_other_answer(
        self, wire: Wire, data: bytes, answer: bytes, query: Query | None
    ) -> None:
        """Tell a damaged answer from a refusal, by reading what the unit holds."""
        self.expect_silence(wire)
        if query is None or query.body in self.unanswered:
            raise wire.bad_reply("it does not repeat the value")
        self.flush(wire)
        holds = data[: -query.size] + self._ask_surely(wire, query).to_bytes(query.size)
        if holds != data:
            raise RejectedError(
                f"The pyrometer did not take the value: it was sent {show(data)}, answered "
                f"{show(answer)} and holds {show(holds)}. Check that this model allows it."
            )


@contextmanager
def after_first_step(what: str) -> Iterator[None]:
    """Around the later steps of an action: their errors must not say that nothing was sent."""
    try:
        yield
    except (RejectedError, OutcomeUnknownError):
        raise
    except InstrumentError as error:
        raise OutcomeUnknownError(
            f"{what} was begun and not seen to its end: read the instrument's state. {error}"
        ) from error
