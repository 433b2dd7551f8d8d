"""A lab as its configuration file describes it."""

from dataclasses import dataclass, field

from device_servers.core.catalog import Catalog
from device_servers.registry import INSTRUMENTS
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

    @property
    def catalog(self) -> Catalog:
        return INSTRUMENTS[self.class_name].device_class.catalog()

    def unconnected_driver(self) -> Driver:
        options = {
            self.catalog.properties[name].name: lines for name, lines in self.properties.items()
        }
        driver: Driver = INSTRUMENTS[self.class_name].device_class.driver_class(
            name=self.name, **options
        )
        return driver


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
