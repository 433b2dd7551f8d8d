"""Remembers which questions a controller leaves unanswered, so that they are asked rarely."""

import time
from collections import Counter

from protocols.errors import NotSupportedError

_FAILURES_BEFORE_PAUSING = 4
_PAUSES = (5.0, 15.0, 60.0)
"""Seconds. They end because the command set can be changed at the front panel at any time."""


class Unanswered:
    def __init__(self) -> None:
        self._failures: Counter[int] = Counter()
        self._pauses: dict[int, tuple[float, NotSupportedError]] = {}

    def count_failure(self, code: int) -> int:
        """Returns how often in a row this command has now failed."""
        self._failures[code] += 1
        return self._failures[code]

    def note_missing(self, code: int, error: NotSupportedError) -> None:
        """The last failure suggests that the controller lacks this command."""
        step = min(self._failures[code] - _FAILURES_BEFORE_PAUSING, len(_PAUSES) - 1)
        if step >= 0:
            self._pauses[code] = (time.monotonic() + _PAUSES[step], error)

    def note_answer(self, code: int) -> None:
        del self._failures[code]
        self._pauses.pop(code, None)

    def require_worth_asking(self, code: int) -> None:
        until, error = self._pauses.get(code, (0.0, None))
        if error and time.monotonic() < until:
            raise NotSupportedError(str(error)) from error.__cause__
