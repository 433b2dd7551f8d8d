"""The queue that dates an instrument's samples, and hands all news to listeners in one order."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from protocols.health import Health
from protocols.live.actions import Report
from protocols.live.samples import Sample
from protocols.parameter import Parameter

_TICK = 1e-6
"""The least step between two times that a control system can tell apart."""
LEAST_STEP = 0.05
"""A smaller jump between the two clocks may be only the time that it takes to read them."""


class Clock(Protocol):
    """The functions of the module `time` that `Live` uses, so that tests can replace them."""

    def monotonic(self) -> float: ...

    def time(self) -> float: ...


class Listener:
    """Override what you need. Calls come one at a time and in order, from any thread."""

    def on_sample(self, parameter: Parameter[Any], sample: Sample) -> None:
        """Gets every new sample, whoever asked for it."""

    def on_health(self, health: Health) -> None:
        """Gets each change of health, after the watched values that changed with it."""

    def on_action(self, report: Report) -> None:
        """Gets the start and the end of each action, after the health that changed with it."""

    def on_options(self, changed: dict[str, Any]) -> None:
        """Gets the options that the driver has changed, and needs again after a restart."""

    def on_tick(self) -> None:
        """Runs about once a second."""


class Outbox:
    """Entries are added while their author has the instrument. `tell` delivers them afterwards."""

    def __init__(self, listeners: Sequence[Listener], clock: Clock) -> None:
        self.latest: dict[Parameter[Any], Sample] = {}
        """The last sample of each value. An action or an outage removes those it outdates."""
        self._listeners = listeners
        self._clock = clock
        self._epoch = clock.time() - clock.monotonic()
        self._time = 0.0
        self._untold: deque[Callable[[], None]] = deque()
        self._writing = threading.RLock()
        self._telling = threading.RLock()

    def now(self) -> float:
        """The wall clock's time. It goes backwards only when that clock is set back."""
        with self._writing:
            before, now = self._clock.monotonic(), self._clock.time()
            least = now - self._clock.monotonic() - self._epoch
            if least > LEAST_STEP or now - before - self._epoch < -LEAST_STEP:
                self._follow_step(least)
            return max(now, self._time + _TICK)

    def add(self, parameter: Parameter[Any], sample: Sample, at: float | None = None) -> Sample:
        """Give a sample its time, which by default is now."""
        with self._writing:
            time, last = self.now(), self.latest.get(parameter)
            if at is not None:
                time = min(at, time)
                if last and time <= last.time and not parameter.streamed:
                    return last
            self._time = max(self._time, time)
            is_news = (
                at is not None or last is None or (last.error is None) != (sample.error is None)
            )
            dated = Sample(sample.value, sample.quality, sample.error, time, sample.target, is_news)
            self._keep(parameter, dated)
            return dated

    def drop(self, parameter: Parameter[Any]) -> Sample | None:
        with self._writing:
            return self.latest.pop(parameter, None)

    def note(self, entry: Callable[[Listener], None]) -> None:
        self._untold.extend([partial(entry, listener) for listener in self._listeners])

    def then(self, work: Callable[[], None]) -> None:
        """Run `work` once the listeners have had every entry so far."""
        self._untold.append(work)

    def tell(self) -> None:
        """Returns once the listeners have had every entry so far."""
        with self._telling:
            while self._untold:
                try:
                    self._untold.popleft()()
                except (Exception, SystemExit):
                    logging.getLogger(__name__).exception("A listener has failed.")

    def _keep(self, parameter: Parameter[Any], sample: Sample) -> None:
        self.latest[parameter] = sample
        self.note(lambda listener: listener.on_sample(parameter, sample))

    def _follow_step(self, seconds: float) -> None:
        """The clock has been set. What we still hold keeps its age, so it needs a new date."""
        self._epoch += seconds
        self._time += seconds
        for parameter, sample in list(self.latest.items()):
            dated = replace(sample, time=sample.time + seconds, is_news=True)
            if parameter.streamed:  # Listeners get each block only once.
                self.latest[parameter] = dated
            else:
                self._keep(parameter, dated)
