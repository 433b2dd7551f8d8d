"""Learns how long the lens's moves take, to ask for its status just as one ends.

A status read takes 31 ms at 9600 baud. Repeated blindly, it finds the end half of that late.
A wrong guess costs less than one read, and the status alone decides whether a move has ended.
"""

from collections import deque
from typing import NamedTuple

_REMEMBERED_MOVES = 30
_CLOSE_SECONDS = 0.012
"""Bounds that are nearer than this are not worth narrowing."""
_SPARE_SECONDS = 0.001

_Point = tuple[int, float]


class Seen(NamedTuple):
    """When a move was last busy and first ready, in seconds since it was acknowledged."""

    distance: int
    busy: float
    ready: float


class Timing:
    """For the moves of one zoom mode."""

    def __init__(self) -> None:
        self.moves: deque[Seen] = deque(maxlen=_REMEMBERED_MOVES)

    def best_moment(self, distance: int) -> float | None:
        """When to ask, if both a longer and a shorter move, or an equal one, are known."""
        busy = _between([(each.distance, each.busy) for each in self.moves], distance)
        ready = _between([(each.distance, each.ready) for each in self.moves], distance)
        if not busy:
            return None
        earliest, latest = max(busy), min(ready)
        if latest - earliest > _CLOSE_SECONDS:
            return latest - (latest - earliest) / 3
        return max(earliest + _SPARE_SECONDS, latest) + _SPARE_SECONDS


def _between(points: list[_Point], distance: int) -> list[float]:
    """The times for this distance on each straight line between two of the points."""
    return [
        first + (second - first) * (distance - near) / ((far - near) or 1)
        for near, first in points
        for far, second in points
        if near <= distance <= far
    ]
