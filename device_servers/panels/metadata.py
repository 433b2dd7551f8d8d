"""What a running device says about itself. No Qt."""

import json
from dataclasses import dataclass
from typing import Any

import tango

from device_servers.facility import inventory
from device_servers.facility.display import display_format
from device_servers.facility.errors import FacilityError


@dataclass(frozen=True)
class Item:
    """An attribute."""

    model: str
    info: Any
    kind: str
    group: str
    versus: str
    confirm: str
    is_polled: bool
    format: str
    is_logarithmic: bool

    @property
    def name(self) -> str:
        return str(self.info.name)

    @property
    def is_expert(self) -> bool:
        return bool(self.info.disp_level == tango.DispLevel.EXPERT)

    @property
    def is_writable(self) -> bool:
        return bool(self.info.writable == tango.READ_WRITE)

    @property
    def is_scalar(self) -> bool:
        return bool(self.info.data_format == tango.SCALAR)

    @property
    def spans_decades(self) -> bool:
        return self.is_logarithmic or self.format.endswith("e")


@dataclass(frozen=True)
class Command:
    info: Any
    confirm: str

    @property
    def is_expert(self) -> bool:
        return bool(self.info.disp_level == tango.DispLevel.EXPERT)


@dataclass(frozen=True)
class Metadata:
    model: str
    title: str
    proxy: Any
    items: dict[str, Item]
    commands: list[Command]
    main: Item | None


def read_metadata(device: str) -> Metadata:
    """Blocks on the network, so keep it off the GUI's thread."""
    proxy = tango.DeviceProxy(device)
    if "Describe" not in proxy.get_command_list():
        raise FacilityError(f"{device} is not one of our instruments.")
    described = json.loads(proxy.Describe())
    model = f"tango://{proxy.get_db_host()}:{proxy.get_db_port()}/{proxy.dev_name()}"
    infos = {info.name: info for info in proxy.attribute_list_query_ex()}
    items = {
        name: Item(
            f"{model}/{name}",
            infos[name],
            each["kind"],
            each["group"],
            each["versus"],
            each["confirm"],
            proxy.is_attribute_polled(name),
            display_format(infos[name].format, each),
            each.get("display", {}).get("logarithmic", False),
        )
        for name, each in described["attributes"].items()
    }
    commands = [
        Command(proxy.command_query(name), each["confirm"])
        for name, each in described["commands"].items()
    ]
    title = proxy.description().strip().splitlines()[0].rstrip(".")
    return Metadata(model, title, proxy, items, commands, items.get(described["main"]))


def our_devices() -> list[str]:
    """Every device of our classes in the database, running or not."""
    return list(inventory.our_devices(tango.Database()))
