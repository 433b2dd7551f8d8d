"""The drive's error byte, and whether its position can be trusted."""

import threading
from collections.abc import Callable
from enum import IntFlag

from protocols.health import READY, Condition, Health

RESET = "The drive has been reset or has lost power."
UNSEEN_RESET = "The drive may have been reset unnoticed."


class Error(IntFlag):
    OVERCURRENT_A = 0x01
    OVERCURRENT_B = 0x02
    OVERCURRENT_HIGH_SIDE = 0x04
    UNDERVOLTAGE = 0x08
    OVERTEMPERATURE = 0x10


_RESET_BIT = 0x20
_RESERVED_BITS = 0xC0
_ERRORS = {
    Error.OVERCURRENT_A: "Overcurrent in bridge A, low side (OCA). Check the motor's wiring.",
    Error.OVERCURRENT_B: "Overcurrent in bridge B, low side (OCB). Check the motor's wiring.",
    Error.OVERCURRENT_HIGH_SIDE: "Overcurrent on the high side (OCHS). Check the motor's wiring.",
    Error.UNDERVOLTAGE: "Undervoltage at the motor driver (UV). Check the drive's supply.",
    Error.OVERTEMPERATURE: "Overtemperature (OT). Check the drive's cooling.",
}


class Status:
    """The drive tells of a reset only once, so it is remembered until an initialization."""

    def __init__(self) -> None:
        self._errors = 0
        self._warning = ""
        self.doubt = ""
        """Why the position is in doubt, if it is."""
        self.resets = 0
        self.reply_lost = False
        """The reply to a status read did not arrive, and may have held the reset bit."""
        self._store: Callable[[str], None] = lambda doubt: None
        self._stored = ""
        self._storing = threading.Lock()

    @property
    def health(self) -> Health:
        if not (self._errors or self._warning or self.doubt):
            return READY
        texts = [text for bit, text in _ERRORS.items() if self._errors & bit]
        condition = Condition.FAULT if texts else Condition.ALARM
        if warning := self._warning:
            texts.append(warning)
        if doubt := self.doubt:
            texts.append(f"{doubt} Its position is in doubt: run Initialize.")
        return Health(condition, " ".join(texts)) if texts else READY

    def recall(self, doubt: str, store: Callable[[str], None]) -> None:
        self.doubt = self._stored = doubt
        self._store = store

    def note_reply(self, status: bytes) -> None:
        self._errors, self._warning = status[0], ""
        if status[0] & _RESERVED_BITS or any(status[1:]):
            self._warning = (
                f"The drive reports status {status.hex(' ').upper()}, which its manual does not "
                "explain. Ask COMET what it means."
            )

    def note_unreadable(self, cause: str) -> None:
        self._warning = f"The drive's status cannot be read, so errors would go unseen. {cause}"

    def note_reset(self, error_byte: int) -> bool:
        """Latch the reset bit, and return whether it was set."""
        if was_reset := bool(error_byte & _RESET_BIT):
            self.resets += 1
            self.doubt = RESET
        return was_reset

    def suspect_reset(self) -> None:
        self.doubt = self.doubt or UNSEEN_RESET

    def save(self) -> None:
        """Storing may be slow, so never call this while holding the line."""
        with self._storing:
            if (doubt := self.doubt) != self._stored:
                self._stored = doubt
                self._store(doubt)
