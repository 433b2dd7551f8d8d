"""Tango's logging, with repeats held back."""

import time
from collections.abc import Callable

from protocols.plain import as_text

_QUIET_SECONDS = 60.0
_MOST_LINES_A_MINUTE = 20


class ThrottledLog:
    """Writes a text once a minute at most, and says how much it left out."""

    def __init__(self) -> None:
        self._written_at: dict[str, float] = {}
        self._left_out = 0

    def write(self, stream: Callable[..., None], text: str) -> None:
        now = time.monotonic()
        recent = {t: at for t, at in self._written_at.items() if now - at < _QUIET_SECONDS}
        if text in recent or len(recent) >= _MOST_LINES_A_MINUTE:
            self._left_out += 1
            return
        self._written_at = recent | {text: now}
        note = f" ({self._left_out} repeats left out)" if self._left_out else ""
        self._left_out = 0
        stream("%s", as_text(text) + note)
