"""The samples of bursts, put together from the blocks that arrive as events. No Qt."""

import csv
from collections import deque
from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np

from protocols.plain import iso_time

MOST_SAMPLES = 1_000_000
_GAP_SECONDS = 1.0

Block = dict[str, Any]
"""Arrays by the name of their attribute."""


class Recording:
    """All series of a block carry one timestamp. `times` names the series of sample times."""

    def __init__(self, times: str) -> None:
        self.times = times
        self.count = 0
        self.dropped = 0
        """The oldest samples, which had to make room."""
        self._blocks: deque[Block] = deque()
        self._stamp = 0.0

    def add(self, name: str, stamp: float, values: Sequence[float]) -> None:
        if stamp < self._stamp or not values:
            return  # A read has repeated a block.
        if stamp > self._stamp:
            self._stamp = stamp
            self._blocks.append({})
        if self._blocks and name not in self._blocks[-1]:
            self._blocks[-1][name] = np.array(values, float)
            self.count += len(values) if name == self.times else 0
        while self.count > MOST_SAMPLES:
            oldest = len(self._blocks.popleft().get(self.times, ()))
            self.count, self.dropped = self.count - oldest, self.dropped + oldest

    def clear(self) -> None:
        self._blocks.clear()
        self.count = self.dropped = 0

    def blocks(self) -> list[Block]:
        """A copy that another thread may use."""
        return [dict(block) for block in self._blocks if self.times in block]

    def latest(self, name: str, seconds: float) -> tuple[Any, Any]:
        """Times and values of a series' last seconds, with NaN where samples did not come."""
        parts: list[Any] = []
        for block in reversed(self._blocks):
            if name in block and self.times in block:
                times = block[self.times]
                if parts and times[-1] < parts[0][0, -1] - seconds:
                    break
                if parts and times[-1] < parts[-1][0, 0] - _GAP_SECONDS:
                    parts.append(np.array([[times[-1]], [np.nan]]))
                parts.append(np.array([times, block[name]]))
        times, values = np.hstack(parts[::-1]) if parts else np.empty((2, 0))
        return times, values


def write_csv(file: TextIO, blocks: list[Block], times: str, headings: dict[str, str]) -> int:
    """Writes those of the series in `headings` that have samples. Returns the number of rows."""
    names = [name for name in headings if any(name in block for block in blocks)]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["Time", *(headings[name] for name in names)])
    for block in blocks:
        empty = [""] * len(block[times])
        columns = [block[name].tolist() if name in block else empty for name in names]
        writer.writerows(zip(map(iso_time, block[times]), *columns, strict=True))
    return sum(len(block[times]) for block in blocks)
