"""What our records share, and the input records."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from softioc import alarm

from device_servers.epics import base, database, senders, support
from device_servers.epics.shapes import Shape
from device_servers.epics.support import Memory

ARCHIVE = "archive"
"""The info tag of a record that is worth archiving."""
_INPUT_FIELDS = {"TSE": -2, "SIMS": "INVALID", "DISS": "INVALID"}
"""We give the time. A simulated or frozen value is not the instrument's."""
_LONGEST_MESSAGE = 39
_records: dict[int, "Record"] = {}
"""By address."""


class Alarm(NamedTuple):
    severity: int = alarm.NO_ALARM
    status: int = alarm.NO_ALARM
    message: str = ""

    def raise_in(self, record: Memory) -> None:
        record.NSEV, record.NSTA = self.severity, self.status
        record.NAMSG = self.message.encode()[:_LONGEST_MESSAGE]


class RelativeDeadband(NamedTuple):
    """EPICS has none, so it stands in for the absolute one while the record is processed."""

    field: str
    last_posted: str
    """The field that holds the value of the last event."""
    fraction: float
    absolute: float
    """As the lab's file has it, or 0. As in Tango, a change has to pass only one of the two."""

    def width(self, record: Memory) -> Any:
        held, last = getattr(record, self.field), getattr(record, self.last_posted)
        if held != self.absolute or not math.isfinite(last):  # What the site has tuned wins.
            return held
        return type(held)(min(self.fraction * abs(last), held or math.inf))


NO_ALARM = Alarm()
UNDEFINED = Alarm(alarm.INVALID_ALARM, alarm.UDF_ALARM)


def damaged_records() -> Iterator[str]:
    """Those of ours that a site's file has deleted, or whose memory it has changed."""
    return (each.name for each in _records.values() if not each._is_intact())


def after_put(record: int) -> None:
    """Once a put to the value of one of ours has ended, or will end without notice."""
    _records[record]._after_put()


def _route_put(record: int, items: base.Items, store: Callable[[], bool]) -> bool:
    if not (ours := _records.get(record)):
        return store()
    put = senders.put_under_way(record)
    is_good = ours._on_put(items, store, put.client if put else "")
    if not put or put.is_answered or put.address != record:  # Otherwise `senders` tells of its end.
        ours._after_put()
    # PVXS 1.5 crashes if a put with completion fails, so only Channel Access is told.
    return is_good or not (put and put.is_channel_access)


def _route_processing(record: int) -> int:
    ours = _records[record]
    ours._on_process(ours._memory)
    return ours._memory.success


support.register(lambda record: _records[record]._on_init(), _route_processing)
base.intercept_puts(_route_put)


class Record(ABC):
    def __init__(self, record_type: str, name: str, shape: Shape, fields: dict[str, Any]) -> None:
        self.name = name
        self._shape = shape
        self._state = UNDEFINED
        fields = {"DTYP": support.DEVICE_TYPE, **shape.fields, **fields}
        address = database.create(record_type, name, fields)
        self._memory = support.memory_of(record_type).from_address(address)
        _records[address] = self
        if shape.form:
            database.add_info(name, "Q:form", shape.form)

    def mark_for_archive(self) -> None:
        database.add_info(self.name, ARCHIVE, "Monitor")

    def show_range(self, low: float, high: float) -> None:
        with self._memory as record:
            self._display_range(record, low, high)

    def redate(self) -> None:
        """Give it the present time, if its own lies in the future."""
        with self._memory as record:
            if record.time > (now := time.time()):
                record.time = now

    def _is_intact(self) -> bool:
        made = {"DTYP": support.DEVICE_TYPE, **self._shape.fields}
        fixed = made.keys() & {"DTYP", "FTVL", "NELM"}
        return all(database.get_field(f"{self.name}.{each}") == str(made[each]) for each in fixed)

    def _on_init(self) -> None:
        """Within iocInit, and so after a site's files, which may have given it a value."""
        UNDEFINED.raise_in(self._memory)
        self._memory.apply_alarm()

    @abstractmethod
    def _on_put(self, items: base.Items, store: Callable[[], bool], client: str) -> bool:
        """As `base.OnPut`. The client is empty for a link."""

    def _after_put(self) -> None:  # noqa: B027
        """From any thread, which may or may not hold the lock."""

    @abstractmethod
    def _on_process(self, record: Memory) -> None:
        """Whatever the cause is, which may be PROC, SCAN, a link or a put to a limit."""

    def _display_range(self, record: Memory, low: float, high: float) -> None:
        if (low, high) != (record.LOPR, record.HOPR):
            kind = type(record.LOPR)
            record.LOPR, record.HOPR = kind(low), kind(high)
            record.announce_properties()

    def _converted(self, value: Any) -> Any:
        value = self._shape.blank if value is None else value
        return None if value is None else self._shape.to_epics(value)


class Input(Record):
    """Clients can tune it, but not write its value. It is INVALID until it is first shown."""

    def __init__(
        self, name: str, shape: Shape, relative: tuple[RelativeDeadband, ...] = (), **fields: Any
    ) -> None:
        super().__init__(shape.input_type, name, shape, fields | _INPUT_FIELDS)
        self._relative = relative
        self._held = self._converted(None)
        self._new_time: float | None = None

    def show(self, value: Any, state: Alarm = NO_ALARM, at: float | None = None) -> None:
        """When this returns, clients read the new value. None stands for no value."""
        value = self._converted(value)
        with self._memory as record:
            self._held = self._held if value is None else value
            self._state, self._new_time = state, at or time.time()
            tuned = [getattr(record, each.field) for each in self._relative]
            for each in self._relative:
                setattr(record, each.field, each.width(record))
            record.process()
            for each, width in zip(self._relative, tuned, strict=True):
                setattr(record, each.field, width)

    def _on_put(self, items: base.Items, store: Callable[[], bool], client: str) -> bool:
        self._memory.process_soon()  # EPICS may yet set an array's length.
        return False

    def _on_process(self, record: Memory) -> None:
        if self._held is not None:
            record.store(self._held)
        if self._new_time is not None:
            record.time, self._new_time = self._new_time, None
        record.UDF = 0
        if self._state.severity > record.NSEV:
            self._state.raise_in(record)
