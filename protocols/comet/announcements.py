"""The completion answers, which the drive sends unasked when a move or initialization ends."""

import time
from collections.abc import Callable

from protocols.comet import frames
from protocols.comet.frames import Frame, Reply, Signal
from protocols.line import Wire

COMPLETIONS = frozenset({Signal.COMPLETED, Signal.INITIALIZED})


class Announcements:
    """Collects completion answers. `on_late_reply` gets the replies that nobody waits for."""

    def __init__(self, timeout: float, on_late_reply: Callable[[Reply], None]) -> None:
        self._timeout = timeout
        self._on_late_reply = on_late_reply
        self._overheard_at = 0.0
        self.forget()

    def forget(self) -> None:
        """Drop what has come so far, because it says nothing about the next move."""
        self.completions: set[Signal] = set()
        self.garbled = False
        """Damaged bytes came, which may have been a completion answer."""
        self._parser = frames.parser()

    def listen(self, wire: Wire, seconds: float) -> None:
        if data := wire.listen(seconds):
            self.overhear(data)
        elif len(self._parser.pending) > 1:
            self.garbled |= time.monotonic() - self._overheard_at > self._timeout

    def overhear(self, data: bytes) -> None:
        self._overheard_at = time.monotonic()
        self._parser.feed(data)
        for frame in iter(self._parser.next_frame, None):
            self.note(frame)
        self.garbled |= self._parser.skipped > 1  # A lone byte is just noise.

    def note(self, frame: Frame) -> None:
        if isinstance(frame, Reply):
            self._on_late_reply(frame)
        elif frame in COMPLETIONS:
            self.completions.add(frame)
