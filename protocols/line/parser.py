"""Finds frames in a byte stream. A protocol supplies only `match`."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Generic, TypeVar

F = TypeVar("F")


class Scan(Enum):
    """Why no frame starts at the first byte."""

    INCOMPLETE = auto()
    NOISE = auto()


class Parser(Generic[F]):
    """Skips noise, and holds less than `longest` bytes once `next_frame` has given None.

    `match` gets up to `longest` bytes, never none. It returns the frame that starts at the
    first of them and that frame's length, or a `Scan`.
    """

    def __init__(self, match: Callable[[bytes], tuple[F, int] | Scan], longest: int) -> None:
        self._match = match
        self.longest = longest
        self.pending = bytearray()
        self.skipped = 0

    def feed(self, data: bytes) -> None:
        self.pending += data

    def next_frame(self, *, ended: bool = False) -> F | None:
        """The next frame, if any. With `ended`, an incomplete frame counts as noise."""
        while self.pending:
            window = bytes(self.pending[: self.longest])
            found = self._match(window)
            if not isinstance(found, Scan):
                del self.pending[: found[1]]
                return found[0]
            if found is Scan.INCOMPLETE and not ended and len(window) < self.longest:
                return None
            del self.pending[0]
            self.skipped += 1
        return None
