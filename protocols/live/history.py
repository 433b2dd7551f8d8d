"""An instrument's recent events: changes of State, outages, actions, and what its driver noticed.

Events that are alike share a topic. When there are too many, the largest topic loses its oldest,
so that a scan or a flapping link pushes out only its own kind.
"""

import json
import math
import re
import threading
import time
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

from protocols.health import Condition, Health
from protocols.live.actions import Report
from protocols.live.event_log import EventLog
from protocols.live.outbox import LEAST_STEP, Clock
from protocols.live.supervisor import CONNECTING
from protocols.plain import as_ascii, as_duration

FORMAT = 1
_KEPT = {True: 50, False: 100}
"""Of actions, and of all other events."""
_LONGEST_NAME, _LONGEST_TEXT, _LONGEST_CLIENT = 60, 400, 80
MOST_BYTES = sum(_KEPT.values()) * (_LONGEST_NAME + _LONGEST_TEXT + _LONGEST_CLIENT + 120)
"""Of `as_json`."""
_FIRST_WORDS = 30
_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")


class Event(NamedTuple):
    time: float
    kind: str
    """state, action or note."""
    name: str
    """Of the new State, or of the attribute or command."""
    text: str
    """The whole event in words, on one line."""
    client: str = ""
    outage: float | None = None
    """The seconds of the outage that ended with it."""

    @property
    def words(self) -> str:
        return f"{self.text} (from {self.client})" if self.client else self.text


class History:
    """Safe to use from any thread. It may serve one `Live` after another, as across Init.

    It holds monotonic times and dates them when asked, so dates follow a clock that is set.
    """

    def __init__(self, name: str, clock: Clock = time) -> None:
        self._name, self._clock = name, clock
        self._lock = threading.RLock()
        self._log = EventLog()
        self._shelves: dict[bool, dict[Hashable, deque[Event]]] = {key: {} for key in _KEPT}
        self._count = 0
        self._epoch = -math.inf
        self._health, self._since = CONNECTING, clock.monotonic()
        self._last_known = Condition.UNKNOWN
        self._is_in_outage = False
        """The State is UNKNOWN, and not just because of a start or an Init."""

    @property
    def state_since(self) -> float:
        """When the State last changed, in seconds since the epoch."""
        return self._date(self._since)

    @property
    def revision(self) -> Hashable:
        """Changes whenever the events or their dates do."""
        return self._count, self._follow_clock()

    def events(self) -> list[Event]:
        """The oldest first."""
        with self._lock:
            kept = [e for shelf in self._shelves.values() for each in shelf.values() for e in each]
            kept.sort(key=lambda each: each.time)
            return [each._replace(time=self._date(each.time)) for each in kept]

    def as_json(self) -> str:
        with self._lock:
            events = [each._asdict() for each in self.events()]
            dropped = self._count - len(events)
        now = self._clock.time()
        return json.dumps({"format": FORMAT, "now": now, "dropped": dropped, "events": events})

    def note(self, text: str, client: str = "") -> None:
        """Something that is neither a change of State nor an action."""
        self._add(Event(self._clock.monotonic(), "note", "", text, client), _gist(text))

    def note_action(self, report: Report, seconds_ago: float = 0.0) -> None:
        what = f"{report.name} {report.arguments}".rstrip()
        verdict = report.verdict.lower().replace("_", " ")
        text = f"{what}: {verdict}. {report.text}".rstrip()
        at = self._clock.monotonic() - seconds_ago
        self._add(
            Event(at, "action", report.name, text, report.client), (report.name, report.verdict)
        )

    def note_health(self, health: Health) -> None:
        """It is an event if the State has changed, or the cause of an ALARM or a FAULT."""
        with self._lock:
            before, self._health = self._health, health
            (state, cause), now, outage = health, self._clock.monotonic(), None
            if state is not before.condition:
                outage = round(now - self._since, 3) if self._is_in_outage else None
                self._since, self._is_in_outage = now, False
            elif not _has_new_cause(before, health):
                return
            after = "" if outage is None else f" after an outage of {as_duration(outage)}"
            event = Event(now, "state", state.name, f"{state.name}{after}: {cause}", "", outage)
            if state is Condition.UNKNOWN:
                self._is_in_outage |= health != CONNECTING
                self._add(event, state)
            else:  # A trip that an outage has hidden is not like a return to the same State.
                self._add(event, (self._last_known, state, _gist(cause)))
                self._last_known = state

    def flush(self, *, is_last: bool = False) -> None:
        """Call it now and then, so that the log tells of what it has held back."""
        with self._lock:
            self._log.flush(math.inf if is_last else self._clock.monotonic())

    def _add(self, event: Event, topic: Hashable) -> None:
        event = event._replace(
            name=_fit(event.name, _LONGEST_NAME),
            text=_fit(event.text, _LONGEST_TEXT),
            client=_fit(event.client, _LONGEST_CLIENT),
        )
        is_action = event.kind == "action"
        with self._lock:
            self._count += 1
            shelf = self._shelves[is_action]
            shelf.setdefault(topic, deque()).append(event)
            if sum(map(len, shelf.values())) > _KEPT[is_action]:
                largest = max(shelf, key=lambda each: (len(shelf[each]), -shelf[each][0].time))
                shelf[largest].popleft()
                if not shelf[largest]:
                    del shelf[largest]
            subject = f"{self._name} is" if event.kind == "state" else self._name
            line = f"{subject} {event.words}"
            self._log.write(topic, self._date(event.time), line, self._clock.monotonic())

    def _date(self, at: float) -> float:
        return math.floor(1000 * min(self._follow_clock() + at, self._clock.time())) / 1000

    def _follow_clock(self) -> float:
        """The date of monotonic time 0. It holds still unless the clock is set."""
        before, now, after = self._clock.monotonic(), self._clock.time(), self._clock.monotonic()
        if not now - after - LEAST_STEP < self._epoch < now - before + LEAST_STEP:
            self._epoch = now - after
        return self._epoch


def _has_new_cause(before: Health, now: Health) -> bool:
    if now.condition is Condition.UNKNOWN:  # Each attempt to connect may fail in other words.
        return before == CONNECTING != now
    is_trouble = now.condition in (Condition.ALARM, Condition.FAULT)
    return is_trouble and _NUMBER.sub("", before.text) != _NUMBER.sub("", now.text)


def _gist(text: str) -> str:
    return _NUMBER.sub("", text)[:_FIRST_WORDS]


def _fit(text: str, length: int) -> str:
    """One line of ASCII that takes at most `length` bytes in JSON."""
    whole = as_ascii(text)
    text = whole[:length]
    while (excess := len(json.dumps(text)) - length) > 0:
        text = text[: -math.ceil(excess / 2)]
    return text if text == whole else f"{text[:-3]}..."
