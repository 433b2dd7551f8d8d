"""Input and output records. They take their lock and call EPICS Base, as a driver in C does."""

import ctypes
import logging
import math
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from softioc import alarm

from device_servers.epics import base, database, senders, support
from device_servers.epics.shapes import Shape
from device_servers.epics.support import Memory

ARCHIVE = "archive"
"""The info tag of a record that is worth archiving."""
_DEVICE_TIME = -2
_LONGEST_MESSAGE = 39
_VALUE_AND_LOG, _PROPERTY = 0b11, 0b1000
"""Masks of monitor events."""
ANY_NUMBER = (-1e12, 1e12)
"""A setpoint's range while none is known. A spin box would take 0 to 0 at its word."""
_puts = ThreadPoolExecutor(sys.maxsize, "put")
"""A put lasts as long as its move, so none may wait for a thread. Each record has one at most."""
_records: dict[int, "Record"] = {}
"""By address."""
_log = logging.getLogger(__name__)
links_may_put = threading.Event()
"""Until it is set, only a client's put counts, so that PINI and first values send nothing."""

_process = base.function("dbProcess", ctypes.c_void_p)
_process_soon = base.function("scanOnce", ctypes.c_void_p)
_reset_alarms = base.function("recGblResetAlarms", ctypes.c_void_p)
_post = base.function("db_post_events", ctypes.c_void_p, ctypes.c_void_p, ctypes.c_uint)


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


class Given(NamedTuple):
    """What a put has brought."""

    value: Any = None
    """None if it is not of the record's type."""
    client: str = ""


NO_ALARM = Alarm()
UNDEFINED = Alarm(alarm.INVALID_ALARM, alarm.UDF_ALARM)


def damaged_records() -> Iterator[str]:
    """Those of ours that a site's file has deleted, or whose memory it has changed."""
    return (each.name for each in _records.values() if not each._is_intact())


def _route_put(record: int, items: base.Items, store: Callable[[], bool]) -> bool:
    if not (ours := _records.get(record)):
        return store()
    put = senders.put_under_way(record)
    is_good = ours._on_put(items, store, put.client if put else "")
    # PVXS 1.5 crashes if a put with completion fails, so only Channel Access is told.
    return is_good or not (put and put.is_channel_access)


def _route_processing(record: int) -> int:
    ours = _records[record]
    ours._on_process(ours._memory)
    return ours._memory.success


support.register(lambda record: _records[record]._on_init(), _route_processing)
base.intercept_puts(_route_put)
base.use_display_limits_for_control()


class Record(ABC):
    def __init__(self, record_type: str, name: str, shape: Shape, fields: dict[str, Any]) -> None:
        self.name = name
        self._shape = shape
        self._state = UNDEFINED
        fields = {"DTYP": support.DEVICE_TYPE, **shape.fields, **fields}
        self._address = database.create(record_type, name, fields)
        self._memory = support.memory_of(record_type).from_address(self._address)
        _records[self._address] = self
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
        _reset_alarms(self._address)

    @abstractmethod
    def _on_put(self, items: base.Items, store: Callable[[], bool], client: str) -> bool:
        """As `base.OnPut`. The client is empty for a link."""

    @abstractmethod
    def _on_process(self, record: Memory) -> None:
        """Whatever the cause is, which may be PROC, SCAN, a link or a put to a limit."""

    def _display_range(self, record: Memory, low: float, high: float) -> None:
        if (low, high) != (record.LOPR, record.HOPR):
            kind = type(record.LOPR)
            record.LOPR, record.HOPR = kind(low), kind(high)
            _post(self._address, None, _PROPERTY)

    def _converted(self, value: Any) -> Any:
        value = self._shape.blank if value is None else value
        return None if value is None else self._shape.to_epics(value)


class Input(Record):
    """Clients can tune it, but not write its value. It is INVALID until it is first shown."""

    def __init__(
        self, name: str, shape: Shape, relative: tuple[RelativeDeadband, ...] = (), **fields: Any
    ) -> None:
        super().__init__(shape.input_type, name, shape, fields | {"TSE": _DEVICE_TIME})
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
            _process(self._address)
            for each, width in zip(self._relative, tuned, strict=True):
                setattr(record, each.field, width)

    def _on_put(self, items: base.Items, store: Callable[[], bool], client: str) -> bool:
        _process_soon(self._address)  # EPICS may yet set an array's length.
        return False

    def _on_process(self, record: Memory) -> None:
        if self._held is not None:
            record.store(self._held)
        if self._new_time is not None:
            record.time, self._new_time = self._new_time, None
        record.UDF = 0
        if self._state.severity > record.NSEV:
            self._state.raise_in(record)


class Output(Record):
    """Only a put calls `begin`, and only once. `begin` must not wait. The work that it returns
    runs in a thread, and the put is complete when that has returned its alarm.

    During that work, an `exclusive` record refuses puts. Another takes the last of them
    afterwards, unless the work failed and `drops_after_failure`.
    """

    def __init__(
        self,
        name: str,
        shape: Shape,
        begin: Callable[[Given], Callable[[], Alarm]],
        *,
        exclusive: bool = False,
        drops_after_failure: bool = False,
        **fields: Any,
    ) -> None:
        if "EGU" in shape.fields:
            fields["LOPR"], fields["HOPR"] = ANY_NUMBER
        super().__init__(shape.output_type, name, shape, fields)
        self._begin = begin
        self._exclusive = exclusive
        self._drops_after_failure = drops_after_failure
        self._value: Any = None
        self._outcome = NO_ALARM
        self._range = ANY_NUMBER
        self._is_put_waiting = False
        self.given = Given()
        """Of the last put, even if that still waits."""

    def show_range(self, low: float, high: float) -> None:
        with self._memory as record:
            self._range = low, high
            self._fit_range(record)

    def show(self, value: Any, state: Alarm = NO_ALARM) -> None:
        """Display a value without processing the record. During a put, it waits for its end."""
        with self._memory as record:
            is_same = (value, state) == (self._value, self._state)
            self._value, self._state = value, state
            if not is_same and not record.PACT:
                self._display_value(record)
                self._display_alarm(record)
                record.time = time.time()
                self._announce(record, _reset_alarms(self._address) & 0xFFFF)
            if value is None and not record.PACT:
                record.UDF = 1

    def _on_init(self) -> None:
        super()._on_init()
        self._memory.clear()
        self._memory.time = time.time()

    def _on_put(self, items: base.Items, store: Callable[[], bool], client: str) -> bool:
        record = self._memory
        # EPICS lets a link pass DISP, and would run its put once more after the move.
        if not client and (record.DISP or not links_may_put.is_set()):
            cause = "the record is busy" if links_may_put.is_set() else "the IOC is starting"
            _log.warning("A link's put to %s is refused, because %s.", self.name, cause)
            return False
        try:
            value = self._shape.from_put(items)
        except ValueError:
            value = None
        # EPICS would read a string as the code of one character. The put's end shows the text.
        is_string = self._shape.is_text and not isinstance(items, bytes)
        is_good = value is not None and (is_string or store())
        self.given = Given(value if is_good else None, client or "a link")
        self._is_put_waiting = True
        if not is_good:  # EPICS may not process the record now, but the refusal has to show.
            if record.PACT:
                record.RPRO = 1
            else:
                _process(self._address)
        return is_good

    def _on_process(self, record: Memory) -> None:
        if record.PACT:  # `_end_put` is the cause.
            return
        if not self._is_put_waiting:
            self._display_value(record)
            self._display_alarm(record)
            return
        self._is_put_waiting = False
        work = self._begin(self.given)
        _puts.submit(lambda: self._end_put(work())).add_done_callback(Future.result)
        record.PACT, record.DISP, record.UDF = True, self._exclusive, False
        self._fit_range(record)
        self._announce(record)

    def _end_put(self, outcome: Alarm) -> None:
        with self._memory as record:
            # Left to EPICS, a waiting put would run later, with whatever we display by then.
            is_dropped = self._drops_after_failure and outcome != NO_ALARM
            has_next = record.RPRO and self._is_put_waiting and not is_dropped
            record.RPRO = record.DISP = 0
            self._outcome = outcome
            if not has_next:
                self._display_value(record)
            self._display_alarm(record)
            functions = ctypes.cast(record.RSET, ctypes.POINTER(ctypes.c_void_p))
            ctypes.CFUNCTYPE(ctypes.c_long, ctypes.c_void_p)(functions[base.PROCESS])(self._address)
            if has_next:
                _process(self._address)
            else:
                record.UDF = self._value is None
                self._announce(record)

    def _display_value(self, record: Memory) -> None:
        self._is_put_waiting = False  # Its value is overwritten.
        if (value := self._converted(self._value)) is not None:
            record.store(value)
        self._fit_range(record)
        record.UDF = self._value is None

    def _fit_range(self, record: Memory) -> None:
        """It takes in the value, or a spin box would show and write the nearest limit instead."""
        if "EGU" in self._shape.fields:
            numbers = [*self._range, *filter(math.isfinite, record.numbers())]
            self._display_range(record, min(numbers), max(numbers))

    def _display_alarm(self, record: Memory) -> None:
        (self._state if self._outcome == NO_ALARM else self._outcome).raise_in(record)

    def _announce(self, record: Memory, alarm_mask: int = 0) -> None:
        _post(self._address, self._address + record.value_offset, _VALUE_AND_LOG | alarm_mask)
