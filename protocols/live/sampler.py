"""Takes samples, and knows which values an action or a change of health has outdated."""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from protocols.driver import Driver, StillLoadingError
from protocols.errors import BusyError, LineBusyError, LinkError
from protocols.health import Condition
from protocols.line import current_call
from protocols.live.journal import Journal
from protocols.live.samples import Sample, sample_of, take_sample
from protocols.live.schedule import Schedule
from protocols.live.turns import Turns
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
        journal: Journal,
        schedule: Schedule,
        turns: Turns,
        now: Callable[[], float],
    ) -> None:
        self._driver = driver
        self._journal = journal
        self._schedule = schedule
        self._turns = turns
        self._now = now
        self._relatives = _relatives_in(type(driver))
        self._from_instrument = [p for p in self._relatives if p.kind is not Kind.DIAGNOSTIC]
        self._read_in_turn: dict[Parameter[Any], int] = {}
        self.quick: Parameters = set()
        """The values that the background thread has once read within `QUICK_SECONDS`."""

    def batches(self, parameters: Iterable[Parameter[Any]]) -> Iterator[list[Parameter[Any]]]:
        """The values in groups that one turn reads: those of one register, or of one block."""
        batches: dict[int, list[Parameter[Any]]] = {}
        for each in parameters:
            key = 0 if each.streamed else id(self._relatives.get(each, each))
            batches.setdefault(key, []).append(each)
        return iter(batches.values())

    def shared(self, parameter: Parameter[Any], asked_in: int) -> Sample:
        """Reuse a sample taken after the turn number `asked_in`, or else read the value now."""
        last = self._journal.latest.get(parameter)
        if last and last.error is None and self._read_in_turn.get(parameter, 0) > asked_in:
            return last
        return self.read(parameter)

    def read_as_planned(self, parameter: Parameter[Any]) -> list[threading.Event]:
        """Do a scheduled read. Returns the event on which others wait for it, if any."""
        began_at, line = self._now(), self._driver.link.line
        last = self._journal.latest.get(parameter)
        sample, now = self.read(parameter), self._now()
        if sample is not last and sample.error is None and now - began_at < QUICK_SECONDS:
            self.quick.add(parameter)
        # The units of a bus share its spare time.
        cost = (now - began_at) * (len(line.units) if line else 1)
        return self._schedule.note_read(parameter, now, cost)

    def take_unasked(self) -> None:
        for parameter, value, at in self._driver.take_unasked():
            if parameter.kind is Kind.DIAGNOSTIC or self._driver.link.is_up:
                self._journal.add(parameter, sample_of(self._driver, parameter, value), at)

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
            if not (last := self._journal.latest.get(each))
            or isinstance(last.error, BusyError | LinkError)
        ]

    def renew(self, outdated: Parameters) -> None:
        """Drop these samples. Urgent watched values are read again now, the others soon."""
        driver, periods, later = self._driver, self._schedule.periods, []
        for each in filter(outdated.__contains__, self._relatives):
            last = self._journal.latest.pop(each, None)
            is_urgent = periods.get(each) or each.kind in _MEASURED or not driver.link.is_up
            if last and last.has_value and driver.is_changing(each):
                self._journal.add(each, sample_of(driver, each, last.value))
            elif each in periods and is_urgent:
                sample = self._journal.add(each, take_sample(driver, each))
                later += [each] * isinstance(sample.error, LinkError | StillLoadingError)
            elif each in periods or (each.kind is not Kind.DIAGNOSTIC and driver.keeps(each)):
                later.append(each)
        if driver.link.is_up:
            self._schedule.request(later, self._now())

    def read(self, parameter: Parameter[Any]) -> Sample:
        """Read a value. If the instrument is too busy, return the last sample with its own time."""
        last = self._journal.latest.get(parameter)
        held = last if last and last.has_value else None
        if held and not self._driver.is_worth_asking(parameter):
            return held
        sample, call = take_sample(self._driver, parameter), current_call()
        if parameter.streamed:  # Listeners have had each block once, as it came.
            return held if held and sample.has_value else replace(sample, time=self._journal.now())
        is_about_the_call = isinstance(sample.error, StillLoadingError) or (
            isinstance(sample.error, LineBusyError) and (call.has_client or call.gives_way)
        )
        if sample.error and is_about_the_call:
            raise sample.error
        if held and isinstance(sample.error, BusyError):
            return held
        self._read_in_turn[parameter] = (
            0 if parameter.kind is Kind.DIAGNOSTIC else self._turns.count
        )
        return self._journal.add(parameter, sample)
