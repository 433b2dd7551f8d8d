"""The records of one of a driver's parameters: readback, setpoint and polling period."""

import functools
import math
import operator
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from device_servers.epics import access, alarms
from device_servers.epics.output import ANY_NUMBER, Given, Output
from device_servers.epics.plan import ValuePlan, has_states
from device_servers.epics.records import NO_ALARM, Alarm
from device_servers.epics.shapes import shape_of, short_text
from device_servers.epics.state import StateFile
from device_servers.epics.table import Table
from protocols.codec import number
from protocols.command import Command
from protocols.errors import InvalidValueError, NotAllowedError
from protocols.live import Live, Sample
from protocols.parameter import Kind, Parameter

Put = Callable[[str, Callable[[Given], object], Given], Alarm]
"""Runs the work of a put to the record of that name, and reports its error."""

_SPARE_TIME = -1.0
_SHORTEST_PERIOD, _LONGEST_PERIOD = 0.005, 86_400.0
_BLOCK_GAP = 0.05
"""EPICS keeps no copy of an array for its monitors, so they need time to send each block."""
_PERIOD = shape_of(number(0.001), "s")
_WRITE_LIMITS = (("min_value", "least", operator.ge), ("max_value", "most", operator.le))
_ONLY_READS = Command("Range", "", acts=False)


def readable(given: Given) -> Any:
    """The value of a put, if it counts."""
    if given.is_dropped:
        raise NotAllowedError(
            "EPICS did not process the record, so nothing was sent. The record is disabled, "
            "simulated or scanned, or the put did not ask for processing, as a link without PP."
        )
    if given.value is None:
        raise InvalidValueError("The put gave no value that this record can hold unchanged.")
    return given.value


@contextmanager
def checking(live: Live[Any], name: str, arguments: Sequence[Any]) -> Iterator[None]:
    """A put that the block refuses is numbered and logged, as one that the driver refuses is."""
    try:
        yield
    except (InvalidValueError, NotAllowedError):
        with live.recorded(name, arguments):
            raise


class ValueRecords:
    def __init__(
        self,
        table: Table,
        live: Live[Any],
        put: Put,
        parameter: Parameter[Any],
        plan: ValuePlan,
        state: StateFile,
    ) -> None:
        self._live, self._put, self._parameter, self._plan = live, put, parameter, plan
        self._shape = shape = shape_of(parameter.codec, parameter.unit, writable=parameter.writable)
        name, doc = plan.name, parameter.doc
        is_flag = parameter.codec.value_type is bool
        fields: dict[str, Any] = alarms.state_fields(plan.severities, is_flag=is_flag)
        if shape.is_number:
            noise = parameter.noise if parameter.codec.value_type is float else int(parameter.noise)
            thresholds = {
                "archive_abs_change": noise,
                **parameter.relative_changes,
                **plan.thresholds,
            }
            fields = {
                **alarms.threshold_fields(thresholds),
                "relative": alarms.relative_deadbands(thresholds),
            }
        make_input = table.readback if parameter.writable else table.input
        self._readback = make_input(name, shape, doc, **fields)
        is_scalar = shape.is_number or has_states(parameter.codec)
        if is_scalar and parameter.kind is not Kind.IDENTITY and not parameter.hints["expert"]:
            self._readback.mark_for_archive()
        is_text = parameter.codec.value_type is str and not parameter.codec.max_length
        self._short = table.input(f"{name}_Short", short_text(), doc) if is_text else None
        self._setpoint: Output | None = None
        self._period: Output | None = None
        self._last: tuple[Any, Alarm] | None = None
        self._block_shown_at = -math.inf
        self._state_file = state
        tuned = state.tuned(f"{name}_Period", str(self._planned_period))
        try:
            self._first_period = _checked_period(float(tuned)) if tuned else self._planned_period
        except ValueError:
            raise state.unusable(f"{name}_Period cannot be {tuned!a}.") from None
        if parameter.writable:
            moves = parameter.kind is Kind.POSITION
            self._setpoint = table.output(
                name,
                shape,
                doc,
                lambda given: functools.partial(put, name, self._write, given),
                "w",
                exclusive=moves and not live.driver.options.get("latest_target_wins"),
                drops_after_failure=moves,
                ASG=access.group_of(plan.confirm, is_forbidden=live.driver.read_only),
            )
        if not parameter.streamed and parameter.kind is not Kind.IDENTITY:
            period_name = f"{name}_Period"
            self._period = table.output(
                period_name,
                _PERIOD,
                "Polling period; 0 off, -1 in spare time",
                lambda given: functools.partial(put, period_name, self._put_period, given),
                ASG=access.TUNING,
            )

    @property
    def _planned_period(self) -> float:
        return _SPARE_TIME if self._plan.period is None else self._plan.period

    def start(self) -> None:
        self._poll(self._first_period)
        if isinstance(self._parameter.limits, tuple):
            self._show_range(*self._parameter.limits)
        elif self._setpoint and self._narrowed(*ANY_NUMBER) != ANY_NUMBER:
            self._show_range(*ANY_NUMBER)
        if self._period:
            self._period.show_range(_SPARE_TIME, _LONGEST_PERIOD)
        if self._setpoint:
            self._setpoint.show(None, alarms.OF_CONDITION[self._live.health.condition])

    def show(self, sample: Sample) -> None:
        state = alarms.of_sample(sample)
        if (
            self._parameter.kind is Kind.IDENTITY
            and not sample.is_news
            and self._last == (sample.value, state)
        ):
            return  # It came from the driver's memory, so its time is that of no exchange.
        self._last = sample.value, state
        if self._setpoint:
            self._setpoint.show(sample.set_value, NO_ALARM if sample.has_value else state)
        if sample.has_value and self._parameter.codec.max_length:
            state = max(state, alarms.of_items(sample.value, self._plan.thresholds))
        if self._parameter.streamed:
            time.sleep(max(0, self._block_shown_at + _BLOCK_GAP - time.monotonic()))
        self._readback.show(sample.value, state, sample.time)
        if self._short:
            self._short.show(sample.value, state, sample.time)
        self._block_shown_at = time.monotonic()

    def read_range(self) -> None:
        """For a range that depends on the unit or on its settings. It may ask the instrument."""
        limits, driver = self._parameter.limits, self._live.driver
        if not callable(limits):
            return

        def find() -> tuple[float, float]:
            driver.require_link()  # Before the first connection, the model is not known.
            return limits(driver)

        self._show_range(*self._live.perform(_ONLY_READS, find))

    def _show_range(self, low: float, high: float) -> None:
        for record in (self._readback, self._setpoint):
            if record and "EGU" in self._shape.fields:
                record.show_range(*self._narrowed(low, high))

    def _narrowed(self, low: float, high: float) -> tuple[float, float]:
        """By the lab's file."""
        given = self._plan.thresholds if self._setpoint else {}
        return max(low, given.get("min_value", low)), min(high, given.get("max_value", high))

    def _write(self, given: Given) -> None:
        with checking(self._live, self._plan.name, [given.value]):
            self._check_limits(readable(given))
        self._live.complete(lambda: self._live.write(self._parameter, given.value))

    def _check_limits(self, value: Any) -> None:
        items = value if isinstance(value, list) else [value]
        for key, side, is_within in _WRITE_LIMITS:
            limit = self._plan.thresholds.get(key)
            if limit is not None and not all(is_within(each, limit) for each in items):
                raise InvalidValueError(
                    f"{self._plan.name} must be at {side} {limit:.10g}, "
                    f"which is its {key} in the lab's file, not {value}."
                )

    def _put_period(self, given: Given) -> None:
        with self._live.recorded(name := f"{self._plan.name}_Period", [given.value]):
            self._poll(_checked_period(readable(given)))
            self._state_file.tune(name, str(given.value), str(self._planned_period))

    def _poll(self, seconds: float) -> None:
        self._live.watch(self._parameter, None if seconds == _SPARE_TIME else seconds or math.inf)
        if self._period:
            self._period.show(seconds)


def _checked_period(seconds: float) -> float:
    if seconds not in (_SPARE_TIME, 0) and not _SHORTEST_PERIOD <= seconds <= _LONGEST_PERIOD:
        raise InvalidValueError(
            f"The period must be from {_SHORTEST_PERIOD:g} to {_LONGEST_PERIOD:g} s, "
            f"0 for off, or -1 for the line's spare time, not {seconds}."
        )
    return seconds
