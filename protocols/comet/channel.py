"""The exchanges with the drive, and the completion answers that come between and among them."""

import time
from collections.abc import Callable, Collection

from protocols.comet import frames
from protocols.comet.frames import Frame, Reply, Selector, Signal
from protocols.errors import BadReplyError, NoReplyError, RejectedError
from protocols.line import Parser, Wire

COMPLETIONS = frozenset({Signal.COMPLETED, Signal.INITIALIZED})

_REFUSALS: dict[Frame, str] = {
    Signal.UNKNOWN_COMMAND: "the drive does not know the request (90)",
    Signal.FRAME_ERROR: "the drive reports a frame error (91)",
    Signal.CHECKSUM_ERROR: "the drive reports a checksum error (92)",
}


class Channel:
    """Used while holding the line. `on_late_reply` gets replies that nobody waits for."""

    def __init__(self, timeout: float, on_late_reply: Callable[[Reply], None]) -> None:
        self._timeout = timeout
        self._on_late_reply = on_late_reply
        self._overheard_at = 0.0
        self.forget()

    def forget(self) -> None:
        """What has come so far belongs to no move that is still to end."""
        self.completions: set[Signal] = set()
        self.garbled = False
        """Damaged bytes came, which may have been a completion answer."""
        self._unasked = frames.parser()

    def listen(self, wire: Wire, seconds: float) -> None:
        if data := wire.listen(seconds):
            self.overhear(data)
        elif len(self._unasked.pending) > 1:
            self.garbled |= time.monotonic() - self._overheard_at > self._timeout

    def overhear(self, data: bytes) -> None:
        self._overheard_at = time.monotonic()
        self._unasked.feed(data)
        for frame in iter(self._unasked.next_frame, None):
            self._note(frame)
        self.garbled |= self._unasked.skipped > 1  # A lone byte is just noise.

    def ask(self, wire: Wire, selector: Selector, index: bytes = b"") -> bytes:
        """A value's data, less the `index` that the reply repeats."""
        wire.ask(frames.read_request(selector, index))
        parser = frames.parser(curve=selector is Selector.CURVE)
        try:
            while not isinstance(answer := wire.frame(parser), Reply):
                if answer in _REFUSALS:
                    raise wire.bad_reply(_REFUSALS[answer])
                self._note(answer)
            if answer.selector is not selector or not answer.data.startswith(index):
                raise wire.bad_reply("it answers another request")
            self._expect_end(wire, parser)
        except (NoReplyError, BadReplyError):
            self.garbled = True
            raise
        return answer.data[len(index) :]

    def probe(self, wire: Wire, selector: Selector) -> bool:
        """Whether the drive answers a read that it may lack. Firmware 1.2 stays silent."""
        wire.ask(frames.read_request(selector))
        answer = wire.frame_or_silence(frames.parser())
        has_value = isinstance(answer, Reply) and answer.selector is selector
        if answer is not None and not has_value:
            self._note(answer)
        self.listen(wire, 0)
        return has_value

    def command(
        self, wire: Wire, request: bytes, expected: Collection[Signal | None]
    ) -> Signal | None:
        """Send an action, and return which of `expected` answers it. None stands for silence."""
        wire.command(request)
        self.forget()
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
            self._note(answer)
        self.listen(wire, 0)  # A short move may have ended already.
        return answer

    def _expect_end(self, wire: Wire, parser: Parser[Frame]) -> None:
        if surplus := wire.surplus():
            parser.feed(surplus)
            parser.skipped = 0
            following = wire.frame(parser)
            if following not in COMPLETIONS or parser.skipped:
                raise wire.bad_reply("it is too long")
            self._note(following)

    def _expect_only_refusals(self, wire: Wire) -> None:
        """The drive may have refused noise ahead of the command, and then run the command."""
        parser = frames.parser()
        parser.feed(wire.listen(0))
        while (remaining := wire.sent_at + self._timeout - time.monotonic()) > 0:
            parser.feed(wire.listen(remaining))
        others = [frame for frame in iter(parser.next_frame, None) if frame not in _REFUSALS]
        if others or parser.skipped or parser.pending:
            raise wire.bad_reply("a refusal is followed by something else")

    def _note(self, frame: Frame) -> None:
        if isinstance(frame, Reply):
            self._on_late_reply(frame)
        elif frame in COMPLETIONS:
            self.completions.add(frame)
