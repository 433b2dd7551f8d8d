"""The records of one of a driver's commands: its trigger, arguments and results."""

import functools
from collections.abc import Callable
from typing import Any

from device_servers.epics import access
from device_servers.epics.output import Given, Output
from device_servers.epics.plan import argument_name, result_names
from device_servers.epics.records import NO_ALARM, UNDEFINED, Alarm
from device_servers.epics.shapes import shape_of
from device_servers.epics.table import Table
from device_servers.epics.value import Put, checking, readable
from protocols.codec import FLAG, Codec, Series
from protocols.command import Argument, Command
from protocols.errors import InvalidValueError
from protocols.live import Live
from protocols.parameter import checked


class CommandRecords:
    def __init__(
        self, table: Table, live: Live[Any], put: Put, method: Callable[..., Any], declared: Command
    ) -> None:
        self._live, self._put, self._method, self._declared = live, put, method, declared
        group = access.group_of(
            declared.confirm, is_forbidden=declared.acts and live.driver.read_only
        )
        self._trigger = table.output(
            declared.name, shape_of(FLAG), declared.doc, self._begin, "x", exclusive=True, ASG=group
        )
        self._arguments: dict[Argument, Output] = {
            each: table.output(
                argument_name(declared, each),
                shape_of(self._codec(each), each.unit, writable=True),
                each.label,
                functools.partial(self._keep, each),
                ASG=group,
            )
            for each in declared.arguments
        }
        self._results = [
            table.input(name, shape_of(self._codec(each), each.unit), each.label)
            for name, each in zip(result_names(declared), declared.returns, strict=True)
        ]

    def start(self) -> None:
        self._trigger.show(False)
        for argument, record in self._arguments.items():
            record.show(None, UNDEFINED)
            if argument.limits:
                record.show_range(*argument.limits)

    def _keep(self, argument: Argument, given: Given) -> Callable[[], Alarm]:
        name, record = argument_name(self._declared, argument), self._arguments[argument]

        def check(given: Given) -> None:
            record.show(None, UNDEFINED)  # No older value outlives a refusal.
            with self._live.recorded(name, [given.value]):
                record.show(self._accepted(argument, readable(given)))

        return functools.partial(self._put, name, check, given)

    def _begin(self, trigger: Given) -> Callable[[], Alarm]:
        if trigger.value == 0:  # A button sends 0 when it is released.
            return lambda: NO_ALARM
        given = {argument: record.given.value for argument, record in self._arguments.items()}
        run = functools.partial(self._run, given)
        return functools.partial(self._put, self._declared.name, run, trigger)

    def _run(self, given: dict[Argument, Any], trigger: Given) -> None:
        try:
            with checking(self._live, self._declared.name, list(given.values())):
                if readable(trigger) != 1:
                    raise InvalidValueError(f"Put 1 to run the command, not {trigger.value}.")
                arguments = [self._accepted(each, value) for each, value in given.items()]
            result = self._live.complete(lambda: self._live.call(self._method, *arguments))
        except Exception:
            for record in self._results:
                record.show(None, UNDEFINED)
            raise
        finally:
            for argument in self._arguments.values():  # So that WriteError tells of the command.
                argument.wait_for_put()
        items = result if len(self._results) > 1 else [result]
        for record, item in zip(self._results, items, strict=False):
            record.show(item)

    def _accepted(self, argument: Argument, value: Any) -> Any:
        if value is None:
            name = argument_name(self._declared, argument)
            raise InvalidValueError(f"Put the {argument.label} to {name} first.")
        return checked(argument.label, value, self._codec(argument), argument.limits, argument.unit)

    def _codec(self, argument: Argument) -> Codec[Any]:
        kind = argument.value_type
        if argument.max_length:
            return Series(kind, argument.max_length)
        # With the usual six decimals, a spin box would show a pressure as 0, and write that.
        alike = (each.codec for each in self._declared.changes or () if each.unit == argument.unit)
        return Codec(kind, decades=next((each.decades for each in alike if kind is float), None))
