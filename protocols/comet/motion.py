"""How a move of the drive is started, followed to its end, and judged."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from protocols.comet import frames
from protocols.comet.channel import COMPLETIONS
from protocols.comet.conversation import Conversation
from protocols.comet.frames import MICRO_STEPS_PER_STEP, Code, Selector, Signal
from protocols.comet.registers import CAPACITANCE, INITIALIZATIONS, MICRO_STEP, STATUS, STEP, Number
from protocols.errors import NotSupportedError
from protocols.health import Health
from protocols.line import Wire, current_call
from protocols.motor import Move

_LISTEN_SECONDS = 0.025
_GLANCE_SECONDS = 0.06
"""On connecting: shows a move of 20 steps a second. `_inspect` finds a slower one."""
_STILL_SECONDS = 0.5
_STILL_AT_END_STOP_SECONDS = 1.0
"""An initialization pauses where it turns."""


@dataclass
class Goal:
    """Where a move must end, and what we have learnt of it."""

    register: Number | None = None
    """None for an initialization, and for a move that we did not start."""
    value: int = 0
    tolerance: int = 0
    endings: frozenset[Signal] = frozenset({Signal.COMPLETED})
    initializations: int | None = None
    """For our own initialization, the drive's count before it."""
    resets: int = 0
    """How many we had seen when it began."""
    beyond_limit: bool = False
    announced: bool = False
    reached: bool = False


class Plan(NamedTuple):
    what: str
    goal: Goal
    request: bytes


class Motion(Conversation[Goal]):
    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self._resting_at: int | None = None
        self._last_goal = Goal()

    def _target(self, register: Number) -> int | None:
        move = self._move
        goal = move.goal if move else self._last_goal
        return goal.value if goal.register == register else None

    def _begin(self, plan: Callable[[], Plan]) -> None:
        """`plan` runs at rest, and no other move can begin between it and ours."""
        self.require_write_access()
        self.require_link()
        self._require_rest()
        with self._motion_turn():
            self._require_rest()
            what, goal, request = plan()
            goal.resets = self._status.resets
            expected: set[Signal | None] = {Signal.STARTED, Signal.BEYOND_LIMIT}
            if goal.initializations is not None and not self._has("2.1"):
                expected |= {None, Signal.INITIALIZED}

            def talk(wire: Wire) -> None:
                answer = self._channel.command(wire, request, expected)
                goal.beyond_limit = answer is Signal.BEYOND_LIMIT

            self._start(Move(what, goal), lambda: self.exchange(talk))

    def _initialize(self, code: Code) -> None:
        def plan() -> Plan:
            if self._has("2.1"):
                STATUS.read(self)  # So that an earlier reset is not taken for one during the run.
            count = INITIALIZATIONS.read(self)
            goal = Goal(endings=frozenset({Signal.INITIALIZED}), initializations=count)
            return Plan("initialization", goal, frames.request(code))

        self._begin(plan)

    def _identify(self) -> None:
        if self._move is None:
            self._channel.forget()
        first, glance_ends = STEP.read(self), time.monotonic() + _GLANCE_SECONDS
        self._detect_firmware()
        self._status.errors = 0
        if self._has("2.1"):
            STATUS.read(self)
        if self._move is None:
            while time.monotonic() < glance_ends:
                self._listen()
            self._watch_position(first)

    def _inspect(self) -> None:
        self._probe_if_due()
        if self._has("2.1"):
            self.fetch(STATUS)
        self._watch_position()

    def _watch_position(self, first: int | None = None) -> None:
        """Only we command the drive, so a position that changes by itself needs explaining."""
        reply_lost, before = self._status.reply_lost, self._resting_at
        steps = self._resting_at = STEP.read(self)
        changed = before not in (None, steps)
        # A reset that left the step count as it was has done the position no harm.
        if (reply_lost and steps != before) or (changed and not self._has("2.1")):
            self._status.suspect_reset()
        if reply_lost:
            self._status.reply_lost = False
        self._status.save()
        if changed or first not in (None, steps):
            goal = Goal(endings=COMPLETIONS, resets=self._status.resets)
            self._adopt(Move("move begun elsewhere", goal))
        else:
            self._channel.forget()

    def _has_stopped(self, move: Move[Goal]) -> bool:
        goal = move.goal
        if not self._is_announced(goal):
            self._listen()
        if self._is_announced(goal):
            goal.announced = True
            goal.reached = not goal.beyond_limit and self._is_at(goal)
            if goal.reached or goal.beyond_limit:
                return True
            move.unwatched = True  # That answer may have been a stale one.
            self._channel.forget()
            current_call().registers.clear()
        move.unwatched |= self._channel.garbled
        if move.unwatched or (self.read_while_moving and goal.register):
            return self._stands_still(goal)
        return False

    def _stands_still(self, goal: Goal) -> bool:
        steps = STEP.read(self)
        seconds = _STILL_SECONDS if goal.register else _STILL_AT_END_STOP_SECONDS
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self._listen()
            if self._is_announced(goal) or STEP.read(self) != steps:
                return False  # The next turn deals with an announcement.
        return True

    def _missed(self, move: Move[Goal]) -> str | None:
        self._ended, goal, status = move, move.goal, self._status
        initialized = Signal.INITIALIZED in goal.endings & self._channel.completions
        # A move that ends as announced is not kept waiting for the status.
        if self._has("2.1") and not (goal.reached and goal.register):
            self.fetch(STATUS)
        steps = self.fetch(STEP)
        missed = None
        if goal.initializations is not None:
            initialized = initialized or self._shows_initialization(goal.initializations, steps)
            if not initialized:
                missed = f"the drive did not complete it, and stands at step {steps}. Run it again."
        elif goal.beyond_limit:
            missed = (
                f"the target lies beyond a customer limit, so the drive stopped at "
                f"{self._whereabouts()}. Check the limits."
            )
        elif not (goal.reached or self._is_at(goal)):
            missed = f"the drive stopped at {self._whereabouts()}. Check it, and the cable."
        blind = status.reply_lost or not self._has("2.1")
        if initialized and status.resets == goal.resets:
            status.doubt = ""
        elif missed and blind and not goal.announced and steps != self._resting_at:
            status.suspect_reset()
        status.save()
        self._resting_at, self._last_goal = steps, goal
        self._channel.forget()
        return missed

    def _shows_initialization(self, count_before: int, steps: int) -> bool:
        counted = self.fetch(INITIALIZATIONS) > count_before
        return bool(counted and steps == self.fetch(Number(Selector.MIN_STEP)))

    def _is_announced(self, goal: Goal) -> bool:
        return bool(goal.endings & self._channel.completions)

    def _is_at(self, goal: Goal) -> bool:
        if goal.register is None:
            return True
        try:
            found: int = self.fetch(goal.register)
        except NotSupportedError:
            if goal.register != MICRO_STEP:
                raise
            steps: int = self.fetch(STEP)
            return abs(steps * MICRO_STEPS_PER_STEP - goal.value) < MICRO_STEPS_PER_STEP
        return abs(found - goal.value) <= goal.tolerance

    def _whereabouts(self) -> str:
        return f"step {self.fetch(STEP)} ({self.fetch(CAPACITANCE) / 10:.1f} pF)"

    def _listen(self) -> None:
        self.link.hold(lambda wire: self._channel.listen(wire, _LISTEN_SECONDS))

    def _health_at_rest(self) -> Health:
        return self._status.health
