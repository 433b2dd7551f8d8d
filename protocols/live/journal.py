"""The queue that hands an instrument's samples and health to its listeners in a fixed order."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from protocols.health import Health
from protocols.live.samples import Sample
from protocols.parameter import Parameter

_TICK = 1e-6
"""The least step between two times that a control system can tell apart."""


class Listener:
    """Override what you need. Calls come one at a time and in order, from any thread."""

    def on_sample(self, parameter: Parameter[Any], sample: Sample) -> None:
        """Gets every new sample, whoever asked for it."""

    def on_health(self, health: Health) -> None:
        """Gets each change of health, after the watched values that changed with it."""

    def on_options(self, changed: dict[str, Any]) -> None:
        """Gets the options that the driver has changed, and needs again after a restart."""

    def on_tick(self) -> None:
        """Runs about once a second."""


class Journal:
    """Entries are added while their author has the turn. `tell` delivers them afterwards."""

    def __init__(self, listeners: Sequence[Listener], wall_time: Callable[[], float]) -> None:
        self.latest: dict[Parameter[Any], Sample] = {}
        """The last sample of each value. An action or an outage removes those it outdates."""
        self._listeners = listeners
        self._wall_time = wall_time
        self._time = 0.0
        self._untold: deque[tuple[Listener, Callable[[Listener], None]]] = deque()
        self._writing = threading.Lock()
        self._telling = threading.RLock()

    def now(self) -> float:
        return max(self._wall_time(), self._time + _TICK)

    def add(self, parameter: Parameter[Any], sample: Sample, at: float | None = None) -> Sample:
        """Give a sample its time, which by default is now and never goes backwards."""
        with self._writing:
            last = self.latest.get(parameter)
            if at is None:
                time = self.now()
            elif last is None or last.time < at or parameter.streamed:
                time = at
            else:
                return last
            self._time = max(self._time, time)
            is_news = (
                at is not None or last is None or (last.error is None) != (sample.error is None)
            )
            dated = Sample(sample.value, sample.quality, sample.error, time, sample.target, is_news)
            self.latest[parameter] = dated
            self.note(lambda listener: listener.on_sample(parameter, dated))
            return dated

    def note(self, entry: Callable[[Listener], None]) -> None:
        self._untold.extend([(listener, entry) for listener in self._listeners])

    def tell(self) -> None:
        """Returns once the listeners have had every entry so far."""
        with self._telling:
            while self._untold:
                listener, entry = self._untold.popleft()
                try:
                    entry(listener)
                except Exception:
                    logging.getLogger(__name__).exception("A listener has failed.")
