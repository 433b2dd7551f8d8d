"""Joins one device's records to its live instrument."""

import functools
import json
import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from device_servers.epics import access, alarms, tuning
from device_servers.epics.command import CommandRecords
from device_servers.epics.output import Given
from device_servers.epics.plan import LONGEST_NAME, DevicePlan, Names
from device_servers.epics.records import NO_ALARM, Alarm
from device_servers.epics.senders import ClientPut
from device_servers.epics.shapes import shape_of, text
from device_servers.epics.state import StateFile
from device_servers.epics.table import Table
from device_servers.epics.value import ValueRecords
from protocols.codec import FLAG, INTEGER, Choice, number
from protocols.driver import StillLoadingError
from protocols.errors import (
    BusyError,
    InstrumentError,
    InvalidValueError,
    LineBusyError,
    LinkError,
    reason_of,
)
from protocols.health import Condition, Health, Unasked
from protocols.live import Listener, Live, Sample, history
from protocols.live.actions import MOST_BYTES, Report
from protocols.live.supervisor import CONNECTING
from protocols.parameter import Kind, Parameter

_RANGE_SECONDS = 0.5
_log = logging.getLogger(__name__)


class Device(Listener):
    """Making it declares the records. `start` needs the IOC to be running."""

    def __init__(
        self, plan: DevicePlan, names: Names, state_folder: Path, spare_period: float
    ) -> None:
        self._plan = plan
        self.state_file = StateFile(state_folder, plan)
        options: dict[str, Any] = self.state_file.options
        driver = plan.catalog.driver_class(name=plan.name, **options)
        self._history = history.History(plan.name)
        self._live = live = Live(driver, self, spare_period=spare_period, history=self._history)
        self._health = live.health
        self._shown: Health | None = None
        self._shown_revision: object = None
        self._showing_history = threading.Lock()
        self._closed = threading.Event()
        self._ranges_are_stale = threading.Event()
        own = {"description": plan.description} if plan.description else {}
        self._description = json.dumps(plan.catalog.description(driver) | own)

        self._ticked_at = time.time()

        self._table = table = Table(plan, names)
        self._state = table.input("State", shape_of(Choice(Condition)), "The instrument's state")
        self._status = table.input("Status", text(), "The state's cause, and what to check")
        self._state.mark_for_archive()
        self._done = table.input("Done", shape_of(FLAG), "False during a move")
        self._write_error = table.input("WriteError", text(), "Why the last put failed, if it did")
        self._pending = table.input(
            "PendingReads", shape_of(INTEGER), "Values that wait their turn"
        )
        self._describe = table.input(
            "Describe", text(len(self._description) + 1), "The kind of each value, as JSON"
        )
        self._outcomes = table.input(
            "Outcomes", text(MOST_BYTES), "How recent puts have ended, as JSON"
        )
        self._events = table.input("History", text(history.MOST_BYTES), "Recent events, as JSON")
        self._state_since = table.input(
            "StateSince", shape_of(number(0.1), "s"), "When State changed, in Unix time"
        )
        self._refresh = table.output(
            "Refresh",
            text(LONGEST_NAME + 1),
            "Put a value's name to have it read now",
            lambda given: functools.partial(self._read_now, given),
            ASG=access.REFRESH,
        )
        self._values = {
            parameter: ValueRecords(table, live, self._put, parameter, value, self.state_file)
            for parameter, value in plan.values.items()
        }
        self._commands = [
            CommandRecords(table, live, self._put, method, plan.catalog.commands[name])
            for name, method in plan.catalog.methods.items()
        ]

    def start(self) -> None:
        self._describe.show(self._description)
        self._outcomes.show(self._live.actions.as_json())
        self._write_error.show("")
        self._refresh.show("")
        self._history.note("The IOC has started.")
        self._show_health()
        self._show_history()
        for value in self._values.values():
            value.start()
        for command in self._commands:
            command.start()
        self._live.start()
        threading.Thread(target=self._follow_ranges, name="ranges", daemon=True).start()

    @property
    def has_first_values(self) -> bool:
        """Or the first attempt to connect has failed."""
        return self._health != CONNECTING and not self._live.pending_reads

    def close(self) -> None:
        self._closed.set()
        self._ranges_are_stale.set()
        self._live.close()
        if self.state_file.trouble:
            self.state_file.store({})

    def on_field_put(self, put: ClientPut) -> None:
        self._history.note(put.words.removeprefix(self._plan.prefix), put.client)
        tuning.keep(self.state_file, self._plan.prefix, put)

    def on_sample(self, parameter: Parameter[Any], sample: Sample) -> None:
        if parameter in self._values:
            self._values[parameter].show(sample)
        if sample.is_news and parameter.kind in (Kind.IDENTITY, Kind.SETTING, Kind.CALIBRATION):
            self._ranges_are_stale.set()

    def on_health(self, health: Health) -> None:
        if self._health.condition is Condition.UNKNOWN:
            self._ranges_are_stale.set()
        self._health = health
        self._show_health()

    def on_action(self, report: Report) -> None:
        self._outcomes.show(self._live.actions.as_json())

    def on_options(self, changed: dict[str, Any]) -> None:
        self.state_file.store(changed)
        self._show_health()

    def on_tick(self) -> None:
        before, self._ticked_at = self._ticked_at, time.time()
        if self._ticked_at < before:  # The clock has been set back.
            self._table.redate()
        self._pending.show(self._live.pending_reads)
        self._show_history()
        if self.state_file.trouble:
            self.on_options({})

    def _show_health(self) -> None:
        condition, status = self._health
        if trouble := self.state_file.trouble:
            status += f" {trouble} The IOC keeps trying; do not stop it until then."
            condition = Condition.ALARM if condition in (Condition.ON, Condition.OFF) else condition
        if self._shown == (condition, status):
            return
        is_unasked = isinstance(self._health, Unasked)
        state = alarms.UNASKED if is_unasked else alarms.OF_CONDITION.get(condition, NO_ALARM)
        self._shown = Health(condition, status)
        if not self._closed.is_set():
            self._history.note_health(self._shown)
        self._state_since.show(self._history.state_since)
        self._status.show(status)
        self._state.show(condition, state)
        # A move that has outlasted its timeout is a FAULT, and still not done.
        is_stuck = condition is Condition.FAULT and any(
            map(self._live.driver.is_changing, self._values)
        )
        if condition is Condition.UNKNOWN:
            self._done.show(None, state)
        else:
            self._done.show(condition is not Condition.MOVING and not is_stuck)

    def _show_history(self) -> None:
        """Only at a tick or on request, because the text is long enough to slow a scan."""
        with self._showing_history:
            if (revision := self._history.revision) != self._shown_revision:
                self._shown_revision = revision
                self._events.show(self._history.as_json())
                self._state_since.show(self._history.state_since)

    def _put(self, name: str, work: Callable[[Given], object], given: Given) -> Alarm:
        try:
            with self._live.actions.named(name, given.client):
                work(given)
        except Exception as error:
            if not isinstance(error, InstrumentError):
                _log.exception("The put to %s%s has failed.", self._plan.prefix, name)
            self._write_error.show(f"{name}: {reason_of(error)}: {error}")
            return alarms.of_write(error)
        self._write_error.show("")
        return NO_ALARM

    def _read_now(self, given: Given) -> Alarm:
        """It is no write, so it leaves WriteError alone."""
        name = None if given.is_dropped else given.value
        if name == "History":
            self._shown_revision = None  # The text also tells the IOC's present time.
            self._show_history()
            return NO_ALARM
        named = [each for each, value in self._plan.values.items() if value.name == name]
        if not named:
            return alarms.of_write(InvalidValueError())
        (sample,) = self._live.read(*named)
        # Any other error shows in the value's own record.
        if isinstance(sample.error, LineBusyError | StillLoadingError):
            return alarms.of_write(sample.error)
        return NO_ALARM

    def _follow_ranges(self) -> None:
        """In a thread of its own, because a listener must not wait for the instrument."""
        while self._ranges_are_stale.wait() and not self._closed.wait(_RANGE_SECONDS):
            self._ranges_are_stale.clear()
            for value in self._values.values():
                try:
                    value.read_range()
                except (BusyError, LinkError):
                    self._ranges_are_stale.set()
                    break
                except InstrumentError:
                    continue  # This model lacks the value, as its readback says.
