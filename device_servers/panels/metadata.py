"""What a running device says about itself. No Qt."""

import json
from dataclasses import dataclass, replace
from typing import Any

import tango

from device_servers.client.base import Client, Operation
from device_servers.client.tango_device import TangoClient, python_type
from device_servers.core.metadata import label_of
from device_servers.errors import ToolError
from device_servers.tango_db import inventory
from device_servers.tango_db.display import display_format
from protocols.parameter import Limits
from protocols.typed_values import Expected

_OPERATING_KINDS = ("READING", "POSITION", "CONTROL")


@dataclass(frozen=True)
class Item:
    """An attribute. An older server's `Describe` lacks the keys that have a default here."""

    info: Any
    described: dict[str, Any]

    @property
    def name(self) -> str:
        return str(self.info.name)

    @property
    def label(self) -> str:
        return str(self.info.label)

    @property
    def kind(self) -> str:
        return str(self.described["kind"])

    @property
    def group(self) -> str:
        return str(self.described["group"])

    @property
    def versus(self) -> str:
        return str(self.described["versus"])

    @property
    def format(self) -> str:
        return display_format(self.info.format, self.described)

    @property
    def expected(self) -> Expected:
        value_type, choices = python_type(self.info.data_type) or str, tuple(self.info.enum_labels)
        return Expected(self.label, value_type, self.info.unit, choices, not self.is_scalar)

    @property
    def is_expert(self) -> bool:
        return bool(self.info.disp_level == tango.DispLevel.EXPERT)

    @property
    def is_operating(self) -> bool:
        return bool(self.described.get("operating", self.kind in _OPERATING_KINDS))

    @property
    def is_streamed(self) -> bool:
        return bool(self.described.get("streamed", self.versus and self.kind == "DIAGNOSTIC"))

    @property
    def is_writable(self) -> bool:
        return bool(self.info.writable == tango.READ_WRITE)

    @property
    def is_scalar(self) -> bool:
        return bool(self.info.data_format == tango.SCALAR)

    @property
    def is_prose(self) -> bool:
        return bool(self.info.data_type == tango.DevString) and not self.is_writable

    @property
    def spans_decades(self) -> bool:
        return self.described.get("display", {}).get("logarithmic") or self.format.endswith("e")


@dataclass(frozen=True)
class Command:
    info: Any
    described: dict[str, Any]
    operation: Operation

    @property
    def name(self) -> str:
        return str(self.info.cmd_name)

    @property
    def caption(self) -> str:
        return str(self.described.get("caption") or label_of(self.name))

    @property
    def group(self) -> str:
        return str(self.described.get("group", "Commands"))

    @property
    def is_expert(self) -> bool:
        return bool(self.info.disp_level == tango.DispLevel.EXPERT)

    @property
    def arguments(self) -> list[tuple[Expected, Limits | None]]:
        if described := self.described.get("arguments"):
            return list(
                zip(self.operation.arguments, (a["limits"] for a in described), strict=True)
            )
        # Only the description of Tango's one argument says what this command takes.
        label = self.info.in_type_desc.rpartition("Takes ")[2].rstrip(".")
        return [(replace(each, label=label), None) for each in self.operation.arguments]


@dataclass(frozen=True)
class Metadata:
    model: str
    """The device's name for Taurus."""
    name: str
    title: str
    proxy: Any
    client: Client
    """Writes and commands go through this."""
    items: dict[str, Item]
    commands: dict[str, Command]
    main: Item | None
    tells_ranges: bool
    silent: frozenset[str]
    """The attributes that may change without an event, as on a server of an older release."""


def read_metadata(device: str) -> Metadata:
    """Blocks on the network, so keep it off the GUI's thread."""
    proxy = tango.DeviceProxy(device)
    described, client = read_description(proxy), TangoClient(device)
    infos = {info.name: info for info in proxy.attribute_list_query_ex()}
    items = {name: Item(infos[name], each) for name, each in described["attributes"].items()}
    commands = {
        name: Command(proxy.command_query(name), each, client.commands[name])
        for name, each in described["commands"].items()
    }
    silent = frozenset(
        name
        for name, item in items.items()
        if not described.get("samples_subscribed")
        if item.kind in ("READING", "POSITION", "DIAGNOSTIC") and item.is_scalar
        if not proxy.is_attribute_polled(name)
    )
    if proxy.is_dbase_used():
        authority = f"tango://{proxy.get_db_host()}:{proxy.get_db_port()}"
    else:
        authority = f"tango-nodb://{proxy.get_dev_host()}:{proxy.get_dev_port()}"
    return Metadata(
        f"{authority}/{proxy.dev_name()}",
        proxy.dev_name(),
        proxy.description().strip().splitlines()[0].rstrip("."),
        proxy,
        client,
        items,
        commands,
        items.get(described["main"]),
        "DescribeRanges" in client.commands,
        silent,
    )


def read_description(proxy: Any) -> Any:
    if "Describe" not in proxy.get_command_list():
        raise ToolError(f"{proxy.dev_name()} is not a device of serial-tango.")
    return json.loads(proxy.Describe())


def our_devices() -> list[str]:
    """Every device of our classes in the database, running or not."""
    return list(inventory.our_devices(tango.Database()))
