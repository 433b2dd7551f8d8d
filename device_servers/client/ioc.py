"""An instrument behind one of our IOCs, over pvAccess."""

import functools
import json
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

from p4p.client import raw
from p4p.client.thread import Context, Disconnected, RemoteError

from device_servers.client.base import (
    Attribute,
    Client,
    Described,
    Operation,
    Reading,
    SilentServerError,
    error_for,
    expected_of,
)
from device_servers.errors import ToolError
from protocols.errors import (
    BusyError,
    InstrumentError,
    InvalidValueError,
    NoMeasurementError,
    NotAllowedError,
    NotConnectedError,
    OutcomeUnknownError,
)
from protocols.live.actions import Report
from protocols.outcome import Verdict
from protocols.parameter import Limits
from protocols.plain import plain
from protocols.typed_values import Expected

SCHEME = "pva://"
_REPLY_SECONDS = 5.0
_QUALITIES = ("VALID", "WARNING", "ALARM")
"""By severity. Any higher one is INVALID."""
_FLAG = ["False", "True"]
_WITH_COMPLETION = "field()record[block=true,process=passive]"
_QUEUED = "record[queueSize=100]"


@functools.cache
def _context() -> Any:
    return Context("pva", nt=False)


class IocClient(Client):
    def __init__(self, prefix: str) -> None:
        self.name, self._prefix = SCHEME + prefix, prefix
        listing, describe = self._get("PVI", "Describe")
        members = listing.value.todict().values()
        self._records = {name.removeprefix(prefix) for each in members for name in each.values()}
        self.description = json.loads(_value_of(describe))
        described = {**self.description["attributes"], "State": {}, "Status": {}}
        records = self._get(*map(self._readback, described))
        self.attributes = {
            name: self._attribute(name, each, record)
            for (name, each), record in zip(described.items(), records, strict=True)
        }
        self.commands = {n: self._operation(n, d) for n, d in self.description["commands"].items()}

    def read(self, names: Sequence[str]) -> list[Reading]:
        try:
            return [self._read(name) for name in names]
        except InstrumentError as error:
            return [Reading(n, time.time(), reason=error.reason, error=str(error)) for n in names]

    def ranges(self) -> dict[str, Limits]:
        names = [
            n for n, each in self.attributes.items() if each.writable and each.precision is not None
        ]
        records = zip(names, self._get(*map(self._readback, names)), strict=True)
        found = {name: (each.display.limitLow, each.display.limitHigh) for name, each in records}
        return {name: (low, high) for name, (low, high) in found.items() if low < high}

    def outcomes(self) -> Described | None:
        is_offered = "Outcomes" in self._records
        (record,) = self._get("Outcomes" if is_offered else "State")
        return json.loads(_value_of(record)) if is_offered else None

    def history(self) -> Described | None:
        if "History" not in self._records:
            return None
        # An older text tells the time at which it was made, which says nothing of the IOC's clock.
        now = {} if self._refresh("History") else {"now": time.time()}
        return dict(json.loads(_value_of(*self._get("History")))) | now

    def own_among(self, reports: list[Report], arguments: str) -> list[Report]:
        """A put completes when it has ended, even if that was with a refusal."""
        ended = [each for each in reports if each.verdict != Verdict.UNDER_WAY.name]
        return [each for each in ended if each.arguments == arguments]

    def send_value(self, name: str, value: Any) -> "Future[Any]":
        if isinstance(value, int) and abs(value) >= 1e15:  # As a double, we would not recognise it.
            raise InvalidValueError(f"{value} is far out of range for {name}.")
        return _Sent(
            self._put(name, value, self.attributes[name].expected),
            lambda: self._check_on_older_ioc(name),
        )

    def send_command(self, name: str, arguments: Sequence[Any]) -> "Future[Any]":
        described = self.description["commands"][name]
        given = zip(
            described.get("arguments", ()), self.commands[name].arguments, arguments, strict=True
        )
        for each, expected, value in given:
            self._put_and_wait(record := f"{name}_{each['name']}", value, expected)
            self._raise_failure(record)
        return _Sent(self._put(name, 1), lambda: self._result(name))

    @contextmanager
    def listening(self, names: Sequence[str], hear: Callable[[Reading], None]) -> Iterator[None]:
        def on_update(name: str, old: Any, record: Any) -> None:
            if (reading := self._reading(name, record)).time != _time_of(old):
                hear(reading)

        with ExitStack() as stack:
            for name, old in zip(names, self._get(*names), strict=True):
                listener = functools.partial(on_update, name, old)
                stack.enter_context(
                    closing(_context().monitor(self._prefix + name, listener, _QUEUED))
                )
            yield

    @contextmanager
    def watching(self, name: str, hear: Callable[[Reading], None]) -> Iterator[None]:
        has_connected = False

        def on_update(record: Any) -> None:
            nonlocal has_connected
            if not isinstance(record, Exception):
                has_connected = True
                hear(self._reading(name, record))
            elif has_connected:  # p4p begins every monitor with a disconnection.
                hear(Reading(name, time.time(), reason=NotConnectedError.reason, error=str(record)))

        address = self._prefix + self._readback(name)
        with closing(_context().monitor(address, on_update, _QUEUED, notify_disconnect=True)):
            yield

    def warning_limits(self, name: str) -> Limits:
        (record,) = self._get(self._readback(name))
        low, high = record.valueAlarm.lowWarningLimit, record.valueAlarm.highWarningLimit
        return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high

    def _readback(self, name: str) -> str:
        return f"{name}_RBV" if f"{name}_RBV" in self._records else name

    def _attribute(self, name: str, described: Described, record: Any) -> Attribute:
        value, readback = _value_of(record), self._readback(name)
        precision = None if isinstance(value, bool | str) else record.display.precision
        if "type" in described:
            expected = expected_of(name, described)
        elif precision is None:
            choices = record.value.choices if _is_enum(record) and isinstance(value, str) else ()
            expected = Expected(name, type(value), choices=tuple(choices))
        else:  # A whole number that can be written is a double with no decimals.
            many = isinstance(value, list)
            expected = Expected(name, float if precision else int, record.display.units, (), many)
        source = f"{self.name}{readback}"
        return Attribute(
            expected, described, readback != name, described.get("format", ""), precision, source
        )

    def _operation(self, name: str, described: Described) -> Operation:
        operation = Operation.of(described)
        if "class" in self.description:
            return operation
        return replace(operation, refusal=f"This IOC is too old to say what {name} takes.")

    def _read(self, name: str) -> Reading:
        if not self.attributes[name].kind:
            (record,) = self._get(name)
            return Reading(name, _time_of(record), _value_of(record), "VALID")
        is_refreshed = self._refresh(name)
        record, refresh, done, status = self._get(self._readback(name), "Refresh", "Done", "Status")
        reading = self._reading(name, record)
        if is_refreshed and not reading.reason and refresh.alarm.severity >= len(_QUALITIES):
            reading = Reading(name, reading.time, reason=refresh.alarm.message)
        if reading.reason:
            text = f"The record is INVALID with {reading.reason}. Status: {_value_of(status)}"
            return reading._replace(error=text)
        is_moving = self.attributes[name].kind == "POSITION" and not _value_of(done)
        return (
            reading._replace(quality="CHANGING")
            if is_moving and reading.value is not None
            else reading
        )

    def _refresh(self, name: str) -> bool:
        """Returns whether we may ask for that. Otherwise the IOC's last poll has to do."""
        try:
            self._put_and_wait("Refresh", name)
        except NotAllowedError:
            return False
        return True

    def _reading(self, name: str, record: Any) -> Reading:
        alarm, expected = record.alarm, self.attributes[name].expected
        if alarm.severity >= len(_QUALITIES):
            reason = "" if alarm.message == NoMeasurementError.reason else alarm.message or "UDF"
            return Reading(name, _time_of(record), reason=reason)
        return Reading(name, _time_of(record), _typed(record, expected), _QUALITIES[alarm.severity])

    def _result(self, name: str) -> Any:
        returns = self.description["commands"][name].get("returns", ())
        suffixes = range(1, len(returns) + 1) if len(returns) > 1 else [""] * len(returns)
        records = self._get(*(f"{name}_Result{each}" for each in suffixes))
        items = [
            _typed(r, expected_of(name, each)) for r, each in zip(records, returns, strict=True)
        ]
        return items if len(items) > 1 else next(iter(items), None)

    def _check_on_older_ioc(self, name: str) -> None:
        """Without `Outcomes`, only the record's alarm tells that a put has failed."""
        if "Outcomes" not in self._records:
            self._raise_failure(name)

    def _raise_failure(self, name: str) -> None:
        record, report = self._get(name, "WriteError")
        if record.alarm.severity >= len(_QUALITIES):
            reason = record.alarm.message
            _, is_its_own, text = _value_of(report).partition(f"{name}: {reason}: ")
            raise error_for(reason, text if is_its_own else f"{name} is INVALID with {reason}.")

    def _get(self, *names: str) -> list[Any]:
        try:
            return list(_context().get([self._prefix + n for n in names], timeout=_REPLY_SECONDS))
        except (TimeoutError, Disconnected):
            raise SilentServerError(
                f"The IOC does not answer for {self._prefix}{names[0]}."
            ) from None
        except RemoteError as error:
            raise ToolError(f"The IOC refused to give {self._prefix}{names[0]}: {error}") from None

    def _put_and_wait(self, name: str, value: Any, expected: Expected | None = None) -> None:
        """For a put that does not act."""
        put = self._put(name, value, expected)
        try:
            put.result(_REPLY_SECONDS)
        except (TimeoutError, OutcomeUnknownError):
            raise NotConnectedError("The IOC has stopped answering.") from None
        finally:
            put.cancel()

    def _put(self, name: str, value: Any, expected: Expected | None = None) -> "Future[None]":
        """A put with completion, which may take any time. Cancelling the future withdraws it."""
        (record,) = self._get(name)  # Otherwise the put would wait for an absent IOC to return.
        fields: dict[str, Any]
        if _is_enum(record):
            fields = {
                "value.index": expected.choices.index(value)
                if expected and expected.choices
                else int(value)
            }
        elif isinstance(record.value, str):
            fields = {"value": "\n".join(value) if isinstance(value, list) else value}
        else:
            fields = {"value": list(map(float, value)) if isinstance(value, list) else float(value)}
        return _Put(self._prefix + name, fields)


class _Put(Future[None]):
    """Cancel it even when it is done, or p4p's own thread may be the one to free the operation."""

    def __init__(self, record: str, fields: dict[str, Any]) -> None:
        super().__init__()
        self._record, self._fields = record, fields
        self._operation = raw.Context.put(
            _context(), record, self._complete, self._fill, _WITH_COMPLETION, get=False
        )

    def cancel(self) -> bool:
        is_withdrawn = super().cancel()
        self._operation.close()
        return is_withdrawn

    def _fill(self, value: Any) -> None:
        """After a lost connection p4p asks again, and would send the put a second time."""
        fields, self._fields = self._fields, {}
        if not fields:
            raise Disconnected
        for name, each in fields.items():
            value[name] = each

    def _complete(self, answer: object) -> None:
        with suppress(InvalidStateError):  # It has been withdrawn.
            if isinstance(answer, Exception):
                self.set_exception(_put_error(self._record, answer))
            else:
                self.set_result(None)


class _Sent(Future[Any]):
    """Done with a put. Its result is fetched by whoever asks, as p4p's own thread must not wait."""

    def __init__(self, put: "Future[None]", fetch: Callable[[], Any]) -> None:
        super().__init__()
        self._put, self._fetch = put, functools.cache(fetch)
        put.add_done_callback(lambda _: self.set_result(None))

    def cancel(self) -> bool:
        return self._put.cancel()

    def result(self, timeout: float | None = None) -> Any:
        self._put.result(timeout)
        try:
            return self._fetch()
        except SilentServerError as error:
            raise OutcomeUnknownError(
                f"The put is complete, but its result is unknown. {error}"
            ) from None


def _put_error(record: str, answer: Exception) -> InstrumentError:
    if isinstance(answer, RemoteError) and "not permitted" in str(answer):
        return NotAllowedError(
            f"You have no write access to {record}. "
            "The IOC's access rules deny it to this user or host, or the device is ReadOnly."
        )
    if isinstance(answer, RemoteError):
        return BusyError(f"The IOC refused the put, as it does during a move. It says: {answer}")
    return OutcomeUnknownError("The connection to the IOC was lost before the put was complete.")


def _is_enum(record: Any) -> bool:
    return bool(record.getID().startswith("epics:nt/NTEnum"))


def _time_of(record: Any) -> float:
    return float(record.timeStamp.secondsPastEpoch + record.timeStamp.nanoseconds / 1e9)


def _value_of(record: Any) -> Any:
    value = record.value
    if _is_enum(record):
        return bool(value.index) if value.choices == _FLAG else value.choices[value.index]
    return [] if value is None else plain(value)


def _typed(record: Any, expected: Expected) -> Any:
    """Records hold whole numbers as doubles, and a list of texts as one text."""
    value, kind = _value_of(record), expected.value_type
    if isinstance(value, str):
        return value.splitlines() if expected.is_sequence else value
    return list(map(kind, value)) if isinstance(value, list) else kind(value)
