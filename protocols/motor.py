"""The motion logic that every moving instrument shares."""

import math
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from protocols.driver import Driver
from protocols.errors import (
    BusyError,
    LineBusyError,
    LinkError,
    MoveError,
    OutcomeUnknownError,
    SupersededError,
    text_of,
)
from protocols.health import READY, Condition, Health
from protocols.line import Wire, current_call
from protocols.option import BOOLEAN, Option, real_number
from protocols.outcome import Outcome, Verdict
from protocols.parameter import Kind, Parameter

G = TypeVar("G")
T = TypeVar("T")
_RETRY_SECONDS = 0.1
_JUST_ARRIVED_SECONDS = 0.1


def move_timeout_option(default: float) -> Option[float]:
    return Option(
        real_number(0.1, 3600, "s"), default=default, doc="How long a move or homing may take"
    )


@dataclass
class Move(Generic[G]):
    what: str
    """As in "The ... is under way": "move to 500 pF", "reset"."""
    goal: G
    """Whatever the driver needs to tell whether the instrument has arrived."""
    started_at: float = field(default_factory=time.monotonic)
    """When the instrument acknowledged it, or we first saw it."""
    overdue: bool = False
    """It has outlasted the timeout."""
    unwatched: bool = False
    """A message about it may have been missed, so the instrument has to be asked."""
    seems_at_rest: bool = False
    """It may have ended, which a few more checks will show. Until then it is not overdue."""
    disturbed: bool = False
    """It fails even if it arrives, for a reason that the health at rest gives."""
    was_late: bool = False
    """A check has begun after its time was up."""
    outcome: Outcome = field(default_factory=Outcome)


class _Waiting(NamedTuple):
    """A target that was written during a move."""

    parameter: Parameter[Any]
    value: Any
    at_rest: Health
    """The instrument's health when the target was written."""
    outcome: Outcome

    def __str__(self) -> str:
        return f"{self.value} {self.parameter.unit}".rstrip()


class _Caller(threading.local):
    outcome: Outcome | None = None
    """Of this thread's last move, until `wait` has reported it."""


class Motor(Driver, Generic[G]):
    """A driver whose moves are started by one call and followed by `check`."""

    move_timeout = move_timeout_option(30.0)
    latest_target_wins = Option(
        BOOLEAN,
        default=False,
        doc="A position written during a move is not refused, but waits for the move's end and "
        "replaces any that waits already. For sliders",
    )

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self._move: Move[G] | None = None
        self._waiting_target: _Waiting | None = None
        self._failure = ""
        self._dropped_target = ""
        self._arrived_at = -math.inf
        self._motion_lock = threading.RLock()
        self._caller = _Caller()

    @property
    def moving(self) -> bool:
        """Whether a move is under way, as `check` or `wait` last found. Sends nothing."""
        return self._move is not None

    @property
    def health(self) -> Health:
        move, at_rest = self._move, self._health_at_rest()
        if move is not None and move.overdue:
            return Health(Condition.FAULT, f"{self._too_slow(move)} Check the mechanics.")
        if move is not None:
            return Health(Condition.MOVING, f"The {move.what} is under way.")
        if self._failure and at_rest.condition is Condition.ON:
            return Health(Condition.ALARM, self._shortfall)
        return Health(at_rest.condition, f"{at_rest.text} {self._shortfall}".rstrip())

    @property
    def _shortfall(self) -> str:
        return f"{self._failure} {self._dropped_target}".strip()

    @property
    def check_period(self) -> float:
        move = self._move
        return 1.0 if move is None else 0.1 if move.overdue else 0.0

    def check(self) -> Health:
        with self._motion_turn():
            self.require_link()
            if self._move is None:
                self._inspect()
            else:
                self._follow(self._move)
            return self.health

    def is_changing(self, parameter: Parameter[Any]) -> bool:
        return parameter.kind is Kind.POSITION and self.moving

    def target_of(self, parameter: Parameter[T]) -> T | None:
        waiting = self._waiting_target
        if waiting is not None and waiting.parameter is parameter:
            return waiting.value  # type: ignore[no-any-return]
        return super().target_of(parameter)

    def is_worth_asking(self, parameter: Parameter[Any]) -> bool:
        """A position is not read during a move, nor just after it.

        Most drives give a new position only at the end of a move, and a read would delay noticing
        that end. The position has then just been read, so another read only delays the next move.
        """
        has_just_arrived = time.monotonic() - self._arrived_at < _JUST_ARRIVED_SECONDS
        return parameter.kind is not Kind.POSITION or not (self.moving or has_just_arrived)

    def keeps(self, parameter: Parameter[Any]) -> bool:
        """Values are read in advance, because an instrument cannot be asked while it moves."""
        return True

    def write(self, parameter: Parameter[T], value: T) -> None:
        if not (self.latest_target_wins and parameter.kind is Kind.POSITION and parameter.writable):
            super().write(parameter, value)
            return
        with self._motion_turn():  # No move can begin or end while we decide.
            if self._move is not None:
                self.require_write_access()
                self._prepare(parameter)
            if self._move is None or self._move.overdue:
                super().write(parameter, value)
            else:
                target, replaced = parameter.checked(self, value), self._waiting_target
                waiting = _Waiting(parameter, target, self._health_at_rest(), Outcome())
                self._waiting_target, self._dropped_target = waiting, ""
                self.move_outcome = self._caller.outcome = waiting.outcome
                if replaced:
                    text = f"The waiting target, {replaced}, was replaced by {waiting}."
                    replaced.outcome.end(SupersededError(text))

    def wait(self, timeout: float | None = None) -> None:
        """Block until the move has ended. Raises MoveError unless it has ended well.

        That is the calling thread's own move, whatever other threads have begun since. If it has
        none, or that is done already, it is the latest move. Gives up after `timeout` seconds or
        `move_timeout`, whichever ends first.
        """
        deadline = time.monotonic() + (self.move_timeout if timeout is None else timeout)
        own = self._caller.outcome
        if own and own.verdict is Verdict.DONE:
            own = None
        while (move := self._move_under_way()) and not (own and move.outcome.order > own.order):
            try:
                self.check()
            except LinkError:
                if time.monotonic() > min(deadline, move.started_at + self.move_timeout):
                    raise
                time.sleep(_RETRY_SECONDS)
                continue
            if self._move is move and move.overdue:
                break
            if self._move is move and timeout is not None and time.monotonic() > deadline:
                raise MoveError(f"The {move.what} is still under way after {timeout:g} s.")
        self._caller.outcome = None
        if outcome := own or self.move_outcome:
            outcome.raise_error()

    def lose_track(self, cause: str, details: str = "") -> None:
        if move := self._move:
            text = f"The outcome of the {move.what} is unknown, because {cause}. {details}"
            move.outcome.end(OutcomeUnknownError(text.rstrip()))
        self._drop_waiting_target(cause)

    def connect(self) -> None:
        if not self.link.is_up and self._move is not None:
            self._move.unwatched = True
            self._drop_waiting_target("the link was lost")
        super().connect()

    def exchange_at_rest(self, talk: Callable[[Wire], T]) -> T:
        """As `exchange`, for a request that must not be sent during a move."""

        def guarded(wire: Wire) -> T:
            self._require_rest()  # A move may have begun while we waited for the line.
            return talk(wire)

        self.require_link()
        self._require_rest()
        return self.exchange(guarded)

    def _start(self, move: Move[G], send: Callable[[], object], *, rescue: bool = False) -> None:
        """Begin a move with `send`. A `rescue`, such as a reset, may interrupt an overdue move."""
        self.require_write_access()
        self.require_link()
        self._require_rest(rescue=rescue)  # At once, rather than after a turn of `check`.
        with self._motion_turn():
            self._require_rest(rescue=rescue)
            previous, self._move = self._move, move
            try:
                send()
            except OutcomeUnknownError:
                move.unwatched = True
                self._note_own_start(move)
                raise
            except BaseException:
                self._move = previous
                raise
            self._note_own_start(move)

    def _note_own_start(self, move: Move[G]) -> None:
        waiting, self._waiting_target = self._waiting_target, None
        if waiting:  # Its writer has been waiting for this outcome.
            move.outcome = waiting.outcome
        else:
            self._caller.outcome = move.outcome
        self._note_start(move)

    def _note_start(self, move: Move[G]) -> None:
        # Only now, because sending may have had to wait for the line to recover from a fault.
        move.started_at = time.monotonic()
        self.move_outcome = move.outcome
        self._failure = self._dropped_target = ""

    def _move_under_way(self) -> Move[G] | None:
        # The lock hides the gap between one move and the next, to the waiting target.
        with self._motion_lock:
            return self._move

    def _adopt(self, move: Move[G]) -> None:
        """Follow a move that we did not start: by a joystick, at power-up, before a restart."""
        if self._move is None:
            move.unwatched = True
            self._move = move
            self._note_start(move)

    def _require_rest(self, *, rescue: bool = False) -> None:
        move = self._move
        if move is not None and not (rescue and move.overdue):
            raise BusyError(f"The {move.what} is under way. Wait until it has ended.")

    def _follow(self, move: Move[G]) -> None:
        late = time.monotonic() - move.started_at > self.move_timeout
        move.unwatched |= late
        if self._has_stopped(move):
            self._judge(move)
        elif move.was_late and not move.seems_at_rest:
            move.overdue = True
            move.outcome.end(MoveError(self._too_slow(move)))
            self._drop_waiting_target("the move before it took too long")
        # One late look proves nothing: it may be we who were held up, and not the instrument.
        move.was_late = late

    def _judge(self, move: Move[G]) -> None:
        """The one place where a move that has stopped gets its verdict."""
        missed, at_rest = self._missed(move), self._health_at_rest()
        if missed:
            self._failure = f"The {move.what} failed: {missed}"
        elif move.overdue:
            self._failure = f"{self._too_slow(move)} It has arrived since."
        else:
            self._arrived_at = time.monotonic()
        self._move = None
        if self._failure:
            move.outcome.end(MoveError(self.health.text))
        elif move.disturbed or at_rest.condition is Condition.FAULT:
            move.outcome.end(MoveError(f"The {move.what} has ended. {at_rest.text}"))
        if (waiting := self._waiting_target) and self._start_waiting_target(waiting, move):
            text = f"The {move.what} has given way to a later target, {waiting}."
            move.outcome.end(SupersededError(text))
        move.outcome.end(warning=at_rest.text if at_rest.condition is Condition.ALARM else "")

    def _start_waiting_target(self, waiting: _Waiting, before: Move[G]) -> bool:
        """Returns whether it has begun. It does not after a move that has ended with a problem."""
        if self._failure:
            self._drop_waiting_target("the move before it failed")
        elif before.disturbed or self._health_at_rest() not in (READY, waiting.at_rest):
            self._drop_waiting_target("the instrument reported a problem")
        else:
            try:
                self._write_checked(waiting.parameter, waiting.value)
            except OutcomeUnknownError:
                pass  # `check` finds out whether it runs.
            except Exception as error:
                self._failure = f"The move to the waiting target did not start. {text_of(error)}"
                waiting.outcome.end(MoveError(self._failure))
            if self._waiting_target:  # No move has taken it over.
                self._waiting_target = None
                waiting.outcome.end()
        return self._move is not None

    def _drop_waiting_target(self, because: str) -> None:
        waiting, self._waiting_target = self._waiting_target, None
        if waiting is not None:
            self._dropped_target = f"The waiting target, {waiting}, was dropped because {because}."
            waiting.outcome.end(MoveError(self._shortfall))

    def _too_slow(self, move: Move[G]) -> str:
        return f"The {move.what} outlasted MoveTimeout ({self.move_timeout:g} s)."

    @contextmanager
    def _motion_turn(self) -> Iterator[None]:
        seconds = min(
            current_call().remaining - self.link.settings.reserve_seconds, threading.TIMEOUT_MAX
        )
        if not self._motion_lock.acquire(timeout=max(seconds, 0)):
            raise LineBusyError("The line is recovering from a fault. Check LastError.")
        try:
            yield
        finally:
            self._motion_lock.release()

    def _is_same_unit(self) -> bool:
        self._require_rest()
        return super()._is_same_unit()

    def _health_at_rest(self) -> Health:
        """The health that the instrument last reported, apart from any move. Sends nothing."""
        return READY

    @abstractmethod
    def _inspect(self) -> None:
        """At rest: read the instrument's status, and `_adopt` a move if there is one."""

    @abstractmethod
    def _has_stopped(self, move: Move[G]) -> bool:
        """Find out whether the move has ended. This may take the time of a few exchanges."""

    @abstractmethod
    def _missed(self, move: Move[G]) -> str | None:
        """After a move, read the position. Returns how it misses the goal, or None if it is met."""
