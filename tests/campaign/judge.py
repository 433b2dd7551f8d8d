"""What was true at one simulated instrument, and whether clients were told so."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from tango import AttrQuality, DeviceAttribute

from tests.support import Events
from tests.support.subject import Subject

_EXCHANGE_SECONDS = 1.0
"""A value's timestamp is the end of its exchange. The instrument sent it up to this much before."""
_AFTER_SECONDS = 0.2
"""For this long after a move, the position that ended it may still answer reads."""


@dataclass
class _Spell:
    truth: Any
    began_at: float
    ended_at: float = math.inf


class Judge:
    """It judges at the end, because a read can overlap a change whose result is not yet known."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._spells = {name: [_Spell(subject.truth(name), 0.0)] for name in subject.profile.truths}
        self._busy: list[_Spell] = []
        self._reads: list[tuple[DeviceAttribute, float, float]] = []

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Within the block, both the old and the new values count as true."""
        began_at = time.time()
        yield
        for name, spells in self._spells.items():
            if (truth := self._subject.truth(name)).expected != spells[-1].truth:
                spells[-1].ended_at = time.time()
                spells.append(_Spell(truth, began_at))

    @contextmanager
    def busy(self) -> Iterator[None]:
        """During a move or a burst, a read may give an earlier value with its own timestamp."""
        self._busy.append(spell := _Spell(None, time.time()))
        with self.changing():
            yield
        spell.ended_at = time.time() + _AFTER_SECONDS

    def was_busy(self, since: float) -> bool:
        return bool(_overlapping(self._busy, since, time.time()))

    def note_read(self, reading: DeviceAttribute, asked_at: float) -> None:
        self._reads.append((reading, asked_at, time.time()))

    def wrong_reads(self) -> Iterator[str]:
        for reading, since, until in self._reads:
            if _overlapping(self._busy, since, until):
                since = min(since, reading.time.totime()) - _EXCHANGE_SECONDS
            if truths := self._missed(reading.name, reading, since, until):
                yield f"{reading.name} read {reading.value}, not {truths}"

    def wrong_events(self, events: Events) -> Iterator[str]:
        for name in self._spells:
            for event in _with_values(events, name):
                at = event.time.totime()
                if truths := self._missed(name, event, at - _EXCHANGE_SECONDS, at):
                    yield f"{name} was pushed as {event.value}, not {truths}"

    def _missed(self, name: str, reading: DeviceAttribute, since: float, until: float) -> list[Any]:
        """What was true in that time, if the reading is none of it."""
        truths = [each.truth for each in _overlapping(self._spells[name], since, until)]
        if reading.quality == AttrQuality.ATTR_CHANGING:
            is_right = bool(_overlapping(self._busy, since, until))
        elif (tolerance := self._subject.profile.tolerances.get(name)) is None:
            is_right = reading.value in truths
        else:  # A value without a checksum may be a little off, or be marked as unconfirmed.
            is_near = any(abs(reading.value - each.expected) <= tolerance for each in truths)
            is_right = is_near or reading.quality == AttrQuality.ATTR_WARNING
        return [] if is_right else truths


def backward_events(events: Events) -> Iterator[str]:
    for name in {name for name, _ in events.log}:
        times = [each.time.totime() for each in _with_values(events, name)]
        for number, (before, after) in enumerate(pairwise(times), 2):
            if after < before:
                yield f"event {number} of {name} went back by {before - after:.6f} s"


def _with_values(events: Events, name: str) -> list[DeviceAttribute]:
    found = events.of(name)
    return [each for each in found if not isinstance(each, str) and each.value is not None]


def _overlapping(spells: list[_Spell], since: float, until: float) -> list[_Spell]:
    return [each for each in spells if each.began_at <= until and since <= each.ended_at]
