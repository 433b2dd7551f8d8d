"""How the lens's moves are started, followed and judged."""

import time
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from protocols.errors import NoMeasurementError
from protocols.fetura.channel import Channel
from protocols.fetura.choices import ZoomMode
from protocols.fetura.codecs import mode_of, position_of
from protocols.fetura.joystick import Joystick
from protocols.fetura.registers import REACHED, TARGET
from protocols.fetura.status import Status
from protocols.fetura.timing import Seen, Timing
from protocols.motor import Move

_START_SECONDS = 0.5
"""How long after its acknowledgement the lens may take to report that it is busy."""


class Cause(Enum):
    ZOOM = auto()
    HOMING = auto()
    ELSEWHERE = auto()
    """The joystick began the move, or a program that ran before this one."""


@dataclass
class Goal:
    cause: Cause
    position: int | None = None
    has_begun: bool = False
    """We have seen the lens at work on it."""
    joystick_switched_off: bool = False
    busy_after: float = 0.0
    """When the lens was last asked and found busy, in seconds since the move's start."""


class _Positions(NamedTuple):
    """The lens's two position registers. They agree after a good move."""

    target: int | None
    reached: int | None


class Motion:
    def __init__(self, channel: Channel, status: Status, joystick: Joystick) -> None:
        self._channel = channel
        self._status = status
        self._joystick = joystick
        self._at_rest = _Positions(None, None)
        self._stopped_at: int | None = None
        self._timings = {mode: Timing() for mode in ZoomMode}
        self._zoom: tuple[Timing, int] | None = None
        """What we know of moves like the latest, and its distance."""
        self.target: int | None = None
        """Where the lens is heading or was last sent."""
        self.first_mode: ZoomMode | None = None
        """The mode of the last move before we first connected."""

    def start_zoom(self, position: int, mode: ZoomMode) -> None:
        self._at_rest = self._at_rest._replace(target=None)  # Whatever it reads next is news.
        self.target, start = position, self._at_rest.reached
        self._zoom = (self._timings[mode], abs(position - start)) if start else None
        self._channel.write(TARGET.address, position + mode.value, while_busy=True)

    def start_reset(self) -> None:
        self._channel.reset()
        self.target = None

    def find_move(self) -> Move[Goal] | None:
        """Read the status. Returns the move that the lens is making, if it is making one."""
        self._status.read()
        if not self._status.is_busy:
            return None
        if not self._status.is_homed:
            self.target = None
            return Move("homing", Goal(Cause.HOMING, has_begun=True))
        self.target = self._read_target()
        return Move("move begun elsewhere", Goal(Cause.ELSEWHERE, has_begun=True))

    def may_follow_joystick(self, move: Move[Goal]) -> bool:
        """From memory, whether the joystick may be what keeps the lens busy."""
        if move.goal.cause is Cause.ZOOM:
            return self._joystick.was_on or move.overdue
        return move.goal.cause is Cause.ELSEWHERE

    def position(self, *, at_rest: bool) -> int:
        raw = REACHED.fetch(self._channel)
        position = position_of(raw)
        if at_rest and (position != self._at_rest.reached or not self._status.is_homed):
            self._status.read()  # Since we last looked, the lens has moved or lost power.
            self.review(position)
        if position is None:
            raise NoMeasurementError(f"The lens reports {raw}, which is not a zoom position.")
        self._status.require_trusted(position)
        return position

    def has_stopped(self, move: Move[Goal]) -> bool:
        goal, status = move.goal, self._status
        may_yet_begin = time.monotonic() - move.started_at < _START_SECONDS
        if goal.cause is Cause.HOMING:
            status.read()
            goal.has_begun |= not status.is_homed
            if not status.is_ready:
                return False
        else:
            self._read_busy(move)
            goal.has_begun |= status.is_busy
            if status.is_busy:
                return False
        self._stopped_at = self.read_reached(goal.position)
        has_arrived = goal.position == self._stopped_at != self._at_rest.reached
        return goal.has_begun or has_arrived or not may_yet_begin

    def missed(self, move: Move[Goal]) -> str | None:
        """Once the lens has stopped: why the move has failed, or None if it has arrived."""
        goal, status, reached = move.goal, self._status, self._stopped_at
        if goal.cause is Cause.HOMING and (goal.has_begun or not move.unwatched):
            status.doubted_position = None
            self._note(_Positions(self._read_target(), reached))
        elif goal.cause is Cause.ZOOM and reached == goal.position and status.is_ready:
            self._note(_Positions(reached, reached))
        else:
            status.read()
            self.review(reached)

        if status.doubted_position is not None:
            return "the lens did not confirm a new position."
        if goal.cause is not Cause.ZOOM:
            return None
        if reached != goal.position:
            return f"the lens stopped at position {reached or 'unknown'}."
        return None if status.is_ready else "the lens does not report that it is ready."

    def review(self, reached: int | None) -> None:
        """Doubt the position of a lens that is ready, but not at its target.

        This needs no memory of the move, so it also finds one that failed before we connected.
        """
        if not self._status.is_ready:
            return
        before, now = self._at_rest, _Positions(self._read_target(), reached)
        if now != before and now.target not in (None, reached):
            is_stuck = reached == before.reached
            if is_stuck or not self._joystick.may_have_moved_lens():
                self._status.doubted_position = reached
        self._note(now)

    def read_reached(self, expected: int | None = None) -> int | None:
        codes = tuple(expected + mode.value for mode in ZoomMode) if expected else ()
        return position_of(replace(REACHED, expected=codes).fetch(self._channel))

    def _read_busy(self, move: Move[Goal]) -> None:
        """Time the read by earlier moves, and learn from this one."""
        goal = move.goal
        if goal.cause is not Cause.ZOOM or move.unwatched or self._zoom is None:
            self._status.read_busy()
            return
        timing, distance = self._zoom
        wait = (timing.best_moment(distance) or 0.0) - (time.monotonic() - move.started_at)
        if 0 < wait < self._channel.status_seconds:
            time.sleep(wait)
        asked_after = time.monotonic() - move.started_at
        self._status.read_busy()
        if self._status.is_busy:
            goal.busy_after = asked_after
        elif goal.has_begun:
            timing.moves.append(Seen(distance, goal.busy_after, asked_after))

    def _read_target(self) -> int | None:
        raw = TARGET.fetch(self._channel)
        self.first_mode = self.first_mode or mode_of(raw)
        return position_of(raw)

    def _note(self, now: _Positions) -> None:
        if now.reached != self._status.doubted_position:
            self._status.doubted_position = None  # The lens has reached a new stable position.
        is_outdated = now.target != now.reached and self._status.doubted_position is None
        self.target = None if is_outdated else now.target
        self._at_rest = now
