"""How long a move should take. The drive does not tell its speed in steps a second."""

import math
from typing import NamedTuple

_GUESSED_TRAVEL_SECONDS = 5.0
"""For the whole travel at the highest driving speed."""
_SAFETY_FACTOR = 2.0
_SPARE_SECONDS = 1.0


class Allowance(NamedTuple):
    """The time after which the end of a move is overdue."""

    seconds: float
    is_guess: bool


class _Timing(NamedTuple):
    steps: float
    seconds: float

    def bound(self, steps: float) -> float:
        """A longer move spends less of its time on the ramps, and a shorter one at worst all."""
        ratio = steps / self.steps
        return self.seconds * max(ratio, math.sqrt(ratio))


class MoveTimes:
    """Learns from good moves. `speed` is the drive's speed configuration, as it sends it."""

    def __init__(self, timeout: float) -> None:
        self._spare = _SPARE_SECONDS + timeout
        self._speed: int | None = None
        self._timings: dict[int, _Timing] = {}
        """The last move of each order of magnitude."""

    def allowance(self, steps: float, whole_travel: int, speed: int) -> Allowance:
        if speed != self._speed:
            self._speed, self._timings = speed, {}
        seconds = self._measured(steps)
        if is_guess := seconds == math.inf:
            share_of_top_speed = ((speed & 0x0F) + 1) / 16
            seconds = _GUESSED_TRAVEL_SECONDS * steps / max(whole_travel, 1) / share_of_top_speed
        return Allowance(_SAFETY_FACTOR * seconds + self._spare, is_guess)

    def learn(self, steps: int, seconds: float) -> None:
        if steps:
            if seconds > _SAFETY_FACTOR * self._measured(steps) + self._spare:
                self._timings.clear()  # The drive has become slower.
            self._timings[steps.bit_length()] = _Timing(steps, seconds)

    def _measured(self, steps: float) -> float:
        return min((timing.bound(steps) for timing in self._timings.values()), default=math.inf)
