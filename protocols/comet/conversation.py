"""What may be asked of this drive, and when: its firmware, and the rule for reads in a move."""

import time
from collections.abc import Callable
from typing import Generic, TypeVar

from protocols.comet.channel import Channel
from protocols.comet.frames import Reply, Selector, Signal
from protocols.comet.registers import STEP
from protocols.comet.status import StatusMemory
from protocols.errors import BadReplyError, EchoError, LinkError, NoReplyError, NotSupportedError
from protocols.line import Wire
from protocols.motor import Motor, Move
from protocols.option import BOOLEAN, Option

G = TypeVar("G")
T = TypeVar("T")

_PROOFS = {"2.1": Selector.FIRMWARE, "2.2": Selector.LOWER_FACTORY_LIMIT}
"""The read by which each generation after 1.2 shows itself."""
_FIRST_PROBE_SECONDS, _LONGEST_PROBE_SECONDS = 1.0, 300.0
_ASSUMED_LAYOUTS = {Selector.CURVE: "C-curve", Selector.MICRO_STEP: "micro-step position"}
_UNUSABLE_SECONDS = 60.0
_POSITIONS = {Selector.CAPACITANCE, Selector.STEP, Selector.MICRO_STEP}


class Conversation(Motor[G], Generic[G]):
    read_while_moving = Option(
        BOOLEAN,
        default=False,
        doc="Read during a move, for live positions. The manual does not say that the drive "
        "allows it",
    )

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self._status = StatusMemory()
        self._channel = Channel(self.timeout, self._on_late_reply)
        self._generation = self._last_generation = "1.2"
        self._probe_due, self._probe_period = 0.0, _FIRST_PROBE_SECONDS
        self._ended: Move[G] | None = None
        """The move that was last seen to stop. It stays under way until it has been judged."""
        self._unproven = dict(_ASSUMED_LAYOUTS)
        self._unusable: dict[Selector, tuple[float, str]] = {}

    def _has(self, generation: str) -> bool:
        return self._generation >= generation

    def _require(self, generation: str) -> None:
        self.require_link()
        if not self._has(generation):
            raise NotSupportedError(
                f"This needs firmware {generation} or later; the drive has {self._generation}."
            )

    def _detect_firmware(self) -> None:
        self._generation = "1.2"
        self._unusable.clear()
        self._probe_period = _FIRST_PROBE_SECONDS
        # A missing answer may be a lost one. An older drive than before takes more proof.
        for attempt in range(4):
            if attempt < 2 or not self._has(self._last_generation):
                self._probe()
        self._last_generation = self._generation

    def _probe_if_due(self) -> None:
        """Only an answer is proof, so an older generation is tested again, ever more rarely."""
        if time.monotonic() >= self._probe_due:
            self._probe_period = min(2 * self._probe_period, _LONGEST_PROBE_SECONDS)
            self._probe()

    def _probe(self) -> None:
        for generation, selector in _PROOFS.items():
            if not self._has(generation):
                if not self._answers(selector):
                    break
                self._generation = generation
                self._identity.clear()
        self._probe_due = time.monotonic() + self._probe_period

    def _answers(self, selector: Selector) -> bool:
        return self.exchange(lambda wire: self._channel.probe(wire, selector))

    def _ask(self, selector: Selector, index: bytes = b"") -> bytes:
        if selector in self._unproven:
            return self._ask_unproven(selector)
        return self._question(selector, lambda wire: self._channel.ask(wire, selector, index))

    def _ask_unproven(self, selector: Selector) -> bytes:
        """A reply whose layout we have guessed wrong must cost one value, not the link."""
        until, cause = self._unusable.get(selector, (0.0, ""))
        if time.monotonic() < until:
            raise NotSupportedError(cause)
        what, failures = _ASSUMED_LAYOUTS[selector], set()

        def talk(wire: Wire) -> bytes | LinkError:
            try:
                return self._channel.ask(wire, selector)
            except (NoReplyError, BadReplyError) as error:
                if str(error) not in failures or isinstance(error, EchoError):
                    failures.add(str(error))
                    raise
                self.link.await_late_reply(wire)
                return error

        answer = self._question(selector, talk)
        if isinstance(answer, bytes):
            self._unproven.pop(selector, None)
            return answer
        self._ping()  # Raises if the link is to blame after all.
        cause = f"The drive does not give its {what} in a layout that we know. {answer}"
        self._unusable[selector] = (time.monotonic() + _UNUSABLE_SECONDS, cause)
        raise NotSupportedError(cause)

    def _read_status(self) -> int:
        def talk(wire: Wire) -> int:
            try:
                (error_byte,) = self._channel.ask(wire, Selector.STATUS)
            except BaseException:
                self._status.reply_lost = True
                raise
            self._status.errors = error_byte
            self._status.note_reset(error_byte)
            return error_byte

        try:
            return self._question(Selector.STATUS, talk)
        finally:
            self._status.save()

    def _set(self, request: bytes, *, may_be_silent: bool = False) -> bool:
        """Send a command that moves nothing. Returns whether the drive acknowledged it."""
        expected = {Signal.ACCEPTED, None} if may_be_silent else {Signal.ACCEPTED}
        answer = self.exchange_at_rest(lambda wire: self._channel.command(wire, request, expected))
        return answer is not None

    def _question(self, selector: Selector, talk: Callable[[Wire], T]) -> T:
        def guarded(wire: Wire) -> T:
            self._require_readable(selector)  # A move may have begun while we waited.
            return talk(wire)

        self.require_link()
        self._require_readable(selector)
        return self.exchange(guarded)

    def _require_readable(self, selector: Selector) -> None:
        """By default a moving drive is asked only what we cannot do without."""
        move = self._move
        if move is None or move is self._ended:
            return
        if self.read_while_moving or self.link.is_connecting:
            return
        may_have_ended = move.unwatched or self._channel.completions
        if not (may_have_ended and selector in _POSITIONS):
            self._require_rest()

    def _ping(self) -> None:
        STEP.read(self)

    def _on_stray(self, data: bytes) -> None:
        self._channel.overhear(data)

    def _on_late_reply(self, reply: Reply) -> None:
        if reply.selector is Selector.STATUS:
            self._status.note_reset(reply.data[0])
