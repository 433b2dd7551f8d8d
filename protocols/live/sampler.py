"""Takes samples, and knows which values an action or a change of health has outdated."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from protocols.driver import Driver, StillLoadingError
from protocols.errors import BusyError, LineBusyError, LinkError
from protocols.health import Condition
from protocols.line import current_call
from protocols.live.lock import InstrumentLock
from protocols.live.outbox import Outbox
from protocols.live.samples import Sample, sample_of, take_sample
from protocols.live.schedule import Schedule
from protocols.parameter import Kind, Parameter, relatives

Parameters = set[Parameter[Any]]
_MEASURED = (Kind.READING, Kind.POSITION)
QUICK_SECONDS = 0.1


@functools.cache
def _relatives_in(driver_class: type[Driver]) -> dict[Parameter[Any], Parameters]:
    return relatives(driver_class.declared(Parameter).values())


class Sampler:
    """Call a method that may talk to the instrument only while you have the turn."""

    def __init__(
        self,
        driver: Driver,
        outbox: Outbox,
        schedule: Schedule,
        lock: InstrumentLock,
        now: Callable[[], float],
    ) -> None:
        self._driver = driver
        self._outbox = outbox
        self._schedule = schedule
        self._lock = lock
        self._now = now
        self._relatives = _relatives_in(type(driver))
        self._from_instrument = [p for p in self._relatives if p.kind is not Kind.DIAGNOSTIC]
        self._read_in_turn: dict[Parameter[Any], int] = {}
        self.quick: Parameters = set()
        """The values that have once been read within `QUICK_SECONDS`."""

    def batches(self, parameters: Iterable[Parameter[Any]]) -> Iterator[list[Parameter[Any]]]:
        """The values in groups that one turn reads: those of one register, or of one block."""
        batches: dict[int, list[Parameter[Any]]] = {}
        for each in parameters:
            key = 0 if each.streamed else id(self._relatives.get(each, each))
            batches.setdefault(key, []).append(each)
        return iter(batches.values())

    def take_unasked(self) -> None:
        for parameter, value, at in self._driver.take_unasked():
            if parameter.kind is Kind.DIAGNOSTIC or self._driver.link.is_up:
                self._outbox.add(parameter, sample_of(self._driver, parameter, value), at)

    def changed_with(self, changes: Iterable[Parameter[Any]] | None) -> Parameters:
        """What an action on `changes` may have changed. None means everything."""
        if changes is None:
            return set(self._from_instrument)
        changed = set(filter(self._driver.is_changing, self._from_instrument))
        return changed.union(*(self._relatives.get(each, ()) for each in changes))

    def changed_between(self, before: Condition, after: Condition) -> Parameters:
        """The values to renew when the condition changes. Also schedules reads that were missed."""
        if moving := self.changed_with(()):
            return moving
        self._schedule.request(self.missing(*Kind), self._now())
        kinds = (Kind.POSITION,) if before is Condition.MOVING else _MEASURED
        return {each for each in self._relatives if each.kind in kinds}

    def missing(self, *kinds: Kind) -> list[Parameter[Any]]:
        """The watched or kept values that are unread, or whose read met a busy or broken link."""
        return [
            each
            for each in self._from_instrument
            if each.kind in kinds and (each in self._schedule.periods or self._driver.keeps(each))
            if not (last := self._outbox.latest.get(each))
            or isinstance(last.error, BusyError | LinkError)
        ]

    def renew(self, outdated: Parameters) -> None:
        """Drop these samples. Urgent watched values are read again now, the others soon."""
        driver, periods, later = self._driver, self._schedule.periods, []
        for each in filter(outdated.__contains__, self._relatives):
            last = self._outbox.drop(each)
            is_urgent = periods.get(each) or each.kind in _MEASURED or not driver.link.is_up
            if last and last.has_value and driver.is_changing(each):
                self._outbox.add(each, sample_of(driver, each, last.value))
            elif each in periods and is_urgent:
                sample = self._outbox.add(each, take_sample(driver, each))
                later += [each] * isinstance(sample.error, LinkError | StillLoadingError)
            elif each in periods or (each.kind is not Kind.DIAGNOSTIC and driver.keeps(each)):
                later.append(each)
        if driver.link.is_up:
            self._schedule.request(later, self._now())

    def read(self, parameter: Parameter[Any], asked_in: float = math.inf) -> Sample:
        """Read a value, unless it has been read since the turn number `asked_in`.

        If the instrument is too busy, this returns the last sample with its own time.
        """
        last = self._outbox.latest.get(parameter)
        if last and last.error is None and self._read_in_turn.get(parameter, 0) > asked_in:
            return last
        held = last if last and last.has_value else None
        if held and not self._driver.is_worth_asking(parameter):
            return held
        began_at, sample = self._now(), take_sample(self._driver, parameter)
        if parameter.streamed:  # Listeners have had each block once, as it came.
            return held if held and sample.has_value else replace(sample, time=self._outbox.now())
        if error := sample.error:
            call = current_call()
            if isinstance(error, StillLoadingError) or (
                isinstance(error, LineBusyError) and (call.has_client or call.gives_way)
            ):
                raise error  # It is about the call, and says nothing of the value.
            if held and isinstance(error, BusyError):
                return held
        elif self._now() - began_at < QUICK_SECONDS:
            self.quick.add(parameter)
        if parameter.kind is not Kind.DIAGNOSTIC:
            self._read_in_turn[parameter] = self._lock.turns
        return self._outbox.add(parameter, sample)
