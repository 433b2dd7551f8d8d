"""Input and output records. All that reaches below softioc's interface is here or in `base`.

softioc processes an input record later, which merges quick updates. It can show a value or an
alarm in an output record only by processing it, which would write to the instrument. So these
classes take the record's lock and call EPICS Base, as device support in C does.
"""

import ctypes
import functools
import logging
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy
from epicsdbbuilder import ResetRecords, dbd
from softioc import alarm, builder
from softioc.pythonSoftIoc import RecordWrapper

from device_servers.epics import base, senders
from device_servers.epics.shapes import Shape

ARCHIVE = "archive"
"""The info tag of a record that is worth archiving."""
_DEVICE_TIME = -2
_EPICS_EPOCH = 631_152_000
_VALUE_AND_LOG, _PROPERTY = 0b11, 0b1000
"""Masks of monitor events."""
ANY_NUMBER = (-1e12, 1e12)
"""A setpoint's range while none is known. A spin box would take 0 to 0 at its word."""
_puts = ThreadPoolExecutor(sys.maxsize, "put")
"""A put lasts as long as its move, so none may wait for a thread. Each record has one at most."""
_records: dict[str, "Record"] = {}
_log = logging.getLogger(__name__)
links_may_put = threading.Event()
"""Until it is set, only a client's put counts, so that PINI and first values send nothing."""

_lock = base.function("dbScanLock", ctypes.c_void_p)
_unlock = base.function("dbScanUnlock", ctypes.c_void_p)
_process = base.function("dbProcess", ctypes.c_void_p)
_process_soon = base.function("scanOnce", ctypes.c_void_p)
_reset_alarms = base.function("recGblResetAlarms", ctypes.c_void_p)
_post = base.function("db_post_events", ctypes.c_void_p, ctypes.c_void_p, ctypes.c_uint)

# The builder checks each field by a slow search, and most fields repeat from record to record.
dbd.ValidateDbField.ValidFieldValue = functools.lru_cache(2048)(dbd.ValidateDbField.ValidFieldValue)


class Alarm(NamedTuple):
    severity: int = alarm.NO_ALARM
    status: int = alarm.NO_ALARM
    message: str = ""


class RelativeDeadband(NamedTuple):
    """EPICS has none, so it stands in for the absolute one while the record is processed."""

    field: str
    last_posted: str
    """The field that holds the value of the last event."""
    fraction: float
    absolute: float
    """As the lab's file has it, or 0. As in Tango, a change has to pass only one of the two."""

    def width(self, record: Any) -> Any:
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


def names_of_ours() -> list[str]:
    return list(_records)


def load_records() -> None:
    """Hand the records made so far to EPICS. Call it often, as their drafts take much memory."""
    builder.LoadDatabase()
    ResetRecords()
    RecordWrapper._RecordWrapper__Instances.clear()
    RecordWrapper._RecordWrapper__builder_reset = False  # softioc expects only one load.


def dispatch(func: Callable[..., None], func_args: tuple[Any, ...] = (), **_: object) -> None:
    """For softioc: tell an `Output` of a put at once, under its lock. It ends the put itself."""
    func(*func_args)


def _route_put(record: int, items: base.Items, store: Callable[[], bool]) -> bool:
    if not (ours := _records.get(base.record_name(record))):
        return store()
    put = senders.put_under_way(record)
    is_good = ours._on_put(items, store, put.client if put else "")
    # PVXS 1.5 crashes if a put with completion fails, so only Channel Access is told.
    return is_good or not (put and put.is_channel_access)


base.intercept_puts(_route_put)
base.use_display_limits_for_control()


class Record:
    def __init__(self, wrapper: Any, shape: Shape) -> None:
        self.name: str = wrapper.name
        self._wrapper = wrapper
        self._shape = shape
        self._state = UNDEFINED
        _records[self.name] = self
        if shape.form:
            wrapper.add_info("Q:form", shape.form)

    def add_info(self, key: str, value: object) -> None:
        self._wrapper.add_info(key, value)

    def mark_for_archive(self) -> None:
        self.add_info(ARCHIVE, "Monitor")

    def show_range(self, low: float, high: float) -> None:
        with self._locked() as record:
            self._display_range(record, low, high)

    def redate(self) -> None:
        """Give it the present time, if its own lies in the future."""
        with self._locked() as record:
            # softioc changes the field when it is read.
            seconds = ctypes.c_uint32.from_address(record.record.value + record.fields["TIME"][0])
            if seconds.value + _EPICS_EPOCH > (now := time.time()):
                record.TIME = now

    def _on_put(self, items: base.Items, store: Callable[[], bool], client: str) -> bool:
        _process_soon(self._wrapper._record)  # EPICS may yet set an array's length.
        return False

    def _display_range(self, record: Any, low: float, high: float) -> None:
        if (low, high) != (record.LOPR, record.HOPR):
            kind = type(record.LOPR)
            record.LOPR, record.HOPR = kind(low), kind(high)
            _post(record, None, _PROPERTY)

    @contextmanager
    def _locked(self) -> Iterator[Any]:
        record = self._wrapper._record
        _lock(record)
        try:
            yield record
        finally:
            _unlock(record)

    def _converted(self, value: Any) -> Any:
        value = self._shape.blank if value is None else value
        return None if value is None else self._shape.to_epics(value)


class Input(Record):
    """Clients can tune it, but not write its value. It is INVALID until it is first shown."""

    def __init__(
        self, name: str, shape: Shape, relative: tuple[RelativeDeadband, ...] = (), **fields: Any
    ) -> None:
        self._relative = relative
        fields |= {"SCAN": "Passive", "PINI": "NO", "DISP": 0, "TSE": _DEVICE_TIME}
        super().__init__(shape.make_input(name, *shape.labels, **shape.fields | fields), shape)
        self._wrapper._RecordWrapper__device.process_severity = self._raise_alarm

    def show(self, value: Any, state: Alarm = NO_ALARM, at: float | None = None) -> None:
        """When this returns, clients read the new value. None stands for no value."""
        value = self._converted(value)
        with self._locked() as record:
            value = self._wrapper.get() if value is None else value
            self._wrapper.set(value, timestamp=at or time.time())
            self._state = state
            held = [getattr(record, each.field) for each in self._relative]
            for each in self._relative:
                setattr(record, each.field, each.width(record))
            _process(record)
            for each, width in zip(self._relative, held, strict=True):
                setattr(record, each.field, width)

    def _raise_alarm(self, record: Any, *_: int) -> None:
        """Whenever it is processed, as a put to a limit causes too."""
        if self._state.severity > record.NSEV:
            record.NSEV, record.NSTA, record.NAMSG = self._state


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
        fields |= {"on_update": self._on_process, "always_update": True, "blocking": True}
        fields = shape.fields | fields
        super().__init__(shape.make_output(name, *shape.labels, **fields), shape)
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
        with self._locked() as record:
            self._range = low, high
            self._fit_range(record)

    def show(self, value: Any, state: Alarm = NO_ALARM) -> None:
        """Display a value without processing the record. During a put, it waits for its end."""
        with self._locked() as record:
            is_same = (value, state) == (self._value, self._state)
            self._value, self._state = value, state
            if not is_same and not record.PACT:
                self._display_value(record)
                self._display_alarm(record)
                record.TIME = time.time()
                self._announce(record, _reset_alarms(record) & 0xFFFF)
            if value is None and not record.PACT:
                record.UDF = 1

    def _on_put(self, items: base.Items, store: Callable[[], bool], client: str) -> bool:
        # EPICS lets a link pass DISP, and would run its put once more after the move.
        if not client and (self._wrapper._record.DISP or not links_may_put.is_set()):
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
            record = self._wrapper._record
            if record.PACT:
                record.RPRO = 1
            else:
                _process(record)
        return is_good

    def _on_process(self, _held: object) -> None:
        record = self._wrapper._record
        if not self._is_put_waiting:  # PROC, SCAN, a link or a put to a limit is the cause.
            record.PACT = 0
            self._display_value(record)
            self._display_alarm(record)
            return
        self._is_put_waiting = False
        work = self._begin(self.given)
        _puts.submit(lambda: self._end_put(work())).add_done_callback(Future.result)
        record.DISP = self._exclusive
        self._fit_range(record)
        self._announce(record)

    def _end_put(self, outcome: Alarm) -> None:
        with self._locked() as record:
            # Left to EPICS, a waiting put would run later, with whatever we display by then.
            is_dropped = self._drops_after_failure and outcome != NO_ALARM
            has_next = record.RPRO and self._is_put_waiting and not is_dropped
            record.RPRO = record.DISP = 0
            self._outcome = outcome
            if not has_next:
                self._display_value(record)
            self._display_alarm(record)
            functions = ctypes.cast(record.RSET, ctypes.POINTER(ctypes.c_void_p))
            ctypes.CFUNCTYPE(ctypes.c_long, ctypes.c_void_p)(functions[base.PROCESS])(record)
            if has_next:
                _process(record)
            else:
                record.UDF = self._value is None
                self._announce(record)

    def _display_value(self, record: Any) -> None:
        self._is_put_waiting = False  # Its value is overwritten.
        if (value := self._converted(self._value)) is not None:
            self._wrapper._write_value(record, self._wrapper._value_to_epics(value))
        self._fit_range(record)
        record.UDF = self._value is None

    def _fit_range(self, record: Any) -> None:
        """It takes in the value, or a spin box would show and write the nearest limit instead."""
        if "EGU" in self._shape.fields:
            held = self._wrapper._epics_to_value(self._wrapper._read_value(record))
            numbers = [*self._range, *filter(math.isfinite, numpy.ravel(held))]
            self._display_range(record, min(numbers), max(numbers))

    def _display_alarm(self, record: Any) -> None:
        shown = self._state if self._outcome == NO_ALARM else self._outcome
        record.NSEV, record.NSTA, record.NAMSG = shown

    def _announce(self, record: Any, alarm_mask: int = 0) -> None:
        _post(record, record.record.value + record.fields["VAL"][0], _VALUE_AND_LOG | alarm_mask)
