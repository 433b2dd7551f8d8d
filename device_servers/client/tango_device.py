"""An instrument behind a running Tango device."""

import json
import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

import tango

from device_servers.client.base import (
    Attribute,
    Client,
    Described,
    Operation,
    Reading,
    SilentServerError,
    answered,
    error_for,
)
from device_servers.errors import ToolError, nearest_name
from device_servers.tango_db.database import open_database, tango_errors
from device_servers.tango_db.display import display_format
from protocols.errors import (
    InstrumentError,
    InvalidValueError,
    NotAllowedError,
    NotConnectedError,
    OutcomeUnknownError,
)
from protocols.parameter import Limits
from protocols.plain import as_text, plain
from protocols.typed_values import Expected

T = TypeVar("T")

_OTHER_FORMS = "Give a Tango device's name, pva://PREFIX for an IOC, or CLASS@PORT for no server."
_SCALARS = {"Boolean": bool, "Double": float, "Float": float, "String": str, "Enum": str}
_WHOLE = ("Short", "UShort", "Long", "ULong", "Long64", "ULong64", "UChar", "Char")
_SILENT = {"API_DeviceTimedOut", "API_CommandTimedOut"}
_UNREACHABLE = {
    "API_CantConnectToDatabase",
    "API_CantConnectToDevice",
    "API_CommunicationFailed",
    "API_CorbaException",
    "API_DeviceNotExported",
}
_FORBIDDEN = {"API_AttrNotAllowed", "API_CommandNotAllowed", "API_DeviceLocked", "API_ReadOnlyMode"}


class TangoClient(Client):
    """It goes by what the device says of itself, so the class need not be installed here."""

    def __init__(self, name: str) -> None:
        self.name = name
        with tango_errors(f"Cannot reach {name}"):
            self._device = device = _proxy(name)
            device.set_source(tango.DevSource.DEV)
            # Otherwise Tango sends a call again when the connection drops before the reply.
            device.set_transparency_reconnection(False)
            commands = {each.cmd_name: each for each in device.command_list_query()}
            if "Describe" not in commands:
                raise ToolError(f"{name} is not a device of serial-tango.")
            self.description = {"class": device.info().dev_class} | json.loads(device.Describe())
            self._infos = {each.name: each for each in device.attribute_list_query_ex()}
        described = self.description["attributes"]
        self.attributes = {
            key: self._attribute(self._infos[key], described.get(key, {}))
            for key in (*described, *self._infos)
        }
        self.commands = {
            key: _operation(key, self.description["commands"].get(key, {}), info.in_type)
            for key, info in commands.items()
        }

    def read(self, names: Sequence[str]) -> list[Reading]:
        try:
            answers = _asked(lambda: self._device.read_attributes(list(names)))
        except InstrumentError as error:
            return [_failed(name, error) for name in names]
        return [self._reading(name, each) for name, each in zip(names, answers, strict=True)]

    def ranges(self) -> dict[str, Limits]:
        found = self._ask_for_json("DescribeRanges") or {}
        for name, info in self._infos.items():
            low, high = found.get(name, (-math.inf, math.inf))
            found[name] = (
                max(low, _number(info.min_value, low)),
                min(high, _number(info.max_value, high)),
            )
        return {name: each for name, each in found.items() if any(map(math.isfinite, each))}

    def outcomes(self) -> Described | None:
        return self._ask_for_json("Outcomes")

    def history(self) -> Described | None:
        return self._ask_for_json("History")

    def send_value(self, name: str, value: Any) -> "Future[Any]":
        choices = self.attributes[name].expected.choices
        with self._sending(name, value):
            self._device.write_attribute(name, choices.index(value) if choices else value)
        return answered()

    def send_command(self, name: str, arguments: Sequence[Any]) -> "Future[Any]":
        if len(arguments) > 1:  # Tango passes one array, or one of numbers and one of texts.
            numbers = [each for each in arguments if not isinstance(each, str)]
            texts = [each for each in arguments if isinstance(each, str)]
            arguments = [[numbers, texts] if numbers and texts else numbers or texts]
        with self._sending(name, list(arguments)):
            return answered(plain(self._device.command_inout(name, *arguments)))

    @contextmanager
    def listening(self, names: Sequence[str], hear: Callable[[Reading], None]) -> Iterator[None]:
        def subscribe(name: str) -> int:
            def on_event(event: Any) -> None:
                if not event.err:
                    hear(self._reading(name, event.attr_value))

            change, without_read = tango.EventType.CHANGE_EVENT, tango.EventSubMode.Sync
            return int(self._device.subscribe_event(name, change, on_event, sub_mode=without_read))

        with ExitStack() as stack:
            for name in names:
                with tango_errors(f"Cannot subscribe to {name}"):
                    stack.callback(self._unsubscribe, subscribe(name))
            yield

    @contextmanager
    def watching(self, name: str, hear: Callable[[Reading], None]) -> Iterator[None]:
        def on_event(event: Any) -> None:
            if event.err:
                hear(_failed(name, _translated(tango.DevFailed(*event.errors))))
            else:
                hear(self._reading(name, event.attr_value))

        change, keeps_trying = tango.EventType.CHANGE_EVENT, tango.EventSubMode.Stateless
        with tango_errors(f"Cannot subscribe to {name}"):
            number = self._device.subscribe_event(name, change, on_event, sub_mode=keeps_trying)
        try:
            yield
        finally:
            self._unsubscribe(number)

    def warning_limits(self, name: str) -> Limits:
        alarms = _asked(lambda: self._device.get_attribute_config(name)).alarms
        return _number(alarms.min_warning, -math.inf), _number(alarms.max_warning, math.inf)

    def _unsubscribe(self, subscription: int) -> None:
        with suppress(tango.DevFailed):
            self._device.unsubscribe_event(subscription)

    def _ask_for_json(self, command: str) -> dict[str, Any] | None:
        if command not in self.commands:
            _asked(self._device.ping)  # So that an action is not sent to a server that is gone.
            return None
        return dict(json.loads(_asked(lambda: self._device.command_inout(command))))

    @contextmanager
    def _sending(self, name: str, value: Any) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError, OverflowError):  # From PyTango's conversion.
            text = f"{as_text(value)[:80]} is far out of range, or does not fit the Tango type."
            raise InvalidValueError(text) from None
        except tango.DevFailed as error:
            if error.args[0].reason == "API_WAttrOutsideLimit":
                raise self._outside_limits(name, value) from None
            if _reasons(error) & (_SILENT | _UNREACHABLE):
                raise OutcomeUnknownError(
                    "It was sent, but no answer came, so it may or may not have run. It was not "
                    f"sent again: read the instrument's state. {_text(error)}"
                ) from None
            raise _translated(error) from None

    def _outside_limits(self, name: str, value: Any) -> InvalidValueError:
        """Tango's own text lacks the range."""
        info = self._infos[name]
        with suppress(tango.DevFailed):  # An operator may have changed it.
            info = self._device.get_attribute_config(name)
        limits = {"at least": info.min_value, "at most": info.max_value}
        rules = [f"{word} {n}" for word, n in limits.items() if n != "Not specified"]
        span = f"{' and '.join(rules) or 'a finite number'} {info.unit}".rstrip()
        return InvalidValueError(f"{name} must be {span}, not {as_text(value)}.")

    def _attribute(self, info: Any, described: Described) -> Attribute:
        item_type = python_type(info.data_type)
        choices, many = tuple(info.enum_labels), info.data_format != tango.SCALAR
        decimals = re.fullmatch(r"%\d*\.(\d+)[fg]", info.format)
        return Attribute(
            Expected(info.name, item_type or str, info.unit, choices, many),
            {"length": info.max_dim_x, **described} if many and described else described,
            writable=info.writable != tango.READ and item_type is not None,
            format=display_format(info.format, described),
            precision=0 if item_type is int else int(decimals[1]) if decimals else None,
            source=f"tango://{self.name.removeprefix('tango://')}/{info.name}",
        )

    def _reading(self, name: str, answer: Any) -> Reading:
        if answer.has_failed:
            return _failed(name, _translated(tango.DevFailed(*answer.get_err_stack())))
        quality, expected = (
            answer.quality.name.removeprefix("ATTR_"),
            self.attributes[name].expected,
        )
        if quality == "INVALID":
            return Reading(name, answer.time.totime())
        value: Any = [] if answer.value is None else answer.value  # How Tango gives an empty list.
        value = expected.choices[value] if expected.choices else plain(value)
        return Reading(name, answer.time.totime(), value, quality)


def python_type(tango_type: int) -> type | None:
    """Of a Tango scalar, or of an array's items. None for what cannot be typed."""
    name = tango.CmdArgType(tango_type).name
    item = name.removeprefix("Dev").removeprefix("Var").removesuffix("Array")
    return int if item in _WHOLE else _SCALARS.get(item)


def _proxy(name: str) -> tango.DeviceProxy:
    if "://" in name or "#" in name:
        return tango.DeviceProxy(name)
    if ":" in name.partition("/")[0]:
        with suppress(tango.DevFailed):  # As host:port/a/b/c, which names its database.
            return tango.DeviceProxy(name)
    try:
        database = open_database()
    except ToolError as error:
        raise ToolError(*error.lines, _OTHER_FORMS) from None
    try:
        return tango.DeviceProxy(name)
    except (tango.DevFailed, UnicodeError):
        known = [*database.get_device_exported("*"), *database.get_device_alias_list("*")]
        nearest = nearest_name(name, known)
        advice = f"Did you mean {nearest}?" if nearest else _OTHER_FORMS
        raise ToolError(f"There is no device {name!a}. {advice}") from None


def _operation(name: str, described: Described, in_type: Any) -> Operation:
    """An `@action` has only its Tango type to go by."""
    operation = Operation.of(described)
    if operation.arguments or in_type == tango.DevVoid:
        return operation
    if item_type := python_type(in_type):
        many = in_type.name.endswith("Array")
        argument = Expected(f"the argument of {name}", item_type, is_sequence=many)
        return replace(operation, arguments=(argument,))
    refusal = f"{name} takes a {in_type.name}, which cannot be typed here. Use a script."
    return replace(operation, refusal=refusal)


def _asked(question: Callable[[], T]) -> T:
    """For what changes nothing. The first call after a dropped connection only finds that out."""
    try:
        try:
            return question()
        except tango.DevFailed as error:
            if _is_silent(error) or not _reasons(error) & _UNREACHABLE:
                raise
            return question()
    except tango.DevFailed as error:
        raise _translated(error) from None


def _translated(error: tango.DevFailed) -> InstrumentError:
    reasons, text = _reasons(error), _text(error)
    if reasons & (_SILENT | _UNREACHABLE):
        kind = SilentServerError if _is_silent(error) else NotConnectedError
        return kind(f"The device's server does not answer. {text}")
    if reasons & _FORBIDDEN:
        return NotAllowedError(text)
    return error_for(error.args[0].reason, text)


def _is_silent(error: tango.DevFailed) -> bool:
    """Tango has no reason of its own for a timeout while it connects again."""
    return bool(_reasons(error) & _SILENT) or "CallTimedout" in error.args[0].desc


def _reasons(error: tango.DevFailed) -> set[str]:
    return {each.reason for each in error.args}


def _text(error: tango.DevFailed) -> str:
    return " ".join(error.args[0].desc.split())


def _failed(name: str, error: InstrumentError) -> Reading:
    return Reading(name, time.time(), reason=error.reason, error=str(error))


def _number(text: str, otherwise: float) -> float:
    try:
        return float(text)
    except ValueError:
        return otherwise
