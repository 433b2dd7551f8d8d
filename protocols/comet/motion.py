"""How a move of the drive is started, followed to its end, and judged."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass

from protocols.comet.announcements import COMPLETIONS
from protocols.comet.channel import Channel
from protocols.comet.frames import MICRO_STEPS_PER_STEP, Selector, Signal
from protocols.comet.move_times import Allowance, MoveTimes
from protocols.comet.plans import Plan, Target
from protocols.comet.registers import (
    CAPACITANCE,
    INITIALIZATIONS,
    MICRO_STEP,
    MIN_STEP,
    SPEED,
    STEP,
    Number,
)
from protocols.comet.status import Status
from protocols.comet.travel import Travel
from protocols.comet.watch import Watch
from protocols.errors import LineBusyError, NotSupportedError
from protocols.line import current_call
from protocols.motor import Move

_STILL_SECONDS = 0.5
_STILL_AT_END_STOP_SECONDS = 1.0
"""An initialization pauses where it turns."""
_POSITIONS = {Selector.CAPACITANCE, Selector.STEP, Selector.MICRO_STEP}
_SLOWEST_SPEED = 0
_UNLIMITED = Allowance(math.inf, is_guess=True)


@dataclass
class Goal:
    """Where a move must end, and what we have learnt of it."""

    endings: frozenset[Signal]
    """The completion answers that end it."""
    resets: int
    """How many we had seen when it began."""
    target: Target | None = None
    """None for an initialization, and for a move that we did not start."""
    tolerance: int = 0
    is_initialization: bool = False
    initializations: int | None = None
    """The drive's count before an initialization, if it could be read."""
    allowance: Allowance = _UNLIMITED
    inquiries: int = 0
    """How often we have asked the drive because a guessed allowance had run out."""
    is_silent: bool = False
    """The last of those inquiries got no answer."""
    beyond_limit: bool = False
    sent_at: float = 0.0
    """Taken before sending, so that a slow link cannot make the move look shorter than it was."""
    announced_after: float | None = None
    reached: bool = False
    stopped: bool = False
    """It has been seen to stop, and stays under way only until it has been judged."""
    last_step: int | None = None
    last_step_since: float = 0.0


class Motion:
    def __init__(
        self, channel: Channel, status: Status, travel: Travel, watch: Watch, move_times: MoveTimes
    ) -> None:
        self._channel = channel
        self._heard = channel.announcements
        self._status = status
        self._travel = travel
        self._watch = watch
        self._move_times = move_times
        self.last_target: Target | None = None

    def read_ahead(self) -> None:
        """Read what every move needs. On a slow link that would not fit in the first one's call."""
        with suppress(NotSupportedError, LineBusyError):
            self._travel.allowed_capacitances()
            self._travel.step_range()
            SPEED.recall(self._channel)

    def prepare(self, plan: Plan) -> Move[Goal]:
        """With the drive at rest, read what it takes to judge the move later."""
        if plan.target is not None:
            goal = Goal(frozenset({Signal.COMPLETED}), self._status.resets, plan.target)
            goal.allowance = self._allowance(plan.target)
            if plan.target.register == CAPACITANCE:
                goal.tolerance = self._travel.rounding(CAPACITANCE)
            return Move(f"move to {plan.target}", goal)
        # So that an earlier reset is not taken for one during the initialization.
        self._watch.read_status(fresh=True)
        goal = Goal(frozenset({Signal.INITIALIZED}), self._status.resets, is_initialization=True)
        with suppress(NotSupportedError):
            goal.initializations = INITIALIZATIONS.read(self._channel)
        return Move("initialization", goal)

    def send(self, plan: Plan, goal: Goal) -> None:
        expected: set[Signal | None] = {Signal.STARTED, Signal.BEYOND_LIMIT}
        if plan.target is not None:
            for register, value in filter(
                None, (plan.target, self._travel.counterpart(*plan.target))
            ):
                self._channel.expect(register.selector, Target(register, value).data)
        elif not self._channel.firmware.has("2.1"):
            expected |= {None, Signal.INITIALIZED}
        goal.sent_at = time.monotonic()
        goal.beyond_limit = self._channel.command(plan.request, expected) is Signal.BEYOND_LIMIT

    def foreign_move(self) -> Move[Goal]:
        return Move("move begun elsewhere", Goal(COMPLETIONS, self._status.resets))

    def needs(self, move: Move[Goal], selector: Selector) -> bool:
        """Whether the end of this move cannot be found or judged without this read."""
        may_have_ended = move.unwatched or bool(self._heard.completions)
        return move.goal.stopped or (may_have_ended and selector in _POSITIONS)

    def has_stopped(self, move: Move[Goal], *, may_read: bool) -> bool:
        """Listen for a moment, or ask once. `may_read` means that reads in a move are safe."""
        goal = move.goal
        if not self._is_announced(goal):
            self._channel.listen()
        if self._is_announced(goal):
            goal.announced_after = time.monotonic() - goal.sent_at
            goal.reached = self._is_at(goal)
            if goal.reached or goal.beyond_limit:
                return True
            move.unwatched = True  # That answer may have been a stale one.
            self._heard.forget()
            current_call().registers.clear()
        elapsed = time.monotonic() - move.started_at
        is_late = elapsed > goal.allowance.seconds * (goal.inquiries + 1)
        move.unwatched |= self._heard.garbled or (is_late and not goal.allowance.is_guess)
        if move.unwatched or (may_read and goal.target):
            return self._stands_still(move)
        if is_late:
            move.unwatched |= self._shows_progress(goal)
        return False

    def missed(self, move: Move[Goal]) -> str | None:
        """Once the drive has stopped: why the move has failed, or None if it has arrived."""
        goal, status, start = move.goal, self._status, self._watch.resting_at
        goal.stopped = True
        initialized = Signal.INITIALIZED in goal.endings & self._heard.completions
        self._watch.read_status()
        is_confirmed = goal.reached and goal.target and goal.target.register == STEP
        steps: int = (STEP.recall if is_confirmed else STEP.fetch)(self._channel)
        missed = None
        if goal.is_initialization:
            initialized = initialized or self._shows_initialization(goal, steps)
            if not initialized:
                missed = f"the drive did not complete it, and stands at step {steps}. Run it again."
        elif not (goal.reached or self._is_at(goal)):
            missed = self._explain_miss(goal, steps)
        elif goal.target is not None:
            by_capacitance = goal.target.register == CAPACITANCE
            capacitance = CAPACITANCE.recall(self._channel) if by_capacitance else None
            self._travel.note_arrival(steps, capacitance)
            if goal.reached and goal.announced_after is not None and start is not None:
                self._move_times.learn(abs(steps - start), goal.announced_after)
        blind = status.reply_lost or not self._channel.firmware.has("2.1")
        if initialized and status.resets == goal.resets:
            status.doubt = ""
        elif missed and blind and goal.announced_after is None and steps != start:
            status.suspect_reset()
        status.save()
        move.disturbed = status.resets != goal.resets
        self._watch.note_rest(steps)
        self.last_target = goal.target
        self._heard.forget()
        return missed

    def _allowance(self, target: Target) -> Allowance:
        speed = _SLOWEST_SPEED
        with suppress(NotSupportedError):
            speed = SPEED.recall(self._channel)
        first, last = self._travel.step_range()
        steps = self._travel.most_steps(self._watch.resting_at or 0, *target)
        return self._move_times.allowance(steps, last - first, speed)

    def _shows_progress(self, goal: Goal) -> bool:
        """The move may be slower than we guessed, and a moving drive may ignore reads or repeat
        its old position. So neither counts against the move.
        """
        data = self._channel.read_or_silence(Selector.STEP)
        goal.inquiries += 1
        goal.is_silent = data is None
        if data is None:
            return False
        steps = int.from_bytes(data)
        return steps != self._watch.resting_at or goal.target == (STEP, steps)

    def _stands_still(self, move: Move[Goal]) -> bool:
        goal = move.goal
        asked_at, steps = time.monotonic(), STEP.read(self._channel)
        goal.is_silent, move.seems_at_rest = False, goal.last_step in (None, steps)
        if steps != goal.last_step:
            goal.last_step, goal.last_step_since = steps, time.monotonic()
        seconds = _STILL_SECONDS if goal.target else _STILL_AT_END_STOP_SECONDS
        # The next check deals with a completion answer that came with the reply.
        return asked_at - goal.last_step_since >= seconds and not self._is_announced(goal)

    def _shows_initialization(self, goal: Goal, steps: int) -> bool:
        if goal.initializations is None:
            return False
        counted: bool = INITIALIZATIONS.fetch(self._channel) > goal.initializations
        return counted and steps == MIN_STEP.recall(self._channel)

    def _is_announced(self, goal: Goal) -> bool:
        return bool(goal.endings & self._heard.completions)

    def _is_at(self, goal: Goal) -> bool:
        if (target := goal.target) is None:
            return True
        found = self._position(target.register)
        if found is not None:
            return abs(found - target.value) <= goal.tolerance
        if target.register != MICRO_STEP:
            return False
        steps: int = STEP.fetch(self._channel)
        return abs(steps * MICRO_STEPS_PER_STEP - target.value) < MICRO_STEPS_PER_STEP

    def _explain_miss(self, goal: Goal, steps: int) -> str:
        tenths = self._position(CAPACITANCE)
        capacitance = "capacitance unknown" if tenths is None else Target(CAPACITANCE, tenths)
        stopped = f"the drive stopped at step {steps} ({capacitance})."
        if not goal.beyond_limit:
            return f"{stopped} Check the drive and its cable."
        self._channel.forget_settings()
        return f"the target lies beyond a customer limit, so {stopped} Check the limits."

    def _position(self, register: Number) -> int | None:
        try:
            return int(register.fetch(self._channel))
        except NotSupportedError:
            return None
