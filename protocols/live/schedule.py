"""Which values are to be read in the background, and when."""

import math
import threading
from collections.abc import Iterable
from typing import Any

from protocols.parameter import Parameter

SPARE_PERIOD = 1.0
"""The shortest period of a value that is watched in the line's spare time."""
SPARE_SHARE = 0.25
"""The most of a line's time that such values take."""


class Schedule:
    """Safe to use from any thread, and never blocks for long."""

    def __init__(self, spare_period: float = SPARE_PERIOD) -> None:
        self.periods: dict[Parameter[Any], float | None] = {}
        """The period of each watched value. None means that it is read when the line is idle."""
        self.requested: dict[Parameter[Any], threading.Event] = {}
        """The values to read once. Each event is set when listeners have that sample."""
        self.is_abandoned = False
        self._requested_at: dict[Parameter[Any], float] = {}
        self._due: dict[Parameter[Any], float] = {}
        self._spare_period = spare_period
        self._spare_from = -math.inf
        self._lock = threading.Lock()

    @property
    def is_empty(self) -> bool:
        """Whether no read is planned, neither now nor later."""
        return not (self._due or self.requested)

    def watch(self, parameter: Parameter[Any], period: float | None, now: float) -> None:
        with self._lock:
            self.periods[parameter] = period
            self._due.pop(parameter, None)
            if period != math.inf:
                # Values of one register get one phase, so that they go on sharing its read.
                for each, its_period in self.periods.items():
                    if its_period == period and each.register.whole == parameter.register.whole:
                        self._due[each] = now

    def unwatch(self, parameter: Parameter[Any]) -> None:
        with self._lock:
            self.periods.pop(parameter, None)
            self._due.pop(parameter, None)

    def request(self, parameters: Iterable[Parameter[Any]], now: float) -> list[threading.Event]:
        with self._lock:
            for parameter in (wanted := list(parameters)):
                if parameter not in self.requested:
                    self.requested[parameter] = threading.Event()
                    self._requested_at[parameter] = now
            return [] if self.is_abandoned else [self.requested[each] for each in wanted]

    def abandon(self) -> None:
        """Nothing will be read any more, so free whoever waits for a read."""
        with self._lock:
            self.is_abandoned = True
            for request in self.requested.values():
                request.set()

    def due(self, now: float) -> tuple[float, list[Parameter[Any]]]:
        """When the next read is due, and all that is due by `now`, the most urgent first."""
        with self._lock:
            times, spare = dict(self._requested_at), {}
            for parameter, at in self._due.items():
                if self.periods[parameter] is None:
                    spare[parameter] = at
                else:
                    times[parameter] = min(at, times.get(parameter, at))
        first = min(times.values(), default=math.inf)
        if first > now and spare:
            first = min(first, max(min(spare.values()), self._spare_from))
            times = spare if self._spare_from <= now else {}
        return first, sorted((p for p in times if times[p] <= now), key=times.__getitem__)

    def note_read(
        self, parameter: Parameter[Any], now: float, cost: float
    ) -> list[threading.Event]:
        """Plan the next read. `cost` is the line's time that this one took."""
        with self._lock:
            due = self._due.get(parameter, math.inf)
            if due <= now and (period := self.periods[parameter]):
                # Keep to the period, and do not catch up on reads that were missed.
                self._due[parameter] = due + period if due + period > now else now + period
            elif due <= now:
                self._due[parameter] = now + self._spare_period
                self._spare_from = max(self._spare_from, now) + cost * (1 / SPARE_SHARE - 1)
            self._requested_at.pop(parameter, None)
            return [self.requested.pop(parameter)] if parameter in self.requested else []
