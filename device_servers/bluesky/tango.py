"""Bluesky devices for an instrument that a Tango server serves."""

import asyncio
import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy
import tango
from tango import AttrQuality, CmdArgType

from device_servers.bluesky._client import Client, Metadata, Reading
from device_servers.bluesky._devices import Axis, Readable
from device_servers.latin_1 import accept_latin_1
from protocols.errors import (
    InstrumentError,
    InvalidValueError,
    NoMeasurementError,
    NotConnectedError,
)
from protocols.health import Condition, Health

__all__ = ["TangoAxis", "TangoReadable"]

T = TypeVar("T")

_SEVERITIES = {AttrQuality.ATTR_WARNING: 1, AttrQuality.ATTR_ALARM: 2}
_TYPES = {
    CmdArgType.DevBoolean: bool,
    CmdArgType.DevDouble: float,
    CmdArgType.DevEnum: str,
    CmdArgType.DevString: str,
}


class TangoAxis(Axis):
    """One position of a device, such as `TangoAxis("lab/rf/capacitor", "Capacitance")`."""

    def __init__(self, device: str, position: str, name: str = "") -> None:
        super().__init__(_TangoClient(device), position, name)


class TangoReadable(Readable):
    """A device's readings as data, and its settings as configuration."""

    def __init__(self, device: str, name: str = "") -> None:
        super().__init__(_TangoClient(device), name)


class _TangoClient(Client):
    _proxy: Any
    _configs: dict[str, Any]

    async def connect(self) -> str:
        def connect() -> str:
            accept_latin_1()
            self._proxy = proxy = tango.DeviceProxy(self.address)
            proxy.set_source(tango.DevSource.DEV)  # A polled value may be from before the move.
            self._configs = {each.name: each for each in proxy.attribute_list_query_ex()}
            return str(proxy.command_inout("Describe"))

        return await self._call("Describe", connect)

    async def metadata(self, name: str) -> Metadata:
        config = self._configs[name]
        item_type = _TYPES.get(config.data_type, int)
        decimals = re.fullmatch(r"%\d*\.(\d+)[fg]", config.format)
        return Metadata(
            f"tango://{self.address.removeprefix('tango://')}/{name}",
            item_type,
            config.data_format != tango.AttrDataFormat.SCALAR,
            config.unit,
            0 if item_type is int else int(decimals[1]) if decimals else None,
        )

    async def read(self, name: str) -> Reading:
        reply = await self._call(name, lambda: self._proxy.read_attribute(name))
        if reply.quality == AttrQuality.ATTR_INVALID:
            raise self.error(name, NoMeasurementError.reason, "There is no measurement.")
        value = numpy.asarray(() if reply.value is None else reply.value)
        if labels := list(self._configs[name].enum_labels):
            value = numpy.array(labels)[value.astype(int)]
        return Reading(value.tolist(), reply.time.totime(), _SEVERITIES.get(reply.quality, 0))

    async def write(self, name: str, value: float) -> None:
        def write() -> None:
            try:
                self._proxy.write_attribute(name, value)
            except (TypeError, OverflowError):
                text = f"{value:.10g} is far out of range."
                raise self.error(name, InvalidValueError.reason, text) from None
            except tango.DevFailed as error:
                if error.args[0].reason != "API_WAttrOutsideLimit":
                    raise
                config = self._proxy.get_attribute_config(name)  # Tango's text lacks the range.
                text = (
                    f"{value:.10g} is out of range. "
                    f"Minimum: {config.min_value}. Maximum: {config.max_value}."
                )
                raise self.error(name, InvalidValueError.reason, text) from None

        await self._call(name, write)

    async def health(self) -> Health:
        state, status = await self._call(
            "State", lambda: self._proxy.read_attributes(["State", "Status"])
        )
        return Health(Condition[state.value.name], status.value)

    async def _call(self, name: str, call: Callable[[], T]) -> T:
        try:
            return await asyncio.to_thread(call)
        except tango.DevFailed as error:
            raise self._translated(name, error) from None

    def _translated(self, name: str, error: Any) -> InstrumentError:
        cause = error.args[0]
        if cause.reason.isupper():  # One of ours. Tango's own are in mixed case.
            return self.error(name, cause.reason, cause.desc)
        text = " ".join(each.desc.strip() for each in reversed(error.args))
        return self.error(name, NotConnectedError.reason, text)
