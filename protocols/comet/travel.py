"""Where the drive may be sent. Capacitances are in the drive's unit, 0.1 pF."""

import math
from contextlib import suppress

from protocols.comet.channel import Channel
from protocols.comet.curve import Curve, decode_curve
from protocols.comet.frames import MICRO_STEPS_PER_STEP, Selector
from protocols.comet.registers import (
    CAPACITANCE,
    LOWER_LIMIT,
    MAX_CAPACITANCE,
    MAX_STEP,
    MICRO_STEP,
    MIN_CAPACITANCE,
    MIN_STEP,
    STEP,
    UPPER_LIMIT,
    Number,
)
from protocols.errors import NotSupportedError

Span = tuple[int, int]

_ROUNDING_STEPS = 1.5
"""The drive ends on a whole step, and the curve is steeper in places than on average."""
_FLOAT_DECIMALS = 6
"""Interpolation can give 222.00000000000003 for a limit that lies on step 222."""


class Travel:
    """Answers from memory, once each range and limit has been read."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._visited: dict[Number, Span] = {}
        """The outermost positions at which the drive has stood under `_visited_under`."""
        self._visited_under: Span | None = None

    def step_range(self) -> Span:
        return MIN_STEP.recall(self._channel), MAX_STEP.recall(self._channel)

    def capacitance_range(self) -> Span:
        return MIN_CAPACITANCE.recall(self._channel), MAX_CAPACITANCE.recall(self._channel)

    def curve(self, points: bytes) -> Curve:
        return decode_curve(points, self.step_range(), self.capacitance_range())

    def allowed_capacitances(self) -> Span:
        low, high = self.capacitance_range()
        if self._channel.firmware.has("2.2"):
            low = max(low, LOWER_LIMIT.recall(self._channel))
            high = min(high, UPPER_LIMIT.recall(self._channel))
        if (low, high) != self._visited_under:
            self._visited, self._visited_under = {}, (low, high)
        return low, high

    def limits(self, register: Number) -> Span:
        """The targets that the drive takes. It would run to a limit rather than refuse one."""
        if register == CAPACITANCE:
            low, high = self.allowed_capacitances()
        else:
            low, high = self._allowed_steps(_per_step(register))
        # The drive may stand just outside, where it stopped at a limit before we connected.
        if last := self._channel.last(register.selector):
            position = int.from_bytes(last.data)
            if 0 < max(low - position, position - high) <= self.rounding(register):
                self._visit(register, position)
        lowest, highest = self._visited.get(register, (low, high))
        return min(low, lowest), max(high, highest)

    def note_arrival(self, steps: int, capacitance: int | None) -> None:
        """A good move has ended here, so by the drive's own rounding this is within the limits."""
        self._visit(STEP, steps)
        micro_steps = steps * MICRO_STEPS_PER_STEP
        self._visit(MICRO_STEP, micro_steps)
        if capacitance is not None:
            self._visit(CAPACITANCE, capacitance)

    def rounding(self, register: Number) -> int:
        """How far from a capacitance the drive may stop, in the register's unit."""
        if register != CAPACITANCE:
            return math.floor(_ROUNDING_STEPS * _per_step(register))
        (low, high), (first, last) = self.capacitance_range(), self.step_range()
        return math.ceil(_ROUNDING_STEPS * (high - low) / max(last - first, 1))

    def most_steps(self, start: int, register: Number, target: int) -> float:
        """The length of a move. Without the curve at hand, the longest that it can be."""
        if register != CAPACITANCE:
            return abs(target / _per_step(register) - start)
        if curve := self._curve_at_hand():
            return abs(curve.step_at(target) - start)
        return max(abs(end - start) for end in self.step_range())

    def counterpart(self, register: Number, target: int) -> tuple[Number, int] | None:
        """What the other position should read at this target, if the curve is at hand."""
        if not (curve := self._curve_at_hand()):
            return None
        if register == CAPACITANCE:
            return STEP, round(curve.step_at(target))
        return CAPACITANCE, round(curve.capacitance_at(target / _per_step(register)))

    def _curve_at_hand(self) -> Curve | None:
        with suppress(NotSupportedError):
            if points := self._channel.last(Selector.CURVE):
                return self.curve(points.data)
        return None

    def _allowed_steps(self, per_step: int) -> Span:
        first, last = (end * per_step for end in self.step_range())
        # Without a curve the customer limits are left to the drive, whose answer we report.
        with suppress(NotSupportedError):
            (low, high), whole = self.allowed_capacitances(), self.capacitance_range()
            if (low, high) != whole and Selector.CURVE not in self._channel.unanswered:
                curve = self.curve(self._channel.recall(Selector.CURVE))
                at_low, at_high = (
                    round(curve.step_at(limit) * per_step, _FLOAT_DECIMALS) for limit in (low, high)
                )
                if low > whole[0]:
                    first = max(first, math.ceil(at_low))
                if high < whole[1]:
                    last = min(last, math.floor(at_high))
        return first, last

    def _visit(self, register: Number, position: int) -> None:
        lowest, highest = self._visited.get(register, (position, position))
        self._visited[register] = min(lowest, position), max(highest, position)


def _per_step(register: Number) -> int:
    return MICRO_STEPS_PER_STEP if register == MICRO_STEP else 1
