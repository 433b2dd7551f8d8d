"""What the axis and the readable share: connecting, child signals, data and configuration."""

import asyncio
import re
import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, cast

from ophyd_async.core import Device, DeviceConnector, DeviceMock, set_mock_value
from ophyd_async.core import NotConnectedError as DeviceNotConnectedError

from device_servers.bluesky._backend import Backend, known_ranges
from device_servers.bluesky._signals import Signal, WritableSignal
from device_servers.bluesky._values import GAP, Document, Documents, data_key, document
from device_servers.client.base import Attribute, Client, expected_of
from device_servers.errors import ToolError
from device_servers.registry import INSTRUMENTS
from protocols.errors import ConfigurationError, InstrumentError, NotConnectedError
from protocols.health import Condition
from protocols.parameter import Kind, Limits
from protocols.typed_values import Expected

OUTAGE = (NotConnectedError.reason, ConfigurationError.reason)
_CLASS = Expected("Class", str)

Connect = Callable[[str], Client]


class Values(Device):  # type: ignore[misc]
    """Some of an instrument's values, as Bluesky's data and configuration."""

    def __init__(self, connect: Connect, address: str, name: str, class_name: str) -> None:
        self._connect, self._address, self._class_name = connect, address, class_name
        self._connected: Client | None = None
        self._signals: dict[str, Signal] = {}
        self._main = ""
        self._data: list[str] = []
        self._configuration: list[str] = []
        super().__init__(name=name, connector=_Connector())

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": [self._key(self._main)] if self._main in self._data else []}

    def set_name(self, name: str, *, child_name_separator: str | None = None) -> None:
        """Each signal is named as its value's data key."""
        super().set_name(name, child_name_separator=child_name_separator)
        for value, signal in self._signals.items():
            signal.set_name(self._key(value))

    async def read(self) -> Documents:
        return await self._read(self._data)

    async def describe(self) -> Documents:
        return await self._describe(self._data)

    async def read_configuration(self) -> Documents:
        """It is stored as JSON and not in columns, so what cannot be NaN can be None."""
        found = await self._read(self._configuration)
        found[self._key(_CLASS.label)] = document(_CLASS, self._served_class, time.time())
        for each in found.values():
            if each["alarm_severity"] == GAP and not isinstance(each["value"], float):
                each["value"] = None
        return found

    async def describe_configuration(self) -> Documents:
        described = data_key(Attribute(_CLASS, {}, source=self._client.name))
        return await self._describe(self._configuration) | {self._key(_CLASS.label): described}

    @abstractmethod
    def _choose(self, client: Client) -> list[str]:
        """Fill in `_main`, `_data` and `_configuration`. Returns the values that get a signal."""

    def _class_for_mock(self) -> str:
        return self._class_name

    def _key(self, name: str) -> str:
        """What a value is called in Bluesky's documents."""
        return f"{self.name}-{name}"

    @property
    def _client(self) -> Client:
        if self._connected is None:
            raise NotConnectedError(
                f"{self._address} has not been connected. "
                "Make the device inside `with init_devices():`, or await its `connect()`."
            )
        return self._connected

    @property
    def _served_class(self) -> str:
        """An older IOC does not say."""
        return str(self._client.description.get("class", self._class_name))

    def _discover(self) -> tuple[Client, list[str]]:
        client = self._connect(self._address)
        served = client.description.get("class", self._class_name)
        if self._class_name not in ("", served):
            raise ConfigurationError(f"{self._address} is a {served}, not a {self._class_name}.")
        return client, self._choose(client)

    def _adopt(self, client: Client, names: Sequence[str]) -> None:
        """Signals outlive a new connection, because plans and suspenders hold them."""
        self._connected = client
        for name in names:
            if name in self._signals:
                self._signals[name]._backend.client = client
                continue
            kind = WritableSignal if client.attributes[name].writable else Signal
            self._signals[name] = signal = kind(Backend(client, name))
            child = re.sub(r"\B(?=[A-Z])", "_", name).lower()
            try:
                setattr(self, f"{child}_" if hasattr(self, child) else child, signal)
            except NameError:  # ophyd-async keeps it for one of Bluesky's protocols.
                setattr(self, f"{child}_", signal)

    async def _read(self, names: Sequence[str]) -> Documents:
        # One at a time, because all the values of one call share its deadline.
        attributes = self._client.attributes
        return {self._key(each): await self._read_one(each, attributes[each]) for each in names}

    async def _read_one(self, name: str, attribute: Attribute) -> Document:
        """Trouble with a lesser value costs only that value."""
        try:
            (reading,) = (await self._signals[name].read()).values()
        except InstrumentError as error:
            if error.reason in OUTAGE or name == self._main:
                raise
            return document(attribute.expected, None, time.time(), GAP)
        return dict(reading)

    async def _describe(self, names: Sequence[str]) -> Documents:
        attributes, ranges = self._client.attributes, await known_ranges(self._client)
        return {self._key(name): data_key(attributes[name], ranges.get(name)) for name in names}


def identity_of(client: Client) -> list[str]:
    """The model, the serial number, the firmware and the like, but no tables."""
    return [
        name
        for name, each in client.attributes.items()
        if each.kind == Kind.IDENTITY.name and not each.expected.is_sequence
    ]


class _Connector(DeviceConnector):  # type: ignore[misc]
    async def connect_real(self, device: Values, timeout: float, force_reconnect: bool) -> None:
        try:
            device._adopt(*await asyncio.wait_for(asyncio.to_thread(device._discover), timeout))
        except (InstrumentError, ToolError) as error:
            raise DeviceNotConnectedError(str(error)) from error
        except TimeoutError:
            raise DeviceNotConnectedError(
                f"{device._address} did not connect within {timeout:g} s."
            ) from None
        await super().connect_real(device, timeout, force_reconnect)

    async def connect_mock(self, device: Values, mock: DeviceMock) -> None:
        try:
            declared = _Declared(device._address, device._class_for_mock())
            device._adopt(client := cast(Client, declared), device._choose(client))
        except InstrumentError as error:
            raise DeviceNotConnectedError(str(error)) from error
        for name, child in device.children():
            await child.connect(mock=DeviceMock(name, mock))
        for name, value in declared.first_values().items():
            if name in device._signals:
                set_mock_value(device._signals[name], value)
        await mock.connect(device)  # Last, so that a user's own mock may set other values.


class _Declared:
    """As much of a client as mock mode needs, made from the driver's declarations."""

    def __init__(self, address: str, class_name: str) -> None:
        if class_name not in INSTRUMENTS:
            raise ConfigurationError(
                f"In mock mode no server can say what {address} is. "
                f"Give it a `class_name`, which is one of {', '.join(INSTRUMENTS)}."
            )
        self.name, self._catalog = address, INSTRUMENTS[class_name].catalog
        self.description = self._catalog.description()
        self.commands = self._catalog.commands
        self.attributes = {
            name: Attribute(
                expected_of(name, each), each, each["writable"], source=f"mock://{name}"
            )
            for name, each in self.description["attributes"].items()
        } | {name: Attribute(Expected(name, str), {}) for name in ("State", "Status")}

    def ranges(self) -> dict[str, Limits]:
        """Only the instrument knows the others."""
        limits = {name: each.parameter.limits for name, each in self._catalog.attributes.items()}
        return {name: each for name, each in limits.items() if isinstance(each, tuple)}

    def first_values(self) -> dict[str, Any]:
        """For the values that cannot be zero or empty."""
        expected = {name: each.expected for name, each in self.attributes.items()}
        found = {name: min(max(0, low), high) for name, (low, high) in self.ranges().items()}
        values: dict[str, Any] = found | {n: e.choices[0] for n, e in expected.items() if e.choices}
        values = {name: each for name, each in values.items() if not expected[name].is_sequence}
        if stream := self.description.get("stream"):
            values[stream["fields"]] = [stream["columns"][0]["field"]]
        return values | {"State": Condition.ON.name}
