"""The axis and the readable, for any instrument over any control system."""

import asyncio
import json
import math
import time
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

from ophyd_async.core import AsyncStatus, Device, DeviceConnector
from ophyd_async.core import NotConnectedError as DeviceNotConnectedError

from device_servers.bluesky._client import Client, Metadata, Reading
from protocols.errors import (
    ConfigurationError,
    InstrumentError,
    InvalidValueError,
    MoveError,
    NoMeasurementError,
    NotConnectedError,
    NotSupportedError,
    OutcomeUnknownError,
)
from protocols.health import READY, Condition
from protocols.parameter import Kind

_DATA = (Kind.READING.name, Kind.POSITION.name)
_CONFIGURATION = (Kind.SETTING.name, Kind.CALIBRATION.name, Kind.CONTROL.name)
_OUTAGE = (NotConnectedError, ConfigurationError)
_STATE_SECONDS = 0.02
_INVALID = -1
# A whole number is a "number" too, because it may have to be NaN.
_DTYPES = {bool: "boolean", int: "number", float: "number", str: "string"}

Documents = dict[str, dict[str, Any]]


class _Connector(DeviceConnector):  # type: ignore[misc]
    async def connect_real(self, device: "_Values", timeout: float, force_reconnect: bool) -> None:
        try:
            await asyncio.wait_for(device._discover(), timeout)
        except InstrumentError as error:
            raise DeviceNotConnectedError(str(error)) from error
        except TimeoutError:
            raise DeviceNotConnectedError(
                f"{device._client.address} did not connect within {timeout:g} s."
            ) from None


class _Values(Device):  # type: ignore[misc]
    """Some of an instrument's values, as Bluesky's data and configuration."""

    def __init__(self, client: Client, name: str) -> None:
        self._client = client
        self._main = ""
        self._data: list[str] = []
        self._configuration: list[str] = []
        self._metadata: dict[str, Metadata] | None = None
        super().__init__(name=name, connector=_Connector())

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": [self._key(self._main)] if self._main in self._data else []}

    async def read(self) -> Documents:
        return await self._read(self._data)

    async def describe(self) -> Documents:
        return self._describe(self._data)

    async def read_configuration(self) -> Documents:
        return await self._read(self._configuration)

    async def describe_configuration(self) -> Documents:
        return self._describe(self._configuration)

    @abstractmethod
    async def _choose(self, kinds: dict[str, str], main: str) -> None:
        """Fill in `_main`, `_data` and `_configuration`, given the kind of each value."""

    @abstractmethod
    def _key(self, name: str) -> str:
        """What a value is called in Bluesky's documents."""

    async def _discover(self) -> None:
        description = json.loads(await self._client.connect())
        kinds = {name: each["kind"] for name, each in description["attributes"].items()}
        await self._choose(kinds, description["main"])
        names = self._data + self._configuration
        self._metadata = {name: await self._client.metadata(name) for name in names}

    def _connected(self) -> dict[str, Metadata]:
        if self._metadata is None:
            raise NotConnectedError(
                f"{self._client.address} has not been connected. "
                "Make the device inside `with init_devices():`, or await its `connect()`."
            )
        return self._metadata

    async def _read(self, names: Iterable[str]) -> Documents:
        metadata, found = self._connected(), {}
        for name in names:
            value, at, severity = await self._read_or_blank(name, metadata[name])
            found[self._key(name)] = {"value": value, "timestamp": at, "alarm_severity": severity}
        return found

    async def _read_or_blank(self, name: str, metadata: Metadata) -> Reading:
        """Trouble with a lesser value costs only that value."""
        try:
            return await self._client.read(name)
        except InstrumentError as error:
            is_measurement_lost = name == self._main and not isinstance(error, NoMeasurementError)
            if is_measurement_lost or isinstance(error, _OUTAGE):
                raise
            is_number = metadata.item_type in (int, float) and not metadata.is_array
            return Reading(math.nan if is_number else None, time.time(), _INVALID)

    def _describe(self, names: Iterable[str]) -> Documents:
        metadata = self._connected()
        return {self._key(name): _data_key(metadata[name]) for name in names}


class Readable(_Values):
    async def _choose(self, kinds: dict[str, str], main: str) -> None:
        wanted = [name for name in kinds if name == main or kinds[name] in _DATA + _CONFIGURATION]
        present = [name for name in wanted if await self._is_present(name)]
        self._main = main
        self._data = [name for name in present if name == main or kinds[name] in _DATA]
        self._configuration = [name for name in present if name not in self._data]

    def _key(self, name: str) -> str:
        return f"{self.name}-{name}"

    async def _is_present(self, name: str) -> bool:
        try:
            await self._client.read(name)
        except _OUTAGE:
            raise
        except InstrumentError as error:
            return not isinstance(error, NotSupportedError)
        return True


class Axis(_Values):
    def __init__(self, client: Client, position: str, name: str) -> None:
        self._position = position
        super().__init__(client, name)

    def set(self, value: float) -> AsyncStatus:
        """Done when the move has ended. It fails unless the instrument has arrived unharmed."""
        return AsyncStatus(self._move(float(value)), name=self.name)

    async def _choose(self, kinds: dict[str, str], main: str) -> None:
        positions = [name for name, kind in kinds.items() if kind == Kind.POSITION.name]
        if self._position not in positions:
            raise ConfigurationError(
                f"{self._client.address} has no position {self._position!r}. "
                f"It has {', '.join(positions) or 'none'}."
            )
        self._main, self._data = self._position, [self._position]

    def _key(self, name: str) -> str:
        return str(self.name)

    async def _move(self, target: float) -> None:
        client, position = self._client, self._position
        if not math.isfinite(target):
            text = f"The target must be a finite number, not {target}."
            raise client.error(position, InvalidValueError.reason, text)
        is_whole = self._connected()[position].item_type is int
        await client.write(position, round(target) if is_whole else target)
        # The server's MoveTimeout ends this wait, with FAULT.
        while (health := await client.health()).condition is Condition.MOVING:
            await asyncio.sleep(_STATE_SECONDS)
        condition, status = health
        if condition is Condition.UNKNOWN:
            text = f"The link was lost during the move. {status}"
            raise client.error(position, OutcomeUnknownError.reason, text)
        # An operator's alarm limit makes ALARM too, but Status then says that the drive is ready.
        if condition is Condition.FAULT or (
            condition is Condition.ALARM and READY.text not in status
        ):
            raise client.error(position, MoveError.reason, status)


def _data_key(metadata: Metadata) -> dict[str, Any]:
    key = {
        "source": metadata.source,
        "dtype": "array" if metadata.is_array else _DTYPES[metadata.item_type],
        "shape": [None] if metadata.is_array else [],
        "units": metadata.unit or None,
        "precision": metadata.precision,
    }
    return {name: value for name, value in key.items() if value is not None}
