"""Exchanges with one pyrometer, whose replies have no framing, identity or checksum."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from protocols.driver import Driver
from protocols.errors import (
    BadReplyError,
    InstrumentError,
    LineBusyError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.line import ADAPTER_LATENCY, Wire
from protocols.line.diagnostics import show
from protocols.thermometer import bus, frames
from protocols.thermometer.frames import BurstField

T = TypeVar("T")

_LIVE_SECONDS = 0.5
_STOP_ANY_BURST = bytes([frames.BURST, 0, frames.BURST, 0])
"""With checksums this is a stop and a filler; without, two stops."""
STOP_TIMED_LINE_MODE = bytes([frames.TIMED_LINE_MODE, 0, 0])


class Channel:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self.link = driver.link
        self.change_link = driver._change_link
        self.bus = bus.Bus()
        self.checksums = True
        """What the unit last said. Each power-up turns them on, so no SET relies on this."""
        self.on_line_mode: Callable[[int, float], None] = lambda raw, at: None
        self._live: dict[BurstField, tuple[int, float]] = {}
        self._earlier: dict[bytes, bytes] = {}
        self._stops: list[bytes] = []

    @property
    def address(self) -> int | None:
        return self.link.settings.address

    def join_bus(self) -> None:
        self.bus.leave(self)
        self.bus = bus.join(self.link.join_line(), self)

    def exchange(self, talk: Callable[[Wire], T]) -> T:
        """As the driver's, once no unit on the port can be waiting for the rest of a request."""

        def settled(wire: Wire) -> T:
            shared = self.bus
            if shared.unsettled:
                self.flush(wire)
            shared.unsettled = True
            result = talk(wire)
            shared.unsettled = False
            return result

        self._driver.require_link()
        self.bus.require_no_stream()
        try:
            return self._driver.exchange(settled)
        except LineBusyError:
            self.bus.require_no_stream()  # One began while we waited.
            raise

    def ask(self, wire: Wire, query: bytes, size: int, *, drifts: bool = False) -> bytes:
        """`size` bytes of data. Whatever follows the opcode in `query` comes back before them."""
        return self.receive(wire, query, lambda: self._ask(wire, query, size), drifts=drifts)

    def receive(self, wire: Wire, query: bytes, ask: Callable[[], bytes], *, drifts: bool) -> bytes:
        """The reply that `ask` gets, once no stray byte can be part of it."""
        earlier = self._earlier.get(query)
        doubt_seconds = self.bus.reply_ended_at + ADAPTER_LATENCY - time.monotonic()
        if earlier is None and doubt_seconds > 0:
            wire.listen(doubt_seconds)
        data = ask()
        is_near = data == earlier or (drifts and frames.is_near(data, earlier))
        self.expect_end(wire, is_near=is_near)
        if earlier and not is_near and doubt_seconds > 0 and frames.may_be_shifted(data, earlier):
            # A stray byte from the exchange just before would make up for one lost in this.
            first, data = data, ask()
            self.expect_end(wire, is_near=data == first)
        self._earlier[query] = data
        return data

    def read(self, wire: Wire, count: int) -> bytes:
        data = wire.read(count)
        self.bus.reply_ended_at = time.monotonic()
        return data

    def ask_surely(self, wire: Wire, query: bytes, size: int, known: bytes | None = None) -> bytes:
        """For a value that we keep or act on: it must be as `known`, or come twice alike."""
        data = self._ask(wire, query, size)
        if data != known:
            if self._ask(wire, query, size) != data:
                raise wire.bad_reply("it differs from the one before")
            self.expect_end(wire, is_near=True)
        return data

    def expect_end(self, wire: Wire, *, is_near: bool) -> None:
        """An inserted byte shows only as one too many. It seldom leaves a value near the last."""
        two_bytes = 2 * self.link.settings.byte_seconds
        wire.expect_end(two_bytes if is_near else two_bytes + ADAPTER_LATENCY)

    def ask_checksums(self, wire: Wire) -> bool:
        (mode,) = self.ask_surely(wire, frames.CHECKSUMS, 1, bytes([self.checksums]))
        if mode > 1:
            raise wire.bad_reply("it means neither off nor on")
        self.checksums = bool(mode)
        return self.checksums

    def send_set(self, wire: Wire, opcode: int, data: bytes = b"") -> None:
        """A needless checksum would be run as a command, and a missing one waited for."""
        checksum = self.ask_checksums(wire)
        self.forget_live()
        wire.command(frames.request(self.address, bytes([opcode]) + data, checksum=checksum))

    def set(self, opcode: int, data: bytes, query: bytes = b"") -> None:
        """Send a SET, whose answer repeats its data. `query` reads the same value."""

        def talk(wire: Wire) -> None:
            self.send_set(wire, opcode, data)
            answer = self.read(wire, len(data))
            if answer != data:
                self._judge_other_answer(wire, data, answer, query)
            elif self.address is not None and not all(m.checksums for m in self.bus.members):
                self.flush(wire)  # A neighbour in the other mode has miscounted these bytes.
            if opcode == frames.SET_CHECKSUMS:
                self.checksums = bool(data[0])

        self.exchange(talk)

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
            self._stops = [frames.request(self.address, _STOP_ANY_BURST)]
        elif frames.shows_timed_line_mode(data):  # Nothing tells which unit is the timer.
            addresses = (self.address, frames.BROADCAST)
            self._stops = [frames.request(each, STOP_TIMED_LINE_MODE) for each in addresses]
        if self._stops:
            self.link.require_resync()

    def resync(self, wire: Wire) -> None:
        is_first = self.link.is_connecting and not self.bus.connected()
        if is_first and not self._stops and (heard := wire.listen(ADAPTER_LATENCY)):
            time.sleep(ADAPTER_LATENCY)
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

    def _ask(self, wire: Wire, query: bytes, size: int) -> bytes:
        wire.ask(frames.request(self.address, query))
        selector = query[1:]
        reply = self.read(wire, len(selector) + size)
        if not reply.startswith(selector):
            raise wire.bad_reply("it is for another entry")
        return reply[len(selector) :]

    def _judge_other_answer(self, wire: Wire, data: bytes, answer: bytes, query: bytes) -> None:
        """Tell a damaged answer from a refusal, by reading what the unit holds."""
        self.expect_end(wire, is_near=False)
        if not query:
            raise wire.bad_reply("it does not repeat the value")
        self.flush(wire)
        selector = data[: len(query) - 1]
        holds = selector + self.ask_surely(wire, query, len(data) - len(selector))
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
