"""The axis and the readable, for any instrument over any control system."""

import asyncio
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from ophyd_async.core import AsyncStatus, Device, DeviceConnector
from ophyd_async.core import NotConnectedError as DeviceNotConnectedError

from device_servers.client import pending
from device_servers.client.base import Attribute, Client, Reading, error_for
from device_servers.errors import ToolError
from protocols.errors import (
    ConfigurationError,
    InstrumentError,
    InvalidValueError,
    MoveError,
    NotConnectedError,
    NotSupportedError,
)
from protocols.parameter import Kind

_DATA = (Kind.READING.name, Kind.POSITION.name)
_CONFIGURATION = (Kind.SETTING.name, Kind.CALIBRATION.name, Kind.CONTROL.name)
_OUTAGE = (NotConnectedError.reason, ConfigurationError.reason)
_SEVERITIES = {"WARNING": 1, "ALARM": 2, "INVALID": -1}
# A whole number is a "number" too, because it may have to be NaN.
_DTYPES = {bool: "boolean", int: "number", float: "number", str: "string"}

Documents = dict[str, dict[str, Any]]
Connect = Callable[[str], Client]


class _Connector(DeviceConnector):  # type: ignore[misc]
    async def connect_real(self, device: "_Values", timeout: float, force_reconnect: bool) -> None:
        try:
            await asyncio.wait_for(asyncio.to_thread(device._discover), timeout)
        except (InstrumentError, ToolError) as error:
            raise DeviceNotConnectedError(str(error)) from error
        except TimeoutError:
            raise DeviceNotConnectedError(
                f"{device._address} did not connect within {timeout:g} s."
            ) from None


class _Values(Device):  # type: ignore[misc]
    """Some of an instrument's values, as Bluesky's data and configuration."""

    def __init__(self, connect: Connect, address: str, name: str) -> None:
        self._connect, self._address = connect, address
        self._connected: Client | None = None
        self._main = ""
        self._data: list[str] = []
        self._configuration: list[str] = []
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
    def _choose(self, client: Client) -> None:
        """Fill in `_main`, `_data` and `_configuration`."""

    @abstractmethod
    def _key(self, name: str) -> str:
        """What a value is called in Bluesky's documents."""

    def _discover(self) -> None:
        self._choose(client := self._connect(self._address))
        self._connected = client

    @property
    def _client(self) -> Client:
        if self._connected is None:
            raise NotConnectedError(
                f"{self._address} has not been connected. "
                "Make the device inside `with init_devices():`, or await its `connect()`."
            )
        return self._connected

    async def _read(self, names: Sequence[str]) -> Documents:
        client = self._client
        # One at a time, because all the values of one call share its deadline.
        return await asyncio.to_thread(
            lambda: {self._key(name): self._document(*client.read([name])) for name in names}
        )

    def _document(self, reading: Reading) -> dict[str, Any]:
        """Trouble with a lesser value costs only that value."""
        if reading.reason in _OUTAGE or (reading.reason and reading.name == self._main):
            raise self._error(reading.name, reading.reason, reading.error)
        value, expected = reading.value, self._client.attributes[reading.name].expected
        if value is None and expected.value_type in (int, float) and not expected.is_sequence:
            value = math.nan
        severity = _SEVERITIES.get(reading.quality, 0)
        return {"value": value, "timestamp": reading.time, "alarm_severity": severity}

    def _describe(self, names: Sequence[str]) -> Documents:
        attributes = self._client.attributes
        return {self._key(name): _data_key(attributes[name]) for name in names}

    def _error(self, name: str, reason: str, text: str) -> InstrumentError:
        return error_for(reason, f"{self._address} {name}: {text}")


class Readable(_Values):
    def _choose(self, client: Client) -> None:
        main, kinds = client.description["main"], {n: a.kind for n, a in client.attributes.items()}
        wanted = [name for name in kinds if name == main or kinds[name] in _DATA + _CONFIGURATION]
        present = [name for name in wanted if self._is_present(*client.read([name]))]
        self._main = main
        self._data = [name for name in present if name == main or kinds[name] in _DATA]
        self._configuration = [name for name in present if name not in self._data]

    def _key(self, name: str) -> str:
        return f"{self.name}-{name}"

    def _is_present(self, reading: Reading) -> bool:
        if reading.reason in _OUTAGE:
            raise self._error(reading.name, reading.reason, reading.error)
        return reading.reason != NotSupportedError.reason


class Axis(_Values):
    def __init__(self, connect: Connect, address: str, position: str, name: str) -> None:
        self._position = position
        self._warning = ""
        """What the instrument warned of at the end of our last move."""
        super().__init__(connect, address, name)

    def set(self, value: float) -> AsyncStatus:
        """Done when the move has ended. It fails unless the server's verdict is that it is done."""
        return AsyncStatus(self._move(float(value)), name=self.name)

    def _choose(self, client: Client) -> None:
        positions = [n for n, each in client.attributes.items() if each.kind == Kind.POSITION.name]
        if self._position not in positions:
            raise ConfigurationError(
                f"{self._address} has no position {self._position!r}. "
                f"It has {', '.join(positions) or 'none'}."
            )
        self._main, self._data = self._position, [self._position]

    def _key(self, name: str) -> str:
        return str(self.name)

    def _document(self, reading: Reading) -> dict[str, Any]:
        """A run keeps no severity, so a point at a doubtful position would look like any other."""
        if self._warning and reading.quality != "VALID" and not reading.reason:
            raise self._error(reading.name, MoveError.reason, self._warning)
        return super()._document(reading)

    async def _move(self, target: float) -> None:
        client, position = self._client, self._position
        try:
            if not math.isfinite(target):
                raise InvalidValueError(f"The target must be a finite number, not {target}.")
            is_whole = client.attributes[position].expected.value_type is int
            value = round(target) if is_whole else target
            move = await asyncio.to_thread(pending.write, client, position, value)
            try:
                while not await asyncio.to_thread(move.has_ended):  # MoveTimeout ends this wait.
                    pass
            finally:
                move.abandon()
        except InstrumentError as error:
            raise self._error(position, error.reason, str(error)) from None
        self._warning = move.warning


def _data_key(attribute: Attribute) -> dict[str, Any]:
    expected = attribute.expected
    key = {
        "source": attribute.source,
        "dtype": "array" if expected.is_sequence else _DTYPES[expected.value_type],
        "shape": [None] if expected.is_sequence else [],
        "units": expected.unit or None,
        "precision": attribute.precision,
    }
    return {name: value for name, value in key.items() if value is not None}
