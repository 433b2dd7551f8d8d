"""A lab as its configuration file describes it."""

from dataclasses import dataclass, field
from typing import Any

from device_servers.registry import INSTRUMENTS
from protocols.catalog import Catalog
from protocols.driver import Driver

FORMAT = 1


@dataclass
class Device:
    name: str
    class_name: str
    server: str
    alias: str = ""
    properties: dict[str, list[str]] = field(default_factory=dict)
    polling: dict[str, int] = field(default_factory=dict)
    """Milliseconds; 0 is off."""
    attributes: dict[str, dict[str, str]] = field(default_factory=dict)
    """Alarm limits and event thresholds."""
    prefix: str = ""
    """Of its EPICS records, if the file gives one."""
    description: str = ""
    state_alarms: dict[str, dict[str, list[int]]] = field(default_factory=dict, kw_only=True)
    """The states of a flag or a choice that raise an alarm in EPICS, by attribute and key."""

    @property
    def catalog(self) -> Catalog[Any]:
        return INSTRUMENTS[self.class_name].catalog

    def unconnected_driver(self) -> Driver:
        return self.catalog.new_driver(self.name, self.properties)


@dataclass
class Server:
    name: str
    host: str | None = None
    level: int | None = None


@dataclass
class Lab:
    devices: list[Device] = field(default_factory=list)
    servers: list[Server] = field(default_factory=list)
    """Those with Starter settings."""
    server_names: list[str] = field(default_factory=list)
    """All that the file names, even one that has no device in it."""
