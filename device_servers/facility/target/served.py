"""An instrument behind a running Tango device."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import tango

from device_servers.core.failures import describe
from device_servers.facility.database import open_database, tango_errors
from device_servers.facility.display import display_format
from device_servers.facility.errors import FacilityError, nearest_name
from device_servers.facility.target.interface import (
    Attribute,
    Reading,
    described_operation,
    plain,
    python_type,
)
from protocols.errors import NotConnectedError
from protocols.health import Condition, Health
from protocols.typed_values import Expected

_OTHER_FORM = "Give a Tango device's name, or CLASS@PORT for an instrument without a server."
_UNREACHABLE = {
    "API_CantConnectToDevice",
    "API_CommunicationFailed",
    "API_CorbaException",
    "API_DeviceNotExported",
    "API_DeviceTimedOut",
}


class ServedTarget:
    """It goes by what the device says of itself, so the class need not be installed here."""

    def __init__(self, name: str) -> None:
        self.name = name
        with tango_errors(f"Cannot reach {name}"):
            self._device = _proxy(name)
            self._device.set_source(tango.DevSource.DEV)
            commands = {each.cmd_name: each for each in self._device.command_list_query()}
            if "Describe" not in commands:
                raise FacilityError(f"{name} is not a device of serial-tango.")
            described = json.loads(self._device.Describe())
            self._infos = {each.name: each for each in self._device.attribute_list_query_ex()}
        self.attributes = {
            key: _attribute(self._infos[key], described["attributes"].get(key, {}))
            for key in (*described["attributes"], *self._infos)
        }
        self.commands = {
            key: described_operation(key, described["commands"].get(key, {}), info.in_type)
            for key, info in commands.items()
        }

    def read(self, names: Sequence[str]) -> list[Reading]:
        try:
            answers = self._device.read_attributes(list(names))
        except tango.DevFailed as error:
            return [_failed(name, error) for name in names]
        return [self._reading(name, each) for name, each in zip(names, answers, strict=True)]

    def health(self) -> Health:
        state, status = self.read(["State", "Status"])
        condition = Condition.__members__.get(state.value, Condition.UNKNOWN)
        return Health(condition, status.value or status.error)

    def write(self, name: str, value: Any) -> None:
        info, choices = self._infos[name], self.attributes[name].expected.choices
        with _errors_of(name):
            try:
                self._device.write_attribute(name, choices.index(value) if choices else value)
            except tango.DevFailed as error:
                if error.args[0].reason != "API_WAttrOutsideLimit":
                    raise
                limits = {"at least": info.min_value, "at most": info.max_value}
                rules = [f"{word} {n}" for word, n in limits.items() if n != "Not specified"]
                if not rules or info.data_format != tango.SCALAR:
                    raise
                span = f"{' and '.join(rules)} {info.unit}".rstrip()
                raise FacilityError(f"{name} must be {span}, not {value}.") from None

    def call(self, name: str, arguments: Sequence[Any]) -> Any:
        if len(arguments) > 1:  # Tango passes one array, or one of numbers and one of texts.
            numbers = [each for each in arguments if not isinstance(each, str)]
            texts = [each for each in arguments if isinstance(each, str)]
            arguments = [[numbers, texts] if numbers and texts else numbers or texts]
        with _errors_of(name):
            return plain(self._device.command_inout(name, *arguments))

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

    def _unsubscribe(self, subscription: int) -> None:
        with suppress(tango.DevFailed):
            self._device.unsubscribe_event(subscription)

    def _reading(self, name: str, answer: Any) -> Reading:
        if answer.has_failed:
            return _failed(name, tango.DevFailed(*answer.get_err_stack()))
        value, choices = plain(answer.value), self.attributes[name].expected.choices
        quality = answer.quality.name.removeprefix("ATTR_")
        if quality == "INVALID":
            return Reading(name, answer.time.totime())
        return Reading(name, answer.time.totime(), choices[value] if choices else value, quality)


def _proxy(name: str) -> tango.DeviceProxy:
    if "://" in name:
        return tango.DeviceProxy(name)
    try:
        database = open_database()
    except FacilityError as error:
        raise FacilityError(*error.lines, _OTHER_FORM) from None
    try:
        return tango.DeviceProxy(name)
    except (tango.DevFailed, UnicodeError):
        known = [*database.get_device_exported("*"), *database.get_device_alias_list("*")]
        nearest = nearest_name(name, known)
        advice = f"Did you mean {nearest}?" if nearest else _OTHER_FORM
        raise FacilityError(f"There is no device {name!a}. {advice}") from None


def _attribute(info: Any, described: dict[str, Any]) -> Attribute:
    item_type = python_type(info.data_type)
    choices, many = tuple(info.enum_labels), info.data_format != tango.SCALAR
    return Attribute(
        Expected(info.name, item_type or str, info.unit, choices, many),
        described.get("kind", ""),
        writable=info.writable != tango.READ and item_type is not None,
        confirm=described.get("confirm", ""),
        format=display_format(info.format, described),
    )


def _failed(name: str, error: tango.DevFailed) -> Reading:
    reason, text = error.args[0].reason, " ".join(describe(error).split())
    if {each.reason for each in error.args} & _UNREACHABLE:  # Tango alternates between them.
        reason, text = NotConnectedError.reason, f"The device's server does not answer. {text}"
    return Reading(name, time.time(), reason=reason, error=text)


@contextmanager
def _errors_of(name: str) -> Iterator[None]:
    try:
        with tango_errors(name):
            yield
    except (TypeError, ValueError, OverflowError):  # From PyTango's conversion.
        raise FacilityError(f"The value does not fit the Tango type of {name}.") from None
