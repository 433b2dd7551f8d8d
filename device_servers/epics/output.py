"""Output records, which act once on each put of a value, and on nothing else."""

import logging
import math
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from device_servers.epics import base
from device_servers.epics.records import NO_ALARM, Alarm, Record
from device_servers.epics.shapes import Shape
from device_servers.epics.support import Memory

ANY_NUMBER = (-1e12, 1e12)
"""A setpoint's range while none is known. A spin box would take 0 to 0 at its word."""
links_may_put = threading.Event()
"""Until it is set, only a client's put counts, so that PINI and first values send nothing."""
_puts = ThreadPoolExecutor(sys.maxsize, "put")
"""A put lasts as long as its move, so none may wait for a thread."""
_log = logging.getLogger(__name__)

base.use_display_limits_for_control()


class Given(NamedTuple):
    """What a put has brought."""

    value: Any = None
    """None if it is not of the record's type."""
    client: str = ""
    is_dropped: bool = False
    """EPICS has stored the value, but has not processed the record."""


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
        self._job: Future[None] | None = None
        """The work of the put that is under way."""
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
                self._display(record)
            if value is None and not record.PACT:
                record.UDF = 1

    def wait_for_put(self) -> None:
        if job := self._job:
            wait([job])

    def _on_init(self) -> None:
        super()._on_init()
        self._memory.clear()
        self._memory.time = time.time()

    def _on_put(self, items: base.Items, store: Callable[[], bool], client: str) -> bool:
        record = self._memory
        # EPICS lets a link pass DISP, and would run its put once more after the move.
        if record.DISP or not (client or links_may_put.is_set()):
            cause = "the record is busy" if record.DISP else "the IOC is starting"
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
                record.process()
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
        self._job = _in_thread(lambda: self._end_put(work()))
        record.PACT, record.DISP, record.UDF = True, self._exclusive, False
        self._fit_range(record)
        record.announce_value()

    def _after_put(self) -> None:
        if self._is_put_waiting:
            _in_thread(self._drop_put)

    def _drop_put(self) -> None:
        """If EPICS has not processed the record for it. Any later processing would send it."""
        with self._memory:
            if self._job or not self._is_put_waiting:
                return
            work = self._begin(self.given._replace(is_dropped=True))
            self.given, self._is_put_waiting = Given(), False
        outcome = work()
        with self._memory as record:
            if not (self._job or self._is_put_waiting):
                self._outcome = outcome
                self._display(record)

    def _end_put(self, outcome: Alarm) -> None:
        with self._memory as record:
            # Left to EPICS, a waiting put would run later, with whatever we display by then.
            is_void = self._drops_after_failure and outcome != NO_ALARM
            has_next = record.RPRO and self._is_put_waiting and not is_void
            record.RPRO = record.DISP = 0
            self._outcome, self._job = outcome, None
            if not has_next:
                self._display_value(record)
            self._display_alarm(record)
            record.complete()
            if has_next:
                record.process()
                self._after_put()
            else:
                record.UDF = self._value is None
                record.announce_value()

    def _display(self, record: Memory) -> None:
        self._display_value(record)
        self._display_alarm(record)
        record.time = time.time()
        record.announce_value(record.apply_alarm())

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


def _in_thread(work: Callable[[], None]) -> "Future[None]":
    job = _puts.submit(work)
    job.add_done_callback(Future.result)  # It logs any exception.
    return job
