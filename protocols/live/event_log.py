"""One dated line for each event, with floods held back."""

import logging
import math
from collections import Counter
from collections.abc import Hashable

from protocols.plain import iso_time

_PERIOD_SECONDS = 60.0
_MOST_LINES = 5
"""Of one topic in a period. Each topic counts apart, so that a scan cannot silence a trip."""
_log = logging.getLogger(__name__)


class EventLog:
    """Of the lines that it holds back it writes each topic's last, before any later line."""

    def __init__(self) -> None:
        self._ends_at = -math.inf
        self._written: Counter[Hashable] = Counter()
        self._held: dict[Hashable, tuple[float, str, int]] = {}

    def write(self, topic: Hashable, date: float, line: str, now: float) -> None:
        self.flush(now)
        if not self._written:
            self._ends_at = now + _PERIOD_SECONDS
        left_out = self._held.pop(topic)[2] + 1 if topic in self._held else 0
        self._held[topic] = date, line, left_out
        if self._written[topic] < _MOST_LINES:
            self._written[topic] += 1
            self._release()

    def flush(self, now: float) -> None:
        if now >= self._ends_at:
            self._written.clear()
            self._release()

    def _release(self) -> None:
        held, self._held = self._held, {}
        for date, line, left_out in held.values():
            note = f" ({left_out} like it left out)" if left_out else ""
            _log.info("%s %s%s", iso_time(date, "milliseconds"), line, note)
