"""The lens's choices."""

from enum import Enum


class ZoomMode(Enum):
    """The lens has no register for the mode. A move adds this value to its zoom position."""

    FAST = 0
    CONTINUOUS = 1000
